"""A probability, held as its reliability index so that either outcome keeps its digits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.lines import COARSE, REACH
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Value, index_value, reliability_index
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.inputs.shapes import normal_density
from rbdo.statistics.event import HARMLESS, EventStatistic
from rbdo.statistics.pooling import BatchEstimate, pool
from rbdo.statistics.settings import MOST_CUT, NEAR, NEGLIGIBLE, PoolingSettings

_SURELY_BROKEN = -4.0  # an index so far on the wrong side needs only a bound too
_OUT_OF_SIGHT = 1.5  # a limit state so far past its level is approached, not visited


class Probability(EventStatistic):
    """Its tolerance is a share of the rarer outcome."""

    is_probability = True

    @property
    def event(self) -> IndexEstimator:
        assert isinstance(self.sampled, IndexEstimator)
        return self.sampled

    @property
    def level(self) -> float:
        if self.limit is not None:
            return self.limit
        return NEGLIGIBLE if self.value.value > 0 else -NEGLIGIBLE

    def is_far(self, by: float = NEAR) -> bool:
        index = self.value.value if self.level > 0 else -self.value.value
        return not _SURELY_BROKEN < index < abs(self.level) + by

    @property
    def has_candidates(self) -> bool:
        return not self.is_far(_OUT_OF_SIGHT)

    def accepted(self, value: float) -> tuple[float, float]:
        rare = special.log_ndtr(-abs(value)) + np.log1p([self.tolerance, -self.tolerance])
        low, high = np.sort(-np.copysign(1, value) * special.ndtri_exp(rare))
        return float(low), float(high)

    def judged(self, value: Value) -> VerifiedEstimate:
        return replace(super().judged(value), bound=self.is_far() and abs(value.value) > REACH)

    def is_known(self, estimate: VerifiedEstimate) -> bool:
        """Far from its level, it need only be surely on that side."""
        if estimate.doubt or not self.is_far(0.0):
            return estimate.trusted
        low, high = estimate.value.interval or (-np.inf, np.inf)
        return estimate.trusted or not low <= self.level <= high

    @property
    def _enough(self) -> float:
        return max(self._room, 0.0 if self.limit is None else abs(self.value.value - self.limit))

    def _in_own_units(self, error: float) -> float:
        """A batch predicts an index, and its other numbers are probabilities."""
        return error / (float(normal_density(self.sampled.value.value)) + 1e-300)

    def _as_corrections(self, value: Value) -> float:
        ends = np.array(value.interval or (value.value,) * 2)
        return float(np.ptp(special.ndtr(-np.copysign(1, value.value) * ends)) / 2)

    def _pooled(
        self,
        here: Value,
        changes: Array,
        batches: Sequence[BatchEstimate],
        distances: Array,
        settings: PoolingSettings,
    ) -> tuple[Value, float] | None:
        """The probabilities of the rarer outcome are pooled, and carried over by their ratios."""
        if abs(here.value) > REACH:
            return None
        sign, indices = np.copysign(1.0, here.value), here.value + np.append(0, changes)
        now, *then = special.ndtr(-sign * np.clip(indices, -REACH, REACH))
        of_rare = [
            replace(
                b,
                predicted=float(special.ndtr(-sign * b.predicted)),
                corrections=sign * b.corrections,
            )
            for b in batches
        ]
        found = pool(of_rare, distances, now, np.array(then), True, self.tolerance * now, settings)
        rare = float(np.clip(found.estimate, now / MOST_CUT, 1 - now / MOST_CUT))
        index = index_value(rare, sign, here.slopes, found.error)
        return replace(index, slopes=here.slopes), found.runs

    def with_correction(self, correction: float, error: float) -> Value:
        """The interval is even in the root of the rarer outcome, as that of a count of events is."""
        own, sign = self.value, np.copysign(1.0, self.value.value)
        now = special.ndtr(-abs(own.value))
        rare = float(np.clip(now + sign * correction, now / MOST_CUT, 1 - now / MOST_CUT))
        if not rare:
            return own if own.interval else own.within(0.0)
        error = np.hypot(error, self._as_corrections(own))
        skew = min(error, rare) ** 2 / rare / 4
        ends = max(rare - error + skew, rare / MOST_CUT**3), rare + error + skew
        low, high = sorted(sign * reliability_index(end) for end in ends)
        return Value(sign * reliability_index(rare), own.slopes, (low, high))

    @property
    def can_be_bounded(self) -> bool:
        return self.is_far()

    def _index_if_off(self, offset: float) -> float:
        """The index of the rarer outcome, if the margin were so much nearer to it everywhere."""
        event, sign = self.event, self.event.domain.sign
        crossings = event.cross(self.inputs, event.lines, COARSE, sign * offset)
        return reliability_index(crossings.masses(sign).sum())

    def change(self, offset: float) -> float:
        ends = [self._index_if_off(by) for by in (-offset, offset)]
        return float(np.ptp(np.clip(ends, -REACH, REACH)) / 2)

    def bound(self, offset: float) -> Value:
        """The offset is at least two of the surrogate's standard deviations, at its level."""
        value, towards = self.value, self.event.domain.centres(abs(self.level))
        low, high = self.band(self.inputs.points(towards), np.ones(1))
        worst = self._index_if_off(max(offset, (high - low).max()))
        if abs(value.value) > REACH:  # it only points the way, so its own error is no matter
            return value.within(abs(value.value) - min(worst, REACH))
        return value.within(max(abs(value.value) - worst, 0) + self.event.value.error)

    def effect(self, bias: float, variance: float) -> float:
        return self._shift(min(abs(self.value.value), REACH), bias, variance) / self.operand_slope

    def harmless_gap(self, value: float) -> float:
        """More is harmless if the limit would hold even so."""
        rare, to_spare = special.ndtr(-abs(value)), 0.0
        if self.limit is not None and self.limit * value > 0:
            to_spare = special.ndtr(-abs(self.limit) - NEAR) - rare
        return float(max(HARMLESS * self.tolerance * rare, to_spare, special.ndtr(-NEGLIGIBLE)))
