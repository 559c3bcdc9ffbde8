"""A loop's state in the run store, so that a resume repeats only the last round."""

import json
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
    """Of one loop that has yet to run. A study may have several, so each goes by its first state."""

    def __init__(self, loop: Loop[State], method: Method) -> None:
        self._study = study = loop.study
        self._kind = type(loop.state.strategy)
        self._codec = Codec(loop.strategy.statistics, study.inputs_at)
        start = json.dumps([self._codec.encoded(loop.state), study.evaluator.snapshot()])
        self._key = f"loop {digest(notes.circumstances(study, method), start)}"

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
