"""How finely an estimator samples, and how it samples more finely only when that is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from rbdo.estimators.regions import FailureDomain
from rbdo.estimators.value import Estimator, Value
from rbdo.problem.inputs_at_design import InputsAtDesign

_DRIFT = 0.3  # of a sample's error: how much of it changes as the design moves one deviation
_NEARLY = 1.5  # times the error that is asked for, to spare a sample four times the size
_ALIKE = 2  # a first rung that errs so many times more than another shows a different function


@dataclass(frozen=True)
class Effort:
    """`size` sets the cost of `at`. `value` is refined until a probability's relative error is below
    `precision`, unless its index is far from `level`, where a constraint binds. `earlier` is the
    failure domain at an earlier design. Its regions are kept and, with `reuse`, no new ones are sought.
    """

    size: int = 256
    precision: float = 0.005
    level: float | None = None
    earlier: FailureDomain | None = None
    reuse: bool = False
    is_rough: bool = False
    """Whether `value` need only steer a search, since runs will correct it. `refined` gives more."""
    nearby: Estimator | None = None
    """The same statistic on the same function, at a design so near that its tails lie alike."""
    apart: float = 0.0
    """The distance to that design, in standard deviations."""


class Refinable(ABC):
    """An estimator with a ladder of samples, each about four times the size of the one before.

    Estimators of one seed draw alike on each rung, so most of their errors cancel in a difference.
    """

    def __init__(self, effort: Effort) -> None:
        self.is_rough, self._size, self._apart = effort.is_rough, effort.size, effort.apart
        near = effort.nearby if isinstance(effort.nearby, Refinable) else None
        self._nearby: Refinable | None = near if near and near._size == effort.size else None

    @abstractmethod
    def _ladder(self) -> Iterator[Value]:
        """Ever finer values, each made only once. Only a rough one starts with a small sample."""

    @abstractmethod
    def at(self, inputs: InputsAtDesign) -> Value: ...

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        """A cheaper `at`, which agrees with that to first order about its own design."""
        return self.at(inputs)

    @property
    def _steers(self) -> float:
        """The error past which a rough value is taken from the second rung."""
        return np.inf

    @cached_property
    def value(self) -> Value:
        if not self.is_rough:
            return [*self._ladder()][-1]
        if self._nearby:  # so that the steps of one round see one function
            return self._carried(self._nearby.value) or next(self._ladder())
        return _first_within(islice(self._ladder(), 2), self._steers)

    def refined(self, error: float) -> Value:
        """From the first rung whose own error is less, or else as precise as its effort asks."""
        if not self.is_rough or self.value.error <= error:
            return self.value
        if self._nearby and _DRIFT * self._apart * next(self._ladder()).error < error / 2:
            carried = self._carried(self._nearby.refined(error))
            if carried and carried.error <= _NEARLY * error:
                return carried
        return _first_within(self._ladder(), error)

    def _carried(self, there: Value) -> Value | None:
        """A value at the nearby design, plus the change on the first rung. None if that is no better."""
        assert self._nearby
        first, other = next(self._ladder()), next(self._nearby._ladder())
        if not there.error <= _ALIKE * first.error or not other.error <= _ALIKE * first.error:
            return None
        error = float(np.hypot(there.error, min(_DRIFT * self._apart, 1) * first.error))
        return replace(first, value=first.value + there.value - other.value).within(error)


def _first_within(ladder: Iterable[Value], error: float) -> Value:
    """The first that errs no more, or else the last."""
    for found in ladder:
        if found.error <= error:
            break
    return found
