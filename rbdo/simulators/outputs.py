"""A model's outputs as columns. Only those that a formula uses can fail a run."""

import math
import re
import reprlib
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, ProblemError
from rbdo.formulas.syntax import canonical

Layout = dict[str, tuple[int, ...]]
"""The shape of each output, in the order of their columns."""

_ELEMENT = re.compile(r"(.*?)\s*\[(\s*\d{1,5}\s*(?:,\s*\d{1,5}\s*)*)\]")
_MOST_ELEMENTS = 100_000


def element_of(label: str) -> tuple[str, tuple[int, ...]]:
    """The name and the index in a label such as y[2, 0]. A scalar's index is empty."""
    found = _ELEMENT.fullmatch(label)
    return (found[1], tuple(map(int, found[2].split(",")))) if found else (label, ())


def layout_of(labels: Iterable[str]) -> Layout:
    """The least shapes that hold some elements."""
    indices: dict[str, list[tuple[int, ...]]] = {}
    for name, index in map(element_of, labels):
        indices.setdefault(name, []).append(index)
    layout = {}
    for name, own in sorted(indices.items()):
        layout[name] = tuple(max(axis) + 1 for axis in zip(*own, strict=False))
        if len(set(map(len, own))) > 1 or math.prod(layout[name]) > _MOST_ELEMENTS:
            raise ProblemError(f"The elements of {name!r} make no array. Check their indices.")
    return layout


def output_labels(layout: Layout) -> list[str]:
    """The name of each column, such as y[0]."""
    return [
        f"{name}{list(index)}" if shape else name
        for name, shape in layout.items()
        for index in np.ndindex(shape)
    ]


def output_places(layout: Layout) -> dict[str, Array]:
    """The columns of each output."""
    places, start = {}, 0
    for name, shape in layout.items():
        places[name] = start + np.arange(int(np.prod(shape))).reshape(shape)
        start += places[name].size
    return places


def rearranged(values: Array, given: Layout, wanted: Layout) -> Array:
    """Rows of outputs in another layout. Those that are missing or have another shape are NaN."""
    if list(given.items()) == list(wanted.items()):
        return values
    source, target = output_places(given), output_places(wanted)
    found = np.full((len(values), sum(at.size for at in target.values())), np.nan)
    for name, at in target.items():
        if given.get(name) == at.shape:
            found[:, at.ravel()] = values[:, source[name].ravel()]
    return found


def real_array(name: str, value: Any) -> Array:
    """An output's numbers, with NaN for masked ones, or a ModelError if it holds anything else."""
    try:
        array = np.asarray(value)
    except Exception:  # a ragged list, or any object's own refusal
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise ModelError(
            f"The output {name!r} is {reprlib.repr(value)}, not a real number or an array of them."
        )
    return np.where(np.ma.getmaskarray(value), np.nan, array) if np.ma.is_masked(value) else array


class SoundOutputs(dict[str, Any]):
    """The outputs that are finite numbers. To ask for one of the `others` is a ModelError."""

    def __init__(self, returned: Mapping[str, Any]) -> None:
        self.others: dict[str, Any] = {}
        for name, value in returned.items():
            is_sound = isinstance(value, np.ndarray | float) and np.isfinite(value).all()
            (self if is_sound else self.others)[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return SoundOutputs, (self | self.others,)

    def __missing__(self, name: str) -> Any:
        if name in self.others:
            self.require([canonical(name)])
        raise KeyError(name)

    def require(self, used: Container[str]) -> None:
        for name, value in self.others.items():
            if canonical(name) in used:
                raise ModelError(_not_finite(name, real_array(name, value)))


class UsedOutputs:
    """The names that a study's formulas read, and the gaps in the other outputs.

    The others are kept for later questions, which only those with no gap can answer.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = set(names)
        self.gaps: dict[str, str] = {}

    def add(self, name: str) -> None:
        if name in self.gaps:
            raise ModelError(
                f"A formula uses {name!r}, which not every run gave. {self.gaps[name]} Mend the "
                "model, or name it among the problem's statistics so that such runs fail."
            )
        self.names.add(name)

    def failures(self, layout: Layout, values: Array, flaws: Mapping[str, str]) -> list[str]:
        """Why each row's run failed, or "". `flaws` explain the outputs that it lacks."""
        found = [""] * len(values)
        for name, at, rows in _broken(layout, values):
            for row in rows if canonical(name) in self.names else ():
                found[row] = flaws.get(name) or _not_finite(name, values[row, at])
        return found

    def closed(self, layout: Layout, values: Array, flaws: Mapping[str, str]) -> Array:
        """Good runs with zeros in their gaps, since a row with a NaN means a failed run."""
        seen = {
            name: _not_finite(name, values[rows[0], at])
            for name, at, rows in _broken(layout, values)
        }
        self.gaps = {canonical(name): why for name, why in {**seen, **flaws}.items()} | self.gaps
        return np.where(np.isfinite(values), values, 0.0) if seen else values

    def reopened(self, layout: Layout, values: Array) -> Array:
        """Closed runs for another study, with NaN for each output that has a gap."""
        whole = {name: shape for name, shape in layout.items() if canonical(name) not in self.gaps}
        return rearranged(rearranged(values, layout, whole), whole, layout)


def _broken(layout: Layout, values: Array) -> Iterator[tuple[str, Array, Array]]:
    """Each output that is not finite throughout, with its columns and those rows."""
    broken = ~np.isfinite(values)
    for name, at in output_places(layout).items() if broken.any() else ():
        if (rows := np.flatnonzero(broken[:, at.ravel()].any(axis=1))).size:
            yield name, at.ravel(), rows


def _not_finite(name: str, values: Array) -> str:
    return f"The output {name!r} is {values[~np.isfinite(values)][0]}, not a finite number."


_needs: ContextVar[tuple[object, frozenset[str]]] = ContextVar("needs", default=(None, frozenset()))


@contextmanager
def needing(model: object, names: frozenset[str]) -> Iterator[None]:
    """Tell a model which outputs count, so that it can keep the evidence of a run that fails."""
    token = _needs.set((model, names))
    try:
        yield
    finally:
        _needs.reset(token)


def needed_of(model: object) -> frozenset[str]:
    """No names if it is called by hand or by another model, whose names are its own."""
    asked, names = _needs.get()
    return names if asked is model else frozenset()
