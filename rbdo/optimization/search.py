"""What every search shares: its history, its sense of progress, and its result."""

from abc import ABC, abstractmethod

import numpy as np

from rbdo.analysis.explorer import Explorer
from rbdo.analysis.initial import initial_values
from rbdo.analysis.pictures import draw
from rbdo.analysis.provenance import provenance
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import STATISTICS, Term
from rbdo.formulas.wording import labels_of, worded
from rbdo.methods.method import Method
from rbdo.optimization.details import details
from rbdo.optimization.limits import POOR, MoveLimits, misses, nudge_box
from rbdo.optimization.local import LocalModel, Memory
from rbdo.optimization.program import Driver
from rbdo.optimization.subproblem import Step, best_step
from rbdo.optimization.verdict import Verdict
from rbdo.problem.state import State
from rbdo.results.outcome import Result
from rbdo.results.parts import Iteration
from rbdo.results.text import number
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.study import Study

MAX_ITERATIONS = 100
_CONFIRMED = "The design has converged, and the model itself confirms each constraint."
_INFEASIBLE = (
    "No design was found that meets the constraints; this is the nearest. Widen the bounds, relax "
    "a limit, or try another start. Check too that each probability's condition describes failure, "
    "and that the inputs scatter as you meant."
)


class Search(ABC):
    """Moves from subregion to subregion until the design settles and the model has judged it."""

    settles_within = 5e-4
    """The relative gain in the objective below which a design has settled."""

    def __init__(self, study: Study, method: Method, driver: Driver) -> None:
        self.study = study
        self.method = method
        self.driver = driver
        self.goal = Goal.of(study)
        self.limits = MoveLimits(study.first)
        margins = [c.level is not None and c.sense != "==" for c in self.goal.constraints]
        self.memory = Memory(np.array(margins) * method.tolerance / 25)
        self.visited: list[tuple[LocalModel, Iteration]] = []
        self.warnings = study.warn_of_setup()
        self.check_runs = 0
        self._travel = 0.0

    @abstractmethod
    def approximate(self, state: State, statistics: list[Term]) -> Approximation:
        """An approximation good enough to report the statistics at `state`."""

    @abstractmethod
    def search(self) -> tuple[str, str, Verdict]:
        """The status, the message and the verdict on the final design."""

    def run(self, driver_name: str) -> Result:
        try:
            study, start = self.study, self.study.state(self.study.space.design.start)
            if not study.initial.keys() >= {
                p for f in self.goal.formulas for p in f.parts("initial")
            }:
                study.initial = initial_values(self.goal.formulas, start, self.approximate)[0]
            self.goal = self.goal.with_known(study.initial)
            status, message, verdict = self.search()
        except (OutOfRuns, KeyboardInterrupt) as stop:
            if not self.visited:
                if isinstance(stop, KeyboardInterrupt):
                    raise
                raise ProblemError(
                    f"max_runs = {self.method.max_runs} is too few for a first analysis. Raise it."
                ) from None
            self.study.interrupted = isinstance(stop, KeyboardInterrupt)
            cause = "It was interrupted." + " --resume goes on from here." * bool(
                self.study.runner.store
            )
            if isinstance(stop, OutOfRuns):
                cause = f"It ran out of runs. {self.advice()}"
            status, message, verdict = self.stopped(cause)
        return self._result(status, message, verdict, driver_name)

    def advice(self) -> str:
        return "Raise max_runs."

    def stopped(self, cause: str) -> tuple[str, str, Verdict]:
        def merit(local: LocalModel) -> tuple[float, float]:
            sizes = self.study.space.design.sizes(local.state.design)
            distances = local.violations / (np.abs(local.jacobian[1:]) @ sizes + 1e-300)
            return max(distances.sum(), 1e-3), local.driven[0]

        best = min((local for local, _ in self.visited), key=merit)
        return "stopped", f"This is the best design so far, unchecked. {cause}", Verdict(best, None)

    def conclude(self, verdict: Verdict, step: Step, trouble: str) -> tuple[str, str, Verdict]:
        """The ending for a design that the search will not leave."""
        if not step.feasible and verdict.violated.any():
            return "infeasible", _INFEASIBLE, verdict
        if not verdict.confirmed.all():
            pairs = zip(self.goal.constraints, verdict.confirmed, strict=True)
            first = next(constraint.formula for constraint, confirmed in pairs if not confirmed)
            doubts = [f.doubt for f in (verdict.findings or {}).values() if f.doubt]
            why = f": {doubts[0]}" if doubts else ""
            trouble = f"The model does not confirm {quoted(first)}{why}. {self.advice()}"
        elif not step.stationary and not trouble:
            trouble = (
                "The driver did not converge, so a better design may exist. Try the other driver."
            )
        return ("unconfirmed", trouble, verdict) if trouble else ("optimal", _CONFIRMED, verdict)

    def local(self, approximation: Approximation, state: State) -> LocalModel:
        return LocalModel(self.goal, approximation, state, self.memory)

    def step(self, local: LocalModel) -> Step:
        found = best_step(local, *self.limits.box(local.state), self.driver)
        if found.feasible and not found.stationary and self.gain(local, found) < 1:
            self.limits.shrink()  # a driver that was lost in a large box may manage a small one
            found = best_step(local, *self.limits.box(local.state), self.driver)
        return found

    def corrected(self, verdict: Verdict) -> Verdict:
        """Take in what a check found. Then nudge the design onto its limits, if that confirms it."""
        local, findings = verdict.local, verdict.findings or {}
        for statistic, finding in findings.items():
            found = finding.value.value - local.tracks[statistic].value.value
            self.memory.corrections[statistic] = 0.0 if finding.bound else found
        self.memory.margins = verdict.needed_margins()
        step = best_step(local, *nudge_box(local.state), self.driver)
        moved = {}
        for statistic, finding in findings.items():
            there = step.local.tracks[statistic].value
            change = there.value - local.tracks[statistic].value.value
            moved[statistic] = finding.moved(change, there.slopes)
        nudged = Verdict(step.local, moved)
        return nudged if step.feasible and nudged.confirmed.all() else verdict

    def has_settled(self, verdict: Verdict, following: Step) -> bool:
        """Whether a design is confirmed, and the step that would follow it gains nothing."""
        if not (verdict.confirmed.all() and following.feasible):
            return False
        return (
            following.local.driven[0] > verdict.local.driven[0]
            or self.gain(verdict.local, following) < 1
        )

    def advance(self, start: LocalModel, predicted: LocalModel, actual: LocalModel) -> bool:
        """Resize the move limits after a step. Returns whether to keep the step."""
        constraint_miss, objective_miss = misses(start, predicted, actual)
        worse = actual.violations.sum() > 10 * start.violations.sum() + 100 * actual.slacks.sum()
        if worse and constraint_miss > POOR:
            self.limits.shrink()
            return False
        self.limits.adapt(start.state.design, actual.state.design, constraint_miss, objective_miss)
        return True

    def objective_scale(self, local: LocalModel) -> float:
        """What a change in the objective is measured against, whatever its units or offset."""
        sizes = self.study.space.design.sizes(local.state.design)
        self._travel = max(self._travel, float(np.abs(local.jacobian[0]) @ sizes))
        now, first = local.driven[0], self.visited[0][0].driven[0]
        floor = max(0.02 * min(self._travel, abs(first - now)), 1e-7 * abs(now), 1e-300)
        return float(max(min(abs(now), self._travel), floor))

    def gain(self, local: LocalModel, step: Step) -> float:
        """How much a step changes the objective, in units of what counts as settled."""
        change = abs(local.driven[0] - step.local.driven[0]) / self.objective_scale(local)
        held_back = self.limits.reached(local.state.design, step.design).any()
        return change * (3 if held_back else 1) / self.settles_within

    def is_stuck(self, local: LocalModel, step: Step) -> bool:
        """Whether an infeasible design cannot be brought any nearer to feasibility."""
        before, after = local.violations, step.local.violations
        progress = ((before - after) / np.maximum(before, 1e-300))[before > 0].max(initial=0.0)
        held_back = self.limits.reached(local.state.design, step.design).any()
        return not step.feasible and progress < (1e-9 if held_back else 0.01)

    def record(self, local: LocalModel) -> None:
        row = self._row(Verdict(local, None), len(self.visited))
        if not self.visited and not np.isfinite([row.objective, *row.constraints]).all():
            raise ProblemError(
                "The objective or a constraint has no finite value at the starting design. "
                "Look for a division by zero or a root of a negative number."
            )
        self.visited.append((local, row))
        broken = int(np.count_nonzero(local.violations))
        self.study.say(
            f"iteration {row.iteration:3}  objective {number(row.objective, 6):<11} runs {row.runs:<6}"
            + (f"{broken} constraint(s) not met" if broken else "constraints met")
        )

    def _row(self, verdict: Verdict, iteration: int) -> Iteration:
        summary = verdict.summary
        return Iteration(
            iteration=iteration,
            design=self.study.space.design.named(summary.state.design),
            objective=summary.value(self.goal.objective),
            constraints=[summary.value(constraint.left) for constraint in self.goal.constraints],
            runs=self.study.runner.runs,
        )

    def patches(self, final: LocalModel) -> list[LocalModel]:
        """The local models that together know the ground covered."""
        return [*(local for local, _ in self.visited), final]

    def _objective_statistics(self, verdict: Verdict) -> dict[str, float]:
        labels, found = labels_of(self.study.binder.names), dict[str, float]()
        for statistic in self.goal.objective.parts("mean", "variance"):
            name, value = worded(statistic.args[0], labels), verdict.summary.value(statistic)
            found |= (
                {f"mean({name})": value}
                if statistic.op == "mean"
                else {f"std({name})": abs(value) ** 0.5}
            )
        return found

    def _result(self, status: str, message: str, verdict: Verdict, driver: str) -> Result:
        history = [row for _, row in self.visited]
        lower, upper = nudge_box(self.visited[-1][0].state)
        final = verdict.local.state.design
        if len(history) > 1 and ((lower <= final) & (final <= upper)).all():
            history.pop()
        history.append(self._row(verdict, len(history)))
        checked = verdict.findings is not None or not self.goal.objective.parts(*STATISTICS)
        rows, path = (
            verdict.results(priced=status in ("optimal", "unconfirmed")),
            [at for at, _ in self.visited],
        )
        return Result(
            status=status,
            message=message,
            design=history[-1].design,
            objective=history[-1].objective,
            objective_error=verdict.summary.error(self.goal.objective) if checked else None,
            constraints=rows,
            statistics=self._objective_statistics(verdict),
            _details=lambda: details(verdict, rows, path, self.patches(verdict.local)),
            history=history,
            runs=self.study.runner.runs,
            check_runs=self.check_runs,
            warnings=self.warnings,
            reused_runs=self.study.runner.reused,
            failed_runs=self.study.runner.failed,
            _explorer=Explorer(verdict.local.approximation, verdict.local.state),
            pictures=draw(
                self.study.problem, [history[0].design, history[-1].design], self.warnings
            ),
            about=provenance(self.study, self.method, driver),
        )
