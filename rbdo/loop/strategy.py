"""A strategy says what a study is after: where the design goes, what it needs, and when to stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rbdo.acquisition.rule import Needs
from rbdo.formulas.terms import Term
from rbdo.loop.parts import Parts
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

    @property
    def unknown(self) -> Needs:
        """The statistics that are still open, and by what factor each interval must narrow.

        One is closed if it is trusted or, far from where it matters, surely on that side.
        """
        found = {}
        for statistic in self.prediction:
            if not statistic.is_known(estimate := self.estimates[statistic.term]):
                is_idle = (
                    estimate.value.error == np.inf and statistic.is_far()
                )  # any run may bound it
                found[statistic.term] = (
                    0.0 if is_idle else np.inf if estimate.bound else estimate.error_ratio
                )
        return found


class Strategy(ABC, Generic[State]):
    """No method changes the strategy, or the state that it is given."""

    @property
    @abstractmethod
    def statistics(self) -> Sequence[Term]:
        """All that the surrogate must serve."""

    def own_parts(self, usual: Parts) -> Parts:
        """The parts of its loop, given the method's."""
        return usual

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
        """Why to end after this round, or None to go on. It may be asked more than once.

        A round that needs no run spends no budget, so a strategy must cap such rounds itself.
        """

    def proceed(self, now: Round[State]) -> tuple[State, Needs]:
        """The state to go on with, and the runs that it needs. The last round skips this."""
        return now.state, now.unknown

    def report(self, now: Round[State]) -> ProgressReport:
        """What to tell the user while the next runs are made."""
        return ProgressReport()
