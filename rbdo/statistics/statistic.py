"""What every kind of statistic offers to the verifiers and the acquisition rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from rbdo.arrays import Array, Surface
from rbdo.estimators.cubature import MomentEstimator, Scatter
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.value import Estimator, Value
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import Candidates, Draw
from rbdo.statistics.pooling import BatchEstimate, pool
from rbdo.statistics.settings import NEAR, CandidateSettings, MissedModeSettings, PoolingSettings
from rbdo.study.approximation import Approximation

ROUNDING = 1e-6
"""Of a value: a response that scatters less is judged as if it scattered so much."""
_FINER = 3  # sampling that errs so much less than the runs widens an interval by a twentieth
_OF_THE_ROOM = 0.45  # of the tolerance: what sampling may take, where the runs need little of it
_ALIKE = 0.5  # standard deviations, within which a shifted limit state is as good as exact
_CANCELLED = 4  # a value so much smaller than the mean absolute one is small as signs cancel


class Statistic(ABC):
    """One statistic, on one approximation, at one design.

    Its *operand* is what it is a statistic of: a response or, for a probability, a margin that is
    negative where the event happens. `u` (n, inputs) are standard normals, and `points` (n, width)
    are rows of the problem's space. `limit` is the reliability index at which a constraint binds.
    The defaults here suit a statistic in the response's own units.
    """

    is_probability: ClassVar[bool] = False
    is_average: ClassVar[bool] = False

    def __init__(
        self,
        term: Term,
        approximation: Approximation,
        inputs: InputsAtDesign,
        follow: Callable[[Term], Estimator],
        limit: float | None = None,
    ) -> None:
        self.term, self.approximation, self.inputs, self.limit = term, approximation, inputs, limit
        self.tolerance, self._follow = approximation.tolerance, follow

    # What the surrogate predicts

    @cached_property
    def estimator(self) -> Estimator:
        """The method's own, which may only approximate the surrogate's statistic."""
        return self._follow(self.term)

    @property
    def value(self) -> Value:
        return self.estimator.value

    def at(self, inputs: InputsAtDesign, roughly: bool) -> Value:
        """At another design: smooth, and `value` at its own."""
        own = self.estimator
        if roughly and isinstance(own, Refinable) and own.is_rough:
            return own.roughly_at(inputs)
        return own.at(inputs)

    def change_to(self, inputs: InputsAtDesign, is_near: bool) -> float:
        return self.at(inputs, is_near).value - self.value.value

    @cached_property
    def sampled(self) -> Estimator:
        """The estimator of the surrogate's statistic itself."""
        if isinstance(self.estimator, Refinable):
            return self.estimator
        return self.approximation.sample(self.term, self.inputs, Effort(level=self.limit))

    @cached_property
    def response(self) -> MomentEstimator:
        """The distribution of the operand."""
        if isinstance(self.estimator, MomentEstimator):
            return self.estimator
        moment = self.term if self.is_average else term("mean", *self.term.args)
        seed = self.approximation.seed
        effort = Effort(is_rough=isinstance(self.estimator, Refinable) and self.estimator.is_rough)
        return MomentEstimator(self.predicted, moment, self.inputs, seed, effort)

    @property
    def scatter(self) -> Scatter:
        return self.approximation.sample_scatter(self.term) or self.response.scatter

    @property
    def is_fitted(self) -> bool:
        """Whether it rests on a surrogate, and so needs runs to verify it."""
        return bool(self.term.args[0].parts("output")) and not self.approximation.is_exact

    @property
    def predicted(self) -> Surface:
        """The operand on the surrogate."""
        return self.approximation.surface(self.approximation.operand(self.term))

    def band(self, points: Array, deviations: Array) -> tuple[Array, Array]:
        """The operand's least and most (deviations, n), within so many standard deviations."""
        return self.approximation.band(self.term, points, deviations)

    def observed(self, points: Array) -> Array:
        """The operand on the model, at points that have been run. It makes no run."""
        outputs = self.approximation.study.recorded(points)
        return self.approximation.observed(self.term, points, outputs)

    def is_far(self, by: float = NEAR) -> bool:
        """Whether it lies so far from where it matters that a bound will do."""
        return False

    # Where runs should go

    @property
    def sample_group(self) -> Hashable:
        """Statistics of one group are verified on the same runs."""
        return self.term

    @abstractmethod
    def candidates(
        self, group: Sequence[Self], settings: CandidateSettings, rng: np.random.Generator
    ) -> list[Candidates]:
        """Those of each statistic in its group, at the same points. Empty if there are none."""

    def approach(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normals whose residuals can bound it, where it has no candidates."""
        return self.decisive_points(count, rng)

    @property
    @abstractmethod
    def centres(self) -> Array:
        """The middle of each rare region that carries it, as standard normals (regions, inputs)."""

    @abstractmethod
    def decisive_points(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normals where its value is decided."""

    @property
    @abstractmethod
    def exploration_radius(self) -> float:
        """The reliability index beyond which a missed mode adds less than the tolerance."""

    @abstractmethod
    def is_ordinary(self, points: Array) -> Array:
        """Where the surrogate predicts no failure or great loss, so that a run could show one."""

    @abstractmethod
    def shows_missed_mode(self, points: Array, settings: MissedModeSettings) -> Array:
        """At which of some runs the model did what the surrogate rules out."""

    # What runs say of it

    def accepted(self, value: float) -> tuple[float, float]:
        """The range that the tolerance allows about a value."""
        room = self.tolerance * self._scale(value, self.scatter)
        return value - room, value + room

    def _scale(self, value: float, scatter: Scatter) -> float:
        """Its own size or the scatter, whichever is less. Where signs cancel, its parts count."""
        size = max(abs(value), scatter.size / _CANCELLED)
        return max(min(size, scatter.std), ROUNDING * abs(value))

    def judged(self, value: Value) -> VerifiedEstimate:
        """A value, with what the tolerance allows about it."""
        return VerifiedEstimate(
            value if value.interval else value.within(0.0), self.accepted(value.value)
        )

    def is_known(self, estimate: VerifiedEstimate) -> bool:
        """Whether it needs no more runs."""
        return estimate.trusted

    def corrected(self, value: float, correction: float) -> float:
        return value + correction

    def corrections(self, draw: Draw, true: Array, predicted: Array) -> Array:
        """What each run of a draw adds, in the units in which batches are pooled."""
        return np.nan_to_num(draw.corrections(true, predicted)) * self._per_correction

    @abstractmethod
    def integrand(self, operand: Array) -> Array:
        """The function of a run whose mean decides it."""

    def with_correction(self, correction: float, error: float) -> Value:
        """Its value, if the integrand's mean is so much more than predicted, within an error."""
        own, rate = self.value, self._per_correction
        value = self.corrected(own.value, rate * correction)
        return Value(value, own.slopes).within(float(np.hypot(rate * error, own.error)))

    def batch_estimate(
        self, draw: Draw, true: Array, predicted: Array, is_check: bool
    ) -> BatchEstimate:
        """From the operand at the runs of a draw. One that only steers may never be pooled."""
        corrections = self.corrections(draw, true, predicted)
        expected = float(draw.candidates.expected.sum()) * abs(self._per_correction)
        found = BatchEstimate(self.inputs, 0.0, 0.0, corrections, expected)
        error = self._in_own_units(found.own_error) / _FINER
        value = _refined(self.sampled, max(error, self._enough * (_OF_THE_ROOM if is_check else 1)))
        return replace(found, predicted=value.value, error=self._as_corrections(value))

    @cached_property
    def _room(self) -> float:
        return self.judged(self.value).allowed_error

    @property
    def _enough(self) -> float:
        """An error so small that a smaller would change nothing."""
        return self._room

    @property
    def _per_correction(self) -> float:
        """What a draw's corrections are multiplied by, to be pooled."""
        return 1.0

    def _in_own_units(self, error: float) -> float:
        """An error in the units of the corrections."""
        return error

    def _as_corrections(self, value: Value) -> float:
        """A value's error, in those units."""
        return value.error

    def approach_estimate(self, residuals: Array) -> BatchEstimate | None:
        """The same from the runs of an `approach`, if they give more than a bound."""
        return None

    def pooled(
        self, batches: Sequence[BatchEstimate], distances: Array, settings: PoolingSettings
    ) -> tuple[Value, float] | None:
        """Its value from batches at designs `distances` away, and how many runs that is worth."""
        changes = np.array(
            [
                self.change_to(b.inputs, apart < _ALIKE) if apart else 0.0
                for b, apart in zip(batches, distances, strict=True)
            ]
        )
        # The estimate hardly rests on the latest value, but its interval does. So that value is
        # refined until its own error is a small part of the interval.
        here, last = self.value, None
        while last is None or here.error < last.error:
            if (found := self._pooled(here, changes, batches, distances, settings)) is None:
                break
            here, last = (
                _refined(self.estimator, max(found[0].error / _FINER, _OF_THE_ROOM * self._enough)),
                here,
            )
        return found

    def _pooled(
        self,
        here: Value,
        changes: Array,
        batches: Sequence[BatchEstimate],
        distances: Array,
        settings: PoolingSettings,
    ) -> tuple[Value, float] | None:
        """If the latest surrogate gives `here`, and so much more at each batch's design."""
        now = here.value
        found = pool(batches, distances, now, now + changes, False, self._room, settings)
        value = max(found.estimate, self.corrected(now, -np.inf))
        return Value(value, here.slopes).within(found.error), found.runs

    @property
    def can_be_bounded(self) -> bool:
        """Whether residuals at other statistics' runs say enough of it."""
        return False

    def change(self, offset: float) -> float:
        """How far it moves at most, if its operand is off everywhere by `offset`, either way."""
        return offset

    def bound(self, offset: float) -> Value:
        """Its value, with an interval that covers such an error."""
        return self.value.within(self.value.error + self.change(offset))

    @abstractmethod
    def effect(self, bias: float, variance: float) -> float:
        """How far it moves, to first order, if the operand gains an error with these moments."""

    @abstractmethod
    def harmless_gap(self, value: float) -> float:
        """The probability with which its formula may be undefined, and not change it."""

    def own_doubt(self) -> Doubt | None:
        """A doubt that no verifier could lift."""
        return None


def _refined(estimator: Estimator, error: float) -> Value:
    return estimator.refined(error) if isinstance(estimator, Refinable) else estimator.value
