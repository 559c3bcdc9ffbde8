"""Reliability indices by line sampling, as smooth functions of the design."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface, affine, draw_by_weight
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.lines import COARSE, FINE, REACH, Crossings, Lines, draw_lines
from rbdo.estimators.pathwise import in_normal_space, weighted_slopes
from rbdo.estimators.points import MOST_CELLS
from rbdo.estimators.regions import CLOUD, ROUGH_CLOUD, find_domain
from rbdo.estimators.value import Value, half_width, index_value, reliability_index
from rbdo.inputs.discrete import FEW_VALUES
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

_REPLICATES = 8
_MOST_LINES = 65_536
_SLOPE_POINTS, _LEAST_SLOPE_CROSSINGS = 200_000, 512  # the cost of a gradient, and its floor
_FIRST_LINES, _FAR_LINES = 1024, 128  # for an index that matters, and for one far from its level
_STRICT_LINES = 4096  # past so many lines, the error that is put up with grows with them
_MORE_LINES = 4  # times as many in each refinement, which about halves the error
_MATTERS, _NEAR_LEVEL = 7.0, 0.5  # an index matters up to here, or so near its level if it has one
_SOUGHT_PAST, _RAREST_SOUGHT = 1.5, 1e-13  # past the indices that matter, for the design's moves
_MOST_KEPT = 6  # earlier regions, which leaves room for new ones
_GRID_MARGIN = 10  # the grid errs so much less than sampling
_DISAGREE = 4  # a factor between line sampling and subset simulation, beyond the noise of either
_NO_MASS = 1e-200  # odds of less would underflow
_MOST_RARE = 0.9  # keeps some odds for the other outcome
_IDLE = 1e-6  # of the density: crossings that hold no more are left out of a gradient
_STEERS = 0.1  # the error of a rough index: half of what a converged design may still move
LEAST_ROUGH_ERROR = 0.05
"""Of the probability on a first rung, since its few blocks may agree by chance."""
_BRACKET = 0.05, 0.95  # the quantiles of the first lines' crossings, between which most others lie
_MOSTLY = 0.9  # of the density: with so much on smooth crossings, the others may be shifted too


class IndexEstimator(Refinable):
    """The reliability index of a margin near the design `anchor`."""

    def __init__(self, margin: Surface, anchor: InputsAtDesign, seed: int, effort: Effort) -> None:
        super().__init__(effort)
        self.margin, self.anchor, self.precision = margin, anchor, effort.precision
        middle, reach = (0.0, _MATTERS) if effort.level is None else (effort.level, _NEAR_LEVEL)
        self.level, self.band = effort.level, (middle - reach, middle + reach)
        self._seed, self._rungs = seed, dict[int, Crossings]()
        self._values: dict[int, tuple[Value, bool]] = {}
        earlier, rng = effort.earlier, np.random.default_rng([seed, 1])
        if earlier and effort.reuse:
            self.domain = replace(earlier, cloud=replace(earlier.cloud, threshold=np.inf))
        else:
            least = max(special.ndtr(-np.abs(self.band).max() - _SOUGHT_PAST), _RAREST_SOUGHT)
            kept = earlier.regions[:_MOST_KEPT] if earlier and earlier.sign > 0 else []
            known, of_normals = [r.direction for r in kept], in_normal_space(margin, anchor)
            points = ROUGH_CLOUD if self.is_rough else CLOUD
            self.domain = find_domain(of_normals, anchor.count, rng, known, least, points)
        self.lines = draw_lines(self.domain, effort.size, 1, np.random.default_rng([seed, 6]))
        if not (earlier and effort.reuse and self.is_rough):
            self.domain = replace(self.domain, is_thin=self._has_thin_bands())

    def cross(
        self, inputs: InputsAtDesign, lines: Lines, grid: Array, offset: float = 0.0
    ) -> Crossings:
        margin = in_normal_space(affine(self.margin, shift=-offset), inputs)
        discrete = inputs.space.discrete.items()
        edges = {k: given.edges for k, given in discrete if len(given.values) <= FEW_VALUES}
        return Crossings(margin, lines, lines.with_edges(grid, edges))

    @cached_property
    def _coarse(self) -> Crossings:
        return self.cross(self.anchor, self.lines, COARSE)

    @cached_property
    def _fine(self) -> Crossings:
        return self.cross(self.anchor, self.lines, FINE)

    def _has_thin_bands(self) -> bool:
        masses = (found.masses(self.domain.sign).sum() for found in (self._fine, self._coarse))
        agree = math.isclose(*masses, rel_tol=self.precision / _GRID_MARGIN)
        return not (agree and len(self._fine.t))

    @property
    def grid(self) -> Array:
        """Where each line is scanned."""
        return FINE if self.domain.is_thin else COARSE

    @cached_property
    def grid_for_many(self) -> Array:
        """The same for more lines. Where the first each cross one region once, a bracket will do."""
        if not self.is_rough or self.domain.is_thin or len(self.domain.regions) > 1:
            return self.grid
        first = self._coarse
        if not np.array_equal(first.line, np.arange(len(self.lines.feet))) or not can_shift(first):
            return self.grid
        return np.unique([-REACH, *np.quantile(first.t, _BRACKET), REACH])

    def _on_lines(self, count: int) -> Crossings:
        lines = draw_lines(
            self.domain, count, _REPLICATES, np.random.default_rng([self._seed, 7, count])
        )
        return self.cross(self.anchor, lines, self.grid_for_many)

    def _rung(self, count: int) -> Crossings:
        if count not in self._rungs:
            self._rungs[count] = self._on_lines(count)
        return self._rungs[count]

    def rungs(self) -> Iterator[Crossings]:
        """Ever more lines, until the effort's precision is met."""
        if self.is_rough:
            yield self._fine if self.domain.is_thin else self._coarse
        elif not self._matters:
            yield self._rung(_FAR_LINES)
            return
        for count in self._counts():
            yield (found := self._rung(count))
            if self._suffices(found, count):
                return

    def _counts(self) -> Iterator[int]:
        count, most = _FIRST_LINES, min(_MOST_LINES, MOST_CELLS / _MORE_LINES / self.anchor.count)
        yield count
        while count < most and self._matters:
            yield (count := count * _MORE_LINES)

    def _suffices(self, found: Crossings, count: int) -> bool:
        rare, error = self.sampled(found, self.domain.sign)
        return error / (self.precision * rare + 1e-300) <= max(count / _STRICT_LINES, 1)

    def sampled(self, found: Crossings, sign: float) -> tuple[float, float]:
        """The probability of failure (`sign` 1) or of safety, and half its 95 % interval."""
        masses = found.masses(sign)
        rare, error = float(masses.sum()), len(masses) * half_width(masses)
        is_first = found.lines is self.lines and len(masses) > 1
        return rare, max(error, LEAST_ROUGH_ERROR * min(rare, 1 - rare) * is_first)

    @cached_property
    def crossings(self) -> Crossings:
        """Those of the first rung if it is rough, and else those behind `value`."""
        return next(self.rungs()) if self.is_rough else [*self.rungs()][-1]

    @property
    def density(self) -> float:
        """The margin's probability density at zero."""
        return float(self.crossings.densities.sum())

    @property
    def _matters(self) -> bool:
        return bool(self.band[0] <= self._here.value <= self.band[1])

    @property
    def _steers(self) -> float:
        return _STEERS if self._matters else np.inf

    def _ladder(self) -> Iterator[Value]:
        if not self.is_rough:
            yield from map(self._index, self.rungs())
            return
        first = self._index(self.crossings)
        yield first
        # A search holds many estimators, and the lines of their finer rungs would fill the memory.
        for count in self._counts():
            if count not in self._values:
                found = self._on_lines(count)
                value = replace(self._index(found), slopes=first.slopes)
                self._values[count] = value, self._suffices(found, count)
            value, suffices = self._values[count]
            yield value
            if suffices:
                return

    def _index(self, found: Crossings) -> Value:
        sign, cloud = self.domain.sign, self.domain.cloud
        rare, error = self.sampled(found, sign)
        agree = any(rare / _DISAGREE < guess < _DISAGREE * rare for guess in self.domain.guesses)
        if cloud.threshold <= 0 and not cloud.leapt and not agree:
            # Two independent estimates disagree, so neither is to be believed.
            rare, error = max(rare, cloud.probability), max(rare, cloud.probability)
        elif not len(found.t):
            beyond = self._beyond_reach(self.anchor, found)
            return beyond.within(abs(beyond.value) - REACH)
        return index_value(rare, sign, lambda c: self._slopes(self.anchor, found, c) * sign, error)

    def at(self, inputs: InputsAtDesign) -> Value:
        here = inputs is self.anchor
        found = self._here if here else self._smooth(inputs, self.cross(inputs, self.lines, COARSE))
        return replace(found, value=found.value + self._shift)

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        if inputs is self.anchor or abs(self._here.value) > _MATTERS or not can_shift(self._coarse):
            return self.at(inputs)
        shifted = self._coarse.shifted(in_normal_space(self.margin, inputs)(self._coarse.u))
        if min(shifted.masses(1).sum(), shifted.masses(-1).sum()) < _NO_MASS:
            return self.at(inputs)
        found = self._smooth(inputs, shifted)
        return replace(found, value=found.value + self._shift)

    @cached_property
    def _here(self) -> Value:
        return self._smooth(self.anchor, self._coarse)

    @cached_property
    def _shift(self) -> float:
        return self.value.value - self._here.value

    def _smooth(self, inputs: InputsAtDesign, found: Crossings) -> Value:
        """The index from the odds of failure, which stays right if the common outcome turns rare."""
        sign = self.domain.sign
        rare, common = float(found.masses(sign).sum()), float(found.masses(-sign).sum())
        if min(rare, common) < _NO_MASS:
            return self._beyond_reach(inputs, found)
        first, other = self._coarse.masses(sign).sum(), self._coarse.masses(-sign).sum()
        balance = (1 - min(first, _MOST_RARE)) / other if other > 0 else 1.0
        total = rare + balance * common
        lesser = min(rare, balance * common) / total
        index = sign * reliability_index(lesser) * (1 if rare <= balance * common else -1)
        rate = -balance * (rare + common) / total**2 / normal_density(index)
        slopes = cache(lambda mask: self._slopes(inputs, found, np.frombuffer(mask, dtype=bool)))
        return Value(index, lambda columns: slopes(columns.tobytes()) * rate)

    def _beyond_reach(self, inputs: InputsAtDesign, found: Crossings) -> Value:
        """No line crosses. The index then grows with the least margin, and so points the way."""
        margin = float(found.margin(found.nearest)[0]) / self.domain.slope
        weight = np.array([1 / self.domain.slope])
        return Value(
            np.sign(margin) * (REACH + 1) + margin,
            lambda columns: weighted_slopes(self.margin, inputs, found.nearest, weight, columns),
        )

    def _slopes(self, inputs: InputsAtDesign, found: Crossings, columns: Array) -> Slopes:
        """The derivatives of the probability of failure."""
        if not len(found.t):
            return inputs.no_slopes()
        order = np.argsort(found.densities)
        telling = np.sort(order[np.cumsum(found.densities[order]) >= _IDLE * found.densities.sum()])
        u, weights = found.u[telling], found.densities[telling]
        most = max(_SLOPE_POINTS // max(2 * int(columns.sum()), 1), _LEAST_SLOPE_CROSSINGS)
        if len(u) > most and len(found.lines.feet) > len(self.lines.feet):
            picks = draw_by_weight(weights, most, np.random.default_rng(self._seed))
            u, weights = u[picks], np.full(most, weights.sum() / most)
        return weighted_slopes(self.margin, inputs, u, -weights, columns)


def can_shift(found: Crossings) -> bool:
    """Whether the slopes at the crossings tell where these go, as the margin changes."""
    weights = found.lines.weights[found.line] * normal_density(found.t)
    return bool(len(weights) and weights @ found.are_smooth > _MOSTLY * weights.sum())
