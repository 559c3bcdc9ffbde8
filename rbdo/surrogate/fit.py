"""Choose scales, a trend and a kernel for some responses, by their leave-one-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.surrogate.envelope import fit_envelope, penalty
from rbdo.surrogate.kriging import Kriging, tuned
from rbdo.surrogate.scales import Coordinates, Warp, plain_warps, shifted_warp
from rbdo.surrogate.trend import Terms, Trend, enveloped, grow, is_exact, powers


@dataclass(frozen=True, eq=False)
class Fit:
    """A stand-in for some output `columns`. An exact trend has `coefficients` and no `process`."""

    columns: list[int]
    coordinates: Coordinates
    warps: list[Warp]
    terms: Terms
    process: Kriging | None
    coefficients: Array
    limits: Array

    @property
    def width(self) -> int:
        return (
            len(self.terms)
            + len(self.coordinates.centre)
            + (len(self.process.t) if self.process else 0)
        )

    def predict(self, t: Array, picks: Array, spread: bool = False) -> Array:
        """Some of its responses (rows) at points `t` in its coordinates, or their deviations."""
        basis = self.terms(t)
        z = (
            self.process.mean(t, basis, picks)
            if self.process
            else basis @ self.coefficients[:, picks]
        )
        z = np.clip(z, *self.limits[:, picks]).T
        warps = [self.warps[pick] for pick in picks]
        found = np.array([warp.inverse(row) for warp, row in zip(warps, z, strict=True)])
        if not spread:
            return found
        if not self.process:
            return np.zeros_like(found)
        rates = [warp.rate(row) for warp, row in zip(warps, found, strict=True)]
        return self.process.spread(t, basis, picks).T * rates


def _assembled(
    columns: list[int],
    coordinates: Coordinates,
    warps: list[Warp],
    terms: Terms,
    x: Array,
    y: Array,
    smooth: bool | None,
) -> Fit:
    t = coordinates(x)
    z = np.column_stack([warp(values) for warp, values in zip(warps, y.T, strict=True)])
    process = None if smooth is None else tuned(smooth, t, terms(t), z)
    coefficients = process.coefficients if process else np.linalg.lstsq(terms(t), z, rcond=1e-13)[0]
    # A polynomial inside an exponential would overflow far from the data.
    room = np.array(
        [
            3 * np.ptp(v) + 1 if warp.side and not warp.squared else np.inf
            for warp, v in zip(warps, z.T, strict=True)
        ]
    )
    limits = np.array([z.min(axis=0) - 10 * room, z.max(axis=0) + room])
    return Fit(columns, coordinates, warps, terms, process, coefficients, limits)


def _score(misses: Array, warp: Warp, y: Array) -> float:
    """A typical error. The latest runs count most, as they were made where it matters."""
    weights = np.linspace(0.2, 1, len(y))
    return float(np.average(np.sqrt(np.abs(misses) * warp.rate(y)), weights=weights) ** 2)


def fit_alone(column: int, x: Array, y: Array, choices: Sequence[Coordinates]) -> Fit:
    """The best fit for one response."""
    count = x.shape[1]
    options: list[tuple[Coordinates, Warp, Trend]] = []

    def assembled(coordinates: Coordinates, warp: Warp, terms: Terms, smooth: bool | None) -> Fit:
        return _assembled([column], coordinates, [warp], terms, x, y[:, None], smooth)

    def exact() -> list[Fit]:
        return [
            assembled(c, w, trend.terms, None)
            for c, w, trend in options[-1:]
            if is_exact(trend.misses, w(y))
        ]

    for coordinates in choices:
        t = coordinates(x)
        warps = plain_warps(y)
        for degree in (1, 2):
            if len(y) > degree * count + 5:
                warps += shifted_warp(y, linalg.orth(powers(count, degree)(t)), degree == 2)
        if not coordinates.floors.any():
            warps += [replace(warp, squared=True) for warp in plain_warps(y)[1:]]
        for warp in warps:
            options.append((coordinates, warp, grow(t, warp(y), interactions=count <= 12)))
            if found := exact():
                return found[0]
    options.sort(key=lambda option: _score(option[2].misses, option[1], y) * option[2].doubt)
    if count > 12:
        leaders, options = options[:2], []
        for coordinates, warp, _ in leaders:
            options.append((coordinates, warp, grow(coordinates(x), warp(y))))
            if found := exact():
                return found[0]
        options.sort(key=lambda option: _score(option[2].misses, option[1], y) * option[2].doubt)
    if len(y) < 4:
        return assembled(*options[0][:2], powers(count, 1), None)

    def trial(
        coordinates: Coordinates, warp: Warp, terms: Terms, smooth: bool, doubt: float
    ) -> tuple[float, Fit, float]:
        fit = assembled(coordinates, warp, terms, smooth)
        assert fit.process is not None
        return _score(fit.process.misses()[:, 0], warp, y) * doubt, fit, doubt

    plain = powers(count, int(len(y) > count + 4))
    trials = [trial(*options[0][:2], options[0][2].terms, True, options[0][2].doubt)]
    trials += [trial(c, w, plain, True, 1.0) for c, w, _ in options[: 2 if count <= 30 else 1]]
    _, best, doubt = min(trials, key=lambda entry: entry[0])
    trials.append(trial(best.coordinates, best.warps[0], best.terms, False, doubt))
    if best.terms is not plain and count <= 30:
        trials.append(trial(best.coordinates, best.warps[0], plain, False, 1.0))
    score, best, _ = min(trials, key=lambda entry: entry[0])
    if count <= 16 and score > 2e-4 * y.std() and (kinked := _kinked(x, y, choices[0], score)):
        terms, doubt = kinked
        basis = terms(choices[0](x))
        if is_exact(y - basis @ np.linalg.lstsq(basis, y)[0], y):
            return assembled(choices[0], Warp(), terms, None)
        trials.append(trial(choices[0], Warp(), terms, False, doubt))
    return min(trials, key=lambda entry: entry[0])[1]


def _kinked(
    x: Array, y: Array, coordinates: Coordinates, rival: float
) -> tuple[Terms, float] | None:
    """The best envelope from above or below as a trend, if it comes near the error of its rival."""
    t, shapes = coordinates(x), (False, True) if x.shape[1] <= 4 else (False,)
    fits = [fit_envelope(t, side * y, curved) for side in (1, -1) for curved in shapes]
    envelope, error = min(fits, key=lambda fit: fit[1])
    return (
        (enveloped(x.shape[1], envelope), penalty(envelope.pieces.size, len(y)))
        if error < 20 * rival
        else None
    )


def fit_together(
    columns: Sequence[int], x: Array, y: Array, choices: Sequence[Coordinates]
) -> list[Fit]:
    """Fits for many responses at the cost of few: those on the same scales share one kernel."""
    count = x.shape[1]
    terms = powers(count, int(len(x) > count + 4) + int(len(x) > 3 * count + 6))
    best: dict[int, tuple[float, int, Warp, bool]] = {}
    for place, coordinates in enumerate(choices):
        span = linalg.orth(terms(coordinates(x)))
        free = np.maximum(1 - (span**2).sum(axis=1), 1e-3)
        for k, values in enumerate(y.T):
            for warp in plain_warps(values):
                z = warp(values)
                misses = (z - span @ (span.T @ z)) / free
                entry = _score(misses, warp, values), place, warp, is_exact(misses, z)
                best[k] = min(best.get(k, entry), entry, key=lambda one: one[0])
    groups: dict[tuple[int, bool], list[int]] = {}
    for k, (_, place, _, exact) in best.items():
        groups.setdefault((place, exact or len(x) < 4), []).append(k)
    return [
        _assembled(
            [columns[k] for k in ks],
            choices[place],
            [best[k][2] for k in ks],
            terms,
            x,
            y[:, ks],
            None if exact else True,
        )
        for (place, exact), ks in groups.items()
    ]
