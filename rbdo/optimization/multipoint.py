"""The multi-point single-step process, for the methods with a fixed plan of runs.

One approximation is built in each subregion. The driver converges on it at no model run. The
subregion then moves, and is resized by how well that approximation predicted the next one.
"""

import numpy as np

from rbdo.checks.inspection import Inspection
from rbdo.estimators.finding import Finding
from rbdo.formulas.terms import MOMENTS, Term, statistics_of
from rbdo.optimization.local import LocalModel
from rbdo.optimization.search import MAX_ITERATIONS, Search
from rbdo.optimization.subproblem import Step
from rbdo.optimization.verdict import Verdict
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation

_MOST_CHECKS = 5
_FIRST_POINTS, _MOST_POINTS = 16, 56
_MOST_CAUTION = 0.01


class MultiPointSearch(Search):
    settles_within = 1e-3
    _probed = False

    def approximate(self, state: State, statistics: list[Term]) -> Approximation:
        return self.method.approximate(self.study, state, statistics, True)

    def advice(self) -> str:
        more = " Raise max_runs if it is the cause." if self.method.max_runs else ""
        return f"Use the adaptive method, or more variates or a higher order.{more}"

    def build(self, state: State) -> LocalModel:
        return self.local(self.approximate(state, self.goal.statistics), state)

    def search(self) -> tuple[str, str, Verdict]:
        local = self.build(self.study.first)
        self.record(local)
        checks = 0
        for _ in range(MAX_ITERATIONS):
            step = self.step(local)
            while self.is_stuck(local, step) or (step.feasible and self.gain(local, step) < 1):
                checks += 1
                verdict = self.corrected(self.check(step.local))
                doubted = any(finding.doubt for finding in (verdict.findings or {}).values())
                local, following = verdict.local, self.step(verdict.local)
                if checks == _MOST_CHECKS or doubted or self.has_settled(verdict, following):
                    return self.finish(verdict, following)
                if verdict.violated.any() and self.is_stuck(local, following):
                    return self.finish(verdict, following)
                step = following
                if step.feasible and local.approximation.covers(step.local.state):
                    local = step.local  # a small correction needs a new check, not a new build
            actual = self.build(step.local.state)
            if self.advance(local, step.local, actual):
                local = actual
                self.record(local)
        return self.stopped(f"It did not settle in {MAX_ITERATIONS} iterations. {self.advice()}")

    def check(self, local: LocalModel) -> Verdict:
        """Run the model at fresh points, more of them while that can settle a constraint."""
        before = self.study.runner.runs
        self.study.say("checking the design on the model itself")
        verdict = Verdict(
            local, local.approximation.own_findings(self.goal.statistics, local.state)
        )
        if verdict.findings is None:
            verdict = self._inspect(local)
        self.check_runs = self.study.runner.runs - before
        return verdict

    def _inspect(self, local: LocalModel) -> Verdict:
        approximation, state, statistics = local.approximation, local.state, self.goal.statistics
        tracks = {s: approximation.sample(s, state, local.effort(s)) for s in statistics}
        inspection = Inspection(approximation, state, tracks, self.goal.levels)
        close = [s for s in statistics if s.op in MOMENTS or s in inspection.surfaces]
        inspection.sample(dict.fromkeys(close, _FIRST_POINTS))
        inspection.probe(*((4, 4) if self._probed else (8, 20)))
        self._probed = True
        while True:
            findings: dict[Term, Finding] = {s: inspection.finding(s) for s in statistics}
            verdict = Verdict(local, findings)
            vague = ~verdict.confirmed & (verdict.errors[1, 1:] > verdict.allowances[1:] / 2)
            wanted = {
                s: 20 if s in close else 3
                for constraint, unsure in zip(self.goal.constraints, vague, strict=True)
                for s in statistics_of([constraint.excess])
                if unsure and inspection.count(s) < (_MOST_POINTS if s in close else 3)
            }
            before = len(inspection.u)
            inspection.sample(wanted)
            if len(inspection.u) == before:
                approximation.comparisons = inspection.comparisons()
                return verdict

    def finish(self, verdict: Verdict, step: Step) -> tuple[str, str, Verdict]:
        local, trouble = verdict.local, ""
        caution = (
            np.abs(verdict.prices) @ np.maximum(-verdict.excess, 0) / self.objective_scale(local)
        )
        if caution > _MOST_CAUTION:
            trouble = (
                f"The design is safe, but the stand-in is so rough that it keeps a margin worth "
                f"{caution:.1%} of the objective. {self.advice()}"
            )
        if self.goal.objective.parts("variance") and self.method.is_blind_to_scatter:
            blind = (
                "A first-order univariate stand-in cannot see how a shift of the design changes a "
                "response's scatter, so the objective's scatter term was measured but not steered."
            )
            self.warnings.append(blind)
            if np.abs(local.jacobian[0]) @ self.limits.widths < 1e-7 * abs(local.driven[0]):
                trouble = f"{blind} {self.advice()}"
        return self.conclude(verdict, step, trouble)
