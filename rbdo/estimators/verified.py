"""A statistic as the model itself has confirmed it, and what the tolerance allows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbdo.estimators.cubature import Scatter
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term
from rbdo.inputs.shapes import normal_density

SLOPE_ERROR = 0.1
"""The share of a predicted change, from one design to another, that is taken to be in doubt."""
MOST_CUT = 10
"""A correction divides a probability or a variance by at most this, so that it stays positive."""
_ROUNDING = 1e-6  # of a value: a response that scatters less is judged as if it scattered so much
_LAST_DIGITS = 1e-12  # of a value, so that one with no room at all may still be rounded
_CANCELLED = 4  # a value so much smaller than the mean absolute one is small as signs cancel


@dataclass(frozen=True)
class VerifiedEstimate:
    """`value` is corrected by the model's runs, and its interval covers the surrogate's error.

    `accepted` is the range that the tolerance allows about it. `doubt` says why the interval itself
    is not to be relied on. A `bound` only tells which side of a limit the statistic lies on.
    The interval is worth `runs` fresh runs on the latest surrogate.
    """

    value: Value
    accepted: tuple[float, float]
    doubt: str = ""
    bound: bool = False
    runs: float = 0.0

    @property
    def error_ratio(self) -> float:
        """The error, as a multiple of what the tolerance allows."""
        centre, (low, high) = self.value.value, self.value.interval or (-np.inf, np.inf)
        room = np.abs(np.subtract(self.accepted, centre)) + _LAST_DIGITS * abs(centre) + 1e-150
        return float(max((centre - low) / room[0], (high - centre) / room[1]))

    def moved(self, by: float, there: Value) -> "VerifiedEstimate":
        """The finding for a design nearby, where the surrogate's value differs `by` so much."""
        low, high = np.add(self.value.interval or (-np.inf, np.inf), by)
        doubt = SLOPE_ERROR * abs(by)
        value = Value(self.value.value + by, there.slopes, (low - doubt, high + doubt))
        return replace(self, value=value, accepted=(self.accepted[0] + by, self.accepted[1] + by))

    @property
    def trusted(self) -> bool:
        return not self.doubt and not self.bound and self.error_ratio <= 1


def accepted_index(index: float, tolerance: float) -> tuple[float, float]:
    """What the tolerance allows about a reliability index. It is a share of the rarer outcome."""
    rare = special.log_ndtr(-abs(index)) + np.log1p([tolerance, -tolerance])
    low, high = np.sort(-np.copysign(1, index) * special.ndtri_exp(rare))
    return float(low), float(high)


def accepted_range(
    statistic: Term, value: float, scatter: Scatter, tolerance: float
) -> tuple[float, float]:
    """What the tolerance allows about a moment or a quantile.

    A variance is judged by itself. The others are judged by their own size or by the scatter,
    whichever is less. One that is small only because signs cancel is judged by its parts.
    The scatter of a long tail is that of a normal with the same mean and cvar.
    """
    mean, std, size = scatter
    if statistic.op == "moment":
        order, rest = statistic.value, (abs(mean) + std) ** (statistic.value - 1)
        std, size = std * order * rest, size * order * rest
    if statistic.op == "cvar":
        of_a_normal = normal_density(special.ndtri(statistic.value)) / (1 - statistic.value)
        std = max(std, (value - mean) / max(of_a_normal, 1.0))
    room = tolerance * max(min(max(abs(value), size / _CANCELLED), std), _ROUNDING * abs(value))
    if statistic.op == "variance":
        room = tolerance * (value + (_ROUNDING * mean) ** 2)
    return value - room, value + room
