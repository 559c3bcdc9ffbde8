"""An open study: it runs one loop after another, and hands on what each has learnt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbdo.formulas.terms import Term
from rbdo.loop.loop import Loop, run_initial_design
from rbdo.loop.parts import Parts
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import State, Strategy, StrategyState
from rbdo.methods.method import Method
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.results.outcome import Outcome
from rbdo.study.study import Study
from rbdo.threads import one_thread
from rbdo.verification.lost_runs import LossTest
from rbdo.verification.verifier import Evidence
from rbdo.workflow.checkpoint import StoredCheckpoints
from rbdo.workflow.drafts import drafting


class Session:
    """`evidence` is the last loop's, and the last search `ended` with that status.

    `initial` holds the value of each `initial(...)`.
    """

    def __init__(self, study: Study, method: Method) -> None:
        self.study, self.method = study, method
        self.evidence = Evidence.none(study.space)
        self.initial: dict[Term, Term] = {}
        self.ended: ConstraintStatus | None = None
        self.interrupted = self.has_explored = False

    def continue_from(self, earlier: "Session") -> None:
        """Take over from the point before it in a sweep, whose runs the study has adopted."""
        probes, start = earlier.evidence.probe_points, self.study.space.design.start
        self.evidence = self.evidence.with_probe_points(probes[self.study.has_run(probes)])
        mine, its = (session.study.inputs_at(start) for session in (self, earlier))
        scatter_alike = np.array_equal(mine.margins.natural, its.margins.natural)
        if scatter_alike and np.array_equal(mine.fixed, its.fixed):
            self.initial = earlier.initial

    def open(self, start: StrategyState) -> None:
        """Make a wide initial design at once, and not after a lone run that names the outputs."""
        if self.method.is_wide(self.study):
            run_initial_design(self.study, self.method.parts(self.study), start)

    def loop(self, strategy: Strategy[State], parts: Parts | None = None) -> Loop[State]:
        """A loop that starts from the evidence so far. By default it has the method's parts."""
        parts = parts or self.method.parts(self.study)
        if self.study.evaluator.nudge:
            parts = replace(parts, verifier=LossTest(parts.verifier))
        return Loop(self.study, strategy.own_parts(parts), strategy, self.evidence)

    def run(
        self, loop: Loop[State], draft: Callable[[], Outcome | None] = lambda: None
    ) -> StopReason:
        """Run it so that it can be watched, killed and resumed. `draft` gives the outcome so far."""
        if self.study.evaluator.budget is None:
            self.study.evaluator.budget = self.method.budget(
                self.study, len(loop.strategy.statistics)
            )
        is_stored = loop.parts.checkpoints and self.study.evaluator.store
        try:
            with one_thread(), drafting(self.study, draft):
                return loop.run(StoredCheckpoints(loop, self.method) if is_stored else None)
        finally:
            self.evidence = loop.state.evidence
