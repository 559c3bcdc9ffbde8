"""A goal whose objective and constraints are each taken at their worst over the intervals.

A formula with several peaks gets a copy for each, as in the exchange method (Hettich and Kortanek,
1993). Copies of constraints come after all the stated ones. Those of the objective make a maximum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.binding import each
from rbdo.formulas.terms import Term, statistics_of, term
from rbdo.problem.space import Space
from rbdo.study.cases import Case, marked, require_few
from rbdo.study.goal import Goal, rising_with

Starts = Mapping[int, Sequence[Array]]
"""Where each case begins, by row: 0 is the objective, and 1 the first constraint."""


def at_its_worst(goal: Goal, space: Space, starts: Starts) -> Goal:
    """A row that has no `starts` gets one case."""
    if not space.intervals:
        return goal

    def each_start(row: int) -> list[tuple[int, Array | None]]:
        return list(enumerate(starts.get(row) or [None]))

    cases, objectives = list[Case](), list[Term]()
    for copy, start in each_start(0):
        objectives.append(own := marked(goal.objective, space, 0, copy))
        cases.append(Case(goal.minimised(own), 0, -np.inf, start=start))
    stated, copies = list(goal.constraints), []
    for row, constraint in enumerate(goal.constraints, 1):
        for copy, start in each_start(row):
            left, right = (marked(s, space, row, copy) for s in (constraint.left, constraint.right))
            limit = replace(constraint, left=left, right=right)
            is_alone = len(each_start(row)) == 1
            cases.append(Case(limit.driven, row, 0.0 if is_alone else -np.inf, True, start))
            if copy:
                copies.append(replace(limit, copy_of=row - 1))
            else:
                stated[row - 1] = limit
    cases = [case for case in cases if statistics_of([case.formula])]
    require_few(len({case.row for case in cases}))
    worst = (
        term("max" if goal.sign > 0 else "min", *objectives) if objectives[1:] else objectives[0]
    )
    return replace(goal, objective=worst, constraints=[*stated, *copies], cases=tuple(cases))


def extremes(
    formulas: Mapping[str, Array], space: Space
) -> tuple[dict[str, Array], dict[str, Array], list[Case]]:
    """An analysis's formulas at their greatest and, if there are intervals, at their least."""
    if not space.intervals:
        return dict(formulas), {}, []
    cases = list[Case]()

    def at_an_extreme(formula: Term, sign: str) -> Term:
        own = marked(formula, space, len(cases))
        if statistics_of([own]):
            rising = rising_with(own)
            cases.append(
                Case(rising if sign == "+" else term("negative", rising), len(cases), np.inf)
            )
        return own

    require_few(2 * sum(array.size for array in formulas.values()))
    greatest, least = (
        {text: each(at_an_extreme, array, sign) for text, array in formulas.items()}
        for sign in "+-"
    )
    return greatest, least, cases
