"""The goal near one design, at no model run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.effort import Effort
from rbdo.estimators.linearised import linearised
from rbdo.estimators.regions import FailureDomain
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term, statistics_of
from rbdo.optimization.many_limits import MANY_LIMITS, member_estimators
from rbdo.optimization.worst_case import WorstCases
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.distance import design_distance
from rbdo.study.goal import Goal
from rbdo.study.summary import Summary

LEVEL = 1e-7
"""A formula that changes by less than this share of its value is level, but for rounding."""
_MANY_INPUTS, _FEW_LINES = 50, 32  # a line's gradient costs the square of the inputs' count
_KEPT_POINTS = 50  # of a domain's cloud, from round to round: only their median is read
_SAMPLING_SLACK = 1 / 25  # of the tolerance, in the index: what line sampling itself may be off
_STATISTIC_SLACK, _EXACT_SLACK = 1e-6, 1e-8  # of a constraint's change across the design's size


@dataclass(frozen=True)
class SamplingSettings:
    """How finely a search samples its surrogate. The defaults suit one that is refitted often."""

    lines: int = 128
    """The size of the fixed sample that a driver sees."""
    keeps_regions_within: float = 2.0
    """Standard deviations that a step can go and keep its failure regions, until the next refit."""
    is_rough: bool = True
    """Whether fresh runs will correct each fitted statistic, so that a small sample can steer."""


def _predict(
    goal: Goal,
    approximation: Approximation,
    inputs: InputsAtDesign,
    sampling: SamplingSettings,
    last: "LocalModel | StepRecord | None",
) -> Prediction:
    """The goal's statistics at a design. The `last` model knows where failure regions lay.

    They are not sought anew for an idle limit. Nor are they on the same approximation, if the
    design is near, or if a rough limit has only one.
    """
    domains, idle = (last.domains, set(last.idle)) if last else ({}, set())
    before = last.prediction if isinstance(last, LocalModel) else None
    before = before if before and before.approximation is approximation else None
    apart = design_distance(before.study, before.inputs, inputs) if before else np.inf
    worst = WorstCases(goal.cases, goal.levels, approximation, inputs)
    own = worst.inputs_of(worst.located(last.cases if last else (), may_jump=not before))

    def effort(term: Term, apart: float) -> Effort:
        if before and term in own:
            apart = design_distance(before.study, before[term].inputs, own[term])
        lines = _FEW_LINES if inputs.count > _MANY_INPUTS or term in idle else sampling.lines
        level, domain = goal.levels.get(term), domains.get(term)
        keeps = apart < sampling.keeps_regions_within
        found = Effort(lines, level=level, earlier=domain, reuse=keeps or term in idle)
        if not (sampling.is_rough and term.args[0].parts("output")):
            return found
        is_single = level is not None and domain and domain.sign > 0 and len(domain.regions) == 1
        if not (before and (keeps or is_single)):
            return replace(found, is_rough=True)
        return replace(found, is_rough=True, reuse=True, nearby=before[term].estimator, apart=apart)

    members = (
        member_estimators(goal, approximation, inputs, before, apart) if sampling.is_rough else {}
    )
    estimators = {
        s: members.get(s) or approximation.follow(s, own.get(s, inputs), effort(s, apart))
        for s in goal.statistics
    }
    return Prediction(
        approximation, inputs, estimators, estimators.__getitem__, goal.levels, members, own
    )


def least_back_offs(goal: Goal, tolerance: float) -> Array:
    """They keep sampling noise from taking a probability past its limit."""
    limited = [c.level is not None and c.sense != "==" for c in goal.constraints]
    return np.array(limited, dtype=float) * tolerance * _SAMPLING_SLACK


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A prediction, as it steers the design.

    `corrections` are what the model's runs add to each statistic. `back_offs` keep each constraint,
    in the driver's units, that far from its limit.
    """

    goal: Goal
    prediction: Prediction
    corrections: Mapping[Term, float]
    back_offs: Array
    sampling: SamplingSettings

    @classmethod
    def first(
        cls,
        goal: Goal,
        approximation: Approximation,
        inputs: InputsAtDesign,
        sampling: SamplingSettings,
    ) -> "LocalModel":
        """With no correction yet."""
        prediction = _predict(goal, approximation, inputs, sampling, None)
        return cls(goal, prediction, {}, least_back_offs(goal, approximation.tolerance), sampling)

    @property
    def inputs(self) -> InputsAtDesign:
        return self.prediction.inputs

    def at(self, design: Array, approximation: Approximation | None = None) -> "LocalModel":
        """The same at another design, or on another approximation."""
        last, is_here = self.prediction, np.array_equal(design, self.inputs.design)
        if is_here and approximation in (None, last.approximation):
            return self
        inputs = self.inputs if is_here else InputsAtDesign(self.inputs.space, design)
        approximation = approximation or last.approximation
        prediction = _predict(self.goal, approximation, inputs, self.sampling, self)
        return replace(self, prediction=prediction)

    @property
    def cases(self) -> tuple[Array, ...]:
        """The intervals' values in each of the goal's cases."""
        return tuple(self.prediction[case.statistics[0]].inputs.case for case in self.goal.cases)

    @property
    def domains(self) -> dict[Term, FailureDomain]:
        estimators = ((statistic.term, statistic.estimator) for statistic in self.prediction)
        return {s: one.domain for s, one in estimators if isinstance(one, IndexEstimator)}

    @property
    def idle(self) -> list[Term]:
        """The probabilities that are far from their limits, if there are many."""
        limited = self.goal.levels if len(self.goal.levels) > MANY_LIMITS else {}
        return [s for s in self.domains if s in limited and self.prediction[s].is_far()]

    def _corrected(self, inputs: InputsAtDesign, values: Mapping[Term, Value]) -> Summary:
        def corrected(s: Term, value: Value) -> Value:
            number = self.prediction[s].corrected(value.value, self.corrections.get(s, 0.0))
            return replace(value, value=number, interval=None)

        return Summary(inputs, {s: corrected(s, value) for s, value in values.items()})

    @cached_property
    def summary(self) -> Summary:
        """The precise statistics at its own design."""
        return self._corrected(self.inputs, {s.term: s.value for s in self.prediction})

    def near(self, inputs: InputsAtDesign, statistics: list[Term], roughly: bool = True) -> Summary:
        """The smooth statistics at another design."""
        return self._corrected(inputs, {s: self._at(s, inputs, roughly) for s in statistics})

    def _at(self, term: Term, inputs: InputsAtDesign, roughly: bool) -> Value:
        """A worst case is held, since to first order its move changes nothing."""
        statistic = self.prediction[term]
        if not self.goal.cases:
            return statistic.at(inputs, roughly)
        own = statistic.inputs if inputs is self.inputs else statistic.inputs.moved(inputs.design)
        return linearised(statistic.at(own, roughly), own, inputs).value

    @cached_property
    def noise(self) -> Array:
        """How far sampling may leave the objective and each constraint off."""
        sampled = Summary(self.inputs, {s.term: s.value for s in self.prediction})
        return np.nan_to_num(
            [sampled.error(formula) or 0.0 for formula in self.goal.driven], posinf=0
        )

    @cached_property
    def driven(self) -> Array:
        """The objective and each constraint at its own design, as the driver sees them."""
        return [self.summary.value(f) for f in self.goal.driven] + np.append(0, self.back_offs)

    @cached_property
    def jacobian(self) -> Array:
        found = self.near(self.inputs, self.goal.statistics).jacobian(self.goal.driven)
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    @cached_property
    def slacks(self) -> Array:
        """How far past its limit each constraint may be, as rounding or sampling noise."""
        sizes, found = self.inputs.space.design.sizes(self.inputs.design), []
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


@dataclass(frozen=True, eq=False)
class StepRecord:
    """What the next round needs of a local model, without its surrogate."""

    inputs: InputsAtDesign
    corrections: Mapping[Term, float]
    back_offs: Array
    driven: Array
    jacobian: Array
    violations: Array
    domains: dict[Term, FailureDomain]
    idle: list[Term]
    cases: tuple[Array, ...] = ()

    @classmethod
    def of(cls, local: LocalModel) -> "StepRecord":
        domains = {s: _thinned(domain) for s, domain in local.domains.items()}
        numbers = local.back_offs, local.driven, local.jacobian, local.violations
        return cls(local.inputs, local.corrections, *numbers, domains, local.idle, local.cases)

    def on(
        self, goal: Goal, approximation: Approximation, sampling: SamplingSettings
    ) -> LocalModel:
        """The local model at its design, on a new approximation."""
        prediction = _predict(goal, approximation, self.inputs, sampling, self)
        return LocalModel(goal, prediction, self.corrections, self.back_offs, sampling)


def _thinned(domain: FailureDomain) -> FailureDomain:
    cloud, every = domain.cloud, max(len(domain.cloud.u) // _KEPT_POINTS, 1)
    return replace(domain, cloud=replace(cloud, u=cloud.u[::every], values=cloud.values[::every]))
