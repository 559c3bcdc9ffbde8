"""Choose transforms, a trend and a kernel for some responses, by their leave-one-out errors.

A sparse polynomial trend under Kriging is PC-Kriging (Schöbi, Sudret and Wiart, 2015).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.surrogate.fit import Fit
from rbdo.surrogate.forms import PieceForm
from rbdo.surrogate.gradient_fit import LEAST_GRADIENTS, GradientFit, Gradients, gradient_fits
from rbdo.surrogate.kriging import (
    Kriging,
    finished,
    plain_kernel,
    with_other_smoothness,
    with_ridges,
)
from rbdo.surrogate.max_affine import fit_max_affine, optimism
from rbdo.surrogate.product import fit_product
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import (
    Coordinates,
    OutputTransform,
    plain_transforms,
    shifted_transform,
)
from rbdo.surrogate.trend import exact_within, grow, of_feature, powers

_SPARE_RUNS = 4  # beyond a trend's terms, for a process to be tuned on
_ZERO = 1e-9  # of the largest value: a response that comes so near to 0 has no reciprocal


def typical(errors: Array, settings: FitSettings) -> Array:
    """A mean that a few wild runs do not rule. Late runs count most, as they lie where it matters.

    `errors` has a row for each run, and may have a column for each response.
    """
    rank = (1 - settings.wild) * (len(errors) - 1)
    ordered, share = np.sort(errors, axis=0), rank % 1
    cap = (1 - share) * ordered[int(rank)] + share * ordered[min(int(rank) + 1, len(errors) - 1)]
    weights = np.linspace(1, settings.latest, len(errors))
    return weights @ np.minimum(errors, cap) / weights.sum()


def _ranked(fits: Sequence[Fit], settings: FitSettings) -> list[Fit]:
    return sorted(fits, key=lambda fit: float(typical(fit.errors, settings)))


def fit_alone(
    x: Array,
    y: Array,
    choices: Sequence[Coordinates],
    settings: FitSettings,
    gradients: Gradients | None = None,
    kept: PieceForm | None = None,
) -> Fit | GradientFit:
    """The best fit in one piece. Values alone compete, as gradients mislead at kinks and in noise."""

    def to_values() -> Fit:
        return (kept and kept.fitted(x, y, settings)) or _fit_values(x, y, choices, settings)

    if gradients is None or gradients.known.sum() < LEAST_GRADIENTS:
        return to_values()
    finalists = gradient_fits(x, y, gradients, choices)[: settings.finalists]
    best = min(finalists, key=lambda fit: float(typical(fit.errors, settings)))
    is_fine = typical(best.errors, settings) <= settings.fine * typical(
        np.abs(y - np.median(y)), settings
    )
    if is_fine or len(y) < 2 * x.shape[1] + _SPARE_RUNS:
        return best
    other = to_values()
    is_closer = settings.close * typical(other.errors, settings) < typical(best.errors, settings)
    # Runs that crowd at one design flatter a fit that knows nothing of the slopes across designs.
    has_slopes = best.slope_error_of(other.slopes) <= settings.close * best.trend_error
    return other if is_closer and (has_slopes or other.is_exact) else best


def best_trends(
    x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings
) -> list[Fit]:
    """A polynomial on each pair of scales, the best first. An exact one ends the search."""
    count, trends = x.shape[1], list[Fit]()
    is_small = count <= settings.full_search[0] and len(y) <= settings.full_search[1]
    for plain in _scales(x, y, choices, settings):
        # In few runs a greedy path can miss a plane, and in many inputs a sum of parabolas.
        whole = (replace(plain, terms=powers(count, degree)) for degree in (1, 2)[: 2 - is_small])
        exact = (
            fit
            for fit in whole
            if settings.tries_exact_sums and len(y) > len(fit.terms) + 1 and fit.is_exact
        )
        fit = next(exact, None) or _grown(plain, is_small)
        if fit.is_exact:
            return [fit]
        is_unseen_pole = fit.transforms[0].power < 0 and not y.min() < 0 < y.max()
        trends += [] if is_unseen_pole and settings.doubts_poles else [fit]
    if not is_small:
        trends += [_grown(fit, True) for fit in _ranked(trends, settings)[: settings.finalists]]
    return _ranked(trends, settings)


def _fit_values(x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings) -> Fit:
    """The best smooth or kinked fit for one response."""
    count, trends = x.shape[1], best_trends(x, y, choices, settings)
    if trends[0].is_exact:
        return trends[0]
    if (product := product_trend(x, y, choices, settings)) and product.is_exact:
        return product
    if len(y) < _SPARE_RUNS:  # too few to tune on, but a piece or a discrete input may have no more
        fit, kernel = trends[0], plain_kernel(False, count)
        return replace(fit, process=Kriging(kernel, fit.coordinates(x), fit.basis, fit.z))
    best = _best_process(trends, settings)
    if product and typical(product.errors, settings) < settings.within_reach * typical(
        best.errors, settings
    ):
        best = _ranked([best, product.with_process()], settings)[0]
    if count <= settings.most_kinked[0] and (kinked := _kinked(best, choices, settings)):
        kinked = kinked if kinked.is_exact else kinked.with_process()
        if settings.kink_gain * typical(kinked.errors, settings) < typical(best.errors, settings):
            return kinked
    return best


def product_trend(
    x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings
) -> Fit | None:
    """A sum times a power law, in the coordinates that have the most logarithms."""
    logs = max(choices, key=lambda one: np.count_nonzero(one.floors) * (not one.reciprocal))
    if not (product := x.shape[1] <= settings.most_multiplied and fit_product(logs, x, y)):
        return None
    terms, freedom = of_feature(x.shape[1], product), optimism(x.shape[1] * 2, len(y))
    return Fit(x, y[:, None], logs, [OutputTransform()], terms, freedom)


def _grown(fit: Fit, interactions: bool) -> Fit:
    trend = grow(fit.coordinates(fit.x), fit.z[:, 0], interactions)
    return replace(fit, terms=trend.terms, optimism=trend.optimism)


def _scales(
    x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings
) -> Iterator[Fit]:
    """A constant, on each pair of scales that may suit the response."""
    count = x.shape[1]
    for coordinates in choices:
        if not settings.transforms_response:
            yield Fit(x, y[:, None], coordinates, [OutputTransform()], powers(count, 0))
            continue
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


def _best_process(trends: Sequence[Fit], settings: FitSettings) -> Fit:
    """The best of processes about the first trend, and about a plane in the leading coordinates."""
    runs, count = trends[0].x.shape
    plane = powers(count, int(runs > count + _SPARE_RUNS))
    each = _ranked([*{fit.coordinates: fit for fit in reversed(trends)}.values()], settings)[
        : settings.finalists + 1
    ]
    planes = [replace(fit, terms=plane, optimism=1.0).with_process() for fit in each]
    found = [trends[0].with_process(), *planes]
    if ridges := min(
        settings.most_ridges, count - 1, runs // (settings.runs_per_ridge_entry * count)
    ):
        for fit in _ranked(planes, settings)[: settings.finalists]:
            assert fit.process
            process = with_ridges(fit.process, ridges)
            # A prior holds their entries, so that each counts for half a coefficient.
            found.append(replace(fit, process=process, optimism=optimism(ridges * count / 2, runs)))
    best = _ranked(found, settings)[0]
    assert best.process
    best = _ranked([best, replace(best, process=with_other_smoothness(best.process))], settings)[0]
    assert best.process
    return replace(best, process=finished(best.process))


def _kinked(other: Fit, choices: Sequence[Coordinates], settings: FitSettings) -> Fit | None:
    """The best max-affine fit, from above or below, if its error is near the `other` one's."""
    x, y, count = other.x, other.y[:, 0], other.x.shape[1]
    max_affines = [
        (*fit_max_affine(coordinates(x), y, curved, side, settings.seed), coordinates)
        for coordinates in choices[: settings.finalists]
        for side in (1, -1)
        for curved in (False, True)[: 1 + (count <= settings.most_kinked[1])]
    ]
    max_affine, error, coordinates = min(max_affines, key=lambda entry: entry[1])
    if not error < settings.within_reach * typical(other.errors, settings):
        return None
    terms = of_feature(count, max_affine)
    return Fit(
        x,
        other.y,
        coordinates,
        [OutputTransform()],
        terms,
        optimism(max_affine.pieces.size, len(y)),
    )


def fit_together(
    x: Array, y: Array, choices: Sequence[Coordinates], settings: FitSettings
) -> dict[Fit, list[int]]:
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
    pairs = zip(columns, transforms, strict=True)
    rates = np.column_stack([transform.rate(y[:, k]) for k, transform in pairs])
    for coordinates in choices:
        fit = Fit(x, y[:, columns], coordinates, transforms, terms)
        errors = np.abs(fit.loo_residuals)
        are_exact = (errors.max(axis=0) <= exact_within(fit.z)) | (runs < _SPARE_RUNS)
        scores = typical(errors * rates, settings)
        for k, transform, score, exact in zip(columns, transforms, scores, are_exact, strict=True):
            if k not in best or score < best[k][0]:
                best[k] = score, coordinates, transform, bool(exact)
    groups: dict[tuple[Coordinates, bool], list[int]] = {}
    for k, (_, coordinates, _, exact) in best.items():
        groups.setdefault((coordinates, exact), []).append(k)
    found = {}
    for (coordinates, exact), ks in groups.items():
        fit = Fit(x, y[:, ks], coordinates, [best[k][2] for k in ks], terms)
        found[fit if exact else fit.with_process(smooth=True)] = ks
    return found
