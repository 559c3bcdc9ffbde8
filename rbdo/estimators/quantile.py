"""Quantiles by line sampling: the threshold at which the reliability index has a given value."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface, affine, filled
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.lines import COARSE, REACH, Crossings, Lines
from rbdo.estimators.pathwise import in_normal_space, weighted_slopes
from rbdo.estimators.regions import CLOUD, ROUGH_CLOUD
from rbdo.estimators.subset import descend, whole_space
from rbdo.estimators.tails import IndexEstimator, can_shift
from rbdo.estimators.value import Value, reliability_index
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign

_NEWTON_STEPS = 60  # enough to bisect to rounding, as on a plateau
_SMOOTH = 1e-8  # in the index: a driver that differences a quantile sees no noise
_ROOT_MARGIN = 20  # where no driver does, the root errs so much less than sampling
_CLOSED = 100  # a bracket so much narrower than that has closed on a jump
_LONGEST_STEP = 4  # strides; a longer Newton step is not believed

_Root = tuple[float, Crossings]
"""The threshold less the first guess at it, and the crossings there."""


class QuantileEstimator(Refinable):
    """The value that a response stays below with probability `level`, near the design `anchor`."""

    def __init__(
        self, response: Surface, level: float, anchor: InputsAtDesign, seed: int, effort: Effort
    ) -> None:
        super().__init__(effort)
        self.anchor, self._index = anchor, float(-special.ndtri(level))
        self._sign = sign = 1.0 if level <= 0.5 else -1.0
        self._response = filled(response, sign * np.inf)  # an undefined value stays out of the tail
        lowered = in_normal_space(affine(self._response, sign), anchor)
        rng = np.random.default_rng([seed, 2])
        first = whole_space(lowered, anchor.count, ROUGH_CLOUD if self.is_rough else CLOUD, rng)
        cloud = descend(lowered, first, rng, -np.inf, min(level, 1 - level))
        self._guess = sign * (cloud.threshold if np.isfinite(cloud.threshold) else cloud.values[0])
        self._seed, self._effort = seed, replace(effort, nearby=None)
        if isinstance(effort.nearby, QuantileEstimator):
            effort = replace(effort, earlier=effort.nearby._first.domain, reuse=True, nearby=None)
        self._first: IndexEstimator = self._estimator(self._guess, effort)
        self._values: dict[Crossings, Value] = {}

    def _estimator(self, threshold: float, effort: Effort) -> IndexEstimator:
        margin = affine(self._response, shift=-threshold)
        return IndexEstimator(margin, self.anchor, self._seed, effort)

    def _on(
        self, inputs: InputsAtDesign, lines: Lines, grid: Array
    ) -> Callable[[float], Crossings]:
        return partial(self._first.cross, inputs, lines, grid)

    def _solve(
        self, cross: Callable[[float], Crossings], offset: float, within: float = _SMOOTH
    ) -> _Root:
        """Newton's method on the index, kept inside a bracket."""
        low, high, stride = -np.inf, np.inf, self._first.domain.slope
        for _ in range(_NEWTON_STEPS):
            found = cross(offset)
            index = self._sign * reliability_index(found.masses(self._sign).sum())
            miss = index - self._index
            low, high = (offset, high) if miss > 0 else (low, offset)
            if abs(miss) < within or high - low < within / _CLOSED * self._first.domain.slope:
                break
            density = found.densities.sum() if abs(index) < REACH else 0.0
            trial = offset + miss * normal_density(index) / density if density > 0 else np.nan
            longest = _LONGEST_STEP * stride
            if not max(low, offset - longest) < trial < min(high, offset + longest):
                stride *= 2
                trial = (low + high) / 2 if high - low < np.inf else offset + np.sign(miss) * stride
            offset = trial
        return offset, found

    def _as_value(self, inputs: InputsAtDesign, offset: float, found: Crossings) -> Value:
        u, weights = found.u, found.densities
        if not weights.sum() > 0:  # the response does not scatter
            u, weights = found.nearest, np.ones(1)
        return Value(
            self._guess + offset,
            lambda c: weighted_slopes(self._response, inputs, u, weights / weights.sum(), c),
        )

    @cached_property
    def _coarse(self) -> _Root:
        return self._solve(self._on(self.anchor, self._first.lines, COARSE), 0.0)

    def _on_rung(self, rung: Crossings) -> Value:
        if rung not in self._values:
            first, cross = self._first, self._on(self.anchor, rung.lines, self._first.grid)
            offset, found = self._solve(cross, self._coarse[0], first.precision / _ROOT_MARGIN)
            noise, density = first.sampled(found, self._sign)[1], found.densities.sum()
            error = noise / density if density else 0.0
            self._values[rung] = self._as_value(self.anchor, offset, found).within(error)
        return self._values[rung]

    def _ladder(self) -> Iterator[Value]:
        first = self._first
        return map(self._on_rung, first.rungs() if self.is_rough else [first.crossings])

    @cached_property
    def exceedance(self) -> IndexEstimator:
        """The estimator of the event that the response is below the quantile."""
        return self._estimator(self.value.value, self._effort)

    def at(self, inputs: InputsAtDesign) -> Value:
        cross = self._on(inputs, self._first.lines, COARSE)
        root = self._coarse if inputs is self.anchor else self._solve(cross, self._coarse[0])
        return self._from_here(inputs, *root)

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        here = self._coarse[1]
        if inputs is self.anchor or not can_shift(here):
            return self.at(inputs)
        values = in_normal_space(self._first.margin, inputs)(here.u)
        start = float(np.average(values, weights=here.densities))
        return self._from_here(inputs, *self._solve(lambda by: here.shifted(values - by), start))

    def _from_here(self, inputs: InputsAtDesign, offset: float, found: Crossings) -> Value:
        """Its `value`, plus the change on the driver's lines."""
        change = offset - self._coarse[0]
        return replace(self._as_value(inputs, offset, found), value=self.value.value + change)
