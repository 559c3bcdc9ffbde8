"""Design variables, and the one vector that holds them all."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbdo.arrays import Array
from rbdo.errors import ProblemError, suggest


def as_numbers(name: str, value: Any) -> Array:
    """A number or an array of them, or a ProblemError."""
    try:
        found = np.asarray(value)
    except ValueError:
        found = np.asarray(None)
    if found.dtype.kind not in "iuf" or not found.size or np.isnan(found).any():
        raise ProblemError(f"{name} must be a number or a list of numbers, not {value!r}.")
    return found.astype(float)


def plain(values: Array) -> Any:
    """A float for a scalar, else an array of its own."""
    return np.array(values, dtype=float) if np.ndim(values) else float(values)


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """`x` for a scalar; `x[0]`, `x[1]` and so on for an array."""
    return [f"{name}{list(index)}" if shape else name for index in np.ndindex(shape)]


class Design:
    """A design variable, or an array of them, with its starting value and bounds."""

    def __init__(
        self, start: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        given = as_numbers("start", start), as_numbers("lower", lower), as_numbers("upper", upper)
        try:
            self.start, self.lower, self.upper = np.broadcast_arrays(*given)
        except ValueError:
            raise ProblemError(
                "start, lower and upper differ in length. Make them equal."
            ) from None
        if (self.lower > self.upper).any():
            raise ProblemError(f"lower ({lower!r}) is above upper ({upper!r}). Swap them.")
        inside = np.isfinite(self.start) & (self.lower <= self.start) & (self.start <= self.upper)
        if not inside.all():
            raise ProblemError(
                f"start ({start!r}) must lie from lower ({lower!r}) to upper ({upper!r})."
            )

    def __repr__(self) -> str:
        start, lower, upper = self.start.tolist(), self.lower.tolist(), self.upper.tolist()
        return f"Design({start}, lower={lower}, upper={upper})"


class DesignVector:
    """Where each named design variable lies in one flat vector."""

    def __init__(self, variables: Mapping[str, Design]) -> None:
        self.places: dict[str, Array] = {}
        self.names: list[str] = []
        for name, variable in variables.items():
            shape = variable.start.shape
            self.places[name] = len(self.names) + np.arange(variable.start.size).reshape(shape)
            self.names += element_names(name, shape)
        self.start, self.lower, self.upper = (
            np.array([x for variable in variables.values() for x in getattr(variable, part).flat])
            for part in ("start", "lower", "upper")
        )

    def __len__(self) -> int:
        return len(self.names)

    def named(self, vector: Array) -> dict[str, Any]:
        return {name: plain(vector[places]) for name, places in self.places.items()}

    def flat(self, values: Mapping[str, Any] | None) -> Array:
        """The vector with these values, and the start for any variable that is left out."""
        if values is not None and not isinstance(values, Mapping):
            raise ProblemError("design must map names to values, as in {'width': 10}.")
        vector = self.start.copy()
        for name, value in (values or {}).items():
            if name not in self.places:
                raise ProblemError(
                    f"There is no design variable {name!r}. {suggest(name, self.places)}"
                )
            numbers, places = as_numbers(name, value), self.places[name]
            if numbers.size not in (1, places.size) or not np.isfinite(numbers).all():
                raise ProblemError(f"{name} needs {places.size} finite value(s), not {value!r}.")
            vector[places.ravel()] = numbers.ravel()
        return vector

    def sizes(self, vector: Array) -> Array:
        """How far each variable may sensibly travel from `vector`."""
        span = self.upper - self.lower
        magnitude = np.maximum(np.abs(vector), np.abs(self.start) / 10)
        one_signed = (self.lower > 0) | (self.upper < 0)
        found = np.where(one_signed, np.minimum(span, 3 * np.abs(vector)), span)
        found = np.where(
            magnitude > 0, np.minimum(found, np.maximum(30 * magnitude, span / 30)), found
        )
        unbounded = np.where(magnitude > 0, 3 * magnitude, 1.0)
        return np.where(np.isfinite(found) & (found > 0), found, unbounded)
