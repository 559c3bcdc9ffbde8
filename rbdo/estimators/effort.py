"""How finely an estimator samples, and how it samples more finely only when that is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from rbdo.estimators.regions import FailureDomain
from rbdo.estimators.value import Estimator, Value
from rbdo.problem.inputs_at_design import InputsAtDesign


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


class Refinable(ABC):
    """An estimator with a ladder of samples, each about four times the size of the one before.

    Estimators of one seed draw alike on each rung, so most of their errors cancel in a difference.
    """

    def __init__(self, is_rough: bool) -> None:
        self.is_rough = is_rough

    @property
    @abstractmethod
    def value(self) -> Value: ...

    @abstractmethod
    def at(self, inputs: InputsAtDesign) -> Value: ...

    @abstractmethod
    def refined(self, error: float) -> Value:
        """From the first rung whose own error is less, or else as precise as its effort asks."""

    def roughly_at(self, inputs: InputsAtDesign) -> Value:
        """A cheaper `at`, which agrees with that to first order about its own design."""
        return self.at(inputs)


def first_within(ladder: Iterable[Value], error: float) -> Value:
    """The first that errs no more, or else the last."""
    for found in ladder:
        if found.error <= error:
            break
    return found
