"""Responses in two pieces: one that jumps, as at buckling, or that turns up sharply, as a loss."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.alternation import Partition, alternate, nearest, parallel, separate
from rbdo.surrogate.censored import fit_censored, leaves_gradually
from rbdo.surrogate.classifier import Boundary, BoundaryForm, fit_boundary
from rbdo.surrogate.fit import Fit, Scaled, at_runs
from rbdo.surrogate.forms import Form, PieceForm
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
_OF_A_GAP = 0.25  # a gap that one piece bridges with less error at every run is no jump
_PLATEAU, _CENSORED = "plateau", "censored"
_RAMP = 0.5  # a jump is spread over this share of its boundary's deviation, so that it has a slope


@dataclass(frozen=True, eq=False)
class Kink:
    """The greater (`side` 1) or the lesser (-1) of two fits."""

    one: Fit | GradientFit
    other: Fit | GradientFit
    side: float

    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array:
        one, other = (fit.predict(scaled, picks, deviations) for fit in (self.one, self.other))
        return self.side * np.maximum(self.side * one, self.side * other)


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


class Chosen(NamedTuple):
    fit: AnyFit
    form: Form


def fit_response(
    x: Array,
    y: Array,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    gradients: Gradients | None = None,
    runs: int = 0,
    kept: Form | None = None,
) -> Chosen:
    """The best fit for one response, in one piece or in two, after so many `runs` of the study.

    It has the form that is `kept`, unless that is old or these runs contradict it.
    """
    if not np.ptp(y):
        return Chosen(_constant(x, y[0], choices), Form(0, 0.0, (None,)))
    response = _Response(x, y, choices, settings, gradients, runs)
    return (kept and response.in_form(kept)) or response.best()


@dataclass(frozen=True)
class _Response:
    x: Array
    y: Array
    choices: Sequence[Coordinates]
    settings: FitSettings
    gradients: Gradients | None
    runs: int

    def best(self) -> Chosen:
        x, y, settings = self.x, self.y, self.settings
        plateau = _above_a_plateau(x, y)
        # No smooth fit could be flat. But runs on an exact fit's limit state share a value too.
        if plateau is not None and not _is_polynomial(x, y, self.choices, settings):
            split, censored = self._in_two(_PLATEAU, plateau), self._censored(plateau)
            # Only a censored fit is held down on the plateau, so the other must be far better.
            is_near = censored and censored.form.error < settings.within_reach * split.form.error
            return censored if censored and is_near else split
        whole = self._whole()
        if not whole.form.error:
            return whole
        assert isinstance(whole.fit, Fit | GradientFit)
        worst = float(whole.fit.errors.max())
        splits = {
            split.tobytes(): (rule, split) for rule, split in self._splits(whole.form.error, worst)
        }
        in_two = [self._in_two(*pair) for pair in splits.values()]
        # A split is chosen on these runs, and has as much freedom as a plane.
        to_beat = whole.form.error / optimism(x.shape[1] + 1, len(y))
        best = min(in_two, key=lambda chosen: chosen.form.error, default=whole)
        return best if best.form.error < to_beat else whole

    def in_form(self, kept: Form) -> Chosen | None:
        settings, plateau = self.settings, _above_a_plateau(self.x, self.y)
        if not kept.error:  # it was exact, and stands as long as it still is
            return self._still_exact(kept)
        is_old = self.runs >= settings.keeps_until * kept.runs
        if is_old or (plateau is not None) != (kept.split in (_PLATEAU, _CENSORED)):
            return None
        if kept.split is None:
            piece = kept.pieces[0]
            refitted = piece and not self.gradients and piece.fitted(self.x, self.y, settings)
            found = self._as_whole(refitted) if refitted else None
        elif kept.split == _CENSORED and plateau is not None:
            found = self._censored(plateau, kept)
        else:
            split = (
                plateau if kept.split == _PLATEAU else dict(self._splits(np.inf)).get(kept.split)
            )
            found = None if split is None else self._in_two(kept.split, split, kept)
        if not found or found.form.error > settings.contradicted * kept.error:
            return None
        return Chosen(
            found.fit, replace(found.form, runs=kept.runs, error=found.form.error and kept.error)
        )

    def _still_exact(self, kept: Form) -> Chosen | None:
        piece = None if kept.split or self.gradients else kept.pieces[0]
        fit = piece and piece.fitted(self.x, self.y, self.settings)
        return Chosen(fit, kept) if fit and fit.is_exact else None

    def _whole(self) -> Chosen:
        return self._as_whole(
            fit_alone(self.x, self.y, self.choices, self.settings, self.gradients)
        )

    def _as_whole(self, fit: Fit | GradientFit) -> Chosen:
        error = 0.0 if fit.is_exact else float(fit.errors.mean())
        return Chosen(fit, Form(self.runs, error, (_form_of(fit),)))

    def _splits(self, to_beat: float, worst: float = np.inf) -> Iterator[tuple[str, Array]]:
        """The high runs by each rule that finds any. One piece has that mean and `worst` error."""
        t = self.choices[0](self.x)
        if self.settings.splits_at_gaps:
            for rule, high, gap in _high_runs(t, self.y):
                if worst > _OF_A_GAP * gap:
                    yield rule, high
        if t.shape[1] <= self.settings.most_switched:
            yield from (("two planes", own) for own in _on_the_higher_plane(t, self.y, to_beat))

    def _censored(self, is_high: Array, kept: Form | None = None) -> Chosen | None:
        """A plateau that the response leaves with no jump, if enough runs show that."""
        x, y, (side, heights) = self.x, self.y, _heights(self.y, is_high)
        if self.gradients or not (self.settings.censors and leaves_gradually(x, heights)):
            return None
        piece = kept.pieces[0] if kept else None
        fit, errors = fit_censored(x, y, side, self.choices, self.settings, piece)
        form = Form(self.runs, float(errors.mean()) + 1e-300, (PieceForm.of(fit),), _CENSORED)
        return Chosen(Kink(_constant(x, side * (side * y).min(), self.choices), fit, side), form)

    def _in_two(self, rule: str, is_high: Array, kept: Form | None = None) -> Chosen:
        """The best way to join a fit of the high runs to one of the others."""
        x, y, choices = self.x, self.y, self.choices
        errors, fits, forms = np.zeros(len(y)), [], list[PieceForm | None]()
        for own, form in zip(
            (~is_high, is_high), kept.pieces if kept else (None, None), strict=True
        ):
            if np.ptp(y[own]):
                gradients = self.gradients and self.gradients[own]
                fits.append(fit_alone(x[own], y[own], choices, self.settings, gradients, form))
                errors[own] = fits[-1].errors
                forms.append(_form_of(fits[-1]))
            else:
                fits.append(_constant(x, y[own][0], choices))
                forms.append(None)
        boundary = fit_boundary(x, is_high, choices, kept.boundary if kept else None)
        joins = _joins(x, y, is_high, (fits[0], fits[1]), boundary, errors, choices)
        if rule == _PLATEAU and leaves_gradually(x, _heights(y, is_high)[1]):
            joins = [join for join in joins if isinstance(join[0], Kink)] or joins
        fit, errors = min(joins, key=lambda join: join[1].mean())
        between = BoundaryForm(boundary.coordinates, boundary.bend)
        return Chosen(
            fit, Form(self.runs, float(errors.mean()) + 1e-300, tuple(forms), rule, between)
        )


def _heights(y: Array, is_high: Array) -> tuple[float, Array]:
    """1 if the plateau is the least value and else -1, and how far the other runs lie from it."""
    side = -1.0 if np.ptp(y[~is_high]) else 1.0
    heights = side * y - (side * y).min()
    return side, heights[heights > 0]


def _form_of(fit: Fit | GradientFit) -> PieceForm | None:
    return PieceForm.of(fit) if isinstance(fit, Fit) else None


def fit_flag(
    x: Array,
    above: Array,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    runs: int,
    kept: Form | None,
) -> Chosen:
    """1 where runs are `above`, and -1 elsewhere."""
    kept = kept if kept and runs < settings.keeps_until * kept.runs else None
    boundary = fit_boundary(x, above, choices, kept.boundary if kept else None)
    form = kept or Form(runs, 0.0, (), boundary=BoundaryForm(boundary.coordinates, boundary.bend))
    return Chosen(Jump(boundary, *(_constant(x, v, choices) for v in (-1.0, 1.0))), form)


def _constant(x: Array, value: float, choices: Sequence[Coordinates]) -> Fit:
    return Fit(x[:1], np.array([[value]]), choices[0], [OutputTransform()], powers(x.shape[1], 0))


def _joins(
    x: Array,
    y: Array,
    is_high: Array,
    pieces: tuple[Fit | GradientFit, Fit | GradientFit],
    boundary: Boundary,
    errors: Array,
    choices: Sequence[Coordinates],
) -> list[tuple[Kink | Jump, Array]]:
    """Each way to join the low piece to the high one, and what the pieces' `errors` then become."""
    (low, high), gap = pieces, (y[~is_high].max(), y[is_high].min())
    # A run on the wrong side counts half the jump, as it would for one piece that hedges.
    half = abs(np.median(y[is_high]) - np.median(y[~is_high])) / 2
    if gap[0] < gap[1]:  # neither piece may stray to the other's side, far from its own runs
        middle = _constant(x, sum(gap) / 2, choices)
        jump = Jump(boundary, Kink(low, middle, -1.0), Kink(high, middle, 1.0))
        miss = np.full(len(y), half)
    else:  # or all of it, if no gap in the values vouches for it, as noise splits in two as well
        jump, miss = Jump(boundary, low, high), np.abs(at_runs(high, x) - at_runs(low, x))
    found: list[tuple[Kink | Jump, Array]] = [(jump, errors + miss * (boundary.margins < 0))]
    for kink in (Kink(low, high, 1.0), Kink(low, high, -1.0)):
        residuals = np.abs(at_runs(kink, x) - y)
        keeps_both = max(np.median(residuals[is_high]), np.median(residuals[~is_high])) < half
        if keeps_both:
            found.insert(0, (kink, np.maximum(errors, residuals)))
    return found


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


def _high_runs(t: Array, y: Array) -> Iterator[tuple[str, Array, float]]:
    """Those far beyond all others, or above a gap in the values, or in what a plane leaves of them.

    Each comes with the name of its rule, and the size of its gap.
    """
    for side in (1, -1):
        heights = np.sort(side * y - (side * y).min())[t.shape[1] + 2 :]
        gaps = np.flatnonzero((heights[1:] > _APART * heights[:-1]) & (heights[:-1] > 0))
        if len(gaps):
            is_far = side * y - (side * y).min() > heights[gaps[0]]
            yield f"far to {side}", is_far == (side > 0), np.diff(heights)[gaps[0]]
    for rule, values in {"gap": y, "step": _less_a_plane(t, y)}.items():
        distinct = np.unique(values)
        if len(distinct) > 3:
            k = 2 + np.diff(distinct[1:-1]).argmax()  # a single run is no piece
            gap = distinct[k] - distinct[k - 1]
            if gap > (np.median(distinct[k:]) - np.median(distinct[:k])) / 2:
                yield rule, values >= distinct[k], gap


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
