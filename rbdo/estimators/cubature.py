"""Moments of any cheap function, on fixed rules, as smooth functions of the design."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface, in_chunks
from rbdo.errors import ModelError
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.pathwise import weighted_slopes
from rbdo.estimators.regions import CLOUD as REGIONS_CLOUD
from rbdo.estimators.regions import ROUGH_CLOUD, find_domain
from rbdo.estimators.rules import (
    MOST_IN_A_LATTICE,
    MOST_MATCHED,
    Rule,
    importance_rule,
    normal_rule,
)
from rbdo.estimators.subset import Cloud, descend, whole_space
from rbdo.estimators.undefined import CURE, NEGLIGIBLY_UNDEFINED, undefined, undefined_in
from rbdo.estimators.value import Value, half_width
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign

TAIL = 1e-3
"""A plain rule has few nodes in so rare a tail."""
CLOUD = 256
"""The points that walk into a tail."""
_HEAVY = 0.1  # the share of a moment in that tail, of which a normal variance has 0.013
_FAR_TAILS = 1e-6, 1e-9  # between these, a moment that exists has all but converged
_UNVISITED = 1e-8  # a surrogate may level off in so rare a tail only for want of runs
_PLATEAU = 0.01  # standard deviations; points of one value so far apart are not on a peak
_LUCKY = 3  # so many of the first points may fall in the tail by luck
_NODES = 4096  # about three digits, from Sobol points
_PER_VALUE = 32  # nodes, of which half are aimed at a rare value and half of those hit it
_NODES_PER_INPUT = 8  # so that matching the covariance barely moves the nodes
_IN_A_LATTICE, _ON_SOBOL, _AIMED = (4 * _NODES, 4), (_NODES, 8), (2 * _NODES, 8)  # and replicates
_ROUGH_NODES, _FEW = (256, 1024, 4096), 4  # the lower rungs, and the replicates on each
_MANY_INPUTS, _SLOPE_NODES = 25, 1024  # a gradient costs the square of the inputs' count
_HUGE = 1e20  # its twelfth power is still finite
_FADING = 10  # a tail that carries so much less than the one before leads to a sum that converges
_TRIFLE = 100  # and one with so much less than the squared tolerance is no matter


class Scatter(NamedTuple):
    """A response's mean, its standard deviation, and the mean of its absolute value."""

    mean: float
    std: float
    size: float


def order_of(statistic: Term) -> int:
    """The power of the response that a statistic averages."""
    return {"variance": 2, "moment": statistic.value}.get(statistic.op, 1)


def tail_shares(values: Array, weights: Array, share: float) -> Array:
    """The part that each weighted value has in the largest `share` of them. The parts sum to 1."""
    order, found = np.argsort(-values, kind="stable"), np.empty(len(values))
    found[order] = np.diff(np.minimum(np.cumsum(weights[order]) / share, 1.0), prepend=0.0)
    return found


def moment_of(statistic: Term, values: Array, weights: Array) -> tuple[float, Array]:
    """A mean, variance, raw moment or tail mean, and its derivative by each value."""
    if statistic.op == "cvar":
        shares = tail_shares(values, weights, 1 - statistic.value)
        return float(shares @ values), shares
    if statistic.op == "variance":
        deviations = values - weights @ values
        return float(weights @ deviations**2), 2 * weights * deviations
    order = order_of(statistic)
    return float(weights @ values**order), order * weights * values ** (order - 1)


def _rarest_values(inputs: InputsAtDesign) -> Array:
    """Standard normals (rows) at each end of a discrete input that a cloud may not reach."""
    found = [np.empty((0, inputs.count))]
    for column, given in inputs.space.discrete.items():
        for edge in np.unique(given.edges[[0, -1]]):
            if _FAR_TAILS[-1] < special.ndtr(-abs(edge)) < TAIL:
                found.append(edge * np.eye(1, inputs.count, column))
    return np.vstack(found)


class MomentEstimator(Refinable):
    """A mean, variance or raw moment of a response near the design `anchor`.

    Where rare events carry the moment, the rules are aimed at their `centres`.
    """

    def __init__(
        self, response: Surface, statistic: Term, anchor: InputsAtDesign, seed: int, effort: Effort
    ) -> None:
        super().__init__(effort)
        self.response, self.statistic, self.anchor = response, statistic, anchor
        self._rng, self._far_rng, rng = (np.random.default_rng([seed, k]) for k in (3, 4, 8))
        self._seed, self._rungs = seed, dict[int, Value]()
        self._beyond = np.empty((0, anchor.count))
        near = effort.nearby
        self.centres: Array = (
            near.centres if isinstance(near, MomentEstimator) else self._own_centres
        )
        if len(self.centres):
            least = _ROUGH_NODES[1] if self.is_rough else _NODES
            self._rule = importance_rule(self.centres, max(2 * effort.size, least), rng)
        else:
            least = _NODES_PER_INPUT * min(anchor.count, MOST_MATCHED)
            self._rule = normal_rule(max(2 * effort.size, least), anchor.count, rng)

    @cached_property
    def _own_centres(self) -> Array:
        return self._find_centres()

    @property
    def _rarer(self) -> float:
        """The factor on the probability of every tail that is looked at."""
        return 1.0

    def _find_centres(self) -> Array:
        """Weigh the tail against the bulk, and return the points (rows) to aim the rules at."""
        first = whole_space(self._finite, self.anchor.count, CLOUD, self._rng)
        self._middle = float(np.median(first.values))
        first = Cloud(first.u, -np.abs(first.values - self._middle), np.inf, 1.0)
        self._tail = descend(self._nearness, first, self._rng, -np.inf, TAIL)
        usual = np.sort(np.abs(first.values))[:-_LUCKY]
        self._bulk = float(np.mean(usual ** order_of(self.statistic)))
        return self._heavy_regions()

    def _at_normals(self, inputs: InputsAtDesign, u: Array) -> Array:
        return in_chunks(lambda part: self.response(inputs.points(part)), u, inputs.space.width)

    def _finite(self, u: Array) -> Array:
        return np.clip(np.nan_to_num(self._at_normals(self.anchor, u)), -_HUGE, _HUGE)

    def _nearness(self, u: Array) -> Array:
        return -np.abs(self._finite(u) - self._middle)

    def _carried_by(self, tail: Cloud) -> float:
        return float(tail.probability * np.median(-tail.values) ** order_of(self.statistic))

    def _heavy_regions(self) -> Array:
        """The middle of each rare region (rows), if such regions carry much of the moment."""
        tail, count = self._tail, self.anchor.count
        carried = tail.probability * np.mean(np.abs(tail.values) ** order_of(self.statistic))
        # There is no threshold where the furthest value is a common one.
        is_heavy = carried > _HEAVY * self._bulk and np.isfinite(tail.threshold)
        found = self._regions(tail.threshold) if is_heavy else np.empty((0, count))
        self._beyond = self._regions_beyond(tail, self._bulk + carried)
        return np.vstack([found, self._beyond])

    def _regions_beyond(self, tail: Cloud, carried: float) -> Array:
        """The middles of those that are too rare for the cloud to meet, with no slope to lead it
        there, and that add much to what is `carried` so far."""
        rarest = _rarest_values(self.anchor)
        u, weights = importance_rule(rarest, max(_NODES, _PER_VALUE * len(rarest)), self._far_rng)
        sizes = -self._nearness(u)
        parts = weights * sizes ** order_of(self.statistic) * (sizes > -tail.values.min())
        sides = np.hstack([u, -u]).argmax(axis=1)  # a region lies along its nodes' furthest input
        heavy = np.flatnonzero(np.bincount(sides, parts) > _HEAVY * max(carried, parts.sum()))
        middles = [np.average(u, axis=0, weights=parts * (sides == side)) for side in heavy]
        return np.reshape(middles, (-1, self.anchor.count))

    def _regions(self, threshold: float) -> Array:
        def margin(u: Array) -> Array:
            return self._nearness(u) - threshold + 1e-300  # a plateau is outside

        points, least = ROUGH_CLOUD if self.is_rough else REGIONS_CLOUD, _FAR_TAILS[-1] ** 2
        return find_domain(margin, self.anchor.count, self._rng, [], least, points).centres(np.inf)

    def converges(self, tolerance: float) -> bool:
        """Whether ever rarer values add ever less. Near a pole or in a heavy tail, they do not."""
        _ = self._own_centres  # which walks into the tail, unless that is done
        clouds = [self._tail]
        for least in np.multiply(_FAR_TAILS, self._rarer):
            clouds.append(descend(self._nearness, clouds[-1], self._rng, -np.inf, least))
        near, far, furthest = map(self._carried_by, clouds)
        if self._has_a_greatest_value(clouds[-1]):
            return True
        if furthest <= far / _FADING or furthest <= tolerance**2 * (self._bulk + near) / _TRIFLE:
            return True
        if not len(self._beyond):
            return False
        # The cloud may only just have met such a region, so see whether it fades from there.
        last = descend(
            self._nearness, clouds[-1], self._rng, -np.inf, clouds[-1].probability * TAIL
        )
        return (
            last.probability < clouds[-1].probability
            and self._carried_by(last) <= furthest / _FADING
        )

    def _has_a_greatest_value(self, furthest: Cloud) -> bool:
        top = furthest.u[furthest.values == furthest.values.min()]
        return bool(furthest.probability > _UNVISITED and np.ptp(top, axis=0).max() > _PLATEAU)

    @cached_property
    def _values(self) -> Array:
        """The response at the nodes of the cheap rule."""
        return self._finite(self._rule.u)

    @cached_property
    def scatter(self) -> Scatter:
        values, weights = self._values, self._rule.weights
        mean, size = float(weights @ values), float(weights @ np.abs(values))
        return Scatter(mean, float(weights @ (values - mean) ** 2) ** 0.5, size)

    def _on(self, inputs: InputsAtDesign, rule: Rule) -> Value:
        values = self._at_normals(inputs, rule.u)
        defined = np.isfinite(values)
        if rule.weights[~defined].sum() > NEGLIGIBLY_UNDEFINED:
            found = undefined(self.response, inputs, 0)  # one node says little of how often
            found = found or undefined_in(values, inputs.points(rule.u), rule.weights)
            assert found is not None
            where = found.describe(inputs.space.labels, range(inputs.space.width))
            raise ModelError(f"A formula has no finite value {where}. {CURE}")
        value, by_value = moment_of(self.statistic, values[defined], rule.weights[defined])
        u = rule.u[defined]
        if self.statistic.op == "cvar":  # most nodes have no part in it
            u, by_value = u[by_value > 0], by_value[by_value > 0]
        return Value(
            value, lambda columns: weighted_slopes(self.response, inputs, u, by_value, columns)
        )

    def _replicated(self, rule: Callable[[], Rule], replicates: int) -> Value:
        found = [self._on(self.anchor, rule()) for _ in range(replicates)]
        values = np.array([part.value for part in found])
        return Value(float(values.mean()), found[0].slopes).within(half_width(values))

    def _ladder(self) -> Iterator[Value]:
        for nodes in _ROUGH_NODES[bool(len(self.centres)) :] if self.is_rough else ():
            if nodes not in self._rungs:
                self._rungs[nodes] = self._roughly(max(nodes, len(self._rule.u)))
            yield self._rungs[nodes]
        yield self._precise

    def _roughly(self, nodes: int) -> Value:
        rng = np.random.default_rng([self._seed, 9, nodes])
        if len(self.centres):
            return self._replicated(lambda: importance_rule(self.centres, nodes, rng), _FEW)
        return self._replicated(lambda: normal_rule(nodes, self.anchor.count, rng), _FEW)

    @cached_property
    def _precise(self) -> Value:
        dimensions, rng = self.anchor.count, np.random.default_rng([self._seed, 10])
        is_lattice = dimensions <= MOST_IN_A_LATTICE
        count, replicates = _IN_A_LATTICE if is_lattice else _ON_SOBOL
        found = self._replicated(lambda: normal_rule(count, dimensions, rng), replicates)
        if len(self.centres):
            nodes, replicates = _AIMED
            aimed = self._replicated(lambda: importance_rule(self.centres, nodes, rng), replicates)
            # Only a lattice reaches the tails, so only its error can be believed there.
            return found if is_lattice and found.error < aimed.error else aimed
        if dimensions > _MANY_INPUTS:
            slopes = self._on(self.anchor, normal_rule(_SLOPE_NODES, dimensions, rng)).slopes
            return Value(found.value, slopes, found.interval)
        return found

    @cached_property
    def _correction(self) -> tuple[float, float]:
        """The factor and the shift that make the cheap rule agree with `value` at the anchor."""
        cheap = self._on(self.anchor, self._rule).value
        if self.statistic.op == "variance":
            return (self.value.value / cheap if cheap > 0 else 1.0), 0.0
        return 1.0, self.value.value - cheap

    def at(self, inputs: InputsAtDesign) -> Value:
        found, (factor, shift) = self._on(inputs, self._rule), self._correction
        return Value(found.value * factor + shift, lambda columns: found.slopes(columns) * factor)
