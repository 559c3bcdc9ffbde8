"""One objective made of two, whose optimum is a chosen point of their front.

It is the larger of the two, each measured from a reference point (Tchebycheff's method), with the
corner rounded so that a driver sees a smooth function. Unlike a weighted sum, it reaches a front
that bends inward. It rises with both objectives, so its optimum is not dominated.
"""

from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import Term, constant, difference, term
from rbdo.study.goal import Goal

_ROUNDED = 0.06  # of the ranges: far less than the gap between points, and more than their errors
_OTHER_AT_AN_END = 0.02  # a weight that decides between designs which tie in the end's objective
_MOST_OFFSET = 30.0


def alone(goal: Goal, which: int) -> Goal:
    """The goal with only one of its two objectives minimised. The other is still followed."""
    return replace(goal, objective=goal.objectives[which])


@dataclass(frozen=True, eq=False)
class Ranges:
    """The `best` and the `worst` of both objectives along the front, as `Goal.minimised` gives them."""

    best: Array
    worst: Array

    @classmethod
    def between(cls, first: Array, last: Array) -> "Ranges":
        """From both objectives at the two ends."""
        return cls(np.minimum(first, last), np.maximum(first, last))

    @property
    def spans(self) -> Array:
        return np.maximum(self.worst - self.best, 1e-3 * np.abs(self.worst) + 1e-150)

    def goal_at(self, position: float, goal: Goal) -> Goal:
        """`position` goes from 0 at the best of the first objective to 1 at the best of the second.

        Equal steps are equal lengths along the front, in the sum of both objectives' shares.
        """
        first, second = (
            term("divide", difference(goal.minimised(one), constant(best)), constant(span))
            for one, best, span in zip(goal.objectives, self.best, self.spans, strict=True)
        )
        lean = difference(difference(first, second), constant(2 * position - 1))
        if position in (0, 1):
            corner = _times((1 - 2 * position) * (1 - 2 * _OTHER_AT_AN_END), lean)
        else:
            corner = term("sqrt", term("add", term("multiply", lean, lean), constant(_ROUNDED**2)))
        # A search judges gains by its objective's size, which should be that of the stated ones.
        offset = np.clip(np.min(np.abs(self.worst) / self.spans), 1, _MOST_OFFSET)
        both = term("add", _times(0.5, term("add", first, second, corner)), constant(offset))
        return replace(goal, objective=both, sign=1.0)


def _times(factor: float, formula: Term) -> Term:
    return term("multiply", constant(factor), formula)
