"""The values of `initial(...)`, which need an analysis at the starting design."""

from collections.abc import Callable, Sequence

import numpy as np

from rbdo.errors import ProblemError
from rbdo.formulas.terms import Term, constant, statistics_of, substitute
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.summary import Summary


def initial_values(
    formulas: Sequence[Term],
    start: InputsAtDesign,
    approximate: Callable[[InputsAtDesign, list[Term]], Approximation],
) -> tuple[dict[Term, Term], bool]:
    """A constant for each `initial(...)` in the formulas, and whether the model confirmed them."""
    parts = list(dict.fromkeys(part for formula in formulas for part in formula.parts("initial")))
    if not parts:
        return {}, True
    nested, trusted = initial_values([part.args[0] for part in parts], start, approximate)
    inner = [substitute(part.args[0], nested) for part in parts]
    statistics, values = statistics_of(inner), {}
    if statistics:
        approximation = approximate(start, statistics)
        values = approximation.estimate(statistics)
        trusted &= approximation.trusted.issuperset(statistics)
    numbers = [Summary(start, values).value(formula) for formula in inner]
    if not np.isfinite(numbers).all():
        raise ProblemError("A formula in initial(...) has no finite value at the starting design.")
    return dict(zip(parts, map(constant, numbers), strict=True)), trusted
