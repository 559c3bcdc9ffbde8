"""The goal near one design, at no model run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.tails import Effort, IndexTrack
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term, statistics_of
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.summary import Summary

_MANY = 12
_MANY_INPUTS = 50


@dataclass
class Memory:
    """What a search carries from design to design.

    `corrections` are what the model added to each statistic when last checked. `margins` keep each
    constraint, in the driver's units, that far from its limit. `tracks` are the latest, whose
    surveys know where the failure regions lay.
    """

    margins: Array
    corrections: dict[Term, float] = field(default_factory=dict)
    tracks: dict[Term, IndexTrack] = field(default_factory=dict)


class LocalModel:
    """An approximation re-expressed under the measure of the design `state`."""

    def __init__(self, goal: Goal, approximation: Approximation, state: State, memory: Memory):
        self.goal = goal
        self.approximation = approximation
        self.state = state
        self.memory = memory
        self.tracks = {s: approximation.follow(s, state, self.effort(s)) for s in goal.statistics}
        for statistic, track in self.tracks.items():
            if isinstance(track, IndexTrack):
                memory.tracks[statistic] = track

    def effort(self, statistic: Term) -> Effort:
        level, last = self.goal.levels.get(statistic), self.memory.tracks.get(statistic)
        # A line's gradient costs the square of the inputs' count, so many inputs get few lines.
        lines = 32 if self.state.count > _MANY_INPUTS else 256
        if last is None:
            return Effort(lines, level=level)
        # Among many limits, the idle ones keep their surveys. A check looks at each afresh.
        many = len(self.goal.levels) > _MANY
        idle = many and level is not None and 0 < level < last.value.value - 0.3
        return Effort(
            min(lines, 64) if idle else lines, level=level, earlier=last.survey, reuse=idle
        )

    def moved(self, design: Array) -> "LocalModel":
        """The same approximation, re-expressed at another design."""
        if np.array_equal(design, self.state.design):
            return self
        return LocalModel(
            self.goal, self.approximation, State(self.state.space, design), self.memory
        )

    def _corrected(self, state: State, values: Mapping[Term, Value]) -> Summary:
        def corrected(statistic: Term, value: Value) -> Value:
            number = value.value + self.memory.corrections.get(statistic, 0.0)
            number = max(number, value.value / 10) if statistic.op == "variance" else number
            return replace(value, value=number, interval=None)

        return Summary(state, {s: corrected(s, value) for s, value in values.items()})

    @property
    def summary(self) -> Summary:
        """The precise statistics at its own design."""
        return self._corrected(self.state, {s: track.value for s, track in self.tracks.items()})

    def near(self, state: State, statistics: list[Term]) -> Summary:
        """The smooth statistics at another design."""
        return self._corrected(state, {s: self.tracks[s].at(state) for s in statistics})

    @property
    def driven(self) -> Array:
        """The objective and each constraint at its own design, as the driver sees them."""
        summary = self.summary
        return np.array([summary.value(f) for f in self.goal.driven]) + np.append(
            0, self.memory.margins
        )

    @cached_property
    def jacobian(self) -> Array:
        found = self.near(self.state, self.goal.statistics).jacobian(self.goal.driven)
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    @cached_property
    def slacks(self) -> Array:
        """How far past its limit each constraint may be, as rounding or sampling noise."""
        sizes, summary, found = self.state.space.design.sizes(self.state.design), self.summary, []
        for constraint, slopes in zip(self.goal.constraints, self.jacobian[1:], strict=True):
            travel = np.abs(slopes) @ sizes
            if constraint.driven is not constraint.excess:
                found.append(self.approximation.tolerance / 25)
            elif statistics_of([constraint.excess]):
                found.append(1e-6 * travel + 1e-9 * abs(summary.value(constraint.left)))
            else:
                found.append(1e-8 * max(travel, abs(summary.value(constraint.left))))
        return np.array(found)

    @property
    def violations(self) -> Array:
        """How far each constraint is broken, beyond its slack."""
        excess = np.where(self.goal.equalities, np.abs(self.driven[1:]), self.driven[1:])
        return np.maximum(np.nan_to_num(excess, nan=np.inf) - self.slacks, 0.0)
