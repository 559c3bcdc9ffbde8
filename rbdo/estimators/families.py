"""Hundreds of limits: those that fail in about the same direction share one set of lines."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.lines import REACH, draw_lines
from rbdo.estimators.regions import ROUGH_CLOUD, FailureDomain, find_domain
from rbdo.estimators.scan import GRID, Margins, Scan, on_grid
from rbdo.estimators.tails import LEAST_ROUGH_ERROR
from rbdo.estimators.value import Value, index_value
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

Responses = Callable[[Sequence[int]], Callable[[Array], Array]]
"""Gives a function of points (n, width) for some of the margins, by their numbers: (margins, n)."""

_RAY = 2.5  # standard deviations along each input, for a margin's direction
_KIN, _LEAST_MEMBERS = 0.85, 8  # the cosine of directions within a family, and its least size
_WIDENINGS, _WIDE_POINTS = (1.0, 2.0, 3.0), 200  # of a sample that shows who fails first, and where
_FIRST_TO_FAIL, _SPOKESMEN = 0.1, 12  # the share of it that counts; the members that it picks
_RAREST_SOUGHT = 1e-9
_RUNGS, _REPLICATES = (64, 512, 2048, 8192), 8  # lines
_SLOPE_LINES = 16  # a gradient that is a few percent off costs an optimum only the square of that
_NEAR = 0.6  # of an index from its level: only those are sampled more finely
_SAME_LINES, _SAME_INDEX = 0.9, 0.5  # a cosine and a gap, within which members share their runs
_STEP = 1e-4  # of a design variable's size


@dataclass(frozen=True)
class Family:
    """The numbers of its `members`, and each one's index `levels` and typical change, `spreads`."""

    members: Array
    levels: Array
    spreads: Array
    domain: FailureDomain


def find_families(
    responses: Responses, levels: Array, inputs: InputsAtDesign, seed: int
) -> list[Family]:
    """Among all the margins. One that is like few others belongs to none."""
    axes = _RAY * np.eye(inputs.count)
    every = _of_normals(responses(range(len(levels))), inputs)
    values = every(np.vstack([np.zeros(inputs.count), axes, -axes]))
    up, down = np.split(values[:, :1] - values[:, 1:], 2, axis=1)
    slopes = np.where(up > down, np.maximum(up, 0), -np.maximum(down, 0)) / _RAY
    spreads = np.maximum(np.linalg.norm(slopes, axis=1), 1e-6 * np.abs(values[:, 0]) + 1e-200)
    directions, indices = slopes / spreads[:, None], values[:, 0] / spreads
    # With no slope there is no telling where it fails, so such a margin is searched by itself.
    left, found = np.flatnonzero(np.linalg.norm(directions, axis=1) > 0.5), []
    left, rng = left[np.argsort((indices - levels)[left])], np.random.default_rng([seed, 11])
    while len(left):
        is_kin = directions[left] @ directions[left[0]] > _KIN
        is_kin[0] = True
        own, left = left[is_kin], left[~is_kin]
        if len(own) >= _LEAST_MEMBERS:
            # None may hide the others' regions, by failing already or by having a laxer limit.
            lift = np.maximum(levels[own] - indices[own], 0) - (levels[own] - levels[own].min())
            domain = _common_domain(responses, inputs, own, spreads[own], lift, rng)
            found.append(Family(own, levels[own], spreads[own], domain))
    return found


def _common_domain(
    responses: Responses,
    inputs: InputsAtDesign,
    members: Array,
    spreads: Array,
    lift: Array,
    rng: np.random.Generator,
) -> FailureDomain:
    """Where any member fails. It is sought for those that fail first somewhere in a wide sample."""

    def scaled(some: Array) -> Margins:
        margins = _of_normals(responses(members[some].tolist()), inputs)
        return lambda u: margins(u) / spreads[some, None] + lift[some, None]

    widths = np.repeat(_WIDENINGS, _WIDE_POINTS)[:, None]
    u = np.clip(widths * rng.standard_normal((len(widths), inputs.count)), -REACH, REACH)
    values = scaled(np.arange(len(members)))(u)
    least = values.min(axis=0)
    counts = np.bincount(values.argmin(axis=0)[least <= max(np.quantile(least, _FIRST_TO_FAIL), 0)])
    few = scaled(np.union1d(np.argsort(-counts)[: min(_SPOKESMEN, np.count_nonzero(counts))], 0))
    return find_domain(
        lambda u: few(u).min(axis=0), inputs.count, rng, [], _RAREST_SOUGHT, ROUGH_CLOUD
    )


def _of_normals(margins: Callable[[Array], Array], inputs: InputsAtDesign) -> Margins:
    def function(u: Array) -> Array:
        found = margins(inputs.points(u))
        found[np.isnan(found)] = -1e100  # where it is undefined, it fails
        return np.clip(found, -1e100, 1e100, out=found)

    return function


class FamilyAtDesign:
    """A family's indices near the design `anchor`. Arrays have one entry for each member.

    It takes its jacobian from the same family at a design just `beside` this, if there is one.
    """

    def __init__(
        self,
        family: Family,
        responses: Responses,
        anchor: InputsAtDesign,
        seed: int,
        beside: "FamilyAtDesign | None" = None,
    ) -> None:
        self._beside = beside
        self.family, self.anchor, self._responses, self._seed = family, anchor, responses, seed
        self._margins = responses(family.members.tolist())
        self._lines = draw_lines(family.domain, _RUNGS[0], 1, np.random.default_rng([seed, 12]))
        self._at: dict[bytes, Array] = {}
        self._rungs: dict[int, dict[int, tuple[float, float]]] = {}
        scan = self._scan(anchor)  # only its summaries are kept, as every round's are in memory
        self.indices, self.are_crossed = scan.indices(family.spreads), scan.are_crossed
        rarer = np.minimum(scan.probabilities, 1 - scan.probabilities)
        errors = np.maximum(scan.errors, LEAST_ROUGH_ERROR * rarer)
        self._first = np.column_stack([scan.probabilities, errors]).tolist()
        density = scan.summed(scan.weights / np.abs(scan.roots.slope))
        across = normal_density(self.indices) / (density + 1e-300)
        self.slopes = np.where(self.are_crossed, across, family.spreads)
        """How fast each margin changes across its limit state, per standard deviation."""
        self.least = np.minimum.accumulate(scan.least[:, GRID >= 0], axis=1)
        """Each one's least margin on any line, from the origin out to each node past it."""
        self.groups = self._grouped(scan.masses)
        """Members of one group have so nearly the same limit state that one's runs test them all."""

    def _scan(self, inputs: InputsAtDesign) -> Scan:
        return Scan(_of_normals(self._margins, inputs), len(self.family.members), self._lines)

    def _grouped(self, masses: Array) -> Array:
        shapes = masses / (np.linalg.norm(masses, axis=1, keepdims=True) + 1e-300)
        found, left = np.full(len(masses), -1), np.flatnonzero(self.are_crossed)
        left = left[np.argsort(np.abs(self.indices - self.family.levels)[left], kind="stable")]
        while len(left):
            is_alike = shapes[left] @ shapes[left[0]] > _SAME_LINES
            is_alike &= np.abs(self.indices[left] - self.indices[left[0]]) < _SAME_INDEX
            is_alike[0] = True
            found[left[is_alike]], left = left[0], left[~is_alike]
        return found

    def indices_at(self, inputs: InputsAtDesign) -> Array:
        if (key := inputs.design.tobytes()) not in self._at:
            self._at[key] = self._scan(inputs).indices(self.family.spreads)
        return self._at[key]

    @cached_property
    def jacobian(self) -> Array:
        """Of the indices by the design, from differences of the margins on the same lines."""
        if self._beside:
            return self._beside.jacobian
        anchor, design, rng = (
            self.anchor,
            self.anchor.space.design,
            np.random.default_rng(self._seed),
        )
        lines = draw_lines(self.family.domain, _SLOPE_LINES, 1, rng)
        values = on_grid(_of_normals(self._margins, anchor), lines)
        scan = Scan(_of_normals(self._margins, anchor), len(values), lines)
        found, steps = (
            np.zeros((len(values), len(anchor.design))),
            _STEP * design.sizes(anchor.design),
        )
        steps *= np.where(anchor.design + steps > design.upper, -1, 1)
        for k in np.flatnonzero(design.lower < design.upper):
            with suppress(ProblemError):
                moved = InputsAtDesign(anchor.space, anchor.design + np.diag(steps)[k])
                changes = on_grid(_of_normals(self._margins, moved), lines) - values
                found[:, k] = scan.rates(values, changes, self.family.spreads) / steps[k]
        return found

    def ladder(self, place: int) -> Iterator[tuple[float, float]]:
        """One member's probability and its error, on ever more lines."""
        probability, error = self._first[place]
        yield probability, error
        if abs(self.indices[place] - self.family.levels[place]) < _NEAR:
            yield from (self._rung(count)[place] for count in _RUNGS[1:])

    def _rung(self, count: int) -> dict[int, tuple[float, float]]:
        if count not in self._rungs:
            near = np.flatnonzero(np.abs(self.indices - self.family.levels) < _NEAR)
            margins = self._responses(self.family.members[near].tolist())
            rng = np.random.default_rng([self._seed, 13, count])
            lines = draw_lines(self.family.domain, count, _REPLICATES, rng)
            scan = Scan(_of_normals(margins, self.anchor), len(near), lines)
            pairs = zip(scan.probabilities.tolist(), scan.errors.tolist(), strict=True)
            self._rungs[count] = dict(zip(near.tolist(), pairs, strict=True))
        return self._rungs[count]


class MemberEstimator(Refinable):
    """The index of the member at a `place` in a family. `alone` makes an estimator of its own."""

    def __init__(
        self,
        shared: FamilyAtDesign,
        place: int,
        effort: Effort,
        alone: Callable[[Effort], Refinable],
    ) -> None:
        super().__init__(effort)
        self.shared, self.place, self._alone = shared, place, alone
        self._effort = replace(effort, nearby=None, earlier=None, reuse=False)

    @cached_property
    def alone(self) -> Refinable:
        """With failure regions of its own. It costs far more, so few members ever make one."""
        return self._alone(self._effort)

    @cached_property
    def _on_own_roots(self) -> Refinable:
        return self._alone(replace(self._effort, earlier=self.shared.family.domain, reuse=True))

    def _slopes(self, columns: Array) -> Slopes:
        return self.alone.value.slopes(columns)

    def _ladder(self) -> Iterator[Value]:
        yield self._first
        if self.shared.are_crossed[self.place]:
            rungs = self.shared.ladder(self.place)
            next(rungs)
            yield from (self._index(*rung) for rung in rungs)

    def _index(self, probability: float, error: float) -> Value:
        found = index_value(probability, 1.0, self._slopes, error)
        return replace(found, slopes=self._slopes)

    @cached_property
    def _first(self) -> Value:
        if self.shared.are_crossed[self.place]:
            return self._index(*next(self.shared.ladder(self.place)))
        index = float(self.shared.indices[self.place])
        return Value(index, self._slopes).within(abs(index) - REACH)

    def _by_design(self, columns: Array) -> Slopes:
        found, row = self.shared.anchor.no_slopes(), self.shared.jacobian[self.place]
        found.fixed[: len(row)] = row
        return found

    def at(self, inputs: InputsAtDesign) -> Value:
        if inputs is self.shared.anchor:
            return Value(self.value.value, self._by_design)
        own = self._on_own_roots
        found = own.at(inputs)
        return replace(found, value=self.value.value + found.value - own.value.value)

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        if inputs is self.shared.anchor:
            return self.at(inputs)
        own = self._on_own_roots
        found = own.roughly_at(inputs)
        return replace(found, value=self.value.value + found.value - own.value.value)

    def change_to(self, inputs: InputsAtDesign) -> float:
        """Of its index. The whole family's are worked out at once."""
        return float(self.shared.indices_at(inputs)[self.place] - self.shared.indices[self.place])

    def index_if_off(self, offset: float) -> float:
        """About the least index, if the margin were lower by `offset` everywhere."""
        shared, nodes = self.shared, GRID[GRID >= 0]
        least, index = shared.least[self.place], float(shared.indices[self.place])
        by_slope = min(index, REACH + 1) - offset / shared.slopes[self.place]
        # Where it flattens towards the origin, its slope at the limit state promises too much. Up
        # to the last clear node no line fails, and at the next one some line does.
        clear = int(np.count_nonzero(least > offset))
        at_least = nodes[clear - 1] if clear else -np.inf
        at_most = (
            index if least[min(clear, len(nodes) - 1)] <= 0 else nodes[min(clear, len(nodes) - 1)]
        )
        return float(min(max(min(by_slope, at_most), at_least), index))
