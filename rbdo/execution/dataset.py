"""The runs of a study, as one record that only grows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from rbdo.arrays import Array
from rbdo.simulators.derivatives import Jacobians

_MOST_CELLS = 5_000_000  # past so many numbers, as in a large sample, runs are found by key alone


class Status(IntEnum):
    OK = 0
    FAILED = 1
    LOST = 2
    """It failed, but that says nothing of the design. Another run has taken its place."""


class Source(IntEnum):
    MODEL = 0
    KNOWN = 1
    """The user's earlier runs, which train a surrogate and verify nothing."""
    COARSE = 2


@dataclass(frozen=True)
class Runs:
    """One row for each run: the model's arguments `x` (n, arguments) and its outputs `y`
    (n, outputs), which are NaN if it failed. `status` and `source` have the shape (n,).

    The seed of a stochastic model is one of its arguments.
    """

    x: Array
    y: Array
    status: Array
    source: Array

    @classmethod
    def of(cls, x: Array, y: Array, source: Source = Source.MODEL) -> "Runs":
        status = np.where(np.isnan(y).any(axis=1), Status.FAILED, Status.OK)
        return cls(x, y, status, np.full(len(x), source))

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Array | slice) -> "Runs":
        return Runs(*(getattr(self, field.name)[rows] for field in fields(self)))


class Dataset:
    """The runs in order, and each by the key of the point that was asked for.

    `jacobians` holds the derivatives of those that gave any. Only the evaluator adds to it.
    """

    def __init__(self) -> None:
        self.jacobians: dict[bytes, Jacobians] = {}
        self._outputs: dict[bytes, Array] = {}
        self._parts: list[Runs] = []

    def append(self, keys: Sequence[bytes], runs: Runs, are_new: Array) -> None:
        """A run that is not new only answers one more key."""
        self._outputs.update(zip(keys, runs.y, strict=True))
        if len(self._outputs) * runs.x.shape[1] < _MOST_CELLS or not self._parts:
            self._parts.append(runs[are_new])

    def __contains__(self, key: bytes) -> bool:
        return key in self._outputs

    @property
    def keys(self) -> list[bytes]:
        return list(self._outputs)

    def outputs(self, key: bytes) -> Array:
        return self._outputs[key]

    def runs(self, arguments: int, outputs: int) -> Runs:
        """All of them. The widths shape the record while it is empty."""
        return Runs.joined(
            self._parts or [Runs.of(np.empty((0, arguments)), np.empty((0, outputs)))]
        )

    def widen(self, outputs: int) -> None:
        """Give blank outputs to the runs that were lost before any run had named those."""
        self._outputs = dict.fromkeys(self._outputs, np.full(outputs, np.nan))
        self._parts = [Runs.of(p.x, np.full((len(p), outputs), np.nan)) for p in self._parts]
