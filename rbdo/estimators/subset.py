"""Subset simulation (Au and Beck, 2001): a cloud of points that walks into a rare event."""

from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array, Surface

_KEPT = 0.125  # of the points at each level, near the usual tenth
_MOVES = 5  # at each level, which parts the copies of a point
_ARRIVED = 1.01  # times the least probability, as whole counts never hit it exactly
_TIED = 4  # so many times fewer points than wanted lie below the threshold only if values tie
_FIRST_STRIDE, _SETTLING_STRIDE, _LONGEST_STRIDE = 0.6, 0.4, 0.95  # at 1, a move forgets its start
_ACCEPTED, _GAIN = 0.4, 1.5  # the share of moves that mixes best, and how fast the stride seeks it
_FURTHEST = 8  # standard deviations; past this a rank rounds to 1
_WIDENINGS = np.array([1.0, 1.5, 2.2, 3.0])  # the widest meets a half-space at 7 once in a hundred
_WIDENED_POINTS, _MOST_HITS = 500, 200  # drawn at each width; and kept in all
_SETTLING_MOVES = 20  # draw a widened point in to where the probability lies


@dataclass(frozen=True)
class Cloud:
    """Standard normal points, given that the function is below `threshold`, and that chance.

    The chance is only a guess if the cloud has `leapt` off a plateau.
    """

    u: Array
    values: Array
    threshold: float
    probability: float
    leapt: bool = False


def descend(
    function: Surface, first: Cloud, rng: np.random.Generator, goal: float, least: float
) -> Cloud:
    """Lower the threshold until it reaches `goal`, or its probability reaches `least`."""
    cloud, count, stride = first, len(first.u), _FIRST_STRIDE
    while cloud.threshold > goal and cloud.probability > least * _ARRIVED:
        share = max(_KEPT, least / cloud.probability)
        threshold = max(float(np.quantile(cloud.values, share)), goal)
        inside = np.flatnonzero(cloud.values < threshold)
        probability = cloud.probability * len(inside) / count
        lower = Cloud(cloud.u[inside], cloud.values[inside], threshold, probability, cloud.leapt)
        if len(inside) < share * count / _TIED:  # a plateau, where no slope shows the way
            lower = widened_search(function, threshold, cloud.u.shape[1], rng)
            if not len(lower.u):
                break
            lower = replace(lower, probability=min(lower.probability, share * cloud.probability))
        picks = np.resize(rng.permutation(len(lower.u)), count)
        cloud = replace(lower, u=lower.u[picks], values=lower.values[picks])
        cloud, stride = stir(function, cloud, rng, _MOVES, stride)
    return cloud


def widened_search(
    function: Surface,
    threshold: float,
    dimensions: int,
    rng: np.random.Generator,
    kept: int = _MOST_HITS,
) -> Cloud:
    """Points below a threshold that no slope need lead to: found by wide samples, then drawn in."""
    widths = np.repeat(_WIDENINGS, _WIDENED_POINTS)[:, None]
    u = widths * rng.standard_normal((len(widths), dimensions))
    values = function(np.clip(u, -_FURTHEST, _FURTHEST, out=u))
    hits = np.flatnonzero(values < threshold)
    weights = widened_weights(u[hits], _WIDENINGS) / len(u)
    hits = hits[:kept]
    found = Cloud(u[hits], values[hits], threshold, float(weights.sum()), leapt=True)
    return stir(function, found, rng, _SETTLING_MOVES, _SETTLING_STRIDE)[0] if len(hits) else found


def widened_weights(u: Array, widths: Array) -> Array:
    """The standard normal density, over that of an even mixture of widened ones."""
    logs = np.outer((u**2).sum(axis=1), 1 - widths**-2) / 2 - u.shape[1] * np.log(widths)
    return len(widths) * np.exp(-np.logaddexp.reduce(logs, axis=1))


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
        stride = min(stride * np.exp(_GAIN * (accepted.mean() - _ACCEPTED)), _LONGEST_STRIDE)
    return replace(cloud, u=u, values=values), stride


def whole_space(function: Surface, dimensions: int, count: int, rng: np.random.Generator) -> Cloud:
    u = rng.standard_normal((count, dimensions))
    return Cloud(u, function(u), np.inf, 1.0)
