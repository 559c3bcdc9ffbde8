"""A variable of an OpenMDAO model, or some of its elements."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.errors import ProblemError

_SUBSCRIPTED = re.compile(r"(.+?)\s*\[([^\[\]]*)\]")
_PROBE = 2.0**40
"""A value so large that no offset between units, such as 273.15, blurs their ratio."""


def variable_in(path: str) -> str:
    """`z` for `z[0]`."""
    match = _SUBSCRIPTED.fullmatch(path)
    return match[1] if match else path


@dataclass(frozen=True, eq=False)
class Place:
    """`elements` are flat indices into the variable, or None for all of it.

    Its values are in `unit`, or with None in the variable's own.
    """

    variable: str
    elements: Array | None = None
    unit: str | None = None

    @classmethod
    def parsed(cls, top: om.Problem, path: str, unit: str | None = None) -> "Place":
        """From text such as `z`, `z[0]` or `z[1:, 2]`."""
        if not (match := _SUBSCRIPTED.fullmatch(path)):
            return cls(path, None, unit)
        shape = np.shape(top.get_val(match[1]))
        try:
            elements = np.asarray(_numbered(shape)[tuple(map(_subscript, match[2].split(",")))])
        except (ValueError, IndexError, TypeError, OverflowError):
            elements = np.empty(0)
        if not elements.size:
            raise ProblemError(
                f"{path!r} picks nothing from an array of shape {shape}. Write whole numbers from "
                f"0, or slices, as in {match[1]}[0] or {match[1]}[1:]."
            )
        return cls(match[1], elements, unit)

    def flat_elements(self, top: om.Problem) -> Array:
        if self.elements is None:
            return np.arange(np.size(top.get_val(self.variable)))
        return self.elements.ravel()

    def get(self, top: om.Problem) -> Array:
        value = np.array(top.get_val(self.variable, units=self.unit))
        return value if self.elements is None else np.asarray(value.ravel()[self.elements])


@dataclass(frozen=True, eq=False)
class Tap:
    """A place's values are `factor * source.flat[elements] + offset`, for one of the outputs."""

    source: str
    elements: Array
    factor: float
    offset: float

    @classmethod
    def probed(cls, top: om.Problem, place: Place) -> "Tap":
        """Probing follows all connections, indices and units. It leaves the source changed."""
        source = top.model.get_source(place.variable)
        numbers = _numbered(np.shape(top.get_val(source)))

        def image(values: Array) -> Array:
            top.set_val(source, values.astype(float))
            return place.get(top)

        offset = image(0 * numbers).flat[0]
        factor = (image(0 * numbers + _PROBE).flat[0] - offset) / _PROBE
        elements = np.rint((image(numbers * _PROBE) - offset) / factor / _PROBE).astype(int)
        return cls(source, np.asarray(elements), float(factor), float(offset))

    def set(self, top: om.Problem, value: Any) -> None:
        """Set the source itself, since `set_val` may drop what it writes through `src_indices`."""
        whole, given = np.array(top.get_val(self.source)), np.asarray(value, dtype=float)
        if given.size != self.elements.size:
            given = np.broadcast_to(given, self.elements.shape)
        wanted, cells = (given.ravel() - self.offset) / self.factor, self.elements.ravel()
        whole.flat[cells] = wanted
        if not np.array_equal(whole.flat[cells], wanted, equal_nan=True):
            raise ValueError(
                f"several of its elements are one element of {self.source!r}. Name that instead"
            )
        top.set_val(self.source, whole)

    @property
    def cells(self) -> list[tuple[str, int]]:
        """The same for all places that hold the same numbers."""
        return [(self.source, k) for k in self.elements.ravel().tolist()]


def _numbered(shape: tuple[int, ...]) -> Array:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def _subscript(text: str) -> int | slice:
    if ":" not in text:
        return int(text)
    return slice(*(int(part) if part.strip() else None for part in text.split(":")))
