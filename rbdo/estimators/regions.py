"""Find every region of a rare event on a surrogate, and the direction in which each lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array, Sloped, Surface, affine, chunks
from rbdo.estimators.subset import Cloud, descend, whole_space, widened_search

CLOUD, ROUGH_CLOUD = 1000, 400
"""Points. The smaller serves a search, which looks again in every round."""
_PER_WIDENED = 5  # of those, for each that a widened search keeps
_MOST_REGIONS = 16
_FEW_INPUTS = 10
_AT_ODDS, _ENOUGH_HITS = 10, 20  # a ratio of two estimates; and the hits that make one count
_BEYOND = 16  # a squared distance further out by this is thousands of times less likely
_AGREEING = 0.8  # the length of the mean of unit normals that point one way
_ASIDE = 1.0  # standard deviations
_COMMON = 0.15  # an event that is likelier has no direction, so any will do
_ONE_DEVIATION = [0.16, 0.5, 0.84]  # the quantiles that lie so far about the median
_OUTER = 0.9  # the quantile of a cloud's distances that stands for its far side
_TYPICAL, _COVERED = 0.8, 0.5  # a quantile of the reach along a direction; points need this share
_LEAST_MEMBERS = 3  # fewer points may be strays, and make no region
# Cosines above which directions are one: an earlier design's and a new one, a candidate and those
# that were found, and two that have been aimed again.
_SAME_AS_KNOWN, _SAME_AS_FOUND, _SAME_WHEN_AIMED = 0.6, 0.95, 0.98
_NORMALS, _STEP = 24, 1e-3  # enough to average a direction; standard deviations, for a difference
# Feet scatter by 1 unless a region's members show otherwise. Too narrow a scatter costs far more
# than too wide a one, so each is widened by some room.
_FOR_A_SCALE, _FOR_A_TURN = 8, 30  # members that it takes to judge one scatter, and each axis's
_PER_ANCESTOR = 4  # members that descend from one point, and so count as one
_SIGNIFICANT = 0.7  # of the scatter of one point's mean square, for many inputs
_WIDE_BULK, _BULK_ROOM = 1.3, 1.1  # for few inputs: a variance that counts as wide, and its room
_WIDE, _WIDE_ROOM = 1.15, 1.15  # the same along one axis, beyond noise
_NARROW, _NARROW_ROOM, _LEAST_SCALE = 0.3, 1.6, 0.1


@dataclass(frozen=True)
class Region:
    """Lines run along `direction`. Across it their feet scatter by `scales`, along the columns of
    `turn` if there is one."""

    direction: Array
    scales: Array
    turn: Array | None
    share: float

    def feet(self, across: Array) -> Array:
        """The standard normal points with some coordinates across the direction."""
        turned = across if self.turn is None else across @ self.turn.T
        return _reflected(np.pad(turned, ((0, 0), (1, 0))), self.direction)


def _reflected(u: Array, direction: Array) -> Array:
    """Householder's reflection, which swaps the first axis with a direction or its opposite."""
    normal = direction.copy()
    normal[0] += np.copysign(1, normal[0])
    return u - np.outer(u @ normal, normal / abs(normal[0]))


@dataclass(frozen=True)
class FailureDomain:
    """Where an event lies. `sign` is 1 if failure is the rarer outcome, and -1 if safety is.

    `cloud` samples that outcome, or the nearest to it. `slope` is the margin's typical change over
    one standard deviation. `guesses` at its probability are by subset simulation, and by wide samples
    where they find far less. Either may be the one that errs.
    """

    sign: float
    regions: list[Region]
    cloud: Cloud
    slope: float
    guesses: tuple[float, ...]
    is_thin: bool = False
    """Whether it has bands that a coarse scan of the lines misses."""

    def centres(self, reach: float) -> Array:
        """The middle of each region (rows), or the point on the way to it at `reach`."""
        directions = np.array([region.direction for region in self.regions])
        return directions * min(np.median((self.cloud.u @ directions.T).max(axis=1)), reach)


def find_domain(
    margin: Surface,
    dimensions: int,
    rng: np.random.Generator,
    known: Sequence[Array],
    least: float,
    points: int = CLOUD,
) -> FailureDomain:
    """Where a margin of standard normals is negative. `known` directions are kept.

    An event rarer than `least` is followed only as far as that.
    """
    first = whole_space(margin, dimensions, points, rng)
    sign = 1.0 if np.median(first.values) > 0 else -1.0
    rare = affine(margin, sign)
    cloud = descend(rare, Cloud(first.u, sign * first.values, np.inf, 1.0), rng, 0.0, least)
    widened = widened_search(rare, cloud.threshold, dimensions, rng, points // _PER_WIDENED)
    met = np.concatenate([cloud.u, _not_far_beyond(cloud, widened.u)])
    walked, cloud = cloud.probability, _reconciled(cloud, widened)
    common = cloud.probability > _COMMON
    directions = (
        _direction_of(rare, cloud.u, rng)[0][None] if common else _directions(rare, met, rng)
    )
    for direction in known:
        if len(directions) < _MOST_REGIONS and (directions @ direction).max() < _SAME_AS_KNOWN:
            directions = np.vstack([directions, direction])
    owner = (cloud.u @ directions.T).argmax(axis=1)
    regions = [_region(d, cloud.u[owner == k], cloud) for k, d in enumerate(directions)]
    low, middle, high = np.quantile(first.values, _ONE_DEVIATION)
    slope = (high - low) / 2 or np.ptp(np.append(cloud.values, sign * middle))  # past a plateau
    slope = max(slope, 1e-6 * abs(middle), 1e-200)
    return FailureDomain(sign, regions, cloud, slope, (walked, cloud.probability))


def _not_far_beyond(cloud: Cloud, u: Array) -> Array:
    return u[(u**2).sum(axis=1) < np.quantile((cloud.u**2).sum(axis=1), _OUTER) + _BEYOND]


def _reconciled(cloud: Cloud, widened: Cloud) -> Cloud:
    """A cloud meets a region that no slope leads to only by luck, and then overrates it. In few
    dimensions wide samples measure such a region better."""
    is_near = cloud.probability / _AT_ODDS < widened.probability < cloud.probability * _AT_ODDS
    if is_near or len(widened.u) < _ENOUGH_HITS or cloud.u.shape[1] > _FEW_INPUTS:
        return cloud
    if widened.probability < cloud.probability:
        return replace(cloud, probability=widened.probability)
    nearest = np.argsort((widened.u**2).sum(axis=1))[: len(widened.u) // 4]
    picks, half = np.resize(nearest, len(cloud.u) // 2), slice(len(cloud.u) // 2, None)
    u = np.vstack([widened.u[picks], cloud.u[half]])
    return replace(widened, u=u, values=np.append(widened.values[picks], cloud.values[half]))


def _directions(rare: Surface, points: Array, rng: np.random.Generator) -> Array:
    """Add directions until each point lies well along one of them."""
    few = points.shape[1] <= _FEW_INPUTS
    directions = _direction_of(rare, points, rng)[0][None]
    left_out = np.zeros(len(points), dtype=bool)
    for _ in range(2 * _MOST_REGIONS):
        reach = (points @ directions.T).max(axis=1)
        enough = _COVERED * max(np.quantile(reach, _TYPICAL), 1.0)
        uncovered = np.flatnonzero((reach < enough) & ~left_out)
        if len(uncovered) < _LEAST_MEMBERS or len(directions) == _MOST_REGIONS:
            break
        seed = points[rng.choice(uncovered)][None]
        new = _unit(seed[0]) if few else _normals(rare, seed)[0]
        members = points @ new > np.maximum(reach, enough)
        if members.sum() >= _LEAST_MEMBERS:
            new, coherent = _direction_of(rare, points[members], rng)
            if (few or coherent) and (directions @ new).max() < _SAME_AS_FOUND:
                directions = np.vstack([directions, new])
                continue
        if not few:  # one curved region in many dimensions, not several
            left_out[rng.permutation(uncovered)[: len(uncovered) // 2 + 1]] = True
    if len(directions) == 1:
        return directions
    owner = (points @ directions.T).argmax(axis=1)
    aimed = [_direction_of(rare, points[owner == k], rng)[0] for k in np.unique(owner)]
    distinct = [d for k, d in enumerate(aimed) if all(d @ e < _SAME_WHEN_AIMED for e in aimed[:k])]
    return np.array(distinct)


def _direction_of(rare: Surface, members: Array, rng: np.random.Generator) -> tuple[Array, bool]:
    """The mean normal of the surface, where normals agree; else the noisier mean position."""
    position = members.mean(axis=0)
    normal = _normals(rare, members[rng.permutation(len(members))[:_NORMALS]]).mean(axis=0)
    # No normal shows an input that the region lies far along, but that only switches it on.
    aside = np.abs(position - (position @ _unit(normal)) * _unit(normal)).max()
    coherent = bool(np.linalg.norm(normal) > _AGREEING and normal @ position > 0 and aside < _ASIDE)
    return _unit(normal if coherent else position), coherent


def _normals(rare: Surface, u: Array) -> Array:
    if isinstance(rare, Sloped):
        drops = -rare.slopes(u)
    else:
        steps = _STEP * np.eye(u.shape[1])
        parts = (u[rows, None] + steps for rows in chunks(len(u), steps.size, least=1))
        beside = [rare(part.reshape(-1, u.shape[1])) for part in parts]
        drops = rare(u)[:, None] - np.concatenate([np.empty(0), *beside]).reshape(u.shape)
    return drops / np.maximum(np.linalg.norm(drops, axis=1, keepdims=True), 1e-300)


def _unit(vector: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.eye(len(vector))[0]


def _region(direction: Array, members: Array, cloud: Cloud) -> Region:
    """Scatter the lines' feet as the members scatter, where that differs from 1 beyond noise."""
    count, across = len(members), len(direction) - 1
    scales, turn = np.ones(across), None
    if count >= _FOR_A_SCALE and across:
        feet = _reflected(members, direction)[:, 1:]
        noise = np.sqrt(across / (count / _PER_ANCESTOR))
        bulk = np.mean(feet**2)
        if across > _FEW_INPUTS and abs(bulk - 1) * np.sqrt(across / 2) > _SIGNIFICANT:
            scales[:] = np.sqrt(bulk)
        elif across <= _FEW_INPUTS and bulk > _WIDE_BULK:
            scales[:] = _BULK_ROOM * np.sqrt(bulk)
        if noise < 1 and count >= _FOR_A_TURN:
            spreads, turn = np.linalg.eigh(feet.T @ feet / count)
            wide = spreads > _WIDE * (1 + noise) ** 2 * scales**2
            narrow = spreads < _NARROW * (1 - noise) ** 2 * scales**2
            scales[wide] = _WIDE_ROOM * np.sqrt(spreads[wide])
            narrowed = _NARROW_ROOM * np.sqrt(np.abs(spreads[narrow]))
            scales[narrow] = np.maximum(narrowed, _LEAST_SCALE)
            telling = np.argsort(-np.abs(np.log(np.maximum(spreads, 1e-12))))
            turn, scales = turn[:, telling], scales[telling]
    return Region(direction, scales, turn, count / len(cloud.u))
