"""The aim of an analysis: the design is held, and each statistic is to be trusted."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from rbdo.acquisition.sensitivity_runs import direct_slopes, slope_change, slope_doubt
from rbdo.acquisition.verification_samples import is_hopeless
from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.estimators.tails import Effort
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term, statistics_of
from rbdo.formulas.wording import labels_of, worded
from rbdo.loop.loop import Findings
from rbdo.methods.method import Method
from rbdo.postprocess.provenance import provenance, spent
from rbdo.problem.design import element_names, plain
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.outcome import Analysis
from rbdo.results.parts import Estimate
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.progress_report import ProgressReport, Unconfirmed, runs_wanted
from rbdo.study.study import Study
from rbdo.study.summary import Summary
from rbdo.verification.cross_validation import FROM_KNOWN
from rbdo.verification.fresh_runs import INCURABLE, Evidence
from rbdo.verification.truncation import with_truncation
from rbdo.verification.undefined import is_counted, telling_gap, undefined_warnings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.session import pursue

_MOST_ROUNDS = 60
_SLOPE_ROUNDS, _ROUGH_SLOPES = 5, 0.2  # more rounds for the gradients alone; and when to warn
_LEAST_ROUNDS = 4  # a first surrogate can be wrong about a tail, so an incurable doubt must last


def estimated(
    study: Study,
    method: Method,
    inputs: InputsAtDesign,
    statistics: Sequence[Term],
    levels: Mapping[Term, float] | None = None,
    evidence: Evidence | None = None,
    asked: Mapping[str, Array] | None = None,
) -> Approximation:
    """An approximation at a design. If its method confirms, it holds what the model confirmed.

    A probability that lies well past its index in `levels` needs only a bound. Progress and drafts
    go by the formulas that the user `asked` for.
    """
    if not method.confirms:
        return _unconfirmed(method.approximate(study, inputs, statistics, False), statistics)
    method.set_budget(study, len(statistics))
    aim, evidence = Hold(inputs, statistics, levels or {}, asked or {}), evidence or Evidence()
    with suppress(OutOfRuns):
        pursue(study, method, aim, evidence, lambda: _draft(study, method, aim))
    aim.findings = with_truncation(aim.prediction, aim.findings)
    found, open_ones = aim.prediction.approximation, aim.unknown(aim.findings)
    found.known = {statistic: finding.value for statistic, finding in aim.findings.items()}
    found.comparisons = evidence.comparisons
    found.trusted = set(statistics) - set(open_ones)
    if study.is_offline:
        found.trusted = set()
        found.warnings.append(FROM_KNOWN)
    elif open_ones:
        doubts = [f.doubt for f in aim.findings.values() if f.doubt in INCURABLE]
        found.warnings.append(
            f"The model did not confirm every estimate: {doubts[0]}."
            if doubts
            else f"{aim.trouble} before the model confirmed every estimate. {method.advice(study)}"
        )
    values = {statistic: value.value for statistic, value in found.known.items()}
    found.warnings += undefined_warnings(found, inputs, values, aim.levels)
    if aim.slope_error > _ROUGH_SLOPES:
        found.warnings.append(
            "Gradients by the design variables that the model reads may be rough."
        )
    return found


def _unconfirmed(found: Approximation, statistics: Sequence[Term]) -> Approximation:
    """For a method that makes no check. One that samples the model may still trust its sample."""
    inputs, gaps = found.anchor, [s for s in statistics if found.undefined(s, found.anchor)]
    values = {statistic: value.value for statistic, value in found.estimate(gaps).items()}
    found.warnings += undefined_warnings(found, inputs, values, {})
    found.trusted -= {
        s
        for s in gaps
        if not is_counted(found, s) and telling_gap(found, inputs, s, values[s], None)
    }
    if found.resamples:
        findings = {s: found.finding(s) for s in statistics if s in found.trusted}
        estimators = {s: found.follow(s, inputs, Effort()) for s in findings}
        tested = with_truncation(Prediction(found, inputs, estimators, {}), findings)
        for statistic in (s for s in tested if tested[s].doubt):
            found.trusted.discard(statistic)
            found.warnings.append(
                f"The model did not confirm an estimate: {tested[statistic].doubt}."
            )
    return found


def _draft(study: Study, method: Method, aim: "Hold") -> Analysis | None:
    """The estimates so far, without gradients."""

    def estimate(formula: Array) -> Estimate:
        value = plain(np.vectorize(aim.summary.value, [float])(formula))
        error = plain(np.vectorize(aim.summary.error, [float])(formula))
        return Estimate(value, error if np.isfinite(error).all() else None, False, {})

    if not aim.asked:
        return None
    return Analysis(
        status="unconfirmed",
        message=f"These are the estimates so far. {UNFINISHED}",
        design=study.space.design.named(aim.inputs.design),
        warnings=study.warnings,
        pictures=[],
        about=provenance(study, method),
        estimates={text: estimate(formula) for text, formula in aim.asked.items()},
        **spent(study),
    )


class Hold:
    """The `Aim` of an analysis. `trouble` says why it ended, if it leaves a statistic open."""

    settled, closing, travel = True, True, 0.0
    prediction: Prediction
    findings: Findings
    not_carried = "asked", "prediction", "findings"

    def __init__(
        self,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        levels: Mapping[Term, float],
        asked: Mapping[str, Array],
    ) -> None:
        self.asked = asked
        self.inputs, self.statistics, self.levels = inputs, list(statistics), levels
        self.trouble = "The runs ran out"
        self._rounds, self._slope_rounds = 0, 0
        self._earlier_slopes, self._slopes = dict[Term, Array](), dict[Term, Array]()

    def move(self, approximation: Approximation, evidence: Evidence) -> Prediction:
        estimators = {
            s: approximation.follow(s, self.inputs, Effort(level=self.levels.get(s)))
            for s in self.statistics
        }
        self.prediction = Prediction(approximation, self.inputs, estimators, self.levels)
        self._earlier_slopes, self._slopes = self._slopes, direct_slopes(self.prediction)
        return self.prediction

    @property
    def summary(self) -> Summary:
        return Summary(self.inputs, {s: finding.value for s, finding in self.findings.items()})

    def standing(self, findings: Findings) -> ProgressReport:
        open_ones = self.unknown(findings)
        found = [
            Unconfirmed.of(name, formula, self.summary, findings)
            for name, formula in self._named().items()
            if not open_ones.keys().isdisjoint(statistics_of([formula]))
        ]
        found.sort(key=lambda one: -one.error_ratio)
        return ProgressReport("", tuple(found), runs_wanted(findings, open_ones))

    def _named(self) -> dict[str, Term]:
        """The user's own formulas or, for a start's `initial(...)`, its statistics in words."""
        if not self.asked:
            labels = labels_of(self.prediction.approximation.study.binder.names)
            return {worded(statistic, labels): statistic for statistic in self.statistics}
        return {
            name: part
            for text, formula in self.asked.items()
            for name, part in zip(element_names(text, formula.shape), formula.flat, strict=True)
        }

    @property
    def slope_error(self) -> float:
        """Of the gradients by design variables that the model reads, as a share of them."""
        latest = self.prediction
        change = slope_change(self._earlier_slopes, self._slopes, latest)
        return max(change, slope_doubt(latest, latest.fitted, 0.0))

    def needs(self, findings: Findings) -> dict[Term, float]:
        return self.unknown(findings) or dict.fromkeys(findings, 1.0)

    def unknown(self, findings: Findings) -> dict[Term, float]:
        """The statistics that are still open, and by what factor each interval must narrow."""
        open_ones = {s: f for s, f in findings.items() if not self._is_known(s, f)}
        needs = {s: np.inf if f.bound else f.error_ratio for s, f in open_ones.items()}
        untested = [s for s, f in open_ones.items() if f.value.error == np.inf]
        return needs | {s: 0.0 for s in untested if self.prediction.is_far(s)}

    def _is_known(self, statistic: Term, finding: VerifiedEstimate) -> bool:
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
            f"runs {study.evaluator.runs:<6}{len(open_ones)} of {len(findings)} not yet confirmed"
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
