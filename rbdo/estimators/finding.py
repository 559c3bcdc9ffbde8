"""What a check concludes about one statistic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.value import Value, half_width
from rbdo.formulas.terms import Term
from rbdo.problem.state import Slopes


@dataclass(frozen=True)
class Finding:
    """`value` is corrected by the model's runs, and its interval covers the stand-in's error.

    `accepted` is the range that the tolerance allows about it. `doubt` says why the interval itself
    is not to be relied on. A `bound` only tells which side of a limit the statistic lies on.
    """

    value: Value
    accepted: tuple[float, float]
    doubt: str = ""
    bound: bool = False

    @property
    def strain(self) -> float:
        """The error, as a multiple of what the tolerance allows."""
        centre, (low, high) = self.value.value, self.value.interval or (-np.inf, np.inf)
        room = np.abs(np.subtract(self.accepted, centre)) + 1e-12 * abs(centre) + 1e-300
        return float(max((centre - low) / room[0], (high - centre) / room[1]))

    def moved(self, by: float, slopes: Callable[[Array], Slopes]) -> "Finding":
        """The finding for a design nearby, where the stand-in's value differs `by` so much."""
        low, high = np.add(self.value.interval or (-np.inf, np.inf), by)
        value = Value(self.value.value + by, slopes, (low - abs(by) / 10, high + abs(by) / 10))
        return replace(self, value=value, accepted=(self.accepted[0] + by, self.accepted[1] + by))

    @property
    def trusted(self) -> bool:
        return not self.doubt and self.strain <= 1


def accepted_range(
    statistic: Term, value: float, mean: float, std: float, tolerance: float
) -> tuple[float, float]:
    """What the tolerance allows about a value, for a response with this mean and scatter.

    A probability is judged by its rarer outcome and a variance by itself. A mean or a quantile is
    judged by its own size or by the scatter, whichever is less.
    """
    if statistic.op == "beta":
        rare = special.log_ndtr(-abs(value)) + np.log1p([tolerance, -tolerance])
        low, high = np.sort(-np.copysign(1, value) * special.ndtri_exp(rare))
        return float(low), float(high)
    if statistic.op == "moment":
        std *= statistic.value * (abs(mean) + std) ** (statistic.value - 1)
    size = max(np.clip(abs(value), std / 5, std), 1e-6 * abs(value))
    room = (
        tolerance * value + (1e-7 * mean) ** 2 if statistic.op == "variance" else tolerance * size
    )
    return value - room, value + room


def correction(samples: Array) -> tuple[float, float]:
    """The mean of sampled corrections, and half a 95 % interval.

    The interval grows with the correction, since that rests on the stand-in's own slopes.
    """
    mean = float(samples.mean())
    return mean, 1.15 * half_width(samples) + 0.15 * abs(mean)
