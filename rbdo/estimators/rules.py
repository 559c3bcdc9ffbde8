"""Weighted standard normal points, for integrals."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal

MOST_MATCHED = 256
"""Dimensions up to which a rule has the exact covariance, which costs their square."""
MOST_IN_A_LATTICE = 4
"""Dimensions up to which a lattice is dense enough to beat Sobol points."""

_FAR, _NEAR, _MANY_NODES = 8.0, 6.0, 2000  # a lattice's radius; few nodes must stay close together
_WIDEST_SPACING = 1.15  # the trapezoid rule is off by 1e-6 at this
_WIDENING, _MOST_WIDE = 1.4, 2  # over the root of the dimensions, so that the weights stay alike


class Rule(NamedTuple):
    u: Array
    weights: Array


def normal_rule(count: int, dimensions: int, rng: np.random.Generator) -> Rule:
    """A random rule of about `count` nodes for the standard normal.

    In few dimensions it is a lattice, exact to rounding for smooth functions, and turned so that no
    kink follows its rows. In many it is Sobol points with the exact mean and covariance.
    """
    radius = _FAR if count >= _MANY_NODES else _NEAR
    volume = np.inf
    if dimensions <= MOST_IN_A_LATTICE:
        volume = np.pi ** (dimensions / 2) / special.gamma(dimensions / 2 + 1)
    spacing = radius * (volume / count) ** (1 / dimensions)
    if spacing <= _WIDEST_SPACING:
        steps = np.arange(-np.ceil(radius / spacing) - 1, np.ceil(radius / spacing) + 1)
        grid = np.stack(np.meshgrid(*[steps] * dimensions), axis=-1).reshape(-1, dimensions)
        u = spacing * (grid + rng.random(dimensions))
        u = u[(u**2).sum(axis=1) < radius**2] @ linalg.qr(rng.standard_normal((dimensions,) * 2))[0]
        weights = np.exp(-(u**2).sum(axis=1) / 2)
        return Rule(u, weights / weights.sum())
    half = quasi_normal(count // 2, dimensions, rng)
    if len(half) >= 2 * dimensions and dimensions <= MOST_MATCHED:
        values, vectors = np.linalg.eigh(half.T @ half / len(half))
        half = half @ (vectors / np.sqrt(values)) @ vectors.T
    return Rule(np.concatenate([half, -half]), np.full(2 * len(half), 0.5 / len(half)))


def importance_rule(centres: Array, count: int, rng: np.random.Generator) -> Rule:
    """A rule that also reaches the tails. A quarter of its nodes are plain, and a quarter widened.
    The rest scatter about the `centres` (rows), if there are any."""
    dimensions = centres.shape[1]
    wide = min(1 + _WIDENING / np.sqrt(dimensions), _MOST_WIDE)
    means = np.vstack([np.zeros((2, dimensions)), centres])
    widths = np.append([1, wide], np.ones(len(centres)))
    shares = np.append([1, 1], np.full(len(centres), 2 / max(len(centres), 1)))
    sizes = 2 ** np.round(np.log2(count * shares / shares.sum())).astype(int)
    parts = zip(means, widths, sizes, strict=True)
    u = np.vstack([mean + width * quasi_normal(n, dimensions, rng) for mean, width, n in parts])
    squares = (u**2).sum(axis=1, keepdims=True)
    apart = (squares - 2 * u @ means.T + (means**2).sum(axis=1)) / widths**2
    logs = (squares - apart) / 2 - dimensions * np.log(widths) + np.log(sizes)
    weights = np.exp(-special.logsumexp(logs, axis=1))
    return Rule(u, weights / weights.sum())
