"""The adaptive analysis of one design: rounds of checking and learning, until all is trusted."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.checks.inspection import Inspection
from rbdo.errors import OutOfRuns
from rbdo.estimators.finding import Finding
from rbdo.estimators.tails import Effort
from rbdo.estimators.value import Track, Value
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.learning.examination import doubt_about, follow_surprises, learn_slopes, lessons, merged
from rbdo.learning.learner import Learner
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation

NEGLIGIBLE = 6.4
"""A probability beyond this index, under 1e-10, needs only a bound."""
ADVICE = (
    "Raise max_runs or the tolerance, return each failure mode as a response of its own, or make "
    "the model smoother, as by tighter solver tolerances."
)


class AdaptiveAnalysis:
    """`approximation` ends with the checked estimates, and says which are trusted."""

    def __init__(self, learner: Learner, state: State, statistics: Sequence[Term]) -> None:
        self.learner, self.study = learner, learner.study
        self.state, self.statistics = state, statistics
        self.travel = 0.03 * self.study.space.design.sizes(state.design)
        self.checked: dict[Term, Finding] = {}
        self.findings: dict[Term, Finding] = {}
        self.comparisons: dict[Term, tuple[Array, Array]] = {}
        self.probes_due = True
        self.strains: list[float] = []
        self.slope_error = 0.0

    def run(self) -> Approximation:
        if any(statistic.args[0].parts("output") for statistic in self.statistics):
            self.learner.cover(self.state, self.travel)
        self.refit()
        trouble = ""
        try:
            while self.pending and not trouble:
                self.examine()
                trouble = self.review()
        except OutOfRuns:
            trouble = "The runs ran out"
        if not trouble:
            with contextlib.suppress(OutOfRuns):
                self.settle_slopes()
        found = self.approximation
        if self.slope_error > 0.2:
            found.warnings.append(
                "Gradients by the design variables that the model reads may be rough."
            )
        found.known = {s: self._final(s) for s in self.statistics}
        found.comparisons = self.comparisons
        found.trusted = set(self.statistics) - set(self.pending)
        if self.pending:
            found.warnings.append(f"{trouble} before the model confirmed every estimate. {ADVICE}")
        return found

    def settle_slopes(self) -> None:
        """Learn the slopes by the direct variables, until new runs bear them out."""
        learner = self.learner
        read = [s for s in self.statistics if s.args[0].parts("output")]
        count = 2 * int(learner.direct_variables(self.state).sum()) + min(learner.dimensions, 10)
        for _ in range(5):
            inspection = Inspection(self.approximation, self.state, self.tracks, {})
            self.slope_error = learn_slopes(learner, inspection, read, count, self.travel)
            if self.slope_error < 1e-6:
                return
            self.refit()
            if self.slope_error < 0.05:
                return

    def _final(self, statistic: Term) -> Value:
        if statistic in self.findings:
            return replace(
                self.findings[statistic].value, slopes=self.tracks[statistic].value.slopes
            )
        return Value(self.tracks[statistic].value.value, self.tracks[statistic].value.slopes)

    def refit(self) -> None:
        self.approximation = found = self.learner.approximation(self.state, self.statistics)
        # Fine sampling is wasted on a stand-in that is still far off.
        effort = Effort(
            precision=0.005 * float(np.clip(min(self.strains[-1:], default=1) / 2, 1, 5))
        )
        self.tracks: dict[Term, Track] = {
            s: found.sample(s, self.state, effort) for s in self.statistics
        }

    @property
    def pending(self) -> list[Term]:
        return [
            s for s in self.statistics if s not in self.findings or _strain(self.findings[s]) > 1
        ]

    def _count(self, statistic: Term) -> int:
        """Points for the next check: about one per input, and more as the rounds go on."""
        tails = max(sum(s.op not in MOMENTS for s in self.pending), 1)
        count = np.clip(self.learner.dimensions, 12, 30) * (2 if statistic.op in MOMENTS else 1)
        count = max(count, 0.15 * self.study.runner.runs) if not self.learner.samples_model else 12
        if (
            self._is_stagnant(2) and self.strains[-1] < 3
        ):  # noise, which only numbers can average out
            count *= 1.3 * self.strains[-1] ** 2
        if statistic.op not in MOMENTS:
            count = max(count / np.sqrt(tails), 5)
        return int(min(count, max(self.learner.remaining / tails, 3)))

    def examine(self) -> None:
        pending, learner = self.pending, self.learner
        inspection = Inspection(self.approximation, self.state, self.tracks, {})
        counts = {s: self._count(s) for s in pending}
        inspection.sample(counts)
        if (
            self.probes_due
            and not learner.samples_model
            and min(_strain(inspection.finding(s)) for s in pending) < 2
        ):
            tails = any(s.op not in MOMENTS for s in self.statistics)
            inspection.probe(
                int(np.clip((5 if tails else 1) * learner.dimensions, 12, 40)),
                2 * self.state.count * tails,
            )
            self.probes_due = False
        self.checked |= {s: inspection.finding(s) for s in pending}
        self.probes_due |= follow_surprises(inspection)
        self.findings = {}  # if the runs end here, nothing stands confirmed on a stale stand-in
        if not learner.samples_model:
            self.refit()
        doubts = {s: doubt_about(self.approximation, s, self.tracks[s], None) for s in self.checked}
        self.findings = {
            s: merged(self.checked[s], s, self.tracks[s], doubts[s]) for s in self.checked
        }
        if self.probes_due and not learner.samples_model:
            self.findings = {
                s: f if f.doubt else replace(f, doubt=_UNPROBED) for s, f in self.findings.items()
            }
        self.comparisons |= inspection.comparisons()
        unsure = {s: doubts[s] for s in self.pending}
        count = max(max(counts.values()) // (2 * max(len(unsure), 1)), 1)
        u = lessons(unsure, count, inspection.u, self.study.rng)
        if len(u):
            self.study.run(self.state.points(u))
            self.refit()

    def _is_stagnant(self, rounds: int) -> bool:
        strains = self.strains
        return len(strains) > rounds + 1 and min(strains[-rounds:]) > 0.75 * min(strains[:-rounds])

    def review(self) -> str:
        """Report progress, and say why to give up, if it is time to."""
        runs, learner = self.study.runner.runs, self.learner
        self.study.say(
            f"runs {runs:<6}{len(self.pending)} of {len(self.statistics)} not yet confirmed"
        )
        if not self.pending:
            return ""
        self.strains.append(min(max(self.findings[s].strain for s in self.pending), 1e6))
        if self.study.runner.failed and all(s.op != "beta" for s in self.pending):
            return "Runs failed, which leaves moments and quantiles unknown,"
        if learner.samples_model:
            return "Sampling could not reach the tolerance"
        if runs > 100 + 20 * learner.dimensions and learner.consider_sampling_the_model():
            self.checked, self.findings, self.strains = {}, {}, []
            self.refit()
        elif len(self.strains) > 60 or (
            runs > 200 + 40 * learner.dimensions and self._is_stagnant(5) and self.strains[-1] > 3
        ):
            return "The model proved too rough to fit"
        return ""


_UNPROBED = "no run has yet looked for other failure regions"


def _strain(finding: Finding) -> float:
    if finding.doubt:
        return np.inf
    low, high = finding.value.interval or (-np.inf, np.inf)
    return 0.0 if finding.bound and max(low, -high) > NEGLIGIBLE else finding.strain
