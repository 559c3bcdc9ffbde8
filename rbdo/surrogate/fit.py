"""Choose scales, a trend and a kernel for some responses, by their leave-one-out errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.surrogate.gradient_fit import LEAST_GRADIENTS, GradientFit, Gradients, gradient_fits
from rbdo.surrogate.kriging import Kriging, plain_kernel, tuned, with_other_smoothness, with_ridges
from rbdo.surrogate.max_affine import fit_max_affine, optimism
from rbdo.surrogate.transforms import (
    Coordinates,
    OutputTransform,
    plain_transforms,
    shifted_transform,
)
from rbdo.surrogate.trend import Terms, grow, is_exact, left_out, of_max_affine, powers

Scaled = Callable[[Coordinates], Array]
"""Gives some points in any coordinates."""

_SPARE_RUNS = 4  # beyond a trend's terms, for a process to be tuned on
_FEW_INPUTS, _FEW_RUNS = 8, 100  # up to here, every pair of scales is searched for interactions
_WILD = 0.1  # about the share of runs that are probes, far from where the fit matters
_LATEST = 5  # how much more the last run counts than the first
_FINALISTS = 2  # go on to a costlier search
_CLOSE = 1.4  # up to this ratio of errors, the mean of two unlike fits beats the better one
_FINE = 1e-3  # of a response's spread: an error that no statistic will notice
_MOST_RIDGES = 3
_RUNS_PER_RIDGE_ENTRY = 4
_MOST_KINKED, _MOST_CURVED = 16, 4  # inputs, for an envelope of planes and of quadrics
_WITHIN_REACH = 5  # a process can mend an envelope whose error is so many times its rival's
_KINK_GAIN = 2.5  # a false piece makes up a failure region, so an envelope must win clearly
_RANK = 1e-13  # weaker combinations of the trend's terms are rounding
_ZERO = 1e-9  # of the largest value: a response that comes so near to 0 has no reciprocal
# A fit in logarithms soars far from its runs. It may pass the greatest by this, by whether it is exact.
_HEADROOM = {False: 20.0, True: 1e30}


@dataclass(frozen=True, eq=False)
class Fit:
    """Responses `y` (columns) at `x`, as a trend in some scales. An exact one has no `process`.

    `optimism` is how far its leave-one-out errors understate those at new points. With a `second`
    fit it predicts the mean of the two, whose errors partly cancel.
    """

    x: Array
    y: Array
    coordinates: Coordinates
    transforms: Sequence[OutputTransform]
    terms: Terms
    optimism: float = 1.0
    process: Kriging | None = None
    second: "Fit | None" = None

    @cached_property
    def z(self) -> Array:
        return np.column_stack(
            [transform(y) for transform, y in zip(self.transforms, self.y.T, strict=True)]
        )

    @cached_property
    def basis(self) -> Array:
        return self.terms(self.coordinates(self.x))

    @cached_property
    def coefficients(self) -> Array:
        return np.linalg.lstsq(self.basis, self.z, rcond=_RANK)[0]

    @cached_property
    def loo_residuals(self) -> Array:
        """The leave-one-out errors, on the scale of `z`."""
        if self.process:
            return self.process.loo_residuals()
        span = linalg.orth(self.basis)
        leverage = (span**2).sum(axis=1, keepdims=True)
        return left_out(self.z - span @ (span.T @ self.z), leverage, self.z)

    @property
    def is_exact(self) -> bool:
        return not self.process and is_exact(self.loo_residuals, self.z)

    @property
    def errors(self) -> Array:
        """Those to expect at new runs like these, of the first response."""
        return (
            np.abs(self.loo_residuals[:, 0]) * self.transforms[0].rate(self.y[:, 0]) * self.optimism
        )

    def with_process(self, smooth: bool = False) -> "Fit":
        return replace(self, process=tuned(smooth, self.coordinates(self.x), self.basis, self.z))

    @cached_property
    def _ceiling(self) -> Array:
        is_log = np.array([transform.power == 0 for transform in self.transforms])
        return np.where(is_log, self.z.max(axis=0) + np.log(_HEADROOM[self.is_exact]), np.inf)

    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array:
        """Some responses, each so many deviations above its prediction: (pick, deviation, point)."""
        t = scaled(self.coordinates)
        basis, process = self.terms(t), self.process
        z = process.mean(t, basis, picks) if process else basis @ self.coefficients[:, picks]
        sides = np.array([self.transforms[pick].side for pick in picks])
        spread = process.spread(t, basis, picks) * sides if process and deviations.any() else 0.0
        z = np.minimum(z + deviations[:, None, None] * self.optimism * spread, self._ceiling[picks])
        found = np.array([self.transforms[pick].inverse(z[..., k]) for k, pick in enumerate(picks)])
        if not self.second:
            return found
        return (found + self.second.predict(scaled, picks, deviations)) / 2

    def slopes(self, x: Array, pick: int) -> Array:
        """The gradient of one response's prediction, at each row."""
        t, process, picks = self.coordinates(x), self.process, np.array([pick])
        basis, weights = self.terms(t), (process or self).coefficients[:, pick]
        z = process.mean(t, basis, picks)[:, 0] if process else basis @ weights
        by_t = self.terms.slopes(t, weights) + (process.slopes(t, pick) if process else 0.0)
        by_z = np.where(z < self._ceiling[pick], self.transforms[pick].slope(z), 0.0)
        found = by_z[:, None] * by_t * self.coordinates.rates(x)
        found = np.pad(found, ((0, 0), (x.shape[1] - t.shape[1], 0)))
        return (found + self.second.slopes(x, pick)) / 2 if self.second else found


def typical(errors: Array) -> float:
    """A mean that a few wild runs do not rule. Late runs count most, as they lie where it matters."""
    capped = np.minimum(errors, np.quantile(errors, 1 - _WILD))
    return float(np.average(capped, weights=np.linspace(1, _LATEST, len(errors))))


def _ranked(fits: Sequence[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: typical(fit.errors))


def fit_alone(
    x: Array, y: Array, choices: Sequence[Coordinates], gradients: Gradients | None = None
) -> Fit | GradientFit:
    """The best fit in one piece. Values alone compete, as gradients mislead at kinks and in noise."""
    if gradients is None or gradients.known.sum() < LEAST_GRADIENTS:
        return _fit_values(x, y, choices)
    finalists = gradient_fits(x, y, gradients, choices)[:_FINALISTS]
    best = min(finalists, key=lambda fit: typical(fit.errors))
    is_fine = typical(best.errors) <= _FINE * typical(np.abs(y - np.median(y)))
    if is_fine or len(y) < 2 * x.shape[1] + _SPARE_RUNS:
        return best
    rival = _fit_values(x, y, choices)
    return rival if _CLOSE * typical(rival.errors) < typical(best.errors) else best


def best_trends(x: Array, y: Array, choices: Sequence[Coordinates]) -> list[Fit]:
    """A polynomial on each pair of scales, the best first. An exact one ends the search."""
    count, trends = x.shape[1], list[Fit]()
    is_small = count <= _FEW_INPUTS and len(y) <= _FEW_RUNS
    for plain in _scales(x, y, choices):
        # In few runs a greedy path can miss a plane, and in many inputs a sum of parabolas.
        whole = (replace(plain, terms=powers(count, degree)) for degree in (1, 2)[: 2 - is_small])
        exact = (fit for fit in whole if len(y) > len(fit.terms) + 1 and fit.is_exact)
        fit = next(exact, None) or _grown(plain, is_small)
        if fit.is_exact:
            return [fit]
        # A pole is believed only if it is exact, or if the runs lie on both of its sides.
        trends += [fit] * bool(fit.transforms[0].power >= 0 or y.min() < 0 < y.max())
    if not is_small:
        trends += [_grown(fit, True) for fit in _ranked(trends)[:_FINALISTS]]
    return _ranked(trends)


def _fit_values(x: Array, y: Array, choices: Sequence[Coordinates]) -> Fit:
    """The best smooth or kinked fit for one response."""
    count, trends = x.shape[1], best_trends(x, y, choices)
    if trends[0].is_exact:
        return trends[0]
    if len(y) < _SPARE_RUNS:  # too few to tune on, but a piece or a discrete input may have no more
        fit, kernel = trends[0], plain_kernel(False, count)
        return replace(fit, process=Kriging(kernel, fit.coordinates(x), fit.basis, fit.z))
    best = _best_process(trends)
    if count <= _MOST_KINKED and (kinked := _kinked(best, choices)):
        kinked = kinked if kinked.is_exact else kinked.with_process()
        if _KINK_GAIN * typical(kinked.errors) < typical(best.errors):
            return kinked
    return best


def _grown(fit: Fit, interactions: bool) -> Fit:
    trend = grow(fit.coordinates(fit.x), fit.z[:, 0], interactions)
    return replace(fit, terms=trend.terms, optimism=trend.optimism)


def _scales(x: Array, y: Array, choices: Sequence[Coordinates]) -> Iterator[Fit]:
    """A constant, on each pair of scales that may suit the response."""
    count = x.shape[1]
    for coordinates in choices:
        transforms = plain_transforms(y)
        for degree in (1, 2):
            terms = powers(count, degree)
            if len(y) > len(terms) + _SPARE_RUNS and not coordinates.reciprocal:
                transforms += shifted_transform(y, linalg.orth(terms(coordinates(x))), degree == 2)
        if not coordinates.floors.any():
            transforms += [
                replace(transform, power=2)
                for transform in plain_transforms(y)[1:]
                if not transform.base
            ]
            transforms += [OutputTransform(-1)] * bool(np.abs(y).min() > _ZERO * np.abs(y).max())
        yield from (
            Fit(x, y[:, None], coordinates, [transform], powers(count, 0))
            for transform in transforms
        )


def _best_process(trends: Sequence[Fit]) -> Fit:
    """The best of processes about the first trend, and about a plane in the leading coordinates."""
    runs, count = trends[0].x.shape
    plane = powers(count, int(runs > count + _SPARE_RUNS))
    each = _ranked([*{fit.coordinates: fit for fit in reversed(trends)}.values()])[: _FINALISTS + 1]
    planes = [replace(fit, terms=plane, optimism=1.0).with_process() for fit in each]
    found = [trends[0].with_process(), *planes]
    if ridges := min(_MOST_RIDGES, count - 1, runs // (_RUNS_PER_RIDGE_ENTRY * count)):
        for fit in _ranked(planes)[:_FINALISTS]:
            assert fit.process
            process = with_ridges(fit.process, ridges)
            # A prior holds their entries, so that each counts for half a coefficient.
            found.append(replace(fit, process=process, optimism=optimism(ridges * count / 2, runs)))
    best, second, *_ = _ranked(found)
    assert best.process
    best = _ranked([best, replace(best, process=with_other_smoothness(best.process))])[0]
    is_close = typical(second.errors) < _CLOSE * typical(best.errors)
    return replace(best, second=second) if is_close and runs > _FEW_RUNS else best


def _kinked(rival: Fit, choices: Sequence[Coordinates]) -> Fit | None:
    """The best envelope, from above or below, if it comes near the error of its rival."""
    x, y, count = rival.x, rival.y[:, 0], rival.x.shape[1]
    max_affines = [
        (*fit_max_affine(coordinates(x), side * y, curved), coordinates)
        for coordinates in choices[:_FINALISTS]
        for side in (1, -1)
        for curved in (False, True)[: 1 + (count <= _MOST_CURVED)]
    ]
    max_affine, error, coordinates = min(max_affines, key=lambda entry: entry[1])
    if not error < _WITHIN_REACH * typical(rival.errors):
        return None
    terms = of_max_affine(count, max_affine)
    return Fit(
        x,
        rival.y,
        coordinates,
        [OutputTransform()],
        terms,
        optimism(max_affine.pieces.size, len(y)),
    )


def fit_together(x: Array, y: Array, choices: Sequence[Coordinates]) -> dict[Fit, list[int]]:
    """Fits for many responses at the cost of few, and the columns of `y` that each holds.

    Those on the same scales share one kernel.
    """
    runs, count = x.shape
    terms = powers(count, int(runs > count + _SPARE_RUNS) + int(runs > 3 * count + _SPARE_RUNS))
    columns, transforms = zip(
        *((k, transform) for k, values in enumerate(y.T) for transform in plain_transforms(values)),
        strict=True,
    )
    best: dict[int, tuple[float, Coordinates, OutputTransform, bool]] = {}
    for coordinates in choices:
        fit = Fit(x, y[:, columns], coordinates, transforms, terms)
        for k, transform, loo_residuals, z in zip(
            columns, transforms, fit.loo_residuals.T, fit.z.T, strict=True
        ):
            exact = is_exact(loo_residuals, z) or runs < _SPARE_RUNS
            entry = (
                typical(np.abs(loo_residuals) * transform.rate(y[:, k])),
                coordinates,
                transform,
                exact,
            )
            best[k] = min(best.get(k, entry), entry, key=lambda one: one[0])
    groups: dict[tuple[Coordinates, bool], list[int]] = {}
    for k, (_, coordinates, _, exact) in best.items():
        groups.setdefault((coordinates, exact), []).append(k)
    found = {}
    for (coordinates, exact), ks in groups.items():
        fit = Fit(x, y[:, ks], coordinates, [best[k][2] for k in ks], terms)
        found[fit if exact else fit.with_process(smooth=True)] = ks
    return found
