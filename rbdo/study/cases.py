"""Formulas that are each taken at their own worst values of the intervals.

The statistics in such a formula carry a *mark*, as a second operand. So the same mean in two
limits makes two statistics, each with its own case and its own check.
"""

from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.terms import STATISTICS, Term, statistics_of, substitute, term
from rbdo.problem.space import Space

MOST_CASES = 60


@dataclass(frozen=True, eq=False)
class Case:
    """It follows one peak of a `formula` over the intervals. Cases of one `row` share a stated formula.

    It begins at `start`, or else at the highest peak. It leaves its own peak for a higher one only
    while that lies below `jumps_below`: a search would swing between two that both bind.
    """

    formula: Term
    row: int
    jumps_below: float
    is_limit: bool = False
    start: Array | None = None

    @property
    def statistics(self) -> list[Term]:
        return statistics_of([self.formula])


def marked(formula: Term, space: Space, *mark: int) -> Term:
    """The formula with statistics of its own. What reads an interval outside one becomes a mean."""
    first = space.count + len(space.design)
    means = {
        leaf: term("mean", leaf)
        for leaf in formula.parts("point")
        if leaf.value >= first
        and max(space.formulas[leaf.value - first].columns("point"), default=-1)
        >= len(space.design)
    }
    formula, own = substitute(formula, means), term("case", value=mark)
    return substitute(
        formula, {s: term(s.op, s.args[0], own, value=s.value) for s in formula.parts(*STATISTICS)}
    )


def unmarked(statistic: Term) -> Term:
    return term(statistic.op, statistic.args[0], value=statistic.value)


def require_few(count: int) -> None:
    if count > MOST_CASES:
        raise ProblemError(
            f"There are {count:,} worst cases to find, and rbdo can follow {MOST_CASES}. Take the "
            "elements of an array together, as in probability(max(usage) > 1)."
        )


def values_of(space: Space, places: Array) -> Array:
    """The intervals' values at some places (rows), which run from 0 to 1. The ends are exact."""
    return np.clip((1 - places) * space.cases[0] + places * space.cases[1], *space.cases)


def places_of(space: Space, values: Array) -> Array:
    return (values - space.cases[0]) / np.ptp(space.cases, axis=0)
