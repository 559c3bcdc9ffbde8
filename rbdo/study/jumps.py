"""The part of a gradient that comes from moving the switch of a where().

Derivatives along fixed ranks miss it, as the response is flat on both sides of the switch. It is
the probability that crosses the switch, times what the statistic gains by each crossing.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rbdo.arrays import Array, Sloped, Surface
from rbdo.estimators.cubature import MomentEstimator, order_of, tail_shares
from rbdo.estimators.lines import COARSE, REACH, Crossings, Lines
from rbdo.estimators.pathwise import in_normal_space, weighted_slopes
from rbdo.estimators.quantile import QuantileEstimator
from rbdo.estimators.rules import Rule, importance_rule
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Estimator, Value
from rbdo.formulas.terms import Term, difference, on_points
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes
from rbdo.problem.space import Space

_LINES, _FEW_LINES = 2048, 64  # for all switches together, and the least for one
_BESIDE = 1e-6  # standard deviations: well above the error of a root
_NO_JUMP = 1e-3  # of a term's range; a kink changes by far less across that gap


def switches(terms: Iterable[Term], space: Space) -> list[Term]:
    """The tests on continuous scatter within some terms, each as a term that is 0 where it turns."""
    tests = (test for part in terms for test in part.parts("<", "<=", ">", ">="))
    discrete = {column for name in space.stepped for column in space.places[name].flat}
    return [
        difference(*test.args)
        for test in dict.fromkeys(tests)
        if test.parts("output")
        or any(column < space.count and column not in discrete for column in test.columns("point"))
    ]


def has_a_jump(part: Term, inputs: InputsAtDesign) -> bool:
    """Whether a term of the inputs is discontinuous at one of its switches."""

    def at(u: Array) -> Array:
        return on_points(part, inputs.points(u), {})

    for switch in switches([part], inputs.space):
        rule = importance_rule(np.empty((0, inputs.count)), _FEW_LINES, np.random.default_rng(0))
        found = _crossings(partial(on_points, switch, outputs={}), inputs, rule)
        above, below = map(at, _sides(found))
        every = np.nan_to_num(np.concatenate([above, below, at(rule.u)]))
        if (np.abs(above - below) > _NO_JUMP * np.ptp(every)).any():
            return True
    return False


def between_jumps(surface: Surface, inputs: InputsAtDesign) -> Surface:
    """A surface whose slopes are never a difference across a jump.

    At a kink, such as a plateau's edge, they are the mean of both sides, as a crossing's slope is.
    """

    def slopes(points: Array) -> Array:
        here, found = surface(points), np.empty(points.shape)

        def change(step: Array) -> Array:
            """The lesser of two in a row, of which only one can hold the jump."""
            beside = surface(points + step)
            near, far = beside - here, surface(points + 2 * step) - beside
            return np.where(np.abs(near) < np.abs(far), near, far)

        for column, step in enumerate(np.diag(_BESIDE * inputs.spreads)):
            found[:, column] = (change(step) - change(-step)) / (2 * step[column])
        return found

    return surface if isinstance(surface, Sloped) else Sloped(surface, slopes)


@dataclass(frozen=True)
class JumpEstimator:
    """An estimator of a statistic of `response`, with the `switches` in its slopes."""

    estimator: Estimator
    statistic: Term
    response: Surface
    switches: Sequence[Surface]
    anchor: InputsAtDesign
    seed: int

    @cached_property
    def value(self) -> Value:
        return self._completed(self.estimator.value, self.anchor)

    def at(self, inputs: InputsAtDesign) -> Value:
        return self._completed(self.estimator.at(inputs), inputs)

    def _completed(self, value: Value, inputs: InputsAtDesign) -> Value:
        return replace(value, slopes=lambda c: value.slopes(c) + self._slopes(value, inputs, c))

    @cached_property
    def _rule(self) -> Rule:
        estimator = (
            self.estimator.exceedance
            if isinstance(self.estimator, QuantileEstimator)
            else self.estimator
        )
        assert isinstance(estimator, IndexEstimator | MomentEstimator)
        centres = (
            estimator.domain.centres(REACH)
            if isinstance(estimator, IndexEstimator)
            else estimator.centres
        )
        count = max(_LINES // len(self.switches), _FEW_LINES)
        return importance_rule(centres, count, np.random.default_rng(self.seed))

    def _slopes(self, value: Value, inputs: InputsAtDesign, columns: Array) -> Slopes:
        found = [_crossings(switch, inputs, self._rule) for switch in self.switches]
        above, below = (
            inputs.points(np.vstack(side)) for side in zip(*map(_sides, found), strict=True)
        )
        total = inputs.no_slopes()
        if not len(above):
            return total
        influence = self._influence(value.value, inputs)
        gains = np.nan_to_num(influence(self.response(above)) - influence(self.response(below)))
        # Tests that turn at the same place share one jump.
        gains /= np.maximum(sum((s(above) > 0) != (s(below) > 0) for s in self.switches), 1)
        own = np.split(gains, np.cumsum([len(crossings.t) for crossings in found]))
        for switch, crossings, gain in zip(self.switches, found, own, strict=False):
            if gain.any():
                weights = gain * crossings.densities
                total += weighted_slopes(switch, inputs, crossings.u, weights, columns)
        return total

    def _influence(self, value: float, inputs: InputsAtDesign) -> Callable[[Array], Array]:
        """What the statistic gains, per unit of probability, from each value of the response."""
        statistic, (u, weights) = self.statistic, self._rule
        if statistic.op == "beta":
            rate = -1 / normal_density(value) if abs(value) < REACH else 0.0
            return lambda y: rate * (y < 0)
        if isinstance(self.estimator, QuantileEstimator):
            crossings = self.estimator.exceedance.crossings
            # On a plateau it crosses only by jumps, and a switch that moves leaves it there.
            sides = (self.response(self.anchor.points(side)) for side in _sides(crossings))
            is_smooth = np.abs(np.subtract(*sides)) < 4 * _BESIDE * np.abs(crossings.slopes)
            return lambda y: (y >= value) / (crossings.densities[is_smooth].sum() or np.inf)
        values = np.nan_to_num(self.response(inputs.points(u)))
        if statistic.op == "cvar":
            share = 1 - statistic.value
            least = values[tail_shares(values, weights, share) > 0].min()
            return lambda y: np.maximum(y - least, 0) / share
        centre = weights @ values if statistic.op == "variance" else 0.0
        return lambda y: (y - centre) ** order_of(statistic)


def _crossings(switch: Surface, inputs: InputsAtDesign, rule: Rule) -> Crossings:
    """Along lines through a rule's nodes, in the direction in which the switch changes most."""
    margin = in_normal_space(switch, inputs)
    u, unit = rule.u[:: len(rule.u) // 8], np.eye(inputs.count)
    changes = np.array([margin(point + unit) - margin(point - unit) for point in u])
    direction = np.linalg.svd(changes, full_matrices=False)[2][0]
    feet, count = rule.u - np.outer(rule.u @ direction, direction), len(rule.u)
    along, starts = np.tile(direction, (count, 1)), np.full(count, -np.inf)
    return Crossings(margin, Lines(feet, along, starts, rule.weights, np.zeros(count, int)), COARSE)


def _sides(found: Crossings) -> tuple[Array, Array]:
    """Standard normals just beside each crossing: where the margin is positive, then negative."""
    step = _BESIDE * np.sign(found.slopes)[:, None] * found.lines.directions[found.line]
    return found.u + step, found.u - step
