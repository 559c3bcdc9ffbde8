"""Responses in two pieces: one that jumps, as at buckling, or that turns up sharply, as a loss."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.alternation import Partition, alternate, nearest, parallel, separate
from rbdo.surrogate.classifier import Boundary, fit_boundary
from rbdo.surrogate.fit import Fit, Scaled
from rbdo.surrogate.gradient_fit import GradientFit, Gradients
from rbdo.surrogate.max_affine import optimism
from rbdo.surrogate.selection import best_trends, fit_alone
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import Coordinates, OutputTransform
from rbdo.surrogate.trend import grow, is_exact, powers

_SPLITS = (0.1, 0.25, 0.5, 0.75, 0.9)  # shares of the runs that are first tried as the low piece
_APART = 10  # runs that lie so many times further out than all others belong to another piece
_BY_CHANCE = 3  # two planes, with each run free to choose, fit even noise so much better than one
_RUNS_PER_SLOPE = 8  # for two planes to be looked for
_RAMP = 0.5  # a jump is spread over this share of its boundary's deviation, so that it has a slope


@dataclass(frozen=True, eq=False)
class Kink:
    """The greater (`side` 1) or the lesser (-1) of two fits.

    Until runs lie close to the kink it may be a `jump` instead, so its band spans that one's.
    """

    one: Fit | GradientFit
    other: Fit | GradientFit
    side: float
    jump: "Jump | None" = None

    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array:
        one, other = (fit.predict(scaled, picks, deviations) for fit in (self.one, self.other))
        found = self.side * np.maximum(self.side * one, self.side * other)
        if self.jump and deviations.any():
            signs, jump = np.sign(deviations)[:, None], self.jump.predict(scaled, picks, deviations)
            found += signs * np.maximum(signs * (jump - found), 0)
        return found


@dataclass(frozen=True, eq=False)
class Jump:
    """The `high` piece where the boundary is positive, and the `low` one elsewhere."""

    boundary: Boundary
    low: Fit | GradientFit | Kink
    high: Fit | GradientFit | Kink

    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array:
        past = self.boundary.predict(scaled, deviations) / (_RAMP * self.boundary.width)
        share = np.clip(0.5 + past, 0, 1)
        low, high = (piece.predict(scaled, picks, deviations) for piece in (self.low, self.high))
        return (1 - share) * low + share * high


AnyFit = Fit | GradientFit | Kink | Jump


def fit_response(
    x: Array,
    y: Array,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    gradients: Gradients | None = None,
) -> AnyFit:
    """The best fit for one response, in one piece or in two."""
    if not np.ptp(y):
        return _constant(x, y[0], choices)
    t, plateau = choices[0](x), _above_a_plateau(x, y)
    # No smooth fit could be flat. But runs on an exact fit's limit state share a value too.
    if plateau is not None and not _is_polynomial(x, y, choices, settings):
        candidates, splits = list[tuple[AnyFit, Array]](), [plateau]
    elif (whole := fit_alone(x, y, choices, settings, gradients)).is_exact:
        return whole
    else:  # a split is chosen on these runs, and has as much freedom as a plane
        candidates = [(whole, whole.errors / optimism(x.shape[1] + 1, len(y)))]
        splits = [*_high_runs(t, y)] if settings.splits_at_gaps else []
        if t.shape[1] <= settings.most_switched:
            splits += _on_the_higher_plane(t, y, whole.errors.mean())
    for is_high in {split.tobytes(): split for split in splits}.values():
        candidates += _in_two(x, y, is_high, choices, settings, gradients)
    return min(candidates, key=lambda candidate: candidate[1].mean())[0]


def fit_flag(x: Array, above: Array, choices: Sequence[Coordinates]) -> Jump:
    """1 where runs are `above`, and -1 elsewhere."""
    return Jump(fit_boundary(x, above, choices), *(_constant(x, v, choices) for v in (-1.0, 1.0)))


def _constant(x: Array, value: float, choices: Sequence[Coordinates]) -> Fit:
    return Fit(x[:1], np.array([[value]]), choices[0], [OutputTransform()], powers(x.shape[1], 0))


def _in_two(
    x: Array,
    y: Array,
    is_high: Array,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    gradients: Gradients | None,
) -> list[tuple[Kink | Jump, Array]]:
    """Each way to join a fit of the high runs to one of the others, with its errors."""
    errors, fits = np.zeros(len(y)), []
    for own in (~is_high, is_high):
        if np.ptp(y[own]):
            fits.append(fit_alone(x[own], y[own], choices, settings, gradients and gradients[own]))
            errors[own] = fits[-1].errors
        else:
            fits.append(_constant(x, y[own][0], choices))
    low, high = fits
    boundary, gap = fit_boundary(x, is_high, choices), (y[~is_high].max(), y[is_high].min())
    # A run on the wrong side counts half the jump, as it would for one piece that hedges.
    half = abs(np.median(y[is_high]) - np.median(y[~is_high])) / 2
    if gap[0] < gap[1]:  # neither piece may stray to the other's side, far from its own runs
        middle = _constant(x, sum(gap) / 2, choices)
        jump = Jump(boundary, Kink(low, middle, -1.0), Kink(high, middle, 1.0))
        miss = np.full(len(y), half)
    else:  # or all of it, if no gap in the values vouches for it, as noise splits in two as well
        jump, miss = Jump(boundary, low, high), np.abs(_at_runs(high, x) - _at_runs(low, x))
    found: list[tuple[Kink | Jump, Array]] = [(jump, errors + miss * (boundary.margins < 0))]
    for kink in (Kink(low, high, 1.0, jump), Kink(low, high, -1.0, jump)):
        residuals = np.abs(_at_runs(kink, x) - y)
        keeps_both = max(np.median(residuals[is_high]), np.median(residuals[~is_high])) < half
        if keeps_both:
            found.insert(0, (kink, np.maximum(errors, residuals)))
    return found


def _at_runs(fit: AnyFit, x: Array) -> Array:
    return fit.predict(lambda scales: scales(x), np.zeros(1, dtype=int), np.zeros(1))[0, 0]


def _is_polynomial(
    x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings
) -> bool:
    """On any scales. The first, which are the likeliest, get the full search for interactions."""
    return (
        is_exact(grow(choices[0](x), y).loo_residuals, y)
        or best_trends(x, y, choices, settings)[0].is_exact
    )


def _above_a_plateau(x: Array, y: Array) -> Array | None:
    """The high runs, if the least or the greatest value is shared by runs that differ throughout.

    Runs that only swap or mirror their inputs count once, as any symmetric response ties there.
    """
    for level, is_high in ((y.min(), y > y.min()), (y.max(), y == y.max())):
        tied = x[y == level]
        unlike = np.unique(np.sort(np.abs(tied - x[0]), axis=1).astype(np.float32), axis=0)
        if len(unlike) > 2 and (np.ptp(tied, axis=0) > 0).all():
            return is_high
    return None


def _high_runs(t: Array, y: Array) -> Iterator[Array]:
    """Those far beyond all others, or above a gap in the values, or in what a plane leaves of them."""
    for side in (1, -1):
        heights = np.sort(side * y - (side * y).min())[t.shape[1] + 2 :]
        gaps = np.flatnonzero((heights[1:] > _APART * heights[:-1]) & (heights[:-1] > 0))
        if len(gaps):
            yield (side * y - (side * y).min() > heights[gaps[0]]) == (side > 0)
    for values in (y, _less_a_plane(t, y)):
        distinct = np.unique(values)
        if len(distinct) > 3:
            k = 2 + np.diff(distinct[1:-1]).argmax()  # a single run is no piece
            if np.diff(distinct)[k - 1] > (np.median(distinct[k:]) - np.median(distinct[:k])) / 2:
                yield values >= distinct[k]


def _on_the_higher_plane(t: Array, y: Array, to_beat: float) -> list[Array]:
    """Those runs, if two planes leave far less than the `to_beat` error, as at a change of regime."""
    plane = powers(t.shape[1], 1)(t)
    if len(y) < _RUNS_PER_SLOPE * plane.shape[1]:
        return []
    best = _two_planes(plane, y, t.T, _SPLITS[::2], plane.shape[1] + 1, separate)
    if not best.error < to_beat / _BY_CHANCE:
        return []
    own = best.owner == 1
    return [own == (y[own].mean() > y[~own].mean())]


def _less_a_plane(t: Array, y: Array) -> Array:
    """The values less the plane that best fits them together with one step."""
    plane = powers(t.shape[1], 1)(t)
    if len(y) <= 2 * plane.shape[1]:
        return y
    starts = np.array([y, y - plane @ np.linalg.lstsq(plane, y)[0]])
    return y - plane @ _two_planes(plane, y, starts, _SPLITS, 1, parallel).pieces[:, 0]


def _two_planes(
    plane: Array,
    y: Array,
    starts: Array,
    shares: Sequence[float],
    least_runs: int,
    refit: Callable[[Array, Array, Array, Array], Array],
) -> Partition:
    """The best two, from first splits of the runs at some `shares` of each row of `starts`."""
    splits = (values > np.quantile(values, share) for values in starts for share in shares)
    firsts = (refit(plane, y, np.array([~k, k]), np.zeros((plane.shape[1], 2))) for k in splits)
    found = (alternate(plane, y, first, least_runs, nearest, refit) for first in firsts)
    return min(found, key=lambda partition: partition.error)
