"""A statistic as runs of the model have verified it, and why it may still be in doubt."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from rbdo.estimators.value import Value

SLOPE_ERROR = 0.1
"""The share of a predicted change, from one design to another, that is taken to be in doubt."""
_LAST_DIGITS = 1e-12  # of a value, so that one with no room at all may still be rounded


class Doubt(StrEnum):
    """Why an interval is not to be relied on, however narrow it is. Users see these words."""

    TOO_FEW = "too few fresh runs have tested it"
    UNPROBED = "no run has yet looked for other failure regions"
    UNCOVERED = "runs have yet to cover the intervals"
    WORSE_CASE = (
        "other values of the intervals are worse, and there are too many such peaks to follow"
    )
    FEW_ROWS = "it rests on hardly any rows of a table, which cannot support so rare an event"
    MISSED_MODE = "the model fails where its surrogate is sure that it does not"
    NO_FRESH_RUN = "no fresh run has tested it"
    UNCHECKED = "this method makes no check on the model"
    NO_VALUE = "some runs have no value, so moments and quantiles are unknown"
    NO_MOMENT = "ever rarer values keep adding to it, so this moment may not exist"
    NO_CHANGE = "no run has seen its response differ from 0, so a rarer loss may be all of it"
    NOISY = "the model does not repeat itself, so give the problem stochastic=True"
    LOST = "runs are lost just where they could change it"
    NO_LAW = "some runs have failed, so the law of the model's own scatter is unknown"
    ATOM = (
        "many runs give its response one and the same value, which no smooth law does, so return "
        "the margin behind it, or use MonteCarlo"
    )
    UNDEFINED = "its formula is undefined often enough to change it"
    TRUNCATED = "the modes that a random field leaves out change it, so raise that field's modes"
    TRUNCATION_UNTESTED = (
        "no run could test the modes that a random field leaves out, so raise that field's modes, "
        "or max_runs if that is the cause"
    )


FINAL = frozenset({Doubt.TRUNCATED, Doubt.TRUNCATION_UNTESTED, Doubt.NOISY, Doubt.WORSE_CASE})
"""The doubts that a test raises for good, mostly at the end of a loop."""
INCURABLE = FINAL | {
    Doubt.NO_VALUE,
    Doubt.NO_MOMENT,
    Doubt.NO_CHANGE,
    Doubt.UNDEFINED,
    Doubt.LOST,
    Doubt.NO_LAW,
    Doubt.ATOM,
    Doubt.FEW_ROWS,
}
"""The doubts that more runs would not lift."""


@dataclass(frozen=True)
class VerifiedEstimate:
    """`value` is corrected by the model's runs, and its interval covers the surrogate's error.

    `accepted` is the range that the tolerance allows about it. A `bound` only tells which side of
    a limit the statistic lies on. The interval is worth `runs` fresh runs on the latest surrogate.
    """

    value: Value
    accepted: tuple[float, float]
    doubt: Doubt | None = None
    bound: bool = False
    runs: float = 0.0

    @property
    def allowed_error(self) -> float:
        """Half the accepted range."""
        return float(np.ptp(self.accepted)) / 2

    @property
    def error_ratio(self) -> float:
        """The error, as a multiple of what the tolerance allows."""
        centre, (low, high) = self.value.value, self.value.interval or (-np.inf, np.inf)
        room = np.abs(np.subtract(self.accepted, centre)) + _LAST_DIGITS * abs(centre) + 1e-150
        return float(max((centre - low) / room[0], (high - centre) / room[1]))

    def moved(self, by: float, there: Value) -> "VerifiedEstimate":
        """The estimate for a design nearby, where the surrogate's value differs `by` so much."""
        low, high = np.add(self.value.interval or (-np.inf, np.inf), by)
        wider = SLOPE_ERROR * abs(by)
        value = Value(self.value.value + by, there.slopes, (low - wider, high + wider))
        return replace(self, value=value, accepted=(self.accepted[0] + by, self.accepted[1] + by))

    @property
    def trusted(self) -> bool:
        return not self.doubt and not self.bound and self.error_ratio <= 1
