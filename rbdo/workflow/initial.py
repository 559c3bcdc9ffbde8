"""The values of `initial(...)`, which need an analysis at the starting design."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rbdo.errors import ProblemError
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term, constant, statistics_of, substitute
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.summary import Summary


def initial_values(
    formulas: Sequence[Term],
    start: InputsAtDesign,
    estimate: Callable[[InputsAtDesign, list[Term]], tuple[Mapping[Term, Value], bool]],
) -> tuple[dict[Term, Term], bool]:
    """A constant for each `initial(...)` in the formulas, and whether the model confirmed them.

    `estimate` gives some statistics at a design, and whether they are all trusted.
    """
    parts = list(dict.fromkeys(part for formula in formulas for part in formula.parts("initial")))
    if not parts:
        return {}, True
    nested, trusted = initial_values([part.args[0] for part in parts], start, estimate)
    inner = [substitute(part.args[0], nested) for part in parts]
    values, own = (
        estimate(start, statistics) if (statistics := statistics_of(inner)) else ({}, True)
    )
    numbers = [Summary(start, values).value(formula) for formula in inner]
    if not np.isfinite(numbers).all():
        raise ProblemError("A formula in initial(...) has no finite value at the starting design.")
    return dict(zip(parts, map(constant, numbers), strict=True)), trusted and own
