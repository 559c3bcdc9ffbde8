"""The aim of an analysis: the design is held, and each statistic is to be trusted."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from rbdo.confirmation.evidence import INCURABLE, Evidence
from rbdo.confirmation.plan import is_hopeless
from rbdo.errors import OutOfRuns
from rbdo.estimators.finding import Finding
from rbdo.estimators.tails import Effort
from rbdo.formulas.terms import Term
from rbdo.loop import Findings, converge
from rbdo.methods.method import Method
from rbdo.methods.slopes import slope_change, slope_doubt
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.prediction import Prediction
from rbdo.study.study import Study

_MOST_ROUNDS = 60
_SLOPE_ROUNDS, _ROUGH_SLOPES = 5, 0.2  # more rounds for the gradients alone; and when to warn
_LEAST_ROUNDS = 4  # a first surrogate can be wrong about a tail, so an incurable doubt must last


def estimated(
    study: Study,
    method: Method,
    state: State,
    statistics: Sequence[Term],
    levels: Mapping[Term, float] | None = None,
    evidence: Evidence | None = None,
) -> Approximation:
    """An approximation at a design. If its method confirms, it holds what the model confirmed.

    A probability that lies well past its index in `levels` needs only a bound.
    """
    if not method.confirms:
        return method.approximate(study, state, statistics, False)
    method.set_budget(study, len(statistics))
    aim, evidence = Hold(state, statistics, levels or {}), evidence or Evidence()
    with suppress(OutOfRuns):
        converge(study, method, aim, evidence)
    found, open_ones = aim.prediction.approximation, aim.unknown(aim.findings)
    found.known = {statistic: finding.value for statistic, finding in aim.findings.items()}
    found.comparisons = evidence.comparisons
    found.trusted = set(statistics) - set(open_ones)
    if open_ones:
        doubts = [f.doubt for f in aim.findings.values() if f.doubt in INCURABLE]
        found.warnings.append(
            f"The model did not confirm every estimate: {doubts[0]}."
            if doubts
            else f"{aim.trouble} before the model confirmed every estimate. {method.advice(study)}"
        )
    if aim.slope_error > _ROUGH_SLOPES:
        found.warnings.append(
            "Gradients by the design variables that the model reads may be rough."
        )
    return found


class Hold:
    settled, closing, travel = True, True, 0.0
    prediction: Prediction
    findings: Findings

    def __init__(
        self, state: State, statistics: Sequence[Term], levels: Mapping[Term, float]
    ) -> None:
        self.state, self.statistics, self.levels = state, list(statistics), levels
        self.trouble = "The runs ran out"
        self._rounds, self._slope_rounds = 0, 0
        self._earlier: Prediction | None = None

    def move(self, approximation: Approximation, evidence: Evidence) -> Prediction:
        tracks = {
            s: approximation.follow(s, self.state, Effort(level=self.levels.get(s)))
            for s in self.statistics
        }
        self._earlier = getattr(self, "prediction", None)
        self.prediction = Prediction(approximation, self.state, tracks, self.levels)
        return self.prediction

    @property
    def slope_error(self) -> float:
        """Of the gradients by design variables that the model reads, as a share of them."""
        latest = self.prediction
        change = slope_change(self._earlier, latest) if self._earlier else 0.0
        return max(change, slope_doubt(latest, latest.fitted, 0.0))

    def needs(self, findings: Findings) -> dict[Term, float]:
        return self.unknown(findings) or dict.fromkeys(findings, 1.0)

    def unknown(self, findings: Findings) -> dict[Term, float]:
        open_ones = {s: f for s, f in findings.items() if not self._is_known(s, f)}
        needs = {s: np.inf if f.bound else f.strain for s, f in open_ones.items()}
        untested = [s for s, f in open_ones.items() if f.value.error == np.inf]
        return needs | {s: 0.0 for s in untested if self.prediction.is_far(s)}

    def _is_known(self, statistic: Term, finding: Finding) -> bool:
        """Whether it is trusted or, if it is far from its level, surely on that side of it."""
        if finding.doubt or not self.prediction.is_far(statistic, 0.0):
            return finding.trusted
        low, high = finding.value.interval or (-np.inf, np.inf)
        return finding.trusted or not low <= self.prediction.level(statistic) <= high

    def is_met(self, findings: Findings) -> bool:
        self.findings, self._rounds = findings, self._rounds + 1
        approximation, open_ones = self.prediction.approximation, self.unknown(findings)
        study = approximation.study
        study.say(
            f"runs {study.runner.runs:<6}{len(open_ones)} of {len(findings)} not yet confirmed"
        )
        curable = [s for s in open_ones if findings[s].doubt not in INCURABLE]
        if open_ones and not self.prediction.fitted:
            self.trouble = "Sampling could not reach the tolerance"
        elif self._rounds > _MOST_ROUNDS or is_hopeless(study, findings, open_ones):
            self.trouble = "The model proved too rough to fit"
        elif open_ones:
            return not curable and self._rounds >= _LEAST_ROUNDS
        elif self._slope_rounds < _SLOPE_ROUNDS and study.remaining > 0:
            self._slope_rounds += 1
            return 2 * self.slope_error <= approximation.tolerance
        return True
