"""Where a study stands after a round, in the user's own words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term, statistics_of
from rbdo.results.text import digits_apart, number
from rbdo.study.summary import Summary

_LONGEST = 70


@dataclass(frozen=True)
class Unconfirmed:
    """A constraint or a statistic. `error_ratio` is its error over what the tolerance allows."""

    name: str
    value: str
    why: str
    error_ratio: float

    @classmethod
    def of(
        cls,
        name: str,
        formula: Term,
        summary: Summary,
        estimates: Mapping[Term, VerifiedEstimate],
        why: str = "",
    ) -> "Unconfirmed":
        """`why` is the reason, if it lies elsewhere than in the estimates."""
        own = [estimates[statistic] for statistic in statistics_of([formula])]
        centre, (fall, rise) = summary.value(formula), summary.swing(formula, summary.intervals)
        error_ratio = max((estimate.error_ratio for estimate in own), default=0.0)
        ends = centre - fall, centre + rise
        digits = digits_apart(ends, 4)
        value, low, high = (number(x, digits) for x in (centre, *ends))
        if not np.isfinite(error_ratio):
            value += " (no interval yet)"
        elif low != high:
            value += f" ({low} to {high})"
        return cls(name, value, why or _reason(own, error_ratio), error_ratio)

    def __str__(self) -> str:
        name, half = self.name, _LONGEST // 2
        if len(name) > _LONGEST:  # its end may say which element it is
            name = f"{name[: half - 3]}...{name[-half:]}"
        return f"{name} at {self.value}: {self.why}"


def _reason(estimates: list[VerifiedEstimate], error_ratio: float) -> str:
    if doubts := [estimate.doubt for estimate in estimates if estimate.doubt]:
        return doubts[0]
    if any(estimate.bound for estimate in estimates):
        return "it is only bounded so far"
    if error_ratio > 1:
        return f"its interval is {error_ratio:.1f} times as wide as the tolerance allows"
    return "its interval reaches too far past the limit"


@dataclass(frozen=True)
class ProgressReport:
    """`unconfirmed` has the most urgent first. `runs_wanted` is a guess, where there is a fair one.

    A `line` is said at once, for the log.
    """

    objective: str = ""
    unconfirmed: tuple[Unconfirmed, ...] = ()
    runs_wanted: float | None = None
    line: str = ""
