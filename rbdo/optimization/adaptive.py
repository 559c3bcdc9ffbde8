"""The adaptive search: optimise on the stand-in, run the model where that lands, and refit.

A few runs steer each step. Once the design has nearly settled, the same kind of runs, in greater
number, check it. A check that fails is not wasted, as its runs train the next stand-in.
"""

import contextlib

import numpy as np
from scipy import special

from rbdo.checks.inspection import Inspection
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import MOMENTS, STATISTICS, Term, statistics_of
from rbdo.learning.analysis import ADVICE, AdaptiveAnalysis
from rbdo.learning.examination import doubt_about, follow_surprises, learn_slopes, lessons, merged
from rbdo.methods.adaptive import Adaptive
from rbdo.optimization.limits import MoveLimits
from rbdo.optimization.local import LocalModel
from rbdo.optimization.program import Driver
from rbdo.optimization.search import MAX_ITERATIONS, Search
from rbdo.optimization.subproblem import Step
from rbdo.optimization.verdict import Verdict
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study

_MOST_CHECKS = 25
_MOST_RESTARTS = 2


class AdaptiveSearch(Search):
    settles_within = 2e-4

    def __init__(self, study: Study, method: Adaptive, driver: Driver) -> None:
        super().__init__(study, method, driver)
        self.learner = method.learner(study, len(self.goal.statistics))
        self.usual_margins = self.memory.margins
        self.checks = 0
        self.probed: State | None = None

    def approximate(self, state: State, statistics: list[Term]) -> Approximation:
        found = AdaptiveAnalysis(self.learner, state, statistics).run()
        self.warnings += [f"At the starting design: {warning}" for warning in found.warnings]
        return found

    def advice(self) -> str:
        return ADVICE

    def patches(self, final: LocalModel) -> list[LocalModel]:
        return [final]  # it was fitted to all the runs near the path

    def step(self, local: LocalModel) -> Step:
        """A weak variable, held back by narrow move limits, must not pass for a settled design."""
        found = super().step(local)
        for _ in range(2):
            if not (
                found.feasible
                and self.gain(local, found) < 10
                and self.limits.widen(local.state.design, found.design)
            ):
                break
            found = super().step(local)
        return found

    def build(self, state: State) -> LocalModel:
        return self.local(self.learner.approximation(state, self.goal.statistics), state)

    def search(self) -> tuple[str, str, Verdict]:
        ending = self.search_from(self.study.first)
        for _ in range(_MOST_RESTARTS):
            if ending[0] != "infeasible" or not (start := self._better_start(ending[2].local)):
                break
            self.limits, self.checks = MoveLimits(start), 0
            other = self.search_from(start)
            if (
                other[0] == "infeasible"
                and other[2].local.violations.sum() > ending[2].local.violations.sum()
            ):
                break
            ending = other
        return ending

    def _better_start(self, stuck: LocalModel) -> State | None:
        """Look over the whole design box for a design much nearer to feasible."""
        design, states = self.study.space.design, []
        sizes = design.sizes(stuck.state.design)
        lower = np.where(np.isfinite(design.lower), design.lower, stuck.state.design - sizes)
        upper = np.where(np.isfinite(design.upper), design.upper, stuck.state.design + sizes)
        for rank in quasi_normal(8 if len(design) < 2 else 16, len(design), self.study.rng):
            with contextlib.suppress(ProblemError):
                states.append(self.study.state(lower + (upper - lower) * special.ndtr(rank)))
        if not states:
            return None
        self.study.run(np.array([state.centre for state in states]))
        approximation = self.learner.approximation(
            stuck.state, self.goal.statistics, everywhere=True
        )
        violations = [self.local(approximation, state).violations.sum() for state in states]
        return (
            states[np.argmin(violations)]
            if min(violations) < 0.7 * stuck.violations.sum()
            else None
        )

    def search_from(self, start: State) -> tuple[str, str, Verdict]:
        self.learner.cover(start, self.limits.widths)
        local = self.build(start)
        self.record(local)
        step = self.step(local)
        for _ in range(MAX_ITERATIONS):
            stuck = self.is_stuck(local, step)
            held_back = self.limits.reached(local.state.design, step.design).any()
            nearly = stuck or (step.feasible and self.gain(local, step) < (3 if held_back else 25))
            actual, verdict = self.examine(step.local, nearly)
            if not self.advance(local, step.local, actual) and verdict is None:
                actual = self.local(actual.approximation, local.state)
            else:
                self.record(actual)
            local = actual
            if verdict:
                verdict = self.corrected(verdict)
                local = verdict.local
                self.memory.corrections.clear()
            step = self.step(local)
            if verdict and (ending := self.ending(verdict, step, stuck)):
                return ending
            if verdict and not np.array_equal(self.memory.margins, self.usual_margins):
                self.memory.margins = self.usual_margins
                step = self.step(local)
            if self._should_sample_the_model():
                local = self.build(local.state)
                step = self.step(local)
        return self.stopped(f"It did not settle in {MAX_ITERATIONS} iterations. {self.advice()}")

    def _should_sample_the_model(self) -> bool:
        learner = self.learner
        return (
            self.study.runner.runs > 200 + 30 * learner.dimensions
            and learner.consider_sampling_the_model()
        )

    def ending(self, verdict: Verdict, step: Step, stuck: bool) -> tuple[str, str, Verdict] | None:
        """The end of the search, or None if it should go on."""
        if stuck and verdict.violated.any() and self.is_stuck(verdict.local, step):
            return self.conclude(verdict, step, "")
        findings = verdict.findings or {}
        unsure = [findings[s] for s in self.goal.objective.parts(*STATISTICS)]
        known = all(f.trusted or (f.bound and not f.doubt) for f in unsure)
        # A wide interval can be met by keeping further from the limit, if that costs next to nothing.
        caution = np.abs(verdict.prices) @ (self.memory.margins - self.usual_margins).clip(0)
        affordable = min(2 * self.settles_within * 1.3**self.checks, 5e-3) * self.objective_scale(
            verdict.local
        )
        if known and caution <= affordable and self.has_settled(verdict, step):
            return self.conclude(verdict, step, "")
        if self.checks >= _MOST_CHECKS:
            return self.conclude(verdict, step, f"The design did not settle. {self.advice()}")
        return None

    def gain(self, local: LocalModel, step: Step) -> float:
        # What a few checks could not settle is below the stand-in's noise, so ask for less.
        noise = 3.0 if self.goal.objective.parts(*STATISTICS) else 1.0
        return super().gain(local, step) / min(noise * 1.25 ** max(self.checks - 2, 0), 15)

    def examine(self, local: LocalModel, nearly: bool) -> tuple[LocalModel, Verdict | None]:
        """Run the model near a design and refit. The verdict is None unless it was fully checked."""
        learner, state, before = self.learner, local.state, self.study.runner.runs
        inspection = Inspection(local.approximation, state, local.tracks, self.goal.levels)
        if learner.samples_model and not nearly:
            return local, None
        direct, sizes = (
            int(learner.direct_variables(state).sum()),
            self.study.space.design.sizes(state.design),
        )
        travel = np.minimum(self.limits.widths, (0.03 if nearly else 0.08) * sizes)
        if direct and not nearly:  # runs at one design would teach nothing about the next
            bearing = list(self._steering(local, inspection, learner.dimensions + 1))
            count = max(min(learner.dimensions, 30), len(bearing), 2)
            self.study.run(
                inspection.at_other_designs(bearing, [state, *learner.nearby(state, count, travel)])
            )
            return self.build(state), None
        steering = self._steering(local, inspection, 0.7 * len(self.study.random_columns))
        inspection.sample(steering)
        checked = nearly and self._is_promising(local, inspection)
        if checked:
            self._check(local, inspection)
        learn_slopes(learner, inspection, list(steering), direct + 1, travel)
        if follow_surprises(inspection):
            self.probed = None
        actual = local if learner.samples_model else self.build(state)
        if not checked:
            return actual, None
        self.checks += 1
        found, doubts = actual.approximation, {}
        for s, track in actual.tracks.items():
            doubts[s] = doubt_about(found, s, track, self.goal.levels.get(s))
        findings = {
            s: merged(inspection.finding(s), s, actual.tracks[s], doubts[s]) for s in doubts
        }
        verdict = Verdict(actual, findings)
        self.check_runs, found.comparisons = (
            self.study.runner.runs - before,
            inspection.comparisons(),
        )
        vague = {s: doubts[s] for s in self._unsettled(verdict) if findings[s].strain > 1.5}
        count = max(len(inspection.relevant) // (3 * max(len(vague), 1)), 1)
        self.study.run(state.points(lessons(vague, count, inspection.u, self.study.rng)))
        return actual, verdict

    def _unsettled(self, verdict: Verdict) -> list[Term]:
        pairs = zip(self.goal.constraints, verdict.confirmed, strict=True)
        return statistics_of(
            [self.goal.objective, *(c.excess for c, confirmed in pairs if not confirmed)]
        )

    def _steering(
        self, local: LocalModel, inspection: Inspection, wanted: float
    ) -> dict[Term, int]:
        """A small batch, shared among the statistics that bear on the next step."""
        broken = statistics_of(
            [c.excess for c, v in zip(self.goal.constraints, local.violations, strict=True) if v]
        )
        bearing = [
            s
            for s in self.goal.statistics
            if s.op in MOMENTS or s in inspection.surfaces or s in broken
        ]
        total = max(np.clip(wanted, 3, 30), 0.06 * self.study.runner.runs)
        bearing = (
            bearing
            or sorted(self.goal.statistics, key=lambda s: abs(local.tracks[s].value.value))[:2]
        )
        if len(bearing) > total:  # the moments, and the probabilities that are worst off
            levels = self.goal.levels
            bearing.sort(
                key=lambda s: (
                    abs(local.tracks[s].value.value) - abs(levels[s]) if s in levels else -np.inf
                )
            )
            bearing = bearing[: max(int(total), sum(s not in levels for s in bearing))]
        tails = sum(s.op not in MOMENTS for s in bearing)
        return {s: int(np.ceil(total / (1 if s.op in MOMENTS else tails))) for s in bearing}

    def _is_promising(self, local: LocalModel, inspection: Inspection) -> bool:
        """Whether the first points suggest that a full check could pass."""
        return all(
            inspection.roughness(s) < 4 * 1.3**self.checks + len(self.visited) / 4
            for s in (*inspection.surfaces, *inspection.moments)
        )

    def _check(self, local: LocalModel, inspection: Inspection) -> None:
        learner, state = self.learner, local.state
        surfaces = len(inspection.surfaces)
        each = np.clip(len(self.study.random_columns), 8, 30) / np.sqrt(max(surfaces / 2, 1))
        each = max(each, 5) * 1.2 ** max(self.checks - 1, 0)
        wanted = dict.fromkeys(inspection.surfaces, int(each))
        wanted |= dict.fromkeys(
            inspection.moments, int(np.clip(2 * learner.dimensions, 16, 40) * 1.2**self.checks)
        )
        inspection.sample({s: count - inspection.count(s) for s, count in wanted.items()})
        if not learner.samples_model and (self.probed is None or _apart(self.probed, state) > 1.5):
            count = int(np.clip(2 * len(self.study.random_columns) + 3, 7, 24))
            # Probes from a design nearby still stand, and moments care less for the far tails.
            fewer = len(inspection.moments) == len(local.tracks) or (
                self.probed and _apart(self.probed, state) < 4
            )
            count //= 2 if fewer or self.study.continues else 1
            inspection.probe(count, 0 if fewer else 2 * state.count)
            self.probed = state
        verdict = Verdict(local, {s: inspection.finding(s) for s in local.tracks})
        far = [
            s for s in self._unsettled(verdict) if s.op == "beta" and s not in inspection.surfaces
        ]
        inspection.sample({s: 3 - inspection.count(s) for s in far})


def _apart(one: State, other: State) -> float:
    return float(np.abs((one.centre - other.centre) / other.spreads).max())
