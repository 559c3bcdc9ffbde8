"""The goal near one design, at no model run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.tails import Effort, IndexTrack
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term, statistics_of
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.prediction import Prediction
from rbdo.study.summary import Summary

MANY_LIMITS = 12
"""Past so many probabilities, those furthest from their limits are followed cheaply."""
_MANY_INPUTS, _FEW_LINES = 50, 32  # a line's gradient costs the square of the inputs' count
_SAME_REGIONS = 2.0  # standard deviations that a design can move and keep its failure regions
_SAMPLING_SLACK = 1 / 25  # of the tolerance, in the index: what line sampling itself may be off
_STATISTIC_SLACK, _EXACT_SLACK = 1e-6, 1e-8  # of a constraint's change across the design's size


def predict(
    goal: Goal, approximation: Approximation, state: State, last: Prediction | None
) -> Prediction:
    """The goal's statistics at a design. The `last` prediction knows where failure regions lay."""

    def effort(statistic: Term) -> Effort:
        usual = (
            Effort.size // 2 if approximation.learns else Effort.size
        )  # it takes many more steps
        lines = _FEW_LINES if state.count > _MANY_INPUTS else usual
        level, track = goal.levels.get(statistic), last.tracks[statistic] if last else None
        if not (last and isinstance(track, IndexTrack)):
            return Effort(lines, level=level)
        idle = len(goal.levels) > MANY_LIMITS and level is not None and last.is_far(statistic)
        # A surrogate that learns is surveyed afresh after the next runs, before it confirms anything.
        soon = approximation is last.approximation and approximation.learns
        reuse = idle or (soon and approximation.study.distance(last.state, state) < _SAME_REGIONS)
        return Effort(_FEW_LINES if idle else lines, level=level, earlier=track.survey, reuse=reuse)

    tracks = {s: approximation.follow(s, state, effort(s)) for s in goal.statistics}
    return Prediction(approximation, state, tracks, goal.levels)


def least_margins(goal: Goal, tolerance: float) -> Array:
    """They keep sampling noise from taking a probability past its limit."""
    limited = [c.level is not None and c.sense != "==" for c in goal.constraints]
    return np.array(limited, dtype=float) * tolerance * _SAMPLING_SLACK


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A prediction, as it steers the design.

    `corrections` are what the model's runs add to each statistic. `margins` keep each constraint,
    in the driver's units, that far from its limit.
    """

    goal: Goal
    prediction: Prediction
    corrections: Mapping[Term, float]
    margins: Array

    @property
    def state(self) -> State:
        return self.prediction.state

    def at(self, design: Array, approximation: Approximation | None = None) -> "LocalModel":
        """The same at another design, or on another approximation."""
        last, is_here = self.prediction, np.array_equal(design, self.state.design)
        if is_here and approximation in (None, last.approximation):
            return self
        state = self.state if is_here else State(self.state.space, design)
        found = predict(self.goal, approximation or last.approximation, state, last)
        return replace(self, prediction=found)

    def _corrected(self, state: State, values: Mapping[Term, Value]) -> Summary:
        def corrected(statistic: Term, value: Value) -> Value:
            number = value.value + self.corrections.get(statistic, 0.0)
            number = max(number, value.value / 10) if statistic.op == "variance" else number
            return replace(value, value=number, interval=None)

        return Summary(state, {s: corrected(s, value) for s, value in values.items()})

    @cached_property
    def summary(self) -> Summary:
        """The precise statistics at its own design."""
        return self._corrected(self.state, {s: t.value for s, t in self.prediction.tracks.items()})

    def near(self, state: State, statistics: list[Term]) -> Summary:
        """The smooth statistics at another design."""
        return self._corrected(state, {s: self.prediction.tracks[s].at(state) for s in statistics})

    @cached_property
    def driven(self) -> Array:
        """The objective and each constraint at its own design, as the driver sees them."""
        return [self.summary.value(f) for f in self.goal.driven] + np.append(0, self.margins)

    @cached_property
    def jacobian(self) -> Array:
        found = self.near(self.state, self.goal.statistics).jacobian(self.goal.driven)
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    @cached_property
    def slacks(self) -> Array:
        """How far past its limit each constraint may be, as rounding or sampling noise."""
        sizes, found = self.state.space.design.sizes(self.state.design), []
        for constraint, slopes in zip(self.goal.constraints, self.jacobian[1:], strict=True):
            travel, size = np.abs(slopes) @ sizes, abs(self.summary.value(constraint.left))
            if constraint.driven is not constraint.excess:
                found.append(self.prediction.approximation.tolerance * _SAMPLING_SLACK)
            elif statistics_of([constraint.excess]):
                found.append(max(_STATISTIC_SLACK * travel, _EXACT_SLACK * size))
            else:
                found.append(_EXACT_SLACK * max(travel, size))
        return np.array(found)

    @property
    def violations(self) -> Array:
        """How far each constraint is broken, beyond its slack."""
        excess = np.where(self.goal.equalities, np.abs(self.driven[1:]), self.driven[1:])
        return np.maximum(np.nan_to_num(excess, nan=np.inf) - self.slacks, 0.0)
