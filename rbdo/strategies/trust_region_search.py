"""The strategy of a solve: move the design on the surrogate, until it converges and is confirmed.

It is a trust-region method on a sample-average approximation, with an additive correction of each
statistic, and a back-off from each limit that the intervals call for.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

import numpy as np

from rbdo.acquisition.rule import Needs
from rbdo.errors import ProblemError
from rbdo.formulas.terms import Term, statistics_of
from rbdo.loop.parts import Parts
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Round, Strategy, Verify
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.iterate import Iterate
from rbdo.optimization.local_model import LocalModel, StepRecord, least_back_offs
from rbdo.optimization.short_steps import step_over_cases
from rbdo.optimization.subproblem import Driver, Step, onto_limits
from rbdo.optimization.trust_region import TrustRegion, is_projection, projection_widths, valid_box
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.text import number
from rbdo.statistics.prediction import Prediction
from rbdo.strategies.convergence import ConvergenceTolerances
from rbdo.strategies.covering import Covering
from rbdo.strategies.search_review import SearchReview
from rbdo.strategies.search_state import SearchSettings, SearchState
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.progress_report import ProgressReport
from rbdo.study.study import Study

_CREEPING = 1e-9  # of its violation: where the region holds a step back, any gain will do
_ROUNDING = 1e-4  # of a projection's width: what a driver leaves between a variable and its bound
_RELATIVE_RADII = 1e-3, 0.1  # the least, which a converged design has, and the most

State = TypeVar("State", bound=SearchState)


@dataclass(frozen=True)
class Move:
    """The driver's `step` from `here`, and the design `there` that the search takes after it."""

    here: LocalModel
    step: Step
    there: LocalModel
    converged: bool


def first_state(study: Study, inputs: InputsAtDesign, settings: SearchSettings) -> SearchState:
    region, runs = TrustRegion.first(inputs, settings.trust_region), study.evaluator.runs
    radius = _relative_radius(region, inputs)
    return SearchState(
        inputs, False, False, radius, region=region, first_run=runs, runs_before_check=runs
    )


@dataclass(frozen=True)
class TrustRegionSearch(Strategy[State], Generic[State]):
    study: Study
    goal: Goal
    first: State
    driver: Driver
    settings: SearchSettings

    @property
    def statistics(self) -> Sequence[Term]:
        return self.goal.statistics

    def own_parts(self, usual: Parts) -> Parts:
        return (
            Covering(self.goal.cases, self.goal.levels).applied(usual) if self.goal.cases else usual
        )

    def start(self) -> State:
        return self.first

    def stop(self, now: Round[State]) -> StopReason | None:
        return self.review(now).stop_reason()

    def proceed(self, now: Round[State]) -> tuple[State, Needs]:
        return now.state, self.review(now).needs

    def report(self, now: Round[State]) -> ProgressReport:
        return self.review(now).report()

    def review(self, now: Round[State]) -> SearchReview:
        """It is worked out once for each round."""
        last: SearchReview | None = now.prediction.memo.get(SearchReview)
        if last is None or last.now is not now:
            last = now.prediction.memo[SearchReview] = SearchReview(
                self.settings, cast(Round[SearchState], now)
            )
        return last

    def step(
        self, state: State, approximation: Approximation, verify: Verify
    ) -> tuple[State, Prediction]:
        state, arrived = self._arrived(state, approximation)
        status = ConstraintStatus(arrived, verify(arrived.prediction))
        runs = self.study.evaluator.runs  # only now, as a fixed plan runs when it is first asked
        state = self._recorded(state, status, runs)
        tolerances = ConvergenceTolerances(self.settings, state, runs)
        here = self._corrected(status, tolerances)
        if self.settings.region_outgrows_noise and status.errors[1, 0] < np.inf:
            noise = status.errors[1, 0] * approximation.tolerance / tolerances.unit(here)
            state = replace(state, region=state.region.outgrown(noise, here.inputs))
        state, move = self._moved(state, here, status, tolerances)
        there, gain = move.there, abs(move.there.driven[0] - here.driven[0])
        radius = _relative_radius(state.region, there.inputs)
        return replace(
            state,
            inputs=there.inputs,
            converged=move.converged,
            nearly_converged=bool(gain < self.settings.nearly_converged * tolerances.unit(here)),
            relative_radius=_RELATIVE_RADII[0] if move.converged else radius,
            runs_before_check=state.runs_before_check if state.converged else runs,
            rounds=state.rounds + 1,
            checks=state.checks + move.converged,
            origin=StepRecord.of(here),
            target=StepRecord.of(there),
            step_feasible=move.step.feasible,
            step_stationary=move.step.stationary,
            local=there,
        ), there.prediction

    def _arrived(self, state: State, approximation: Approximation) -> tuple[State, LocalModel]:
        """The last step's design on the new surrogate or, if that shows a bad step, the one before."""
        if state.origin is None or state.target is None:
            return state, LocalModel.first(
                self.goal, approximation, state.inputs, self.settings.sampling
            )
        here = self._refitted(state, approximation)
        if state.converged:
            return state, here
        region, is_kept = state.region.judged(
            state.origin, state.target, here, self.settings.trust_region
        )
        return replace(state, region=region), here if is_kept else here.at(
            state.origin.inputs.design
        )

    def _refitted(self, state: State, approximation: Approximation) -> LocalModel:
        if state.local and state.local.prediction.approximation is approximation:
            return state.local
        assert state.target is not None
        return state.target.on(self.goal, approximation, self.settings.sampling)

    def _recorded(self, state: State, status: ConstraintStatus, runs: int) -> State:
        """The state with this design among its iterates, in place of one that it was projected from."""
        local, iterates = status.local, state.iterates
        if not (iterates or np.isfinite([*map(local.summary.value, self.goal.formulas)]).all()):
            raise ProblemError(
                "The objective or a constraint has no finite value at the starting design. "
                "Look for a division by zero or a root of a negative number."
            )
        if len(iterates) > 1 and is_projection(iterates[-1].inputs, local.inputs):
            iterates = iterates[:-1]
        broken = int(
            np.count_nonzero(
                local.violations > np.minimum(status.allowances[1:], status.errors[0, 1:])
            )
        )
        self.study.say(
            f"iteration {len(iterates):3}  "
            f"objective {number(local.summary.value(self.goal.stated[0]), 6):<11} runs {runs:<6}"
            + (f"{broken} constraint(s) not met" if broken else "constraints met")
        )
        change = float(
            np.abs(local.jacobian[0]) @ self.study.space.design.sizes(local.inputs.design)
        )
        iterates = (*iterates, Iterate.of(status, runs))
        if self.settings.sampling.is_rough:  # each holds a surrogate and its samples
            iterates = _with_few_statuses(iterates)
        return replace(state, iterates=iterates, steepest=max(state.steepest, change))

    def _corrected(self, status: ConstraintStatus, tolerances: ConvergenceTolerances) -> LocalModel:
        """The local model with the corrections and the back-offs that the runs so far call for."""
        local, prediction, estimates = status.local, status.local.prediction, status.estimates
        corrections = dict(local.corrections) if self.settings.keeps_corrections else {}
        for s, estimate in estimates.items():
            if not estimate.bound and estimate.error_ratio <= self.settings.widest_steering:
                corrections[s] = estimate.value.value - prediction[s].value.value
        least = least_back_offs(self.goal, prediction.approximation.tolerance)
        needed = status.needed_back_offs()
        # As the review judges it, or else it would ask for no runs and yet not be confirmed.
        is_affordable = status.needed_back_offs(0.0) <= tolerances.affordable_back_offs(status)
        is_kept = np.isfinite(needed) & is_affordable
        back_offs, goal = np.where(is_kept, np.maximum(needed, least), least), self.goal
        if goal.kinks:
            errors = {s: min(one.value.error, one.allowed_error) for s, one in estimates.items()}
            goal = replace(goal, errors=errors)
        return replace(local, goal=goal, corrections=corrections, back_offs=back_offs)

    def _moved(
        self,
        state: State,
        here: LocalModel,
        status: ConstraintStatus,
        tolerances: ConvergenceTolerances,
    ) -> tuple[State, Move]:
        least_gain = tolerances.least_gain(status)
        region, step = self._best_step(state.region, here, least_gain)
        held_back = bool(region.reached(here.inputs, step.design).any())
        least = _CREEPING if held_back else self.settings.stuck
        stuck = not step.feasible and _progress(here, step) < least
        final = step.local if stuck else self._at_rest(here, step, least_gain, held_back)
        is_free = self.settings.takes_first_step and not state.rounds
        move = Move(here, step, step.local if is_free else final or step.local, final is not None)
        return replace(state, region=region, stuck=stuck), move

    def _best_step(
        self, region: TrustRegion, here: LocalModel, least_gain: float
    ) -> tuple[TrustRegion, Step]:
        region = region.fitting_a_projection(here.inputs)
        step = step_over_cases(here, region.box(here.inputs), self.driver)
        gain = here.driven[0] - step.local.driven[0]
        if not step.feasible or gain > self.settings.promising * least_gain:
            return region, step
        # A weak variable, held back by a narrow region, must not pass for a converged design.
        other = region.widened(here.inputs, step.design, self.settings.trust_region)
        if (
            other is None and not step.stationary
        ):  # a driver lost in a large box may manage a small one
            other = region.shrunk().fitting_a_projection(here.inputs)
        return (
            (other, step_over_cases(here, other.box(here.inputs), self.driver))
            if other
            else (region, step)
        )

    def _at_rest(
        self, here: LocalModel, step: Step, least_gain: float, held_back: bool
    ) -> LocalModel | None:
        """The design only projected onto its limits, if the step gains next to nothing over that."""
        if not step.feasible:
            return None
        if not self.settings.projects_short_steps and is_projection(here.inputs, step.local.inputs):
            design = step.design
        else:
            # A variable that the step leaves alone, as on a bound, would only cost to move.
            widths = projection_widths(here.inputs)
            moved = np.abs(step.design - here.inputs.design) > _ROUNDING * widths
            box = valid_box(here.inputs, widths * (moved | ~moved.any()))
            if (projected := onto_limits(here, box, step)) is None:
                return None
            design = projected
        objective = here.goal.driven[0]
        there = here.near(self.study.inputs_at(design), statistics_of([objective]))
        gain = there.value(objective) - step.local.driven[0]
        if gain * (self.settings.held_back if held_back else 1) > least_gain:
            return None
        return step.local if design is step.design else here.at(design)


def _with_few_statuses(iterates: tuple[Iterate, ...]) -> tuple[Iterate, ...]:
    """A result reads only the first and the best. The last may be replaced, so two best are kept."""
    best = heapq.nsmallest(2, reversed(iterates), key=lambda iterate: iterate.merit)
    kept = (iterates[0], iterates[-1], *best)
    return tuple(one if one in kept else replace(one, status=None) for one in iterates)


def _progress(here: LocalModel, step: Step) -> float:
    """The greatest share of its violation that any broken constraint sheds in a step."""
    before, after = here.violations, step.local.violations
    shed = ((before - after) / np.maximum(before, 1e-300))[before > 0]
    return float(shed.max(initial=0.0)) if len(shed) or not after.any() else 1.0


def _relative_radius(region: TrustRegion, inputs: InputsAtDesign) -> float:
    shares = region.widths / inputs.space.design.sizes(inputs.design)
    return float(np.clip(np.median(shares), *_RELATIVE_RADII))
