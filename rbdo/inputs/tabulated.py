"""A distribution as a table, for one that has no quick inverse of its own."""

import numpy as np
from scipy import interpolate, special

from rbdo.arrays import Array
from rbdo.inputs.axis import REACH, Axis
from rbdo.inputs.density import LogDensity, Panels
from rbdo.inputs.shapes import FAR, log_normal_density

_FIRST_EDGES = REACH / 2.0 ** np.arange(11)
_FAR_EDGES = _FIRST_EDGES[5::-1]
"""From half a billion spreads outward, where any real tail only falls."""
_REMOTE_RANK, _REMOTE_SHARE = 7.0, 0.01
"""A moment counts as infinite if tails of about 1e-12 make up this share of it."""


class Tabulated:
    """Splines between normal ranks and values, made from the log density along an axis.

    `landmarks` are values near which a narrow mode may lie.
    """

    def __init__(self, axis: Axis, log_density: LogDensity, landmarks: Array) -> None:
        self._axis = axis
        self.support = axis.lower, axis.upper
        panels = _panels(axis, _continued(log_density, axis), landmarks)
        t, logs, masses = panels.table()
        logs -= np.log(masses.sum())
        ranks = _ranks(masses / masses.sum())
        rows = _rising(ranks) & _rising(t)
        t, logs, ranks = t[rows], logs[rows], ranks[rows]
        slopes = np.exp(log_normal_density(ranks) - logs)
        self._place = _monotone_spline(ranks, t, slopes)
        self._rank = _monotone_spline(t, ranks, 1 / slopes)
        self._log_density = interpolate.PchipInterpolator(t, logs - axis.log_stretch(t))
        self._known_ranks = self._rank(np.clip(panels.known, t[0], t[-1]))
        # Just inside the known ranks, where the loss of the rest does not yet show.
        inner = self._known_ranks + np.array([[1, -1], [2, -2]])
        self._pace = np.diff(self._place(inner), axis=0)[0] / np.diff(inner**2, axis=0)[0]

    def from_normal(self, n: Array) -> Array:
        """Beyond the known ranks a tail goes on as a power law, so that a heavy one stays heavy."""
        known = np.clip(n, *self._known_ranks)
        beyond = np.where(n < 0, *self._pace) * (n**2 - known**2)
        with np.errstate(over="ignore"):
            return self._axis.value(self._place(known) + beyond)

    def ppf(self, share: Array) -> Array:
        return self.from_normal(special.ndtri(share))

    def tails(self, x: Array) -> tuple[Array, Array]:
        n = self._rank(self._within(x))
        return special.ndtr(n), special.ndtr(-n)

    def log_density(self, x: Array) -> Array:
        found = self._log_density(self._within(x))
        # At an end, a pole has raised the density far above any that a float's digits can weigh.
        pole = found + np.log(self._axis.spread) > -np.log(np.finfo(float).eps)
        return np.where(pole & np.isin(x, self.support), np.inf, found)

    @np.errstate(all="ignore")
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation, which are not finite if the tails forbid."""
        ranks = self._place.x
        nodes, weights = special.roots_legendre(3)
        halves = np.diff(ranks)[:, None] / 2
        n = ranks[:-1, None] + halves * (1 + nodes)
        roots = np.exp(log_normal_density(n) / 2) * np.sqrt(halves * weights)
        remote = np.abs(n) > _REMOTE_RANK

        def settled(terms: Array) -> float:
            sizes = np.abs(terms)
            return terms.sum() if sizes[remote].sum() < _REMOTE_SHARE * sizes.sum() else np.inf

        offsets = self._axis.value(self._place(n)) - self._axis.median
        shift = settled(offsets * roots**2)
        return self._axis.median + shift, np.sqrt(settled(((offsets - shift) * roots) ** 2))

    def _within(self, x: Array) -> Array:
        return np.clip(self._axis.place(x), *self._rank.x[[0, -1]])


def _panels(axis: Axis, log_density: LogDensity, landmarks: Array) -> Panels:
    marks = [*-_FIRST_EDGES, 0, *_FIRST_EDGES, *axis.resolved(), *axis.place(landmarks)]
    reach = _reach(log_density, -_FAR_EDGES), _reach(log_density, _FAR_EDGES)
    return Panels.resolving(log_density, np.unique(np.clip(marks, *reach)))


def _reach(log_density: LogDensity, outward: Array) -> float:
    """The last of these places before the density rises again, as one that overflows may."""
    logs = np.nan_to_num(log_density(outward), nan=-np.inf, neginf=-np.inf)
    rises = np.flatnonzero(logs[1:] > logs[:-1])
    return outward[rises[0] if len(rises) else -1]


def _continued(log_density: LogDensity, axis: Axis) -> LogDensity:
    """The log density, continued as a power law where floats cannot resolve an end."""
    ends = axis.resolved()

    def by_value(t: Array) -> Array:
        return log_density(t) - axis.log_stretch(t)

    outward = by_value(ends) - by_value(ends + np.array([1, -1]))

    def continued(t: Array) -> Array:
        inner, back = np.unique(np.clip(t, *ends), return_inverse=True)
        beyond = np.abs(t - inner[back])
        rise = np.where(beyond > 0, np.where(t < 0, *outward) * beyond, 0.0)
        return by_value(inner)[back] + rise + axis.log_stretch(t)

    return continued


def _ranks(masses: Array) -> Array:
    """The normal rank between cells. Each tail is summed from its own end, to keep its digits."""
    below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    ranks = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.where(np.abs(ranks) <= FAR, ranks, np.nan)


def _rising(values: Array) -> Array:
    """Which values lie above all before them."""
    return values > np.fmax.accumulate(np.append(-np.inf, values[:-1]))


def _monotone_spline(x: Array, y: Array, slopes: Array) -> interpolate.CubicHermiteSpline:
    """Slopes of at most three times each secant keep a cubic monotone (Fritsch and Carlson)."""
    secants = np.pad(np.diff(y) / np.diff(x), 1, mode="edge")
    most = 3 * np.minimum(secants[:-1], secants[1:])
    return interpolate.CubicHermiteSpline(x, y, np.minimum(slopes, most))
