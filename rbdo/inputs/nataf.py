"""The Nataf model: the correlation of normal ranks that gives the inputs their own correlation."""

from functools import lru_cache

import numpy as np
from scipy import interpolate, optimize, special

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs.margins import Margins
from rbdo.inputs.shapes import NormalShape, Shape

_Margin = tuple[Shape, float, float]
_NODES, _WEIGHTS = special.roots_hermitenorm(64)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_ATTAINED = 1e-6  # what the quadrature may miss of a perfect correlation
_TABLE = np.sin(np.linspace(0, np.pi / 2, 129))  # denser near 1, where most modes are decided


def normal_correlation(margins: Margins, target: Array) -> Array:
    """The matrix of the normal copula, or a ProblemError if the margins cannot attain `target`."""
    found = target.copy()
    for i, j in _bent_pairs(margins, target):
        pair = f"{margins.names[i]} and {margins.names[j]}"
        if not np.isfinite(margins.std[[i, j]]).all():
            raise ProblemError(
                f"{pair} cannot be correlated: one has no finite variance. Use rank_correlation."
            )
        one, other = _margin(margins, i), _margin(margins, j)
        least, most = _pearson(-1.0, one, other), _pearson(1.0, one, other)
        if not least - _ATTAINED < target[i, j] < most + _ATTAINED:
            raise ProblemError(
                f"The distributions of {pair} cannot attain a correlation of {target[i, j]:g}. "
                f"Give one between {least:.3f} and {most:.3f}."
            )
        found[i, j] = found[j, i] = _solve(target[i, j], one, other)
    return found


def of_like_inputs(targets: Array, margin: _Margin) -> Array:
    """The copula's entries for many positive correlations between inputs of one shape."""
    if isinstance(margin[0], NormalShape):
        return targets
    attained = np.array([_pearson(rho, margin, margin) for rho in _TABLE])
    if not (np.diff(attained) > 0).all():
        raise ProblemError("Its margin has no finite variance, and so no correlation.")
    return interpolate.CubicSpline((attained - attained[0]) / np.ptp(attained), _TABLE)(targets)


def correlation_slopes(margins: Margins, target: Array) -> Array:
    """Element [i, j, k] is the derivative of the copula's [i, j] by natural parameter k of i."""
    found = np.zeros((*target.shape, 4))
    for pair in _bent_pairs(margins, target):
        for i, j in (pair, pair[::-1]):
            (shape, a, b), other = _margin(margins, i), _margin(margins, j)

            def solved(
                rho: float, a: float, b: float, s: Shape = shape, o: _Margin = other
            ) -> float:
                return _solve(rho, (s, a, b), o)

            found[i, j, 2:] = shape.by_shape(solved, target[i, j], a, b)
    return found


def _bent_pairs(margins: Margins, target: Array) -> list[list[int]]:
    both_normal = np.outer(margins.normal, margins.normal)
    return np.argwhere(np.triu(target != 0, 1) & ~both_normal).tolist()


def _margin(margins: Margins, i: int) -> _Margin:
    return margins.shapes[i], float(margins.natural[i, 2]), float(margins.natural[i, 3])


@lru_cache(maxsize=4096)
def _pearson(rho: float, one: _Margin, other: _Margin) -> float:
    def scaled(margin: _Margin, n: Array) -> Array:
        shape, a, b = margin
        mean, std = shape.moments(a, b)
        with np.errstate(all="ignore"):
            return np.nan_to_num((shape.from_normal(n, a, b) - mean) / std, posinf=0, neginf=0)

    partner = rho * _NODES[:, None] + np.sqrt(1 - rho**2) * _NODES
    return float((_WEIGHTS * scaled(one, _NODES)) @ scaled(other, partner) @ _WEIGHTS)


@lru_cache(maxsize=4096)
def _solve(target: float, one: _Margin, other: _Margin) -> float:
    if abs(target) > abs(_pearson(float(np.sign(target)), one, other)) - _ATTAINED:
        return float(np.sign(target))
    return optimize.brentq(lambda rho: _pearson(rho, one, other) - target, -1, 1, xtol=1e-14)
