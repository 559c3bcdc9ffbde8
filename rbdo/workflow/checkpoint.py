"""All that the loop carries from one round to the next, so that a resume repeats only the last.

That is every attribute of the aim and of the evidence, except those that a class lists as
`not_carried`, since a round does not change them or sets them before it reads them.
"""

import base64
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.estimators.regions import FailureDomain, Region
from rbdo.estimators.subset import Cloud
from rbdo.estimators.value import Value
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.loop.loop import Aim
from rbdo.methods.method import Method
from rbdo.optimization.combinations import Option
from rbdo.optimization.iterate import Iterate
from rbdo.optimization.local_model import StepRecord
from rbdo.optimization.trust_region import TrustRegion
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.simulators.fingerprint import digest
from rbdo.statistics.pooling import Batch
from rbdo.study.study import Study
from rbdo.verification.fresh_runs import Evidence, Residuals
from rbdo.workflow import notes

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Batch,
        Cloud,
        VerifiedEstimate,
        StepRecord,
        Option,
        Region,
        Residuals,
        FailureDomain,
        Value,
        Iterate,
    )
}
_OF_THE_STUDY = "probes", "tested", "warnings"
_OF_KNOWN_RUNS = "due", "_tested", "_warned"


class Checkpoint:
    """Of one loop. A study may have several, so each is known by the state in which it starts."""

    def __init__(self, study: Study, method: Method, aim: Aim, evidence: Evidence) -> None:
        self._study, self._aim, self._evidence = study, aim, evidence
        self._terms = {statistic: k for k, statistic in enumerate(aim.statistics)}
        self._states: dict[bytes, InputsAtDesign] = {}
        self._key = ""
        if study.evaluator.store:
            start = json.dumps([self._data(), study.evaluator.snapshot()])
            self._key = f"loop {digest(notes.circumstances(study, method), start)}"

    def save(self) -> None:
        if self._key:
            notes.keep(self._study, self._key, self._data())

    def restore(self) -> bool:
        """Go to the end of the last round that was saved. False, with no change, if it cannot."""
        study = self._study
        if not (self._key and (data := notes.read(study, self._key))):
            return False
        try:
            found = [self._decoded(data[name]) for name in ("aim", "evidence", "study", "known")]
        except (KeyError, TypeError, ProblemError):  # another revision's
            return False
        if not notes.take_up(study, self._key, data):
            return False
        owners = self._aim, self._evidence, study, study.known
        for owner, attributes in zip(owners, found, strict=True):
            _fill(owner, attributes)
        study.rng.bit_generator.state = data["generator"]
        study.say(f"Going on from the round that ended at {study.evaluator.runs} runs")
        return True

    def _data(self) -> dict[str, Any]:
        study = self._study
        return {
            "aim": self._encoded(_carried(self._aim)),
            "evidence": self._encoded(_carried(self._evidence)),
            "study": self._encoded({name: getattr(study, name) for name in _OF_THE_STUDY}),
            "known": self._encoded(
                {n: getattr(study.known, n) for n in _OF_KNOWN_RUNS if study.known}
            ),
            "generator": study.rng.bit_generator.state,
        }

    def _encoded(self, value: Any) -> Any:
        """A number or text as it is. All else as a pair: its kind, and its content."""
        kind = type(value).__name__
        match value:
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray():
                return "array", [value.dtype.str, value.shape, _text(value.tobytes())]
            case bytes():
                return kind, _text(value)
            case Term():
                return kind, self._terms.setdefault(value, len(self._terms))
            case InputsAtDesign():
                return kind, value.design.tolist()
            case Mapping():
                return "dict", [[self._encoded(k), self._encoded(v)] for k, v in value.items()]
            case set():
                return kind, sorted(map(self._encoded, value))
            case list() | tuple():
                return kind, [self._encoded(item) for item in value]
            case Evidence() | TrustRegion():
                return kind, self._encoded(_carried(value))
        parts = ((f.name, getattr(value, f.name)) for f in fields(_RECORDS[kind]))
        # Slopes and live models are worked out again.
        return kind, [None if n[0] == "_" or callable(v) else self._encoded(v) for n, v in parts]

    def _decoded(self, data: Any) -> Any:
        if not isinstance(data, list):
            return data
        kind, content = data
        match kind:
            case "array":
                dtype, shape, text = content
                return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()
            case "bytes":
                return base64.b64decode(content)
            case "Term":
                return list(self._terms)[content]
            case "InputsAtDesign":
                return self._state(np.array(content, dtype=float))
            case "dict":
                return {self._decoded(key): self._decoded(value) for key, value in content}
            case "Evidence":
                return _fill(Evidence(), self._decoded(content))
            case "TrustRegion":
                return _fill(TrustRegion(self._study.first), self._decoded(content))
        items = map(self._decoded, content)
        return _COLLECTIONS[kind](items) if kind in _COLLECTIONS else _RECORDS[kind](*items)

    def _state(self, design: Array) -> InputsAtDesign:
        if (key := design.tobytes()) not in self._states:
            self._states[key] = self._study.inputs_at(design)
        return self._states[key]


_COLLECTIONS: dict[str, Callable[[Any], Any]] = {"list": list, "tuple": tuple, "set": set}


def _carried(owner: Any) -> dict[str, Any]:
    left_out = getattr(owner, "not_carried", ())
    return {name: value for name, value in vars(owner).items() if name not in left_out}


def _fill(owner: Any, attributes: Mapping[str, Any]) -> Any:
    """Lists and dicts are filled in place: others may hold them, and some have defaults."""
    for name, value in attributes.items():
        present = getattr(owner, name, None)
        if isinstance(present, list):
            present[:] = value
        elif isinstance(present, dict):
            present.clear()
            dict.update(present, value)
        else:
            setattr(owner, name, value)
    return owner


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
