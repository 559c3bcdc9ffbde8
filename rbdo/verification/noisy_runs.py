"""Verify the statistics of a stochastic model, on runs that were drawn for them near the design.

Each run is judged by a fit that has left it out. So all of them serve again in each round.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special
from scipy.spatial import distance

from rbdo.acquisition.exploration import HalfSpaceProbes
from rbdo.acquisition.noisy_samples import ENOUGH_NOISY_RUNS, over_noise
from rbdo.acquisition.rule import Batch
from rbdo.arrays import Array
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.statistics.event import EventStatistic
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.study.noisy_runs import NoisyApproximation
from rbdo.verification.truncation import TruncationTest
from rbdo.verification.undefined import with_undefined
from rbdo.verification.verifier import Evidence, Sample

_IDLE = 1.0  # an index so far past its limit needs no runs of its own
_RULED_OUT = 4.0  # the rank of the noise that a probe would need, for the law not to explain it
_RUNS_PER_FREEDOM = 4  # a few large terms carry the variance
_MOST_BORROWED = 1000


@dataclass(frozen=True)
class NoisyRuns:
    exploration: HalfSpaceProbes = field(default_factory=HalfSpaceProbes)
    truncation: TruncationTest = field(default_factory=TruncationTest)
    nearby: float = 0.15
    """Of a design variable's size. Runs for a design further away only train."""
    slope_error: float = 0.3
    """The share that is in doubt of the change from the runs' mean design to this one."""
    misfit: float = 1.05
    """Widens each interval for the error of the fitted scale, which no residual shows."""
    least_error: float = 0.25
    """Of the tolerance, as for a repeatable model."""

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        prediction.study.require_steady(batch.points_at(batch.u))
        samples = dict(evidence.samples)
        for term, u in batch.approaches.items():
            samples[term] = (*samples.get(term, ()), Sample(batch.inputs, batch.points_at(u)))
        return replace(evidence, samples=samples).with_probe_points(batch.points_at(batch.probes))

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        found = {}
        for statistic in prediction:
            if (key := (NoisyRuns, statistic.term)) not in prediction.memo:
                prediction.memo[key] = self._estimate(evidence, prediction, statistic)
            found[statistic.term] = prediction.memo[key]
        if not converged:
            return found
        are_due = bool(len(self.exploration.due(prediction, evidence.probe_points)))
        for statistic in prediction.fitted:
            doubt = self._doubt(evidence, prediction, statistic) or statistic.own_doubt()
            doubt = doubt or (Doubt.UNPROBED if are_due else found[statistic.term].doubt)
            found[statistic.term] = replace(found[statistic.term], doubt=doubt)
        return with_undefined(prediction, found)

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        return self.truncation.applied(prediction, estimates)

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return {}

    def _estimate(
        self, evidence: Evidence, prediction: Prediction, statistic: Statistic
    ) -> VerifiedEstimate:
        if not statistic.is_fitted:
            return statistic.judged(statistic.value)
        samples = self._near(evidence, prediction, statistic)
        points = np.vstack([evidence.probe_points[:0], *(sample.points for sample in samples)])
        points = (
            points[~np.isnan(prediction.study.recorded(points)).any(axis=1)]
            if len(points)
            else points
        )
        is_idle = len(points) < ENOUGH_NOISY_RUNS and statistic.is_far(_IDLE)
        if len(points) < ENOUGH_NOISY_RUNS and not is_idle:
            unknown = statistic.judged(statistic.value.within(np.inf))
            return replace(unknown, doubt=Doubt.TOO_FEW, runs=len(points))
        fitted = _fitted(prediction)
        others = np.setdiff1d(
            np.arange(len(fitted.surrogate.x)), _rows(fitted, evidence.probe_points)
        )
        found = over_noise(prediction, statistic).correction(
            _rows(fitted, points), points, others[-_MOST_BORROWED:]
        )
        variance = max(found.seen, (found.seen + found.expected) / 2)
        freedom = max(len(points), ENOUGH_NOISY_RUNS) / _RUNS_PER_FREEDOM
        error = self.misfit * special.stdtrit(freedom, 0.975) * np.sqrt(variance)
        value = statistic.with_correction(found.value, error)
        if is_idle:
            return replace(statistic.judged(value), bound=True)
        judged, low, high = statistic.judged(value), *(value.interval or (0.0, 0.0))
        drift = self.slope_error * _change_from(samples, statistic)
        least = self.least_error * np.abs(np.subtract(judged.accepted, value.value))
        below, above = np.maximum(np.hypot([value.value - low, high - value.value], drift), least)
        value = replace(value, interval=(value.value - below, value.value + above))
        return replace(judged, value=value, runs=len(points))

    def _near(
        self, evidence: Evidence, prediction: Prediction, statistic: Statistic
    ) -> list[Sample]:
        """Those of its group. Each value of a catalogue that the model reads needs its own."""
        design, study = prediction.inputs.design, prediction.study
        most = self.nearby * study.space.design.sizes(design) * ~study.read_choices
        group = [s.term for s in prediction.fitted if s.sample_group == statistic.sample_group]
        return [
            sample
            for term in group
            for sample in evidence.samples.get(term, ())
            if len(sample.points) and (np.abs(sample.inputs.design - design) <= most).all()
        ]

    def _doubt(
        self, evidence: Evidence, prediction: Prediction, statistic: Statistic
    ) -> Doubt | None:
        fitted = _fitted(prediction)
        if prediction.study.evaluator.has_gaps:
            return Doubt.NO_LAW
        is_mean = statistic.term.op == "mean"
        if not is_mean and any(
            map(fitted.surrogate.has_atom, statistic.term.args[0].columns("output"))
        ):
            return Doubt.ATOM
        points = self.exploration.near(prediction, evidence.probe_points)[0]
        if not (isinstance(statistic, EventStatistic) and len(points)):
            return None
        ranks, side = np.array([[-_RULED_OUT], [_RULED_OUT]]), statistic.rare_side
        threshold = statistic.threshold(points)
        allowed = fitted.at_ranks(fitted.operand(statistic.term), points, ranks) - threshold
        is_rare = side * (statistic.observed(points) - threshold) < 0
        return Doubt.MISSED_MODE if (is_rare & (side * allowed > 0).all(axis=0)).any() else None


def noise_warnings(prediction: Prediction, estimates: Estimates, is_confirmed: bool) -> list[str]:
    """Of risks that are smaller than the runs of a stochastic model can vouch for."""
    if not isinstance(fitted := prediction.approximation, NoisyApproximation):
        return []
    if not (is_confirmed or any(estimate.trusted for estimate in estimates.values())):
        return []
    indices = [
        estimates[s.term].value.value if s.limit is None else s.limit
        for s in prediction.fitted
        if s.is_probability
    ]
    tails = [s.term.value for s in prediction.fitted if s.term.op in ("quantile", "cvar")]
    least = min([*special.ndtr(-np.abs(indices)), *tails, *(1 - p for p in tails)], default=1.0)
    if least >= fitted.unseen_risk:
        return []
    return [
        f"A risk of {least:.2g} holds only for the scatter that the runs have shown. An event inside "
        f"the model as likely as {fitted.unseen_risk:.2g} could have missed all "
        f"{len(fitted.surrogate.x)} of them, and would add to it."
    ]


def _fitted(prediction: Prediction) -> NoisyApproximation:
    assert isinstance(prediction.approximation, NoisyApproximation)
    return prediction.approximation


def _rows(fitted: NoisyApproximation, points: Array) -> Array:
    """Those of the surrogate's runs that were made for some points, or in their place."""
    x = fitted.surrogate.x
    spreads = np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)
    return distance.cdist(fitted.study.arguments(points) / spreads, x / spreads).argmin(axis=1)


def _change_from(samples: list[Sample], statistic: Statistic) -> float:
    """How much the statistic differs from that at the samples' mean design, with no cancelling."""
    inputs, counts = statistic.inputs, [len(sample.points) for sample in samples]
    offset = np.average([sample.inputs.design for sample in samples], 0, counts) - inputs.design
    if not np.abs(offset).max(initial=0) > 1e-9 * np.abs(inputs.design).max(initial=0):
        return 0.0
    slopes = inputs.by_design(statistic.value.slopes(inputs.moving))
    return float(np.abs(np.nan_to_num(slopes) * offset).sum())
