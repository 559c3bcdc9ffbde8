"""Run the loop at a fixed design, and say what came of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.value import Value
from rbdo.estimators.verified import INCURABLE
from rbdo.formulas.terms import Term
from rbdo.loop.loop import Loop
from rbdo.loop.stopping import StopReason
from rbdo.postprocess.provenance import provenance, spent
from rbdo.problem.design import element_names, plain
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.outcome import Analysis
from rbdo.results.parts import Estimate
from rbdo.strategies.fixed_design import (
    FixedDesign,
    FixedDesignState,
    Now,
    gradient_error,
    summary_of,
    tally,
)
from rbdo.study.approximation import Approximation
from rbdo.study.cases import Case
from rbdo.verification.cross_validation import FROM_KNOWN
from rbdo.verification.warnings import check_warnings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.session import Session

_ROUGH_GRADIENTS = 0.2  # a relative error that is worth a warning
_CAUSES = {
    StopReason.OUT_OF_RUNS: "The runs ran out",
    StopReason.TOO_ROUGH: "The model proved too rough to fit",
    StopReason.SAMPLING_LIMIT: "Sampling could not reach the tolerance",
}


@dataclass(frozen=True)
class Estimated:
    """The `last` round at a fixed design. `comparisons` are the verifier's, for a report."""

    last: Now
    reason: StopReason
    warnings: list[str]
    comparisons: Mapping[Term, Array]

    @property
    def approximation(self) -> Approximation:
        return self.last.prediction.approximation

    @property
    def values(self) -> dict[Term, Value]:
        return {term: estimate.value for term, estimate in self.last.estimates.items()}

    @property
    def trusted(self) -> set[Term]:
        if self.last.prediction.study.is_offline:
            return set()
        if self.reason is StopReason.UNCHECKED:
            return {term for term, estimate in self.last.estimates.items() if estimate.trusted}
        return self.last.estimates.keys() - self.last.unknown.keys()


def estimated(
    session: Session,
    inputs: InputsAtDesign,
    statistics: Sequence[Term],
    limits: Mapping[Term, float] | None = None,
    asked: Mapping[str, Array] | None = None,
    cases: Sequence[Case] = (),
) -> Estimated:
    """A probability that lies well past its index in `limits` needs only a bound.

    Progress and drafts go by the formulas that the user `asked` for.
    """
    study, method, asked = session.study, session.method, asked or {}
    names = {
        name: part
        for text, formula in asked.items()
        for name, part in zip(element_names(text, formula.shape), formula.flat, strict=True)
    }
    settings = method.analysis_settings(study)
    strategy = FixedDesign(inputs, statistics, limits or {}, names, settings, cases)
    study.evaluator.budget = method.budget(study, len(statistics))
    loop = session.loop(strategy, method.analysis_parts(study))
    reason = session.run(loop, lambda: _draft(session, loop, asked))
    assert loop.latest is not None
    if reason not in (StopReason.UNCHECKED, StopReason.OUT_OF_RUNS):
        study.say(tally(loop.latest))
    comparisons = loop.parts.verifier.comparisons(loop.state.evidence, loop.latest.prediction)
    return Estimated(loop.latest, reason, _warnings(session, loop.latest, reason), comparisons)


def _warnings(session: Session, last: Now, reason: StopReason) -> list[str]:
    study, found = session.study, list[str]()
    is_verified = reason is not StopReason.UNCHECKED
    if study.is_offline:
        found.append(FROM_KNOWN)
    elif is_verified or session.method.samples_inputs:  # else reading them might take long
        if doubts := [one.doubt for one in last.estimates.values() if one.doubt in INCURABLE]:
            found.append(f"The model did not confirm every estimate: {doubts[0]}.")
        elif is_verified and last.unknown:
            advice = session.method.advice(study)
            if reason is StopReason.OUT_OF_RUNS and study.evaluator.store:
                advice += " --resume, or resume=True, goes on from here."
            found.append(f"{_CAUSES[reason]} before the model confirmed every estimate. {advice}")
    found += check_warnings(last.prediction, last.estimates, reason is StopReason.CONFIRMED)
    if (is_verified or study.is_offline) and gradient_error(last) > _ROUGH_GRADIENTS:
        found.append("Gradients by the design variables that the model reads may be rough.")
    return found


def _draft(
    session: Session, loop: Loop[FixedDesignState], asked: Mapping[str, Array]
) -> Analysis | None:
    """The estimates so far, without gradients."""
    if not (asked and loop.latest):
        return None
    study, summary = session.study, summary_of(loop.latest)

    def estimate(formula: Array) -> Estimate:
        value = plain(np.vectorize(summary.value, [float])(formula))
        error = plain(np.vectorize(summary.error, [float])(formula))
        return Estimate(value, error if np.isfinite(error).all() else None, False, {})

    return Analysis(
        status="unconfirmed",
        message=f"These are the estimates so far. {UNFINISHED}",
        design=study.space.design.named(summary.inputs.design),
        warnings=study.warnings,
        pictures=[],
        about=provenance(study, session.method),
        estimates={text: estimate(formula) for text, formula in asked.items()},
        **spent(study),
    )
