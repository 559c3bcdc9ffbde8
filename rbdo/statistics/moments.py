"""Means, raw moments and variances. The error of each is a sum over the nodes of a rule."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.cubature import Scatter, order_of
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.rules import Rule, importance_rule
from rbdo.estimators.undefined import NEGLIGIBLY_UNDEFINED
from rbdo.estimators.value import Value
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.statistics.candidates import DEVIATIONS, Candidates, affordable_nodes, shares
from rbdo.statistics.settings import (
    FLAT_RADIUS,
    LOSS_RADIUS,
    MOST_CUT,
    ZONE,
    CandidateSettings,
    MissedModeSettings,
)
from rbdo.statistics.statistic import ROUNDING, Statistic

_IN_A_TAIL = 0.3  # standard deviations, about the depth of a rare region
_STEADY = 1e-3  # of its mean: the scatter by which a response with less is judged
_MOST_RADIUS = 7.0


class Mean(Statistic):
    """The base of every statistic that averages a power of the response."""

    is_average = True

    @property
    def order(self) -> int:
        return order_of(self.term)

    @property
    def _about(self) -> float:
        """The value about which the power is taken."""
        return 0.0

    @property
    def _is_heavy(self) -> bool:
        """Whether rare regions carry much of it."""
        return len(self.response.centres) > 0

    @property
    def _is_flat(self) -> bool:
        """Whether no run has seen any change in the outputs behind it."""
        outputs = self.approximation.study.training().y[:, self.term.args[0].columns("output")]
        return not np.ptp(outputs, axis=0).any()

    @property
    def sample_group(self) -> Hashable:
        return "the bulk"

    def candidates(
        self, group: Sequence[Self], settings: CandidateSettings, rng: np.random.Generator
    ) -> list[Candidates]:
        """In the bulk, and in any rare region that carries one of the group."""
        centres = np.vstack([member.response.centres for member in group])
        furthest = max(LOSS_RADIUS, np.abs(centres).max(initial=0) + 2 * ZONE)
        for nodes in affordable_nodes(settings, self.inputs.count):
            u, weights = importance_rule(centres, nodes, rng)
            kept = np.abs(self.inputs.joint.ranks(u)).max(axis=1) < furthest
            found = [member._on_rule(Rule(u[kept], weights[kept]), settings) for member in group]
            pairs = zip(found, group, strict=True)
            if all(own.are_dense(settings) or not member._is_heavy for own, member in pairs):
                break
        return found

    def _on_rule(self, rule: Rule, settings: CandidateSettings) -> Candidates:
        (u, weights), order, about = rule, self.order, self._about
        low, high = self.band(self.inputs.points(u), DEVIATIONS)
        rate = order * np.maximum(np.abs(low[0] - about), np.abs(high[0] - about)) ** (order - 1)

        # The defensive draws go to the bulk and to every node. Twice as many go to what carries
        # the moment, and to where runs teach most.
        carried = np.abs((low[0] + high[0]) / 2 - self.scatter.mean) ** order * self._is_heavy
        defensive = (
            weights / weights.sum() + 1 / len(u) + 2 * shares(np.nan_to_num(weights * carried))
        )
        defensive += 2 * shares(np.nan_to_num(weights * (high[0] - low[0])))

        def terms(picks: Array, true: Array, predicted: Array) -> Array:
            return weights[picks] * ((true - about) ** order - (predicted - about) ** order)

        # One run in a rare region can make a fit look exact, so the error there is never nil.
        error = np.maximum(rate * band_std(low, high, settings), self.tolerance * carried)
        return Candidates(u, np.nan_to_num(weights * error), defensive, terms)

    @property
    def centres(self) -> Array:
        return self.response.centres

    def integrand(self, operand: Array) -> Array:
        return (operand - self._about) ** self.order

    def decisive_points(self, count: int, rng: np.random.Generator) -> Array:
        """In the rare regions that carry it, or else in the bulk."""
        u, centres = quasi_normal(count, self.inputs.count, rng), self.response.centres
        if not len(centres):
            return u
        return centres[rng.integers(len(centres), size=count)] + _IN_A_TAIL * u

    @property
    def _loss_radius(self) -> float:
        return LOSS_RADIUS

    @property
    def exploration_radius(self) -> float:
        return min(max(FLAT_RADIUS * self._is_flat, self._loss_radius), _MOST_RADIUS)

    def _loss(self, values: Array) -> Array:
        return np.abs(values - self.scatter.mean)

    def _matter(self, losses: Array) -> Array:
        """Which losses at probes would pass the tolerance, if they began one zone further in."""
        mean, std, _ = self.scatter
        carried = losses**self.order * special.ndtr(ZONE - self._loss_radius)
        return carried > self.tolerance * max(std, _STEADY * abs(mean)) ** self.order

    def is_ordinary(self, points: Array) -> Array:
        return ~self._matter(self._loss(self.predicted(points)))

    def shows_missed_mode(self, points: Array, settings: MissedModeSettings) -> Array:
        """The surrogate lacks most of a loss that matters, beyond an offset that all runs share."""
        true, predicted = self.observed(points), self.predicted(points)
        residuals = true - predicted
        offset = residuals[np.abs(residuals).argmin()] * (len(true) > 1)
        lacking = self._lacking(true, predicted, offset)
        return self._matter(lacking) & (lacking > self._loss(true) / 2)

    def _lacking(self, true: Array, predicted: Array, offset: float) -> Array:
        return np.abs(true - predicted - offset)

    def judged(self, value: Value) -> VerifiedEstimate:
        """A loss of the response's own size may hide beyond the furthest probe."""
        value = value if value.interval else value.within(0.0)
        if self.is_fitted and not self._is_plain_zero:
            unseen = (self.scatter.size or 1.0) * special.ndtr(-FLAT_RADIUS)
            value = value.within(max(value.error, self._of_unseen_loss(unseen)))
        return super().judged(value)

    def _of_unseen_loss(self, mean: float) -> float:
        return mean

    @property
    def can_be_bounded(self) -> bool:
        """Residuals in the bulk say nothing of a rare region that carries it.

        But where there is next to no scatter, such a region is as likely the fit's own wiggle.
        """
        mean, std, _ = self.scatter
        return not self._is_heavy or std < _STEADY * abs(mean)

    def bound(self, offset: float) -> Value:
        """A rare region adds far less to a mean than to the scatter, so that covers it."""
        return super().bound(offset + self._is_heavy * self.scatter.std)

    def effect(self, bias: float, variance: float) -> float:
        return bias

    def harmless_gap(self, value: float) -> float:
        return NEGLIGIBLY_UNDEFINED

    @property
    def _is_plain_zero(self) -> bool:
        """Whether it stands for a value that has always been 0, such as a path's first height."""
        study = self.approximation.study
        return self.term.op == "mean" and not self.scatter.size and study.is_plain_value(self.term)

    def own_doubt(self) -> Doubt | None:
        if self.is_fitted and not self.scatter.size and self._is_flat and not self._is_plain_zero:
            return Doubt.NO_CHANGE
        return None if self.response.converges(self.tolerance) else Doubt.NO_MOMENT


class RawMoment(Mean):
    """Of order 2 or more. It is judged as a mean, times its rate of change with the response."""

    def _scale(self, value: float, scatter: Scatter) -> float:
        mean, std, size = scatter
        rest = (abs(mean) + std) ** (self.order - 1)
        return super()._scale(
            value, Scatter(mean, std * self.order * rest, size * self.order * rest)
        )

    @property
    def can_be_bounded(self) -> bool:
        return False

    def effect(self, bias: float, variance: float) -> float:
        order, size = self.order, abs(self.scatter.mean) + self.scatter.std
        return order * size ** (order - 2) * (size * bias + (order - 1) * variance / 2)


class Variance(Mean):
    """It is judged by its own size."""

    @property
    def _about(self) -> float:
        return self.scatter.mean

    def _scale(self, value: float, scatter: Scatter) -> float:
        return value + (ROUNDING * scatter.mean) ** 2

    def _of_unseen_loss(self, mean: float) -> float:
        return mean**2

    def corrected(self, value: float, correction: float) -> float:
        return max(value + correction, value / MOST_CUT)

    @property
    def can_be_bounded(self) -> bool:
        return not self._is_heavy

    def change(self, offset: float) -> float:
        return offset * (offset + 2 * np.sqrt(abs(self.value.value)))

    def effect(self, bias: float, variance: float) -> float:
        """The bias may differ from point to point, and so go with the response."""
        return variance + self.scatter.std * bias


def band_std(low: Array, high: Array, settings: CandidateSettings) -> Array:
    """A smooth response's standard deviation is its first band's. A jump may show only in a wider."""
    weights = np.sqrt(np.array(settings.wrong_side[:-1])[:, None] / settings.wrong_side[0])
    return ((high - low) / 2 * weights).max(axis=0)
