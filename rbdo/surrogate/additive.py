"""A sum of one curve per input, fitted to gradients: each run gives a point on every curve's slope.

So its cost is linear in the inputs, and a few runs do for any number of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array

_DEGREE, _BENT_DEGREE = 9, 2
# By which a further constant must cut a curve's left-out error: more, if a process can mend a stiff one.
_PER_CONSTANT = {True: 1.25, False: 2.0}
_STEEPEST = 1.5  # a slope may grow by e to this power over one standard deviation
_FURTHEST = 40.0  # the exponent past which a curve goes on level, so that it stays finite
_STRAIGHT = 1e-9  # a bend that stands for none
_SWEEPS = 4  # of fitting curves and factors in turn
_ROUNDING, _LEAST_FREE = 1e-8, 1e-6


@dataclass(frozen=True, eq=False)
class Additive:
    """Each curve is a polynomial in (exp(bend t) - 1) / bend. With t a logarithm, that holds any
    power law, as in two-point adaptive approximations. `coefficients` are (power - 1, input)."""

    bends: Array
    coefficients: Array

    @cached_property
    def _powers(self) -> Array:
        return self.coefficients[: 1 + np.flatnonzero(self.coefficients.any(axis=1)).max(initial=0)]

    @property
    def degree(self) -> float:
        """The mean number of constants in a curve."""
        return np.count_nonzero([*self.coefficients, self.bends - _STRAIGHT]) / len(self.bends)

    def __call__(self, t: Array) -> Array:
        v = _bent(t, self.bends)
        found, power = v @ self._powers[0], v
        for row in self._powers[1:]:
            power = power * v
            found += power @ row
        return found

    def slopes(self, t: Array) -> Array:
        features = _slope_features(t, self.bends, len(self._powers))
        return np.einsum("kip,pi->ki", features, self._powers)


@dataclass(frozen=True, eq=False)
class AdditiveFit:
    """Each run's gradient is about its `factor` times the sum's. `loo_residuals` are by how much it
    is not, when that run is left out."""

    curves: Additive
    factors: Array
    loo_residuals: Array


def fit_additive(t: Array, gradients: Array, weights: Array, alone: bool) -> AdditiveFit:
    """If it stands nearly `alone`, each gradient gets a factor, as where a load multiplies the sum."""
    sizes = np.sqrt(np.average(gradients**2, axis=0, weights=weights)) + 1e-300
    found = _fit_curves(t, gradients, weights, np.ones(len(t)), _PER_CONSTANT[alone])
    for _ in range(_SWEEPS * alone):
        # Each input has one vote, so that a strong one cannot pass its own curve off as the factor.
        slopes, seen = found.curves.slopes(t) / sizes, gradients / sizes
        votes = 1 / (
            np.average((found.loo_residuals / sizes) ** 2, axis=0, weights=weights) + _LEAST_FREE
        )
        votes = np.minimum(votes, np.median(votes[gradients.any(axis=0)])) * slopes
        factors = (votes * seen).sum(axis=1) / ((votes * slopes).sum(axis=1) + 1e-300)
        if not (size := np.average(np.abs(factors), weights=weights)):
            break
        found = _fit_curves(t, gradients, weights, factors / size, _PER_CONSTANT[alone])
    return found


def _fit_curves(
    t: Array, gradients: Array, weights: Array, factors: Array, price: float
) -> AdditiveFit:
    """For each input, the bend and the degree whose left-out error is least."""
    (runs, count), roots = t.shape, np.sqrt(weights)[:, None]
    targets, each = gradients * roots, np.arange(count)
    bends = np.array([np.full(count, _STRAIGHT), _bends(t, gradients, weights, factors)])
    most = np.clip([runs - 2, runs - 3], 1, [_DEGREE, _BENT_DEGREE])  # some runs are left to judge
    fits = [
        _nested_fits(
            _slope_features(t, own, degree) * (factors[:, None] * roots)[..., None], targets
        )
        for own, degree in zip(bends, most, strict=True)
    ]
    coefficients, loo_residuals = (np.concatenate(part) for part in zip(*fits, strict=True))
    is_bent = np.repeat([0, 1], most)
    constants = np.concatenate([1 + np.arange(most[0]), 2 + np.arange(most[1])])
    errors = np.linalg.norm(loo_residuals, axis=2) + _ROUNDING * np.linalg.norm(targets, axis=0)
    best = (errors * price ** constants[:, None]).argmin(axis=0)
    curves = Additive(bends[is_bent[best], each], coefficients[best, each].T)
    return AdditiveFit(curves, factors, loo_residuals[best, each].T / roots)


def _nested_fits(features: Array, targets: Array) -> tuple[Array, Array]:
    """Least squares on the first one, two and more features, for each input apart.

    Returns the coefficients (fit, input, power - 1) and the left-out errors (fit, input, run).
    """
    runs, count, most = features.shape
    lengths = np.linalg.norm(features, axis=0) + 1e-300
    ridge = np.broadcast_to(_ROUNDING * np.eye(most), (count, most, most))
    span, upper = np.linalg.qr(np.hstack([np.moveaxis(features / lengths, 0, 1), ridge]))
    span = span[:, :runs]
    shares = targets.T[:, None] @ span
    free = np.maximum(1 - np.cumsum(span**2, axis=2), _LEAST_FREE)
    loo_residuals = (targets.T[..., None] - np.cumsum(span * shares, axis=2)) / free
    found = np.cumsum(np.linalg.inv(upper) * shares, axis=2) / lengths[..., None]
    found = np.pad(found, ((0, 0), (0, _DEGREE - most), (0, 0)))
    return np.moveaxis(found, 2, 0), np.moveaxis(loo_residuals, 2, 0)


def _bends(t: Array, gradients: Array, weights: Array, factors: Array) -> Array:
    """How fast the logarithm of each slope grows, where that slope keeps its sign."""
    signs = np.sign(gradients * factors[:, None])
    logs = np.log(np.abs(gradients) + 1e-300) - np.log(np.abs(factors) + 1e-300)[:, None]
    apart = t - np.average(t, axis=0, weights=weights)
    found = weights @ (apart * logs) / (weights @ apart**2 + 1e-300)
    is_bent = (signs * signs[0] > 0).all(axis=0) & (np.abs(found) > _STRAIGHT)
    return np.where(is_bent, np.clip(found, -_STEEPEST, _STEEPEST), _STRAIGHT)


def _bent(t: Array, bends: Array) -> Array:
    found = np.minimum(t * bends, _FURTHEST)
    np.expm1(found, out=found)
    found /= bends
    return found


def _slope_features(t: Array, bends: Array, degree: int) -> Array:
    """The derivative of each power: (run, input, power - 1)."""
    v, found = _bent(t, bends), np.empty((*t.shape, degree))
    found[..., 0] = (1 + bends * v) * (t * bends < _FURTHEST)
    for power in range(2, degree + 1):
        found[..., power - 1] = found[..., power - 2] * v * (power / (power - 1))
    return found
