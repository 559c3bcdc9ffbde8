"""A probability that is one of hundreds, and shares its lines and its runs with those like it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from rbdo.arrays import Array, Surface
from rbdo.estimators.families import MemberEstimator
from rbdo.estimators.lines import REACH
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Value
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import Candidates, Draw
from rbdo.statistics.pooling import BatchEstimate
from rbdo.statistics.probability import Probability
from rbdo.statistics.settings import CandidateSettings, PoolingSettings


class Member(Probability):
    """Each run gives every member's residual. So one draw, on the limit state of the first in a
    group, corrects them all, each by its own residuals."""

    @property
    def member(self) -> MemberEstimator:
        assert isinstance(self.estimator, MemberEstimator)
        return self.estimator

    @property
    def event(self) -> IndexEstimator:
        assert isinstance(self.member.alone, IndexEstimator)
        return self.member.alone

    @cached_property
    def margin(self) -> Surface:
        return self.predicted

    @property
    def rare_side(self) -> float:
        return float(np.copysign(1, self.value.value))

    @property
    def spread(self) -> float:
        return float(self.member.shared.family.spreads[self.member.place])

    @property
    def operand_slope(self) -> float:
        return float(self.member.shared.slopes[self.member.place])

    def change_to(self, inputs: InputsAtDesign, is_near: bool) -> float:
        return self.member.change_to(inputs)

    @property
    def sample_group(self) -> Hashable:
        shared = self.member.shared
        return shared, int(shared.groups[self.member.place])

    def candidates(
        self, group: Sequence[Self], settings: CandidateSettings, rng: np.random.Generator
    ) -> list[Candidates]:
        own = super().candidates(group[:1], settings, rng)
        return [member._borrowed(own[0], self) for member in group] if own else []

    def _borrowed(self, candidates: Candidates, lender: Self) -> Candidates:
        """A term is the probability between two places on a line, so it is a difference of two."""
        scale = lender.operand_slope / self.operand_slope
        share = normal_density(self.value.value) / (normal_density(lender.value.value) + 1e-300)

        def terms(picks: Array, true: Array, predicted: Array) -> Array:
            from_its = partial(candidates.terms, picks)
            zeros = np.zeros(len(picks))
            return from_its(scale * true, zeros) - from_its(scale * predicted, zeros)

        return replace(candidates, expected=share * candidates.expected, terms=terms)

    def batch_estimate(
        self, draw: Draw, true: Array, predicted: Array, is_check: bool
    ) -> BatchEstimate:
        """Runs beside its limit state count as those of a design that far away do."""
        found = super().batch_estimate(draw, true, predicted, is_check)
        aside = np.median(np.abs(predicted)) / self.operand_slope
        drift = 2 * PoolingSettings.drift * min(aside, 1) * np.sqrt(np.mean(found.corrections**2))
        return replace(found, error=float(np.hypot(found.error, drift)))

    def bound(self, offset: float) -> Value:
        value = self.value
        if value.value < 0:
            return value.within(offset / self.operand_slope + value.error)
        towards = self.member.shared.family.domain.centres(abs(self.level))
        low, high = self.band(self.inputs.points(towards), np.ones(1))
        worst = self.member.index_if_off(max(offset, (high - low).max()))
        if value.value > REACH:
            return value.within(value.value - min(worst, REACH))
        return value.within(max(value.value - worst, 0) + value.error)
