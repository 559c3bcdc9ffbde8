"""The problem of a running driver, as the model."""

import pickle
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import openmdao.api as om

from rbdo.components.cloning import packed
from rbdo.components.model import OpenMDAOModel
from rbdo.components.places import Place
from rbdo.components.set_up import Driven, SetUp
from rbdo.simulators.fingerprint import digest


class DrivenModel(OpenMDAOModel):
    """It sets the places in `takes`, and returns those in `gives`, by the problem's names.

    Each run that its own thread makes is made within `recording()`.
    """

    def __init__(
        self,
        top: om.Problem,
        derivatives: bool,
        recording: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        super().__init__(lambda: top, (), derivatives=derivatives)
        self.takes: dict[str, Place] = {}
        self.gives: dict[str, Place] = {}
        self._recording, self._home = recording, threading.current_thread()

    def __reduce__(self) -> tuple[Any, ...]:
        places = {"takes": self.takes, "gives": self.gives}
        return _unpacked, (packed(self.make_group()), self.derivatives), places

    def __repr__(self) -> str:
        return f"OpenMDAO model {type(self.ready.top.model).__name__}"

    def fingerprint(self) -> str:
        places = [(n, p.variable, p.elements, p.unit) for n, p in (self.takes | self.gives).items()]
        return digest(places, *self.ready.beyond_the_code())

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        return [name for name in (*inputs, *optional) if name in self.takes]

    def leave_at(self, values: dict[str, Any]) -> None:
        """Run the model, and let the problem keep the result."""
        with self.ready.borrowed(keep=True):
            for name, value in values.items():
                self.ready.set(self.takes[name], value)
            self._run(self.ready)

    def _set_up(self) -> SetUp:
        return Driven(self.make_group)

    def _targets(self, name: str) -> list[Place]:
        return [self.takes[name]]

    def _responses(self) -> dict[str, Place]:
        return self.gives

    def _run(self, ready: SetUp) -> None:
        with self._recording() if threading.current_thread() is self._home else nullcontext():
            ready.run()


def _unpacked(problem: bytes, derivatives: bool) -> DrivenModel:
    return DrivenModel(pickle.loads(problem), derivatives)
