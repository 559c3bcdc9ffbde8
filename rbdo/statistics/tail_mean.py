"""The mean of a response's upper tail, `cvar`. Only the excess over its quantile counts."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.cubature import Scatter
from rbdo.estimators.rules import Rule
from rbdo.estimators.tail_mean import TailMeanEstimator
from rbdo.inputs.shapes import normal_density
from rbdo.statistics.candidates import DEVIATIONS, Candidates, Draw, shares
from rbdo.statistics.moments import Mean, band_std
from rbdo.statistics.pooling import BatchEstimate
from rbdo.statistics.settings import LOSS_RADIUS, CandidateSettings

_OF_A_TAIL = 1e-3  # it is probed for losses so much rarer than its tail, if that is further


class TailMean(Mean):
    @property
    def tail(self) -> TailMeanEstimator:
        assert isinstance(self.sampled, TailMeanEstimator)
        return self.sampled

    @property
    def _share(self) -> float:
        return 1 - self.term.value

    @property
    def _of_a_normal(self) -> float:
        """By how many standard deviations a normal's cvar lies above its mean; at least 1."""
        return max(normal_density(special.ndtri(self.term.value)) / self._share, 1.0)

    @property
    def sample_group(self) -> Hashable:
        return self.term

    def _on_rule(self, rule: Rule, settings: CandidateSettings) -> Candidates:
        (u, weights), excess = rule, self.tail.excess
        low, high = np.nan_to_num(excess(np.array(self.band(self.inputs.points(u), DEVIATIONS))))
        # The defensive draws go alike to every node, to the tail, and to what carries its mean.
        defensive = (
            1 / len(u) + shares(weights * (high[0] > 0)) + shares(weights * (low[0] + high[0]))
        )

        def terms(picks: Array, true: Array, predicted: Array) -> Array:
            return weights[picks] * (excess(true) - excess(predicted))

        expected = np.nan_to_num(weights * band_std(low, high, settings))
        return Candidates(u, expected, np.nan_to_num(defensive), terms)

    @property
    def _loss_radius(self) -> float:
        return max(LOSS_RADIUS, float(-special.ndtri(_OF_A_TAIL * self._share)))

    def integrand(self, operand: Array) -> Array:
        return self.tail.excess(operand)

    def _loss(self, values: Array) -> Array:
        return self.tail.excess(values)

    def _lacking(self, true: Array, predicted: Array, offset: float) -> Array:
        """Candidates test the tail that is predicted, so only more of it is news."""
        return self._loss(true) - self._loss(predicted + offset)

    def _scale(self, value: float, scatter: Scatter) -> float:
        """The scatter of a long tail is that of a normal with the same mean and cvar."""
        std = max(scatter.std, (value - scatter.mean) / self._of_a_normal)
        return super()._scale(value, scatter._replace(std=std))

    def _of_unseen_loss(self, mean: float) -> float:
        return mean / self._share

    def batch_estimate(
        self, draw: Draw, true: Array, predicted: Array, is_check: bool
    ) -> BatchEstimate:
        """It rests on the surrogate's quantile, and gains the probability that truly lies on that
        one's other side, times how far. That is of second order, but for a plateau."""
        found, quantile = (
            super().batch_estimate(draw, true, predicted, is_check),
            self.tail.quantile,
        )
        gaps = np.where((true - quantile) * (predicted - quantile) < 0, true - quantile, 0.0)
        bias = abs(float(draw.corrections(quantile + gaps, quantile - gaps).mean()))
        return replace(found, error=found.error + bias)

    @property
    def can_be_bounded(self) -> bool:
        return False

    def effect(self, bias: float, variance: float) -> float:
        std = self.scatter.std
        return float(bias + self._of_a_normal * (np.sqrt(std**2 + variance) - std))
