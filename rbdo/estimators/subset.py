"""Subset simulation (Au and Beck, 2001): a cloud of points that walks into a rare event."""

from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array, Surface

_KEPT = 0.125
_MOVES = 5


@dataclass(frozen=True)
class Cloud:
    """Standard normal points, given that the function is below `threshold`, and that chance."""

    u: Array
    values: Array
    threshold: float
    probability: float


def descend(
    function: Surface,
    first: Cloud,
    rng: np.random.Generator,
    goal: float,
    least: float,
) -> Cloud:
    """Lower the threshold until it reaches `goal`, or its probability reaches `least`."""
    cloud, count, stride = first, len(first.u), 0.6
    while cloud.threshold > goal and cloud.probability > least * 1.01:
        share = max(_KEPT, least / cloud.probability)
        threshold = max(float(np.quantile(cloud.values, share)), goal)
        inside = np.flatnonzero(cloud.values < threshold)
        if not len(inside):
            break
        picks = np.resize(rng.permutation(inside), count)
        probability = cloud.probability * len(inside) / count
        cloud = Cloud(cloud.u[picks], cloud.values[picks], threshold, probability)
        cloud, stride = stir(function, cloud, rng, _MOVES, stride)
    return cloud


def stir(
    function: Surface, cloud: Cloud, rng: np.random.Generator, moves: int, stride: float
) -> tuple[Cloud, float]:
    """Preconditioned Crank-Nicolson moves, with a stride tuned to accept about four in ten."""
    u, values = cloud.u.copy(), cloud.values.copy()
    for _ in range(moves):
        proposed = np.sqrt(1 - stride**2) * u + stride * rng.standard_normal(u.shape)
        there = function(proposed)
        accepted = there < cloud.threshold
        u[accepted], values[accepted] = proposed[accepted], there[accepted]
        stride = min(stride * np.exp(1.5 * (accepted.mean() - 0.4)), 0.95)
    return Cloud(u, values, cloud.threshold, cloud.probability), stride


def whole_space(function: Surface, dimensions: int, count: int, rng: np.random.Generator) -> Cloud:
    u = rng.standard_normal((count, dimensions))
    return Cloud(u, function(u), np.inf, 1.0)
