"""A quantile. Its error is that of the probability of staying below it, over the density there."""

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.quantile import QuantileEstimator
from rbdo.estimators.tails import IndexEstimator
from rbdo.statistics.event import HARMLESS, EventStatistic
from rbdo.statistics.pooling import BatchEstimate
from rbdo.statistics.settings import MissedModeSettings

_ON_A_PLATEAU = 0.25  # of the rarer side: by more, no threshold gives the probability that is asked


class Quantile(EventStatistic):
    @property
    def _rare(self) -> float:
        return float(min(self.term.value, 1 - self.term.value))

    @property
    def event(self) -> IndexEstimator:
        assert isinstance(self.sampled, QuantileEstimator)
        return self.sampled.exceedance

    @property
    def has_candidates(self) -> bool:
        """It has none on a plateau: a value that the response keeps over a whole region."""
        below = special.ndtr(-self.event.value.value)
        return not abs(below - self.term.value) > _ON_A_PLATEAU * self._rare

    def _in_the_tail(self, values: Array) -> Array:
        """Which values lie past it on its rarer side, by more than the tolerance."""
        low, high = self.accepted(self.sampled.value.value)
        return values > high if self.term.value > 0.5 else values < low

    def is_ordinary(self, points: Array) -> Array:
        """A plateau is probed too, as the response may leave it again."""
        if self.has_candidates:
            return super().is_ordinary(points)
        return ~self._in_the_tail(self.predicted(points))

    def shows_missed_mode(self, points: Array, settings: MissedModeSettings) -> Array:
        if self.has_candidates:
            return super().shows_missed_mode(points, settings)
        return self._in_the_tail(self.observed(points)) & self.is_ordinary(points)

    @property
    def _per_correction(self) -> float:
        return float(np.divide(-1, self.event.density))

    def approach_estimate(self, residuals: Array) -> BatchEstimate:
        """On a plateau, each residual is the quantile's own error."""
        return BatchEstimate(self.inputs, self.sampled.value.value, 0, residuals, 0)

    def effect(self, bias: float, variance: float) -> float:
        return self._shift(special.ndtri(self._rare), bias, variance)

    def harmless_gap(self, value: float) -> float:
        return HARMLESS * self.tolerance * self._rare
