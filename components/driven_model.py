"""The problem of a running driver, as the model."""

import pickle
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import openmdao.api as om

from rbdo.components.cloning import packed
from rbdo.components.model import OpenMDAOModel
from rbdo.components.places import Place
from rbdo.components.set_up import Driven, SetUp
from rbdo.components.states import States, UndeterminedError
from rbdo.components.totals import Totals
from rbdo.errors import ProblemError
from rbdo.simulators.fingerprint import digest


class DrivenModel(OpenMDAOModel):
    """It sets the places in `takes`, and returns those in `gives`, by the problem's names.

    Each run that its own thread makes is made within `recording()`. `solves` counts how often the
    model was run for them, which is more often if it has `states` or needs a warm start.
    """

    _guesses_first = False

    def __init__(
        self,
        top: om.Problem,
        derivatives: bool,
        recording: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        super().__init__(lambda: top, (), derivatives=derivatives)
        self.takes: dict[str, Place] = {}
        self.gives: dict[str, Place] = {}
        self.states: States | None = None
        self.solves = 0
        self._recording, self._home = recording, threading.current_thread()

    def __reduce__(self) -> tuple[Any, ...]:
        places = {"takes": self.takes, "gives": self.gives, "states": self.states}
        return _unpacked, (packed(self.make_group()), self.derivatives), places

    def __repr__(self) -> str:
        return f"OpenMDAO model {type(self.ready.top.model).__name__}"

    def fingerprint(self) -> str:
        more = self.ready.beyond_the_code()
        if states := self.states:
            more += [_described(states.unknowns), _described(states.equalities), states.targets]
        return digest(_described(self.takes | self.gives), *more)

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        return [name for name in (*inputs, *optional) if name in self.takes]

    def unit_of(self, name: str) -> None:
        """The driver states them in the problem, since a name here need not be its variable's."""

    def leave_at(self, values: dict[str, Any]) -> None:
        """Run the model, and let the problem keep the result."""
        with self.ready.borrowed(keep=True):
            self._run(self.ready, [(self.takes[name], value) for name, value in values.items()])

    def require_determined_states(self) -> None:
        """Refuse states that are singular at the script's own values, where all runs start from."""
        if self.states and isinstance(
            error := self._approach(self.ready, self.ready.values()).home(), UndeterminedError
        ):
            raise ProblemError(f"states: {error}")

    def _set_up(self) -> SetUp:
        return Driven(self.make_group)

    def _targets(self, name: str) -> list[Place]:
        return [self.takes[name]]

    def _responses(self) -> dict[str, Place]:
        return self.gives

    def _run(self, ready: SetUp, settings: Sequence[tuple[Place, Any]]) -> bool:
        with self._recording() if threading.current_thread() is self._home else nullcontext():
            return super()._run(ready, settings)

    def _iterates(self, ready: SetUp) -> bool:
        return ready.iterates or self.states is not None

    def _solve(self, ready: SetUp) -> None:
        before = ready.solves
        try:
            if self.states:
                self.states.solve(ready, self.derivatives)
            else:
                ready.run()
        finally:
            self.solves += ready.solves - before

    def _totals(self, ready: SetUp) -> Totals:
        return partial(self.states.totals, ready) if self.states else ready.totals


def _described(places: dict[str, Place]) -> list[tuple[Any, ...]]:
    return [(name, p.variable, p.elements, p.unit) for name, p in places.items()]


def _unpacked(problem: bytes, derivatives: bool) -> DrivenModel:
    return DrivenModel(pickle.loads(problem), derivatives)
