"""Verifiers for methods that sample the model itself, or make no check on it at all."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.acquisition.rule import Batch
from rbdo.arrays import Array
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.results.parts import LazyMapping
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.study.distance import design_distance
from rbdo.study.model_sample import ModelSample
from rbdo.verification.truncation import TruncationTest
from rbdo.verification.undefined import with_undefined
from rbdo.verification.verifier import Evidence, Resample


@dataclass(frozen=True)
class NoCheck:
    """The method's own estimates, which are worked out when they are first read."""

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        return evidence

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        def own() -> dict[Term, VerifiedEstimate]:
            values = prediction.approximation.estimate(prediction.terms).items()
            return {s: VerifiedEstimate(v, (v.value, v.value), Doubt.UNCHECKED) for s, v in values}

        return LazyMapping(own)

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        return estimates

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return {}


@dataclass(frozen=True)
class OwnSample(NoCheck):
    """For Monte Carlo at a fixed design, where the sample's own interval is the true one."""

    truncation: TruncationTest = field(default_factory=lambda: TruncationTest(64, aimed=False))

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        return with_undefined(prediction, _of_the_sample(prediction))

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        return self.truncation.applied(prediction, estimates)


@dataclass(frozen=True)
class Resampling(OwnSample):
    """For Monte Carlo in a search. The design was fitted to its sample, so another verifies it."""

    nearby: float = 1.0
    """Standard deviations, over which that sample's estimates are carried to another design."""

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        if not batch.converged:
            return evidence
        inputs, terms = prediction.inputs, prediction.terms
        fresh = _sample_of(prediction).again(inputs, terms)
        estimates = _of_the_sample(Prediction.at(fresh, inputs, terms, {}))
        return replace(evidence, resample=Resample(inputs, estimates))

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        found = {s.term: self._carried(evidence.resample, s) for s in prediction}
        return with_undefined(prediction, found) if converged else found

    def _carried(self, sample: Resample | None, statistic: Statistic) -> VerifiedEstimate:
        study, value = statistic.approximation.study, statistic.value
        if sample is None or design_distance(study, sample.inputs, statistic.inputs) > self.nearby:
            return VerifiedEstimate(value.within(np.inf), (value.value,) * 2, Doubt.TOO_FEW)
        change = value.value - statistic.estimator.at(sample.inputs).value
        return sample.estimates[statistic.term].moved(change, value)


def _sample_of(prediction: Prediction) -> ModelSample:
    assert isinstance(prediction.approximation, ModelSample)
    return prediction.approximation


def _of_the_sample(prediction: Prediction) -> dict[Term, VerifiedEstimate]:
    sample = _sample_of(prediction)
    return {
        s: VerifiedEstimate(value, prediction[s].accepted(value.value), bound=sample.is_unseen(s))
        for s, value in sample.estimate(prediction.terms).items()
    }
