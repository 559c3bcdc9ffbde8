"""The law of a stochastic response about its fit: a scale that varies, and one shape.

On the fit's scale a run is `fit(x) + scale(x) * e`. The logarithm of the scale is linear in a few
features, chosen one by one. The shape of e is Tukey's g-and-h law, fitted to its order statistics
(Hoaglin, 1985), so it may be skewed and have heavy tails.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rbdo.arrays import Array

_TELLING = 7.0  # a feature's squared score, which chance passes about once in a hundred
_MOST_FEATURES, _RUNS_PER_FEATURE = 6, 12
_SWEEPS = 25
_BEYOND = 0.5  # of a feature's range among the runs: how far the scale follows it
_MOST_SKEW, _MOST_WEIGHT = 1.0, 0.2  # g and h
_PRIOR_RUNS = 2.0  # that a normal shape is worth
_FURTHEST = 6.0  # standard deviations, past which the shape goes on as a straight line


@dataclass(frozen=True, eq=False)
class Scale:
    """`exp(coefficients @ [1, features[picks]])`, with the features held within `ends` (2, picks)."""

    picks: list[int]
    coefficients: Array
    ends: Array

    def __call__(self, features: Array) -> Array:
        own = np.clip(features[:, self.picks], *self.ends)
        return np.exp(self.coefficients[0] + own @ self.coefficients[1:])


def fit_scale(features: Array, residuals: Array) -> Scale:
    """Of the mean absolute residual (n,), by a gamma regression on some `features` (n, any)."""
    sizes, picks = np.abs(residuals) + 1e-3 * np.abs(residuals).mean() + 1e-150, list[int]()
    while True:
        basis = np.column_stack([np.ones(len(sizes)), features[:, picks]])
        coefficients = _gamma_regression(basis, sizes)
        if len(picks) >= min(_MOST_FEATURES, len(sizes) // _RUNS_PER_FEATURE):
            break
        excess = sizes * np.exp(-basis @ coefficients) - 1
        left = features - basis @ np.linalg.lstsq(basis, features)[0]
        left *= left.std(axis=0) > 1e-6 * features.std(axis=0)
        # The score's variance is taken from the runs themselves, so that no wild one picks a feature.
        variances = np.maximum(excess**2 @ left**2, excess.var() * (left**2).sum(axis=0))
        scores = (excess @ left) ** 2 / (variances + 1e-300)
        if scores.max(initial=0) < _TELLING:
            break
        picks.append(int(scores.argmax()))
    low, high = features[:, picks].min(axis=0), features[:, picks].max(axis=0)
    return Scale(picks, coefficients, [low, high] + _BEYOND * np.outer([-1, 1], high - low))


def _gamma_regression(basis: Array, sizes: Array) -> Array:
    """With a logarithmic link, by Fisher's scoring."""
    solver = np.linalg.pinv(basis)
    found = solver @ np.full(len(sizes), np.log(sizes.mean()))
    for _ in range(_SWEEPS):
        step = solver @ (sizes * np.exp(-basis @ found) - 1)
        found = found + step / max(np.abs(basis @ step).max(), 1.0)
    return found


@dataclass(frozen=True)
class Shape:
    """The value at a standard normal rank. It rises with that, and is normal if g = h = 0."""

    centre: float
    spread: float
    g: float
    h: float

    def __call__(self, rank: Array) -> Array:
        within = np.clip(rank, -_FURTHEST, _FURTHEST)
        bent = within * special.exprel(self.g * within) * np.exp(self.h * within**2 / 2)
        return self.centre + self.spread * (bent + rank - within)


def fit_shape(values: Array) -> Shape:
    """For values (n,) of about unit size. Their mean and variance are kept."""
    ranks = special.ndtri((np.arange(len(values)) + 0.625) / (len(values) + 0.25))
    ordered = np.sort(values) - values.mean()

    def matched(g: float, h: float) -> Shape:
        bent = Shape(0.0, 1.0, g, h)(ranks)
        spread = ordered.std() / (bent.std() + 1e-300)
        return Shape(float(values.mean() - spread * bent.mean()), float(spread), g, h)

    def misses(bends: Array) -> Array:
        gaps = matched(*bends)(ranks) - values.mean() - ordered
        return np.append(gaps, np.sqrt(_PRIOR_RUNS) * bends * [1, 4])

    bounds = [-_MOST_SKEW, 0], [_MOST_SKEW, _MOST_WEIGHT]
    return matched(*optimize.least_squares(misses, [0, 0.01], bounds=bounds, max_nfev=20).x)
