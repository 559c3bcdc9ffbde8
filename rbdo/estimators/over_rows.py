"""Probabilities and quantiles where an input takes the rows of a table.

The response then steps from row to row, so no line's crossing is exact. Values come from importance
sampling instead, or from every row. A driver follows a kernel estimate, which is smooth.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from rbdo.arrays import Array, Surface, affine
from rbdo.estimators.cubature import tail_shares
from rbdo.estimators.effort import Effort
from rbdo.estimators.lines import REACH
from rbdo.estimators.pathwise import in_normal_space, weighted_slopes
from rbdo.estimators.quantile import QuantileEstimator
from rbdo.estimators.rules import Rule, importance_rule
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Value, half_width, index_value
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

_STEERING_NODES = 2048
_RUNGS, _REPLICATES = (512, 2048, 8192, 32_768), 8  # nodes in each replicate
_ROUGHEST = 0.02  # of a probability; at best, a sample of steps falls as the root of its size
_BANDWIDTH = 0.15  # standard deviations of the margin; it biases a gradient by about 2 %
_FAINT = 1e-4  # of the greatest weight: nodes that hold no more are left out of a gradient


def _rules(
    anchor: InputsAtDesign, centres: Array, nodes: int, replicates: int, seed: int
) -> list[Rule]:
    """Independent ones. If nothing else scatters and the table is no longer, one of all its rows."""
    for table in anchor.space.tables.values():
        if (
            table.shared_normals == anchor.count
            and (count := len(table.rows)) <= nodes * replicates
        ):
            return [Rule(table.tree.normals(np.arange(count)), np.full(count, 1 / count))]
    rng = np.random.default_rng([seed, 9, nodes])
    return [importance_rule(centres, nodes, rng) for _ in range(replicates)]


class RowIndexEstimator(IndexEstimator):
    """Its lines only say roughly where the limit state lies."""

    @property
    def bandwidth(self) -> float:
        return _BANDWIDTH * self.domain.slope

    @cached_property
    def density(self) -> float:
        (u, weights), margin = self.rule, in_normal_space(self.margin, self.anchor)
        return float(weights @ normal_density(margin(u) / self.bandwidth) / self.bandwidth)

    @cached_property
    def _centres(self) -> Array:
        return self.domain.centres(REACH)

    @cached_property
    def rule(self) -> Rule:
        """The fixed sample that a driver sees."""
        return _rules(self.anchor, self._centres, _STEERING_NODES, 1, self._seed)[0]

    def rules_by_rung(self) -> Iterator[list[Rule]]:
        """Where nothing else scatters, the last rung is every row."""
        anchor = self.anchor
        for nodes in _RUNGS:
            yield (rules := _rules(anchor, self._centres, nodes, _REPLICATES, self._seed))
            if len(rules) == 1:
                return
        if any(table.shared_normals == anchor.count for table in anchor.space.tables.values()):
            yield _rules(anchor, self._centres, 2**30, 1, self._seed)

    @cached_property
    def _here(self) -> Value:
        return self._smoothed(self.anchor)

    def _smoothed(self, inputs: InputsAtDesign, rule: Rule | None = None) -> Value:
        """In logarithms, so that it points the way from any distance."""
        (u, weights), sign, width = rule or self.rule, self.domain.sign, self.bandwidth
        z = np.clip(-sign * in_normal_space(self.margin, inputs)(u) / width, -1e6, 1e6)
        sides = [special.logsumexp(special.log_ndtr(way * z), b=weights) for way in (1, -1)]
        index = -special.ndtri_exp(sides[0]) if sides[0] < sides[1] else special.ndtri_exp(sides[1])
        rates = weights * np.exp(np.minimum((index**2 - z**2) / 2, 50)) / width
        kept = rates > _FAINT * rates.max()
        return Value(
            float(sign * index),
            lambda columns: weighted_slopes(self.margin, inputs, u[kept], rates[kept], columns),
        )

    def at(self, inputs: InputsAtDesign) -> Value:
        found = self._here if inputs is self.anchor else self._smoothed(inputs)
        return replace(found, value=found.value + self._shift)

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        return self.at(inputs)

    @cached_property
    def _counted(self) -> dict[int, Value]:
        return {}

    def _ladder(self) -> Iterator[Value]:
        for rung, rules in enumerate(self.rules_by_rung()):
            if rung not in self._counted:
                self._counted[rung] = self._on(rules)
            yield (found := self._counted[rung])
            relative = found.error * max(abs(found.value), 1.0)
            if not self._matters or relative < max(self.precision, _ROUGHEST * (rung > 1)):
                return

    def _on(self, rules: list[Rule]) -> Value:
        margin, sign, here = in_normal_space(self.margin, self.anchor), self.domain.sign, self._here
        masses = np.array([weights @ (sign * margin(u) < 0) for u, weights in rules])
        if (
            not 0 < (rare := float(masses.mean())) < 1
        ):  # the kernel says how far off the first row is
            beyond = np.sign(here.value) * REACH * (self.level is None)
            return replace(here, value=here.value + beyond).within(0.0)
        found = index_value(rare, sign, here.slopes, half_width(masses))

        def slopes(columns: Array) -> Slopes:
            u, weights = map(np.concatenate, zip(*rules, strict=True))
            return self._smoothed(self.anchor, Rule(u, weights / len(rules))).slopes(columns)

        return replace(found, slopes=here.slopes if self.is_rough else slopes)


class RowQuantileEstimator(QuantileEstimator):
    _first: RowIndexEstimator

    def __init__(
        self, response: Surface, level: float, anchor: InputsAtDesign, seed: int, effort: Effort
    ) -> None:
        super().__init__(response, level, anchor, seed, effort)
        self._rare, self._counted = min(level, 1 - level), dict[int, Value]()
        self._lowered = affine(self._response, self._sign)

    def _estimator(self, threshold: float, effort: Effort) -> IndexEstimator:
        margin = affine(self._response, shift=-threshold)
        return RowIndexEstimator(margin, self.anchor, self._seed, effort)

    @cached_property
    def _here(self) -> Value:
        return self._smoothed(self.anchor)

    def _smoothed(self, inputs: InputsAtDesign) -> Value:
        (u, weights), width = self._first.rule, self._first.bandwidth
        values = in_normal_space(self._lowered, inputs)(u)
        middle = self._of(values, weights)

        def miss(z: float) -> float:
            return float(weights @ special.ndtr(z - (values - middle) / width) - self._rare)

        z = optimize.brentq(miss, -40, 40)
        rates = weights * normal_density(z - (values - middle) / width) + 1e-300
        kept = rates > _FAINT * rates.max()
        shares = rates[kept] / rates[kept].sum()
        return Value(
            self._sign * (middle + z * width),
            lambda columns: weighted_slopes(self._response, inputs, u[kept], shares, columns),
        )

    def _of(self, values: Array, weights: Array) -> float:
        """The greatest of the values in the lower tail."""
        return float(values[tail_shares(-values, weights, self._rare) > 1e-9].max())

    def at(self, inputs: InputsAtDesign) -> Value:
        found = self._here if inputs is self.anchor else self._smoothed(inputs)
        return replace(found, value=found.value + self.value.value - self._here.value)

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        return self.at(inputs)

    def _ladder(self) -> Iterator[Value]:
        lowered = in_normal_space(self._lowered, self.anchor)
        for rung, rules in enumerate(self._first.rules_by_rung()):
            if rung not in self._counted:
                each = self._sign * np.array([self._of(lowered(u), w) for u, w in rules])
                self._counted[rung] = replace(self._here, value=each.mean()).within(
                    half_width(each)
                )
            yield (found := self._counted[rung])
            if found.error < self._effort.precision * self._first.domain.slope:
                return
