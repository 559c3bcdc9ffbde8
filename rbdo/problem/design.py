"""Design variables, and the one vector that holds them all."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbdo.arrays import Array
from rbdo.errors import ProblemError, suggest

_ROUNDING = 1e-9  # 0.1 * 3 stands for the choice 0.3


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
    """A design variable, or an array of them: a number that `solve` chooses.

    Parameters
    ----------
    start
        The value to start from. A list makes an array.
    lower, upper
        The bounds: one number, or one for each element.
    integer
        Whether it takes only whole numbers.
    choices
        The only values that it takes, as from a catalogue. The bounds may narrow the list.

    Examples
    --------
    >>> import rbdo
    >>> rbdo.Design([30, 40], lower=10, upper=60).upper.tolist()
    [60.0, 60.0]
    >>> rbdo.Design(12, choices=[16, 8, 12])
    Design(12.0, lower=8.0, upper=16.0, choices=[8.0, 12.0, 16.0])
    """

    def __init__(
        self,
        start: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        integer: bool = False,
        choices: ArrayLike | None = None,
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
        if not isinstance(integer, bool | np.bool_):
            raise ProblemError(f"integer must be true or false, not {integer!r}.")
        self.integer = bool(integer)
        self.choices = None if choices is None else _catalogue(choices, self.integer)
        if self.is_discrete:
            self.start = np.asarray(self.exactly("start", self.start))
            self.lower, self.upper = self.inside(self.lower, self.upper)

    @property
    def is_discrete(self) -> bool:
        return self.integer or self.choices is not None

    def position(self, values: ArrayLike) -> Array:
        """The place of values among the allowed ones. It is a fraction between two of them."""
        if self.choices is None:
            return np.asarray(values, dtype=float)
        return np.asarray(np.interp(np.asarray(values), self.choices, range(len(self.choices))))

    def value(self, positions: ArrayLike) -> Array:
        """The allowed values at whole positions."""
        if self.choices is None:
            return np.asarray(np.add(positions, 0.0))  # the sum turns -0 into 0
        return np.asarray(self.choices[np.clip(positions, 0, len(self.choices) - 1).astype(int)])

    def inside(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        """The least and the largest allowed value in a range."""
        first, last = self.position(lower) - _ROUNDING, self.position(upper) + _ROUNDING
        return self.value(np.ceil(first)), self.value(np.floor(last))

    def exactly(self, name: str, values: Array) -> Array:
        """The allowed values that these stand for, or a ProblemError with the nearest."""
        nearest = self.value(np.round(self.position(values)))
        off = ~np.isclose(values, nearest, rtol=_ROUNDING, atol=0)
        if off.any():
            kind = "a whole number" if self.choices is None else "one of the choices"
            raise ProblemError(
                f"{name} ({values[off][0]:.12g}) is not {kind}. "
                f"The nearest is {nearest[off][0]:.12g}."
            )
        return nearest

    def __repr__(self) -> str:
        start, lower, upper = self.start.tolist(), self.lower.tolist(), self.upper.tolist()
        kind = ", integer=True" * self.integer
        kind += "" if self.choices is None else f", choices={self.choices.tolist()}"
        return f"Design({start}, lower={lower}, upper={upper}{kind})"


def _catalogue(choices: Any, integer: bool) -> Array:
    found = as_numbers("choices", choices)
    if found.ndim != 1 or not np.isfinite(found).all():
        raise ProblemError(
            f"choices must be one list of finite numbers, not {choices!r}. "
            "Give each catalogue a design variable of its own."
        )
    if integer and (found % 1).any():
        raise ProblemError("Some choices are not whole numbers. Leave out integer.")
    return np.unique(found)


class DesignVector:
    """Where each named design variable lies in one flat vector.

    `discrete` gives the variable behind each place that takes only allowed values.
    """

    def __init__(self, variables: Mapping[str, Design]) -> None:
        self.places: dict[str, Array] = {}
        self.names: list[str] = []
        self.discrete: dict[int, Design] = {}
        for name, variable in variables.items():
            shape = variable.start.shape
            self.places[name] = len(self.names) + np.arange(variable.start.size).reshape(shape)
            self.names += element_names(name, shape)
            if variable.is_discrete:
                self.discrete |= dict.fromkeys(self.places[name].ravel().tolist(), variable)
        self.is_discrete = np.isin(np.arange(len(self.names)), list(self.discrete))
        self.start, self.lower, self.upper = (
            np.array([x for variable in variables.values() for x in getattr(variable, part).flat])
            for part in ("start", "lower", "upper")
        )

    def __len__(self) -> int:
        return len(self.names)

    def named(self, vector: Array) -> dict[str, Any]:
        return {name: plain(vector[places]) for name, places in self.places.items()}

    def flat(self, values: Mapping[str, Any] | None, relaxed: bool = False) -> Array:
        """The vector with these values, and the start for any variable that is left out.

        Only if `relaxed` may a discrete variable lie between its allowed values.
        """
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
        for k, variable in () if relaxed else self.discrete.items():
            vector[k] = variable.exactly(self.names[k], vector[k : k + 1])[0]
        return vector

    def allowed(self, vector: Array, by: ArrayLike = 0) -> Array:
        """The nearest allowed values within the bounds, or those so many places further `by`.

        Continuous variables stay as they are.
        """
        found, steps = np.array(vector, dtype=float), np.broadcast_to(by, len(self))
        for k, variable in self.discrete.items():
            value = variable.value(np.round(variable.position(found[k])) + steps[k])
            found[k] = np.clip(value, self.lower[k], self.upper[k])
        return found

    def gaps(self, vector: Array) -> Array:
        """How far each variable must be free to move to reach both its neighbours."""
        return np.maximum(self.allowed(vector, 1) - vector, vector - self.allowed(vector, -1))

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
