"""One round of a search, judged: whether to stop and why, or else which runs it needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.acquisition.rule import Needs
from rbdo.acquisition.sample_size import is_hopeless, runs_foreseen
from rbdo.estimators.verified import FINAL, INCURABLE, Doubt
from rbdo.formulas.terms import STATISTICS, Term, statistics_of
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Round
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.local_model import LEVEL
from rbdo.optimization.predicted_errors import predicted_errors
from rbdo.results.text import named, with_error
from rbdo.statistics.statistic import Statistic
from rbdo.strategies.convergence import ConvergenceTolerances
from rbdo.strategies.search_state import SearchSettings, SearchState
from rbdo.study.progress_report import ProgressReport, Unconfirmed

_PATIENCE, _A_FEW_RUNS = 6, 1.2  # checks; and then the least need
_LASTING = 2  # checks; a first surrogate can be wrong about a tail


@dataclass(frozen=True)
class SearchReview:
    settings: SearchSettings
    now: Round[SearchState]

    @cached_property
    def status(self) -> ConstraintStatus:
        assert self.now.state.local is not None
        return ConstraintStatus(self.now.state.local, self.now.estimates)

    @property
    def tolerances(self) -> ConvergenceTolerances:
        return ConvergenceTolerances(self.settings, self.now.state, self.now.runs)

    def stop_reason(self) -> StopReason | None:
        state, status, tolerances = self.now.state, self.status, self.tolerances
        if any(one.doubt is Doubt.WORSE_CASE for one in self.now.estimates.values()):
            return StopReason.WORSE_CASE
        if not state.converged:
            return StopReason.NOT_CONVERGED if state.rounds >= self.settings.most_rounds else None
        if state.stuck and status.violated.any():
            return StopReason.INFEASIBLE
        if not self.settings.most_checks:
            return StopReason.UNCHECKED
        is_done = status.confirmed.all() and tolerances.knows_objective(status)
        return self._outcome() if is_done or self._is_futile() else None

    def _is_futile(self) -> bool:
        """Whether more checks could not confirm the design."""
        now, settings = self.now, self.settings
        doubts = {now.estimates[s].doubt for s in self.needs}
        lasting = settings.lasting_doubts if now.state.checks > _LASTING else FINAL
        return (
            not doubts.isdisjoint(lasting)
            or now.state.checks > settings.most_checks
            or is_hopeless(now.estimates, self.needs, now.runs, now.remaining)
        )

    def _outcome(self) -> StopReason:
        """The first of the reasons why a design that has converged is not optimal, if any holds."""
        state, status, local = self.now.state, self.status, self.status.local
        objective = local.goal.objective
        is_level = np.abs(local.jacobian[0]) @ state.region.widths < LEVEL * abs(local.driven[0])
        if any(status.estimates[s].doubt in INCURABLE for s in objective.parts(*STATISTICS)):
            return StopReason.OBJECTIVE_UNKNOWABLE
        if not status.confirmed.all():
            return StopReason.CONSTRAINT_UNCONFIRMED
        if not self.tolerances.knows_objective(status):
            return StopReason.OBJECTIVE_UNCONFIRMED
        if self.tolerances.back_off_cost(status) > self.settings.most_back_off_cost:
            return StopReason.COSTLY_BACK_OFF
        if not self.settings.sees_scatter and objective.parts("variance") and is_level:
            return StopReason.BLIND_TO_SCATTER
        if not state.step_feasible:
            return StopReason.NO_ROOM
        return StopReason.CONFIRMED if state.step_stationary else StopReason.DRIVER_FAILED

    @cached_property
    def needs(self) -> Needs:
        """The objective's statistics, and then those of the constraints, the nearest limit first."""
        status, state, estimates = self.status, self.now.state, self.now.estimates
        local, prediction, tolerances = status.local, self.now.prediction, self.tolerances
        is_known = tolerances.knows_objective(status) if state.converged else self._limits_steer()
        objective = [] if is_known else local.goal.objective.parts(*STATISTICS)
        found = {s: np.inf if estimates[s].bound else estimates[s].error_ratio for s in objective}
        # What is left of the tolerance, if the design keeps as far from the limit as it may.
        gaps = np.abs(status.excess)
        room = status.allowances[1:] + np.maximum(tolerances.affordable_back_offs(status), gaps)
        with np.errstate(invalid="ignore"):  # an endless interval may have endless room
            factors = status.errors[1, 1:] / np.maximum(room, 1e-300)
        slopes = np.abs(local.jacobian[1:]) @ state.region.widths
        for k in np.argsort(-status.excess / np.maximum(slopes, 1e-300)):
            own = [prediction[s] for s in statistics_of([local.goal.constraints[k].excess])]
            may_bind = status.active[k] or any(s.is_probability and not s.is_far() for s in own)
            if (not status.confirmed[k]) if state.converged else (may_bind or not found):
                # An idle limit that no run has tested yet may be bounded by the others' runs.
                need = factors[k] if may_bind or factors[k] < np.inf else 0.0
                if status.active[k] and any(estimates[s.term].bound for s in own):
                    need = np.inf
                if state.converged and status.active[k]:
                    need = max(need, self._to_steer(own))
                found |= {s.term: max(need, found.get(s.term, 0.0)) for s in own}
        return found

    def _limits_steer(self) -> bool:
        """Whether the objective's own error costs a moving design little, beside that of its limits."""
        status = self.status
        if not (status.local.goal.objective.parts(*STATISTICS) and status.multipliers.any()):
            return False
        errors = predicted_errors(status.local)
        return bool(errors[0] < self.settings.minor_error * np.abs(status.multipliers) @ errors[1:])

    def _to_steer(self, statistics: list[Statistic]) -> float:
        """The least need of an open limit: no back-off can confirm it until its estimate steers.

        And if it stays open, it gets runs whatever the cause, lest rounds go by with none.
        """
        estimates = [self.now.estimates[s.term] for s in statistics]
        widest = max((e.error_ratio for e in estimates if e.runs and not e.bound), default=0.0)
        is_stalled = self.now.state.checks > _PATIENCE
        return _A_FEW_RUNS * (is_stalled or widest > self.settings.widest_steering)

    def _case_of(self, formula: Term) -> str:
        cases = (self.now.prediction[s].inputs.named_case for s in statistics_of([formula]))
        return f" (with {named(case)})" if (case := next(cases, None)) else ""

    def report(self) -> ProgressReport:
        status, estimates, converged = self.status, self.now.estimates, self.now.state.converged
        goal, summary = status.local.goal, status.summary
        order = np.lexsort((-status.errors[1, 1:], ~status.active))  # those that bind come first
        found = [
            Unconfirmed.of(
                goal.constraints[k].formula + self._case_of(goal.constraints[k].excess),
                goal.constraints[k].left,
                summary,
                estimates,
                "it is past its limit" * bool(status.violated[k]),
            )
            for k in order[~status.confirmed[order]]
        ]
        if converged and not self.tolerances.knows_objective(status):
            found += [Unconfirmed.of("the objective", f, summary, estimates) for f in goal.stated]
        errors = [error if error < np.inf else None for error in map(status.error_of, goal.stated)]
        objective = " and ".join(map(with_error, map(summary.value, goal.stated), errors))
        if not converged:
            return ProgressReport(f"{objective}, and the design is still moving")
        return ProgressReport(objective, tuple(found), runs_foreseen(estimates, self.needs))
