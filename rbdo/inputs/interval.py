"""A value that is known only by its bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rbdo.errors import ProblemError

MAX_INTERVALS = 8


@dataclass(frozen=True)
class Interval:
    """A value that is known only by its bounds, such as any speed in a range. It has no chances.

    It may be an input, or a distribution's parameter. The objective and each constraint are taken
    at their own worst value of it, which is their `worst_case`.

    Parameters
    ----------
    lower, upper
        The least and the greatest value, as two numbers.

    Examples
    --------
    >>> import rbdo
    >>> load = rbdo.Normal(mean=rbdo.Interval(90, 110), std=10)
    >>> problem = rbdo.Problem(inputs={"load": load}, responses={"stress": "load / 2"})
    >>> found = rbdo.analyze(problem, "mean(stress)")["mean(stress)"]
    >>> round(found.least), round(found.value), found.worst_case
    (45, 55, {'load.mean': 110.0})
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        for end in (self.lower, self.upper):
            if isinstance(end, bool) or not isinstance(end, Real) or not math.isfinite(end):
                raise ProblemError(
                    f"An Interval takes two finite numbers, as in Interval(6, 12), not {end!r}. "
                    "For an array, name one for each element."
                )
        if self.lower == self.upper:
            raise ProblemError(f"Both bounds are {self.lower:g}. Give that as a plain number.")
        if self.lower > self.upper:
            raise ProblemError(
                f"The lower bound, {self.lower:g}, is above the upper, {self.upper:g}. Swap them."
            )


def pair_hint(arguments: Mapping[str, Any]) -> str:
    """A sentence for a model that may have wanted one number, where it got a rising pair."""
    for name, value in arguments.items():
        if np.shape(value) == (2,) and value[0] < value[1]:
            return (
                f" {name} is an array of two numbers. For one number anywhere between them, write "
                f"rbdo.Interval({value[0]:g}, {value[1]:g}), or in a file "
                f"{{ interval = [{value[0]:g}, {value[1]:g}] }}."
            )
    return ""
