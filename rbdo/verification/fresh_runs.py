"""Verify a surrogate's statistics on runs that it has not seen: test, and only then train."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.acquisition.exploration import HalfSpaceProbes
from rbdo.acquisition.rule import Batch
from rbdo.acquisition.sample_size import ENOUGH_RUNS
from rbdo.arrays import Array
from rbdo.estimators.value import Value
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.settings import MissedModeSettings, PoolingSettings
from rbdo.statistics.statistic import Statistic
from rbdo.study.distance import design_distance
from rbdo.verification.control_variate import controlled
from rbdo.verification.repeating import is_too_noisy, repeat_if_rough
from rbdo.verification.rows import row_doubt
from rbdo.verification.truncation import TruncationTest
from rbdo.verification.undefined import with_undefined
from rbdo.verification.verifier import Evidence, Residuals


@dataclass(frozen=True)
class FreshRuns:
    """Pools the batches near a design into an interval or, for an idle statistic, gives a bound.

    A statistic that rests on no surrogate keeps the interval of its own sampling.
    """

    exploration: HalfSpaceProbes = field(default_factory=HalfSpaceProbes)
    """Nothing is trusted while it has probes due."""
    follows_up: bool = True
    """Whether the surrogate learns from the runs, and so can take up a mode that it missed."""
    pooling: PoolingSettings = field(default_factory=PoolingSettings)
    missed_mode: MissedModeSettings = field(default_factory=MissedModeSettings)
    truncation: TruncationTest = field(default_factory=TruncationTest)
    nearby: float = 2.0
    """Standard deviations. Runs for a design further away say nothing about this one."""
    least_error: float = 0.25
    """Of the tolerance. No interval is narrower, since modes past the probes go unseen."""
    safety: float = 2.0
    """A bound allows for so many times the worst residual."""
    loosest: float = 20.0
    """Times the tolerance. A wider interval of a probability gives way to a bound that is narrower."""
    least_for_a_bound: int = 3
    """Fresh runs in the latest round."""

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        prediction.study.require_steady(batch.points_at(batch.u))
        repeat_if_rough(prediction, is_last=False)
        evidence = evidence.with_probe_points(batch.points_at(batch.probes))
        if not len(evidence.missed_modes):  # else the batch was drawn before their mode was known
            for statistic in prediction.fitted:
                evidence = _with_sample(evidence, statistic, batch)
        missed = [batch.probes[:0]]
        for statistic in prediction.fitted if len(batch.probes) else ():
            found = self._missed_modes(evidence, prediction, statistic, self.missed_mode)
            missed += [found] * self.follows_up
            if len(found):  # its batches have measured only the modes that were known
                evidence = _without(evidence, statistic)
        return replace(evidence, missed_modes=np.vstack(missed))

    def _missed_modes(
        self,
        evidence: Evidence,
        prediction: Prediction,
        statistic: Statistic,
        settings: MissedModeSettings,
    ) -> Array:
        """Probes (normals, the newest first) at which the model does what the surrogate rules out."""
        points, u = self.exploration.near(prediction, evidence.probe_points)
        return u[statistic.shows_missed_mode(points, settings)][::-1] if len(u) else u

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        found = {statistic.term: self._estimate(evidence, statistic) for statistic in prediction}
        if not converged:
            return found
        are_due = bool(len(self.exploration.due(prediction, evidence.probe_points)))
        for statistic in prediction:
            doubt = self._doubt(evidence, prediction, statistic, are_due) or statistic.own_doubt()
            doubt = doubt or row_doubt(statistic)
            found[statistic.term] = replace(own := found[statistic.term], doubt=doubt or own.doubt)
        # A surrogate that does not learn may never show a gap that its fresh runs met.
        drawn = {} if self.follows_up else evidence.comparisons
        found = _with_noise(prediction, found)
        return with_undefined(prediction, found, [s for s in drawn if np.isnan(drawn[s][0]).any()])

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        repeat_if_rough(prediction, is_last=True)
        return self.truncation.applied(prediction, _with_noise(prediction, estimates))

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return evidence.comparisons

    def _estimate(self, evidence: Evidence, statistic: Statistic) -> VerifiedEstimate:
        """The pooled estimate, if enough runs stand behind it; else a bound, if that can do."""
        if not statistic.is_fitted:
            return statistic.judged(statistic.value)
        pooled = self._pooled(evidence, statistic)
        sound = pooled if pooled and not pooled.doubt else None
        if sound and not (statistic.is_probability and sound.error_ratio > self.loosest):
            return sound
        # Batches from a design where it was far likelier may say less than a bound does.
        bound = self._bound(evidence, statistic) if statistic.can_be_bounded else None
        if bound and not (sound and sound.value.error <= bound.error):
            return replace(statistic.judged(bound), bound=True)
        return pooled or replace(
            statistic.judged(statistic.value.within(np.inf)), doubt=Doubt.TOO_FEW
        )

    def _pooled(self, evidence: Evidence, statistic: Statistic) -> VerifiedEstimate | None:
        batches = evidence.batches.get(statistic.term, ())
        distances = np.array([_distance(statistic, batch.inputs) for batch in batches])
        near = [
            batch for batch, apart in zip(batches, distances, strict=True) if apart < self.nearby
        ]
        found = (
            statistic.pooled(near, distances[distances < self.nearby], self.pooling)
            if near
            else None
        )
        if found is None:
            return None
        value, runs = found
        judged = statistic.judged(value)
        least = value.value + self.least_error * (np.array(judged.accepted) - value.value)
        ends = np.array([least, judged.value.interval])
        value = replace(value, interval=(ends[:, 0].min(), ends[:, 1].max()))
        doubt = Doubt.TOO_FEW if runs < ENOUGH_RUNS else None
        return replace(judged, value=value, doubt=doubt, runs=runs)

    def _bound(self, evidence: Evidence, statistic: Statistic) -> Value | None:
        """The statistic if its operand were off everywhere by more than any fresh run has shown."""
        for seen in evidence.residuals.get(statistic.term, ()):
            is_sound = (
                len(seen.values) >= self.least_for_a_bound and not np.isnan(seen.values).any()
            )
            if is_sound and _distance(statistic, seen.inputs) <= self.nearby:
                return statistic.bound(self.safety * np.abs(seen.values).max())
        return None

    def _doubt(
        self, evidence: Evidence, prediction: Prediction, statistic: Statistic, probes_due: bool
    ) -> Doubt | None:
        if not statistic.is_fitted:
            return None
        if not statistic.is_probability and prediction.study.evaluator.has_gaps:
            return Doubt.NO_VALUE
        outright = replace(self.missed_mode, near_miss=None)
        if len(self._missed_modes(evidence, prediction, statistic, outright)):
            return Doubt.MISSED_MODE
        return Doubt.UNPROBED if probes_due else None


def _with_noise(prediction: Prediction, estimates: Estimates) -> dict[Term, VerifiedEstimate]:
    noisy = [s.term for s in prediction.fitted if is_too_noisy(s, estimates[s.term])]
    return {**estimates, **{s: replace(estimates[s], doubt=Doubt.NOISY) for s in noisy}}


def _is_other_choice(statistic: Statistic, inputs: InputsAtDesign) -> bool:
    """A model may do anything between two values of a catalogue, as by looking each up in a table.
    So runs verify a design only if they share its values of the discrete variables that it reads."""
    differs = inputs.design != statistic.inputs.design
    return bool(differs[statistic.approximation.study.read_choices].any())


def _distance(statistic: Statistic, inputs: InputsAtDesign) -> float:
    if _is_other_choice(statistic, inputs):
        return np.inf
    return design_distance(statistic.approximation.study, inputs, statistic.inputs)


def _with_sample(evidence: Evidence, statistic: Statistic, batch: Batch) -> Evidence:
    term, inputs = statistic.term, statistic.inputs
    if not len(points := batch.points_at(batch.testing(term))):
        return evidence
    true, predicted = statistic.observed(points), statistic.predicted(points)
    others = (r for r in evidence.residuals.get(term, ()) if _is_other_choice(statistic, r.inputs))
    residuals = {**evidence.residuals, term: (*others, Residuals(inputs, true - predicted))}
    comparisons, batches, found = dict(evidence.comparisons), dict(evidence.batches), None
    if term in batch.draws:
        comparisons[term] = np.array([true, predicted])
        found = statistic.batch_estimate(batch.draws[term], true, predicted, batch.converged)
        if term in batch.controls:
            found = controlled(found, statistic, batch.draws[term], points, batch.controls[term])
    elif term in batch.approaches:
        found = statistic.approach_estimate(true - predicted)
    if found:
        batches[term] = (*batches.get(term, ()), found)
    return replace(evidence, batches=batches, residuals=residuals, comparisons=comparisons)


def _without(evidence: Evidence, statistic: Statistic) -> Evidence:
    """Drop what was seen of a statistic, but at other values of a catalogue."""
    term = statistic.term
    batches = [b for b in evidence.batches.get(term, ()) if _is_other_choice(statistic, b.inputs)]
    seen = [r for r in evidence.residuals.get(term, ()) if _is_other_choice(statistic, r.inputs)]
    return replace(
        evidence,
        batches={**evidence.batches, term: tuple(batches)},
        residuals={**evidence.residuals, term: tuple(seen)},
    )
