"""The values that a fit is given, and their flags, checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.sheets.sheet import Measurements

MIN_VALUES = 5
MIN_EXACT, MIN_FOR_THREE = 3, 10
"""Values that are not censored: for any family, and for one of three parameters."""
_LEAST_SCATTER = 1e-12  # of the values' size; less is rounding


def measurements_of(values: ArrayLike) -> Measurements:
    """In their given order, which pairs them with those of another input. So does a Series' index."""
    found, rows = _checked(values), _index(values)
    return Measurements(found, rows if len(set(rows)) == len(found) else range(len(found)))


def _index(given: Any) -> list[Any]:
    index = getattr(given, "index", None)
    return list(index) if isinstance(index, Iterable) else []


def _as_array(given: Any) -> Array:
    try:
        return np.asarray(given)
    except ValueError:
        return np.asarray(None)


def _checked(values: ArrayLike) -> Array:
    found = _as_array(values)
    if found.dtype.kind not in "iuf" or np.squeeze(found).ndim > 1:
        raise ProblemError("Fitted takes one list of numbers, as in Fitted([98.2, 104.5, ...]).")
    found = found.astype(float).ravel()
    for place in np.flatnonzero(~np.isfinite(found)):
        raise ProblemError(f"The value at index {place} is {found[place]}. Remove it.")
    if len(found) < MIN_VALUES:
        raise ProblemError(
            f"A fit needs at least {MIN_VALUES} values, and there are {len(found)}. "
            "Add some, or state a distribution."
        )
    return found


def flags_of(censored: ArrayLike | None, values: ArrayLike) -> Array:
    """Which of some valid values are only known to be exceeded."""
    if censored is None:
        return np.zeros(np.size(values), dtype=bool)
    flags = np.squeeze(_as_array(censored))
    if flags.ndim != 1 or not all(
        isinstance(f, int | float) and f in (0, 1) for f in flags.tolist()
    ):
        raise ProblemError(
            "censored takes True or False for each value: True where the test was stopped, so that "
            "the value is only known to be exceeded."
        )
    if len(flags) != np.size(values):
        raise ProblemError(
            f"There are {np.size(values)} values, but {len(flags)} flags in censored. "
            "Give one for each."
        )
    if _index(censored) and _index(values) and _index(censored) != _index(values):
        raise ProblemError(
            "The values and censored differ in their index. Take both from one table."
        )
    return flags.astype(bool)


def require_enough(values: Array, censored: Array, three_parameters: str | None) -> None:
    exact = values[~censored]
    if not len(exact):
        raise ProblemError(
            "Every value is censored, so nothing says how far they are exceeded. Flag only the "
            "tests that were stopped, or state a distribution."
        )
    if len(exact) < (least := MIN_FOR_THREE if three_parameters else MIN_EXACT):
        needs = f"{three_parameters} has three parameters, and" if three_parameters else "A fit"
        cure = "a family of two parameters" if three_parameters else "a distribution"
        raise ProblemError(
            f"{needs} needs at least {least} values{' that are not censored' * bool(censored.any())}"
            f"; there are {len(exact)}. Add some, or state {cure}."
        )
    if np.ptp(exact) <= _LEAST_SCATTER * np.abs(exact).max():
        if censored.any():
            raise ProblemError(
                f"Every value that is not censored is {exact[0]:g}. If the tests were stopped "
                "there, the flags are the wrong way round: flag those that were stopped."
            )
        raise ProblemError(f"Every value is {exact[0]:g}. Give that number as a fixed input.")


def reversed_flags(values: Array, censored: Array) -> list[str]:
    """Tests are stopped at one limit, and seldom fail at one. Many tools flag the failures."""
    at_most = (values == values.max()) & ~censored
    if censored.any() and at_most.sum() >= MIN_EXACT and at_most.sum() > (~censored).sum() / 2:
        return [
            f"Most values that are not censored are the greatest, {values.max():g}, as if those "
            "tests were stopped. Check that censored flags the stopped tests, and not the failures."
        ]
    return []
