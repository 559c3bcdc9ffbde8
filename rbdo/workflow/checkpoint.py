"""A loop's state in the run store, so that a resume repeats only the last round."""

import json
from contextlib import suppress
from typing import Generic

from rbdo.errors import ProblemError
from rbdo.loop.codec import Codec
from rbdo.loop.loop import Loop
from rbdo.loop.state import VERSION, LoopState
from rbdo.loop.strategy import State
from rbdo.methods.method import Method
from rbdo.simulators.fingerprint import digest
from rbdo.workflow import notes


class StoredCheckpoints(Generic[State]):
    """One loop's checkpoints, keyed by its strategy and first state. Make it before the loop runs."""

    def __init__(self, loop: Loop[State], method: Method) -> None:
        self._study = study = loop.study
        self._kind = type(loop.state.strategy)
        self._codec = Codec(loop.strategy.statistics, study.inputs_at)
        start = json.dumps([self._codec.encoded(loop.state), study.evaluator.snapshot()])
        self._key = f"loop {digest(notes.circumstances(study, method), start, _described(loop))}"

    def save(self, state: LoopState[State]) -> None:
        notes.keep(self._study, self._key, {"state": self._codec.encoded(state)})

    def restore(self) -> LoopState[State] | None:
        """None, with no change, if there is no checkpoint that can be used."""
        study = self._study
        if not (data := notes.read(study, self._key)):
            return None
        try:
            found: LoopState[State] = self._codec.decoded(data["state"], LoopState, self._kind)
        except (LookupError, TypeError, ProblemError):  # other code wrote it
            return None
        if found.version != VERSION or not notes.take_up(study, self._key, data):
            return None
        study.say(f"Going on from the round that ended at {study.evaluator.runs} runs")
        return found


def _described(loop: Loop[State]) -> str:
    """The strategy's class, and those of its attributes that are plain data."""
    codec, found = Codec(loop.strategy.statistics, loop.study.inputs_at), {}
    for name, value in vars(loop.strategy).items():
        with suppress(TypeError):
            found[name] = codec.encoded(value)
    return json.dumps([type(loop.strategy).__name__, found])
