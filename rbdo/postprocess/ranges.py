"""Each formula over the intervals, for the report."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice, product

import numpy as np

from rbdo.errors import ModelError, OutOfRuns
from rbdo.estimators.effort import Effort
from rbdo.formulas.terms import Term, statistics_of
from rbdo.postprocess.explorer import Explorer
from rbdo.results.details import Range
from rbdo.study.summary import Summary

_POINTS, _MOST_PANELS = 21, 6
_EFFORT = Effort(128, is_rough=True)


def over_the_ranges(
    at: Explorer, verified: Summary, formulas: Mapping[str, Term], limits: Mapping[str, float]
) -> list[Range]:
    space, found = at.inputs.space, list[Range]()
    asked = [name for name, formula in formulas.items() if statistics_of([formula])]
    for name, (k, interval) in islice(product(asked, enumerate(space.intervals)), _MOST_PANELS):
        formula, statistics = formulas[name], statistics_of([formulas[name]])
        worst, (low, high) = at.inputs_of(statistics), space.cases[:, k]
        across, values = np.union1d(np.linspace(low, high, _POINTS), worst.case[k]), []
        with at.approximation.study.no_more_runs(), suppress(OutOfRuns, ModelError):
            for value in across:
                inputs = worst.in_case(np.where(np.arange(len(worst.case)) == k, value, worst.case))
                own = {s: at.approximation.sample(s, inputs, _EFFORT).value for s in statistics}
                values.append(Summary(inputs, own).value(formula))
            peak, is_chance = (
                [float(worst.case[k]), verified.value(formula)],
                formula.op == "chance",
            )
            found.append(
                Range(name, interval, across.tolist(), values, peak, limits.get(name), is_chance)
            )
    return found
