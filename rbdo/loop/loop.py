"""The one loop behind every study, for any method and any strategy. See docs/algorithm.md."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Generic, Protocol

import numpy as np

from rbdo.acquisition.rule import Batch, Needs, Request, next_batch
from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.loop.parts import Parts
from rbdo.loop.state import LoopState
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Round, State, Strategy, StrategyState
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.coarse import run_coarse
from rbdo.study.study import Study
from rbdo.surrogate.forms import Forms
from rbdo.verification.verifier import Evidence


class Checkpoints(Protocol[State]):
    def save(self, state: LoopState[State]) -> None: ...

    def restore(self) -> LoopState[State] | None:
        """The last state that was saved, with the evaluator put back to its runs."""


class Loop(Generic[State]):
    """`state` and the `latest` round stay readable while it runs, and after an exception ends it."""

    def __init__(
        self, study: Study, parts: Parts, strategy: Strategy[State], evidence: Evidence
    ) -> None:
        self.study, self.parts, self.strategy = study, parts, strategy
        self.latest: Round[State] | None = None
        self._idle_rounds = 0
        self.state = self._state(strategy.start(), evidence, {})

    def run(self, checkpoints: Checkpoints[State] | None = None) -> StopReason:
        """Raises OutOfRuns only if the budget ends before the first estimates."""
        try:
            reason = self._rounds(checkpoints)
        except OutOfRuns:
            if self.latest is None:
                raise
            reason = StopReason.OUT_OF_RUNS
        return self._concluded(reason)

    def _rounds(self, checkpoints: Checkpoints[State] | None) -> StopReason:
        if checkpoints and (saved := checkpoints.restore()):
            self._take_up(saved)
        else:
            run_initial_design(self.study, self.parts, self.state.strategy)
        approximation = self._fit()
        while True:
            self.latest = now = self._step(approximation)
            if reason := self.strategy.stop(now):
                return reason
            self.study.progress.report(self.strategy.report(now), self.study.evaluator)
            self._acquire(now)
            if self.parts.surrogate.needs_refit(
                approximation, now.state.inputs, now.state.converged
            ):
                if checkpoints:
                    checkpoints.save(self.state)
                approximation = self._fit()

    def _fit(self) -> Approximation:
        at, statistics = self.state.strategy, self.strategy.statistics
        moving = bool(at.relative_radius)
        approximation = self.parts.surrogate.fit(
            self.study, at.inputs, statistics, moving, self.state.forms
        )
        self.study.evaluator.shift = approximation.shift
        return approximation

    def _step(self, approximation: Approximation) -> Round[State]:
        """Move the design on the surrogate, and estimate the statistics there from earlier runs."""
        study, estimate = self.study, partial(self.parts.verifier.estimates, self.state.evidence)
        verify = partial(estimate, converged=False)
        moved, prediction = self.strategy.step(self.state.strategy, approximation, verify)
        self.state = self._state(moved, self.state.evidence, approximation.forms)
        estimates = estimate(prediction, moved.converged)
        return Round(moved, prediction, estimates, study.evaluator.runs, study.remaining)

    def _acquire(self, now: Round[State]) -> None:
        """Choose runs and make them. They test the surrogate before any refit has seen them."""
        (state, needs), evidence = self.strategy.proceed(now), self.state.evidence
        cases, earlier, missed = now.prediction.cases, evidence.missed_modes, list[Array]()
        batches = [self._batch(now, state, needs, case) for case in cases]
        self._run(batches)
        for case, batch in zip(cases, batches, strict=True):
            evidence = self.parts.verifier.update(
                replace(evidence, missed_modes=earlier), case, batch
            )
            missed.append(evidence.missed_modes)
        now.prediction.approximation.review_known_runs()
        evidence = replace(evidence, missed_modes=np.vstack(missed))
        self.state = self._state(state, evidence, self.state.forms)

    def _batch(self, now: Round[State], state: State, needs: Needs, case: Prediction) -> Batch:
        terms, evidence = set(case.terms), self.state.evidence
        request = Request(
            prediction=case,
            estimates=now.estimates,
            needs={term: need for term, need in needs.items() if term in terms},
            converged=state.converged,
            nearly_converged=state.nearly_converged,
            relative_radius=state.relative_radius,
            probe_points=evidence.probe_points,
            missed_modes=evidence.missed_modes,
            at_once=self.parts.at_once,
            idle_rounds=self._idle_rounds,
        )
        return next_batch(self.parts.acquisition, request)

    def _run(self, batches: list[Batch]) -> None:
        """All at once. Each was sized to the budget alone, so together they may be past it."""
        plain, sloped = zip(
            *(np.split(b.points, [b.without_derivatives]) for b in batches), strict=True
        )
        points = np.vstack([*plain, *sloped])
        self._idle_rounds = 0 if len(points) else self._idle_rounds + 1
        self.study.run_what_fits(points, sum(map(len, plain)))
        if len(batches) > 1 and not self.study.has_run(points).all():
            raise OutOfRuns
        run_coarse(self.study, np.vstack([batch.coarse_points for batch in batches]))

    def _concluded(self, reason: StopReason) -> StopReason:
        """Make the verifier's last tests, which may change the reason."""
        now = self.latest
        assert now is not None
        if not now.state.converged or reason is StopReason.INFEASIBLE:
            return reason
        self.latest = replace(
            now, estimates=self.parts.verifier.final(now.prediction, now.estimates)
        )
        return (
            reason
            if reason is StopReason.OUT_OF_RUNS
            else self.strategy.stop(self.latest) or reason
        )

    def _state(self, strategy: State, evidence: Evidence, forms: Forms) -> LoopState[State]:
        study, generator = self.study, dict(self.study.rng.bit_generator.state)
        return LoopState(strategy, evidence, forms, generator, study.retests, tuple(study.warnings))

    def _take_up(self, saved: LoopState[State]) -> None:
        self.state = saved
        self.study.take_up(saved.generator, saved.retests, saved.warnings)


def run_initial_design(study: Study, parts: Parts, start: StrategyState) -> None:
    """As much of it as the budget allows, since the runs that there are still give an answer."""
    with suppress(OutOfRuns):
        study.run_what_fits(parts.initial_design.points(study, start.inputs, start.relative_radius))
