"""The fresh runs of a study, and the interval that they give each statistic at any design."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbdo.acquisition import exploration as lookout
from rbdo.acquisition.verification_samples import ENOUGH_RUNS, Plan
from rbdo.arrays import Array
from rbdo.estimators.lines import COARSE, REACH
from rbdo.estimators.value import Value, index_value, reliability_index
from rbdo.estimators.verified import MOST_CUT, VerifiedEstimate, accepted_index, accepted_range
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import Draw
from rbdo.statistics.pooling import Batch, pool
from rbdo.statistics.prediction import Prediction
from rbdo.verification.truncation import TRUNCATED, UNTESTED
from rbdo.verification.undefined import is_counted, telling_gap

NO_VALUE = "some runs have no value, so moments and quantiles are unknown"
NO_MOMENT = "ever rarer values keep adding to it, so this moment may not exist"
HIDDEN = "the model fails where its surrogate is sure that it does not"
UNPROBED = "no run has yet looked for other failure regions"
TOO_FEW = "too few fresh runs have tested it"
NO_CHANGE = "no run has seen its response differ from 0, so a rarer loss may be all of it"
UNDEFINED = "its formula is undefined often enough to change it"
INCURABLE = NO_VALUE, NO_MOMENT, NO_CHANGE, UNDEFINED, TRUNCATED, UNTESTED
"""The doubts that more runs would not lift."""
ASSUMED = (
    "That assumes a repeatable model, inputs that scatter as stated, and no failure or loss "
    "hidden between the runs."
)

_NEARBY = 2.0  # standard deviations; runs for a design further away say nothing about this one
_UNSEEN = 0.25  # of the tolerance: no interval is narrower, as modes past the probes go unseen
_SAFETY = 2.0  # a bound allows for so many times the worst residual, and the surrogate's deviation
_LEAST_FOR_A_BOUND = 3  # fresh runs in the latest round


@dataclass(frozen=True)
class Residuals:
    inputs: InputsAtDesign
    values: Array


class Evidence:
    """`comparisons` are the true and the predicted operand at each statistic's latest runs.

    `surprises` are the latest probes, as standard normals, that a surrogate has yet to learn from.
    """

    def __init__(self) -> None:
        self.comparisons: dict[Term, tuple[Array, Array]] = {}
        self._batches: dict[Term, list[Batch]] = defaultdict(list)
        self._residuals: dict[Term, Residuals] = {}
        self._own: tuple[InputsAtDesign, dict[Term, VerifiedEstimate]] | None = None
        self.surprises = np.empty((0, 0))

    def add(self, prediction: Prediction, plan: Plan) -> None:
        """Take in the runs of a plan, and compare them with the surrogate that it was made for."""
        approximation, inputs = prediction.approximation, prediction.inputs
        study = approximation.study
        if plan.resample:
            self._own = inputs, approximation.own_findings(list(prediction.estimators), inputs)
            return
        study.require_steady(inputs.points(plan.u))
        study.probes = np.vstack([study.probes, inputs.points(plan.probes)])
        if not len(self.surprises):  # else the plan was made before their mode was known
            for statistic in prediction.fitted:
                self._compare(prediction, plan, statistic)
        self.surprises = plan.probes[:0]
        for statistic in prediction.fitted if len(plan.probes) else ():
            found = lookout.surprises(prediction, statistic)
            if approximation.learns:
                upsets = lookout.upsets(prediction, statistic, plan.probes)
                found = np.unique(np.vstack([found, upsets]), axis=0)
                self.surprises = np.vstack([self.surprises, found])
            if len(found):  # its batches have measured only the modes that were known
                self._batches[statistic].clear()
                self._residuals.pop(statistic, None)

    def _compare(self, prediction: Prediction, plan: Plan, statistic: Term) -> None:
        inputs = prediction.inputs
        if not len(points := inputs.points(plan.testing(statistic))):
            return
        true, guess = prediction.observed(statistic, points), prediction.surface(statistic)(points)
        self._residuals[statistic] = Residuals(inputs, true - guess)
        if statistic in plan.draws:
            self.comparisons[statistic] = true, guess
            self._batches[statistic].append(_batch(prediction, statistic, plan, true, guess))
        elif statistic.op == "quantile" and statistic in plan.approaches:  # it is on a plateau
            value = prediction.sampled(statistic).value.value
            self._batches[statistic].append(Batch(inputs, value, 0, true - guess, 0))

    def findings(self, prediction: Prediction, probed: bool = True) -> dict[Term, VerifiedEstimate]:
        """What is known of each statistic. Without `probed`, no doubt is looked for."""
        if prediction.approximation.resamples:
            found = {s: self._resampled(prediction, s) for s in prediction.estimators}
            return self._with_undefined(prediction, found) if probed else found
        read = prediction.fitted
        found = {
            s: self._finding(prediction, s)
            if s in read
            else _judged(prediction, s, estimator.value)
            for s, estimator in prediction.estimators.items()
        }
        if not probed:
            return found
        are_due = bool(len(lookout.probes_due(prediction)))
        found = {
            s: replace(finding, doubt=_doubt(prediction, s, s in read, are_due) or finding.doubt)
            for s, finding in found.items()
        }
        return self._with_undefined(prediction, found)

    def _with_undefined(
        self, prediction: Prediction, findings: dict[Term, VerifiedEstimate]
    ) -> dict[Term, VerifiedEstimate]:
        approximation, inputs = prediction.approximation, prediction.inputs

        def is_undefined(s: Term) -> bool:
            value, level = findings[s].value.value, prediction.levels.get(s)
            # A surrogate that does not learn may never show what its fresh runs did.
            seen = self.comparisons.get(s, (np.empty(0),))[0]
            is_seen = not approximation.learns and np.isnan(seen).any()
            return bool(is_seen or telling_gap(approximation, inputs, s, value, level))

        gaps = [s for s in findings if not is_counted(approximation, s) and is_undefined(s)]
        return findings | {s: replace(findings[s], doubt=UNDEFINED) for s in gaps}

    def _finding(self, prediction: Prediction, statistic: Term) -> VerifiedEstimate:
        """The pooled estimate, if enough runs stand behind it; else a bound, if that can do."""
        pooled = self._pooled(prediction, statistic)
        if pooled and not pooled.doubt:
            return pooled
        if _may_be_bounded(prediction, statistic) and (bound := self._bound(prediction, statistic)):
            return replace(_judged(prediction, statistic, bound), bound=True)
        unknown = prediction.estimators[statistic].value.within(np.inf)
        return pooled or replace(_judged(prediction, statistic, unknown), doubt=TOO_FEW)

    def _pooled(self, prediction: Prediction, statistic: Term) -> VerifiedEstimate | None:
        estimator, inputs = prediction.estimators[statistic], prediction.inputs
        study, tolerance = prediction.approximation.study, prediction.approximation.tolerance
        near = [(b, study.distance(b.inputs, inputs)) for b in self._batches[statistic]]
        near = [(batch, distance) for batch, distance in near if distance < _NEARBY]
        if not near or (statistic.op == "beta" and abs(estimator.value.value) > REACH):
            return None
        batches, distances = [batch for batch, _ in near], np.array([d for _, d in near])
        values = np.array(
            [estimator.at(b.inputs).value if d else estimator.value.value for b, d in near]
        )
        if statistic.op == "beta":
            sign = np.copysign(1.0, estimator.value.value)
            now, *then = special.ndtr(
                -sign * np.clip([estimator.value.value, *values], -REACH, REACH)
            )
            batches, room = [_of_rare(batch, sign) for batch in batches], tolerance * now
            found = pool(batches, distances, now, np.array(then), True, room)
            rare = float(np.clip(found.estimate, now / MOST_CUT, 1 - now / MOST_CUT))
            index = index_value(rare, sign, estimator.value.slopes, found.error)
            value = replace(index, slopes=estimator.value.slopes)
        else:
            room = float(np.ptp(_judged(prediction, statistic, estimator.value).accepted)) / 2
            found = pool(batches, distances, estimator.value.value, values, False, room)
            least = estimator.value.value / MOST_CUT if statistic.op == "variance" else -np.inf
            value = Value(max(found.estimate, least), estimator.value.slopes).within(found.error)
        doubt = TOO_FEW * (found.runs < ENOUGH_RUNS)
        finding = _judged(prediction, statistic, value)
        least = value.value + _UNSEEN * (np.array(finding.accepted) - value.value)
        ends = np.array([least, finding.value.interval])
        value = replace(value, interval=(ends[:, 0].min(), ends[:, 1].max()))
        return replace(finding, value=value, doubt=doubt, runs=found.runs)

    def _bound(self, prediction: Prediction, statistic: Term) -> Value | None:
        """The statistic if its operand were off everywhere by more than any fresh run has shown."""
        seen, inputs = self._residuals.get(statistic), prediction.inputs
        if (
            seen is None
            or len(seen.values) < _LEAST_FOR_A_BOUND
            or np.isnan(seen.values).any()
            or prediction.approximation.study.distance(seen.inputs, inputs) > _NEARBY
        ):
            return None
        off, value = _SAFETY * np.abs(seen.values).max(), prediction.estimators[statistic].value
        if statistic.op == "variance":
            return value.within(value.error + off * (off + 2 * np.sqrt(abs(value.value))))
        if statistic.op != "beta":
            return value.within(value.error + off)
        event = prediction.event(statistic)
        sign, towards = event.domain.sign, event.domain.centres(abs(prediction.level(statistic)))
        low, high = prediction.approximation.band(statistic, inputs.points(towards), np.ones(1))
        off = max(off, _SAFETY * (high - low).max() / 2)
        worst = event.cross(inputs, event.lines, COARSE, sign * off).masses(sign).sum()
        if abs(value.value) > REACH:  # it only points the way, so its own error is no matter
            return value.within(abs(value.value) - min(reliability_index(worst), REACH))
        return value.within(max(abs(value.value) - reliability_index(worst), 0) + event.value.error)

    def _resampled(self, prediction: Prediction, statistic: Term) -> VerifiedEstimate:
        """For a method that samples the model afresh: that sample, carried to this design."""
        estimator, study = prediction.estimators[statistic], prediction.approximation.study
        if self._own is None or study.distance(self._own[0], prediction.inputs) > _NEARBY / 2:
            return VerifiedEstimate(
                estimator.value.within(np.inf), (estimator.value.value,) * 2, TOO_FEW
            )
        inputs, findings = self._own
        return findings[statistic].moved(
            estimator.value.value - estimator.at(inputs).value, estimator.value
        )


def _may_be_bounded(prediction: Prediction, statistic: Term) -> bool:
    """Whether residuals at other points say enough. They say nothing of a tail that carries it."""
    if statistic.op in ("mean", "variance"):
        return not len(prediction.response(statistic).centres)
    return prediction.is_far(statistic)


def _batch(prediction: Prediction, statistic: Term, plan: Plan, true: Array, guess: Array) -> Batch:
    draw, value = plan.draws[statistic], prediction.sampled(statistic).value
    corrections = np.nan_to_num(draw.corrections(true, guess))
    predicted, error, expected = value.value, value.error, draw.sites.expected.sum()
    if statistic.op == "beta":  # held as an index, so that either outcome keeps its digits
        ends = np.array(value.interval or (predicted,) * 2)
        error = float(np.ptp(special.ndtr(-np.copysign(1, predicted) * ends)) / 2)
    elif statistic.op == "quantile":
        density = prediction.event(statistic).crossings.densities.sum()
        corrections, expected = -corrections / density, expected / density
    elif statistic.op == "cvar":
        error += _quantile_bias(prediction.tail(statistic).quantile, draw, true, guess)
    return Batch(prediction.inputs, predicted, error, corrections, float(expected))


def _quantile_bias(quantile: float, draw: Draw, true: Array, guess: Array) -> float:
    """What a cvar gains from resting on the surrogate's quantile: the probability that truly lies
    on its other side, times how far. That is of second order, unless the response has a plateau."""
    gaps = np.where((true - quantile) * (guess - quantile) < 0, true - quantile, 0.0)
    return abs(float(draw.corrections(quantile + gaps, quantile - gaps).mean()))


def _of_rare(batch: Batch, sign: float) -> Batch:
    """A batch for an index, as one for the probability of failure (`sign` 1) or of safety (-1)."""
    rare = float(special.ndtr(-sign * batch.predicted))
    return replace(batch, predicted=rare, corrections=sign * batch.corrections)


def _judged(prediction: Prediction, statistic: Term, value: Value) -> VerifiedEstimate:
    """A value, with what the tolerance allows about it."""
    tolerance = prediction.approximation.tolerance
    value = value if value.interval else value.within(0.0)
    if statistic.op == "beta":
        is_bound = prediction.is_far(statistic) and abs(value.value) > REACH
        return VerifiedEstimate(value, accepted_index(value.value, tolerance), bound=is_bound)
    scatter = prediction.response(statistic).scatter
    if statistic.op in MOMENTS and statistic in prediction.fitted:
        # A loss of the response's own size may hide beyond the furthest probe.
        unseen = (scatter.size or 1.0) * special.ndtr(-lookout.FLAT_REACH)
        unseen /= 1 - statistic.value if statistic.op == "cvar" else 1
        value = value.within(max(value.error, unseen ** (2 if statistic.op == "variance" else 1)))
    return VerifiedEstimate(value, accepted_range(statistic, value.value, scatter, tolerance))


def _doubt(prediction: Prediction, statistic: Term, is_fitted: bool, probes_due: bool) -> str:
    """Why a statistic's interval is not to be relied on, however narrow it is."""
    approximation = prediction.approximation
    if statistic.op != "beta" and is_fitted and approximation.study.evaluator.failed:
        return NO_VALUE
    if is_fitted and len(lookout.surprises(prediction, statistic)):
        return HIDDEN
    if is_fitted and probes_due:
        return UNPROBED
    if statistic.op not in MOMENTS:
        return ""
    response = prediction.response(statistic)
    if is_fitted and not response.scatter.size and lookout.is_flat(prediction, statistic):
        return NO_CHANGE
    return NO_MOMENT * (not response.converges(approximation.tolerance))
