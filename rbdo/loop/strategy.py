"""A strategy says what a study is after: where the design goes, what it needs, and when to stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from rbdo.acquisition.rule import Needs
from rbdo.formulas.terms import Term
from rbdo.loop.stopping import StopReason
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.progress_report import ProgressReport


@dataclass(frozen=True)
class StrategyState:
    """What the loop reads of a strategy's state. A subclass adds all else that it must remember.

    A checkpoint stores it by its fields' types, which `loop/codec.py` lists.
    """

    inputs: InputsAtDesign
    """At the present design."""
    converged: bool = True
    """Whether the design has stopped moving. Only then is it probed, and can it be trusted."""
    nearly_converged: bool = True
    """Whether it may do so in the next round."""
    relative_radius: float = 0.0
    """The share of its size by which a design variable may soon move; 0 if the design is fixed."""


State = TypeVar("State", bound=StrategyState)
Verify = Callable[[Prediction], Estimates]
"""Gives what the runs so far say of a prediction at any design. It looks for no doubts."""


@dataclass(frozen=True)
class Round(Generic[State]):
    """A strategy's state after a step, with what is known at its design."""

    state: State
    prediction: Prediction
    estimates: Estimates
    runs: int
    remaining: float
    """The runs that the budget still allows."""


class Strategy(ABC, Generic[State]):
    """No method changes the strategy, or the state that it is given."""

    @property
    @abstractmethod
    def statistics(self) -> Sequence[Term]:
        """All that the surrogate must serve."""

    @abstractmethod
    def start(self) -> State:
        """The state before any run. The initial design is laid about its `inputs`."""

    @abstractmethod
    def step(
        self, state: State, approximation: Approximation, verify: Verify
    ) -> tuple[State, Prediction]:
        """Go to the next design on the surrogate, and predict the statistics there."""

    @abstractmethod
    def stop(self, now: Round[State]) -> StopReason | None:
        """Why to end after this round, or None to go on. It may be asked more than once."""

    def proceed(self, now: Round[State]) -> tuple[State, Needs]:
        """The state to go on with, and the runs that it needs: by default, until all is trusted."""
        return now.state, {
            s: one.error_ratio for s, one in now.estimates.items() if not one.trusted
        }

    def report(self, now: Round[State]) -> ProgressReport:
        """What to tell the user while the next runs are made."""
        return ProgressReport()
