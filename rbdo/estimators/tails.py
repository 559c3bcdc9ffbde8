"""Reliability indices and quantiles by line sampling, as smooth functions of the design."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface, affine, draw_by_weight, filled
from rbdo.estimators.lines import COARSE, FINE, REACH, Crossings, Lines, draw_lines
from rbdo.estimators.pathwise import in_normal_space, weighted_slopes
from rbdo.estimators.points import MOST_CELLS
from rbdo.estimators.regions import FailureDomain, find_domain
from rbdo.estimators.subset import descend, whole_space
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
_GRID_MARGIN, _ROOT_MARGIN = 10, 20  # the grid and a quantile's root err so much less than sampling
_DISAGREE = 4  # a factor between line sampling and subset simulation, beyond the noise of either
_NO_MASS = 1e-200  # odds of less would underflow
_MOST_RARE = 0.9  # keeps some odds for the other outcome
_IDLE = 1e-6  # of the density: crossings that hold no more are left out of a gradient
_QUANTILE_CLOUD = 1000  # points, for a first guess within about a tenth of the probability
_NEWTON_STEPS = 60  # enough to bisect to rounding, as on a plateau
_SMOOTH = 1e-8  # in the index: a driver that differences a quantile sees no noise
_CLOSED = 100  # a bracket so much narrower than that has closed on a jump
_LONGEST_STEP = 4  # strides; a longer Newton step is not believed


@dataclass(frozen=True)
class Effort:
    """How finely an estimator samples.

    `size` sets the cost of `at`. `value` is refined until a probability's relative error is below
    `precision`, unless its index is far from `level`, where a constraint binds. `earlier` is the
    failure domain at an earlier design. Its regions are kept and, with `reuse`, no new ones are sought.
    """

    size: int = 256
    precision: float = 0.005
    level: float | None = None
    earlier: FailureDomain | None = None
    reuse: bool = False


class IndexEstimator:
    """The reliability index of a margin near the design `anchor`."""

    def __init__(self, margin: Surface, anchor: InputsAtDesign, seed: int, effort: Effort) -> None:
        self.margin = margin
        self.anchor = anchor
        self.precision = effort.precision
        middle, reach = (0.0, _MATTERS) if effort.level is None else (effort.level, _NEAR_LEVEL)
        self.band = middle - reach, middle + reach
        self._seed, self._rng = seed, np.random.default_rng([seed, 1])
        earlier = effort.earlier
        if earlier and effort.reuse:
            self.domain = replace(earlier, cloud=replace(earlier.cloud, threshold=np.inf))
        else:
            least = max(special.ndtr(-np.abs(self.band).max() - _SOUGHT_PAST), _RAREST_SOUGHT)
            kept = earlier.regions[:_MOST_KEPT] if earlier and earlier.sign > 0 else []
            known, of_normals = [r.direction for r in kept], in_normal_space(margin, anchor)
            self.domain = find_domain(of_normals, anchor.count, self._rng, known, least)
        self.lines = draw_lines(self.domain, effort.size, 1, self._rng)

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
    def grid(self) -> Array:
        """Where each line is scanned: finely, if that finds crossings that the coarse grid misses."""
        fine = self.cross(self.anchor, self.lines, FINE)
        masses = (found.masses(self.domain.sign).sum() for found in (fine, self._coarse))
        agree = math.isclose(*masses, rel_tol=self.precision / _GRID_MARGIN)
        return COARSE if agree and len(fine.t) else FINE

    @cached_property
    def crossings(self) -> Crossings:
        """The crossings behind `value`."""
        rough = self._here.value
        count = _FIRST_LINES if self.band[0] <= rough <= self.band[1] else _FAR_LINES
        most = min(_MOST_LINES, MOST_CELLS / _MORE_LINES / self.anchor.count)
        while True:
            lines = draw_lines(self.domain, count, _REPLICATES, self._rng)
            found = self.cross(self.anchor, lines, self.grid)
            masses = found.masses(self.domain.sign)
            excess = _REPLICATES * half_width(masses) / (self.precision * masses.sum() + 1e-300)
            if excess <= max(count / _STRICT_LINES, 1) or not _FIRST_LINES <= count < most:
                return found
            count *= _MORE_LINES

    @cached_property
    def value(self) -> Value:
        found, sign, cloud = self.crossings, self.domain.sign, self.domain.cloud
        masses = found.masses(sign)
        rare, error = float(masses.sum()), _REPLICATES * half_width(masses)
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


class QuantileEstimator:
    """The value that a response stays below with probability `level`, near the design `anchor`."""

    def __init__(
        self, response: Surface, level: float, anchor: InputsAtDesign, seed: int, effort: Effort
    ) -> None:
        self.anchor = anchor
        self._index = float(-special.ndtri(level))
        self._rare = min(level, 1 - level)
        sign = 1.0 if level <= 0.5 else -1.0
        rng = np.random.default_rng([seed, 2])
        response = filled(response, sign * np.inf)  # an undefined value stays out of the tail
        lowered = in_normal_space(affine(response, sign), anchor)
        first = whole_space(lowered, anchor.count, _QUANTILE_CLOUD, rng)
        cloud = descend(lowered, first, rng, -np.inf, self._rare)
        self._guess = sign * (cloud.threshold if np.isfinite(cloud.threshold) else cloud.values[0])
        self._response = response
        self._settings = seed, effort
        self._first = self._estimator(self._guess)

    def _estimator(self, threshold: float) -> IndexEstimator:
        return IndexEstimator(
            affine(self._response, shift=-threshold), self.anchor, *self._settings
        )

    def _solve(
        self,
        inputs: InputsAtDesign,
        lines: Lines,
        grid: Array,
        offset: float,
        within: float = _SMOOTH,
    ) -> tuple[float, Crossings]:
        """Newton's method on the index, kept inside a bracket."""
        estimator, low, high, stride = self._first, -np.inf, np.inf, self._first.domain.slope
        sign = 1.0 if self._index >= 0 else -1.0
        for _ in range(_NEWTON_STEPS):
            found = estimator.cross(inputs, lines, grid, offset)
            index = sign * reliability_index(found.masses(sign).sum())
            miss = index - self._index
            low, high = (offset, high) if miss > 0 else (low, offset)
            if abs(miss) < within or high - low < within / _CLOSED * estimator.domain.slope:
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
    def _coarse_offset(self) -> float:
        return self._solve(self.anchor, self._first.lines, COARSE, 0.0)[0]

    @cached_property
    def _fine(self) -> tuple[float, Crossings]:
        first = self._first  # no driver differences this value, so it needs no more than its sample
        lines, within = first.crossings.lines, first.precision / _ROOT_MARGIN
        return self._solve(self.anchor, lines, first.grid, self._coarse_offset, within)

    @cached_property
    def value(self) -> Value:
        offset, found = self._fine
        noise = _REPLICATES * half_width(found.masses(1.0 if self._index >= 0 else -1.0))
        density = found.densities.sum()
        error = noise / density if density else 0.0
        return self._as_value(self.anchor, offset, found).within(error)

    @cached_property
    def exceedance(self) -> IndexEstimator:
        """The estimator of the event that the response is below the quantile."""
        return self._estimator(self.value.value)

    def at(self, inputs: InputsAtDesign) -> Value:
        offset, found = self._solve(inputs, self._first.lines, COARSE, self._coarse_offset)
        return self._as_value(inputs, offset + self._fine[0] - self._coarse_offset, found)
