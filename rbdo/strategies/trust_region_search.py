"""The aim of a solve: move the design on the surrogate, until it settles and is confirmed."""

from dataclasses import dataclass, replace

import numpy as np

from rbdo.acquisition.verification_samples import is_hopeless
from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.terms import STATISTICS, Term, statistics_of
from rbdo.loop.loop import Findings
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.iterate import WIDEST, Iterate
from rbdo.optimization.local_model import LEVEL, LocalModel, StepRecord, least_margins, predict
from rbdo.optimization.subproblem import Driver, Step, best_step, onto_limits
from rbdo.optimization.trust_region import TrustRegion, nudge_widths, valid_box
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.text import number, with_error
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.progress_report import ProgressReport, Unconfirmed, runs_wanted
from rbdo.study.study import Study
from rbdo.verification.fresh_runs import HIDDEN, INCURABLE, Evidence

MAX_ITERATIONS = 100
MOST_CAUTION = 0.3  # of the tolerance, as a share of the objective; more is not called optimal


@dataclass(frozen=True)
class Thrift:
    """What a search gives up to spare runs, as shares of the objective over the tolerance.

    It passes over a step that gains less than `gain`. It meets a wide interval by keeping further
    from the limit, if that costs less than `caution`. Both grow as it drags on, up to `most`.
    """

    gain: float
    caution: float
    most: float
    growth_per_check: float
    most_checks: int


_LEARNING, _FIXED_PLAN = Thrift(0.004, 0.01, 0.05, 1.3, 30), Thrift(0.02, 0.01, 0.2, 3.0, 6)
_USUAL_RUNS = 10, 6  # and so many for each argument, by which a smooth model has settled
HELD_BACK = 3  # a step that the trust region cut short would have gained more
_STUCK = 0.01  # the share of its violation that an infeasible design must shed in a step
_CREEPING = 1e-9  # the same for a step that the region held back, where any gain will do
_CLOSING = 0.2  # of the tolerance; after a step that gains less, the next is mostly a nudge
_PROMISING = 10  # times the least gain: such a step is taken without a second try in another box
_OF_THE_NOISE = 4  # a gain so many times smaller than the intervals is lost in them
_NEAR_ZERO = 50  # an objective so much smaller than its change so far is judged by that change
_IMPATIENCE = 3  # the power of the runs, over the usual, with which thrift grows
_ANY_INTERVAL = 1e9  # times the tolerance; a fixed plan cannot narrow one, so it steers by any
_LEAST_TRAVEL, _MOST_TRAVEL = 1e-3, 0.1


class Search:
    """The `Aim` of a solve.

    `verdict` is on the latest design, and `step` is what the driver made of the one before.
    `checks` counts the rounds in which it had settled.
    """

    verdict: ConstraintStatus
    step: Step
    closing = False
    not_carried: tuple[str, ...] = (
        *("study", "goal", "driver", "statistics"),
        *("thrift", "step", "verdict", "_local"),
    )

    def __init__(
        self, study: Study, goal: Goal, start: InputsAtDesign, tolerance: float, driver: Driver
    ):
        self.study, self.goal, self.tolerance, self.driver = study, goal, tolerance, driver
        self.statistics, self.inputs, self.settled = goal.statistics, start, False
        self.region = TrustRegion(start)
        self.visits: list[Iterate] = []
        self.stuck, self.checks, self.iterations = False, 0, 0
        self.runs_before_check = self._first_run = study.evaluator.runs
        self._from: StepRecord | None = None
        self._to: StepRecord | None = None
        self._local: LocalModel | None = None
        self._slope = 0.0

    @property
    def travel(self) -> float:
        return _LEAST_TRAVEL if self.settled else travel_in(self.region, self.inputs)

    def move(self, approximation: Approximation, evidence: Evidence) -> Prediction:
        self.thrift = _LEARNING if approximation.learns else _FIXED_PLAN
        here = self._arrive(approximation)
        verdict = ConstraintStatus(here, evidence.findings(here.prediction, probed=False))
        self._record(verdict)
        here = self._steered(verdict)
        if approximation.learns and verdict.errors[1, 0] < np.inf:
            noise = verdict.errors[1, 0] * self.tolerance / self.share(here)
            self.region.outgrow(noise, here.inputs.design)
        if not self.settled:
            self.runs_before_check = self.study.evaluator.runs
        there, self.settled = self._next(here, verdict)
        self._from, self._to = StepRecord.of(here), StepRecord.of(there)
        self._local, self.inputs = there, there.inputs
        self.closing = abs(self._to.driven[0] - here.driven[0]) < _CLOSING * self.share(here)
        return there.prediction

    def _next(self, here: LocalModel, verdict: ConstraintStatus) -> tuple[LocalModel, bool]:
        """The next design, and whether it has settled."""
        self.step = step = self._best_step(here, verdict)
        self.stuck = self._is_stuck(here, step)
        held = step.local if self.stuck else self._held(here, verdict, step)
        return held or step.local, held is not None

    def _arrive(self, approximation: Approximation) -> LocalModel:
        """The last step's design on the new surrogate or, if that shows a bad step, the one before."""
        if self._from is None or self._to is None:
            first = predict(self.goal, approximation, self.inputs, None)
            return LocalModel(self.goal, first, {}, least_margins(self.goal, self.tolerance))
        here = self._refitted(approximation)
        if self.settled or self.region.judge(self._from, self._to, here):
            return here
        return here.at(self._from.inputs.design)

    def _refitted(self, approximation: Approximation) -> LocalModel:
        """The last step's design on the latest approximation."""
        if self._local and self._local.prediction.approximation is approximation:
            return self._local
        assert self._to is not None
        return self._to.on(self.goal, approximation)

    def _record(self, verdict: ConstraintStatus) -> None:
        local, runs = verdict.local, self.study.evaluator.runs
        if not (self.visits or np.isfinite([*map(local.summary.value, self.goal.formulas)]).all()):
            raise ProblemError(
                "The objective or a constraint has no finite value at the starting design. "
                "Look for a division by zero or a root of a negative number."
            )
        if len(self.visits) > 1 and is_nudge(self.visits[-1].inputs, local.inputs):
            self.visits.pop()
        self.visits.append(Iterate.of(verdict, runs))
        sizes = self.study.space.design.sizes(local.inputs.design)
        self._slope = max(self._slope, float(np.abs(local.jacobian[0]) @ sizes))
        broken = int(np.count_nonzero(local.violations))
        self.study.say(
            f"iteration {len(self.visits) - 1:3}  "
            f"objective {number(local.summary.value(self.goal.objective), 6):<11} runs {runs:<6}"
            + (f"{broken} constraint(s) not met" if broken else "constraints met")
        )

    def share(self, local: LocalModel) -> float:
        """The tolerance as a share of the objective, whatever that one's units or offset."""
        now, first = local.driven[0], self.visits[0].driven
        floor = max(min(self._slope, abs(first - now)) / _NEAR_ZERO, LEVEL * abs(now), 1e-300)
        return self.tolerance * float(max(min(abs(now), self._slope), floor))

    def _spared(self, share: float, local: LocalModel) -> float:
        """A share of `thrift`, as it has grown by now, in the objective's units."""
        growth = self.thrift.growth_per_check**self.checks
        if self.thrift is _LEARNING:
            usual = _USUAL_RUNS[0] + _USUAL_RUNS[1] * len(self.study.columns)
            runs = self.study.evaluator.runs - self._first_run
            growth = max(growth, (runs / usual) ** _IMPATIENCE)
        return min(share * growth, self.thrift.most) * self.share(local)

    def _affordable(self, verdict: ConstraintStatus) -> Array:
        """How far from each limit the design may be kept, to spare runs."""
        if self.thrift is _FIXED_PLAN and self.checks >= self.thrift.most_checks - 1:
            return np.full(len(self.goal.constraints), np.inf)  # safe, even if not called optimal
        prices = np.abs(verdict.prices) * max(np.count_nonzero(verdict.prices), 1)
        found = self._spared(self.thrift.caution, verdict.local) / np.maximum(prices, 1e-100)
        widest = np.where(verdict.is_index, (WIDEST - 1) * verdict.allowances[1:], np.inf)
        return np.minimum(found, widest)

    def _steered(self, verdict: ConstraintStatus) -> LocalModel:
        """The local model with the corrections and the margins that the runs so far call for."""
        local = verdict.local
        learns, estimators = local.prediction.approximation.learns, local.prediction.estimators
        corrections = {} if learns else dict(local.corrections)
        for statistic, finding in verdict.findings.items():
            if not finding.bound and finding.error_ratio <= (WIDEST if learns else _ANY_INTERVAL):
                corrections[statistic] = finding.value.value - estimators[statistic].value.value
        least, needed = least_margins(self.goal, self.tolerance), verdict.needed_margins()
        is_kept = np.isfinite(needed) & (needed <= self._affordable(verdict))
        margins = np.where(is_kept, np.maximum(needed, least), least)
        goal = replace(self.goal, errors=_errors(verdict)) if self.goal.kinks else self.goal
        return replace(local, goal=goal, corrections=corrections, margins=margins)

    def _best_step(self, here: LocalModel, verdict: ConstraintStatus) -> Step:
        step = best_step(here, self.region.box(here.inputs), self.driver)
        gain = here.driven[0] - step.local.driven[0]
        if not step.feasible or gain > _PROMISING * self._least_gain(verdict):
            return step
        # A weak variable, held back by a narrow region, must not pass for a settled design.
        if self.region.widen(here.inputs.design, step.design):
            return best_step(here, self.region.box(here.inputs), self.driver)
        if not step.stationary:  # a driver that was lost in a large box may manage a small one
            self.region.shrink()
            return best_step(here, self.region.box(here.inputs), self.driver)
        return step

    def _least_gain(self, verdict: ConstraintStatus) -> float:
        """The gain below which a step is not worth a move, or is lost in the intervals."""
        errors = np.minimum(verdict.errors[1], 2 * verdict.allowances)
        noise = np.append(1, np.abs(verdict.prices)) @ errors / _OF_THE_NOISE
        return float(max(self._spared(2 * self.thrift.gain, verdict.local) / 2, noise))

    def _held(self, here: LocalModel, verdict: ConstraintStatus, step: Step) -> LocalModel | None:
        """The design only nudged onto its limits, if the step gains next to nothing over that."""
        if not step.feasible:
            return None
        if is_nudge(here.inputs, step.local.inputs) and not here.prediction.approximation.learns:
            design: Array | None = step.design
        else:
            design = onto_limits(here, valid_box(here.inputs, nudge_widths(here.inputs)), step)
        if design is None:
            return None
        held_back = self.region.reached(here.inputs.design, step.design).any()
        there = here.near(self.study.inputs_at(design), statistics_of(self.goal.driven[:1]))
        gain = there.value(here.goal.driven[0]) - step.local.driven[0]
        if gain * (HELD_BACK if held_back else 1) > self._least_gain(verdict):
            return None
        return step.local if design is step.design else here.at(design)

    def _is_stuck(self, here: LocalModel, step: Step) -> bool:
        """Whether an infeasible design cannot be brought any nearer to feasibility."""
        before, after = here.violations, step.local.violations
        progress = ((before - after) / np.maximum(before, 1e-300))[before > 0].max(initial=0.0)
        held_back = self.region.reached(here.inputs.design, step.design).any()
        return not step.feasible and progress < (_CREEPING if held_back else _STUCK)

    def is_met(self, findings: Findings) -> bool:
        assert self._local is not None
        self.verdict = verdict = ConstraintStatus(self._local, findings)
        self.iterations += 1
        if not self.settled:
            return self.iterations >= MAX_ITERATIONS
        self.checks += 1
        final = {*INCURABLE, *[HIDDEN] * (not verdict.local.prediction.approximation.learns)}
        needs = self.needs(findings)
        return bool(
            (self.stuck and verdict.violated.any())
            or (self._is_done(verdict).all() and self.knows_objective(verdict))
            or (self.checks > 2 and any(findings[s].doubt in final for s in needs))
            or self.checks > self.thrift.most_checks
            or is_hopeless(self.study, findings, needs)
        )

    def standing(self, findings: Findings) -> ProgressReport:
        verdict, goal, summary = self.verdict, self.goal, self.verdict.summary
        order = np.lexsort((-verdict.errors[1, 1:], ~verdict.active))  # those that bind come first
        found = [
            Unconfirmed.of(
                goal.constraints[k].formula,
                goal.constraints[k].left,
                summary,
                findings,
                "it is past its limit" * bool(verdict.violated[k]),
            )
            for k in order[~verdict.confirmed[order]]
        ]
        if self.settled and not self.knows_objective(verdict):
            found.append(Unconfirmed.of("the objective", goal.objective, summary, findings))
        error = verdict.objective_error if verdict.objective_error < np.inf else None
        objective = with_error(summary.value(goal.objective), error)
        if not self.settled:
            return ProgressReport(f"{objective}, and the design is still moving", tuple(found))
        return ProgressReport(objective, tuple(found), runs_wanted(findings, self.needs(findings)))

    def caution(self, verdict: ConstraintStatus) -> float:
        """What the design's distance from its limits costs, as a share of the tolerance."""
        cost = np.abs(verdict.prices) @ np.maximum(-verdict.excess, 0)
        return float(cost / self.share(verdict.local))

    def _is_done(self, verdict: ConstraintStatus) -> Array:
        """Which constraints are confirmed, and not by a margin that more runs should win back."""
        is_dear = self.thrift is _LEARNING and self.caution(verdict) > MOST_CAUTION
        return verdict.confirmed & ~(is_dear & (verdict.prices != 0))

    def knows_objective(self, verdict: ConstraintStatus) -> bool:
        findings = [verdict.findings[s] for s in self.goal.objective.parts(*STATISTICS)]
        if verdict.objective_error <= self.thrift.caution * self.share(verdict.local):
            return True
        return verdict.objective_error < np.inf and all(f.trusted or f.bound for f in findings)

    def needs(self, findings: Findings) -> dict[Term, float]:
        verdict, prediction = self.verdict, self.verdict.local.prediction
        objective = self.goal.objective.parts(*STATISTICS)
        if self.settled and self.knows_objective(verdict):
            objective = []
        found = {s: np.inf if findings[s].bound else findings[s].error_ratio for s in objective}
        # What is left of the tolerance, if the design keeps as far from the limit as it may.
        is_done = self._is_done(verdict)
        gaps = np.abs(verdict.excess) * (is_done == verdict.confirmed)
        room = verdict.allowances[1:] + np.maximum(self._affordable(verdict), gaps)
        with np.errstate(invalid="ignore"):  # an endless interval may have endless room
            factors = verdict.errors[1, 1:] / np.maximum(room, 1e-300)
        slopes = np.abs(verdict.local.jacobian[1:]) @ self.region.widths
        for k in np.argsort(-verdict.excess / np.maximum(slopes, 1e-300)):  # the nearest first
            statistics = statistics_of([self.goal.constraints[k].excess])
            is_near = any(s.op == "beta" and not prediction.is_far(s) for s in statistics)
            bears = verdict.active[k] or is_near
            if (not is_done[k]) if self.settled else (bears or not found):
                # An idle limit that no run has tested yet may be settled by the others' runs.
                need = factors[k] if bears or factors[k] < np.inf else 0.0
                if verdict.active[k] and any(findings[s].bound for s in statistics):
                    need = np.inf
                found |= {s: max(need, found.get(s, 0.0)) for s in statistics}
        return found


def _errors(verdict: ConstraintStatus) -> dict[Term, float]:
    """Each statistic's error or, while that is wider, what the tolerance allows."""
    return {
        statistic: min(finding.value.error, float(np.ptp(finding.accepted)) / 2)
        for statistic, finding in verdict.findings.items()
    }


def travel_in(region: TrustRegion, inputs: InputsAtDesign) -> float:
    """The share of its size by which a typical design variable may move."""
    shares = region.widths / inputs.space.design.sizes(inputs.design)
    return float(np.clip(np.median(shares), _LEAST_TRAVEL, _MOST_TRAVEL))


def is_nudge(start: InputsAtDesign, end: InputsAtDesign) -> bool:
    return bool((np.abs(end.design - start.design) <= nudge_widths(start)).all())
