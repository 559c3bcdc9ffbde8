"""Where a study stands after a round, in the user's own words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term, statistics_of
from rbdo.results.text import digits_apart, number
from rbdo.study.summary import Summary

_FORESEEABLE = 3  # times the tolerance; a wider interval narrows by refits, which none can foresee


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
        findings: Mapping[Term, VerifiedEstimate],
        why: str = "",
    ) -> "Unconfirmed":
        """`why` is the reason, if it lies elsewhere than in the findings."""
        own = [findings[statistic] for statistic in statistics_of([formula])]
        centre, (fall, rise) = summary.value(formula), summary.swing(formula, summary.intervals)
        error_ratio = max((finding.error_ratio for finding in own), default=0.0)
        ends = centre - fall, centre + rise
        digits = digits_apart(ends, 4)
        value, low, high = (number(x, digits) for x in (centre, *ends))
        if not np.isfinite(error_ratio):
            value += " (no interval yet)"
        elif low != high:
            value += f" ({low} to {high})"
        return cls(name, value, why or _reason(own, error_ratio), error_ratio)

    def __str__(self) -> str:
        return f"{self.name} at {self.value}: {self.why}"


def _reason(findings: list[VerifiedEstimate], error_ratio: float) -> str:
    if doubts := [finding.doubt for finding in findings if finding.doubt]:
        return doubts[0]
    if any(finding.bound for finding in findings):
        return "it is only bounded so far"
    if error_ratio > 1:
        return f"its interval is {strain:.1f} times as wide as the tolerance allows"
    return "its interval reaches too far past the limit"


@dataclass(frozen=True)
class ProgressReport:
    """`unconfirmed` has the most urgent first. `runs_wanted` is a guess, where there is a fair one."""

    objective: str = ""
    unconfirmed: tuple[Unconfirmed, ...] = ()
    runs_wanted: float | None = None


def runs_wanted(
    findings: Mapping[Term, VerifiedEstimate], needs: Mapping[Term, float]
) -> float | None:
    """The runs that narrow each interval by the factor that it `needs`, as their root."""
    if not needs or not all(findings[s].runs and need <= _FORESEEABLE for s, need in needs.items()):
        return None
    return sum(findings[s].runs * max(need**2 - 1, 0) for s, need in needs.items())
