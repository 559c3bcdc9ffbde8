"""How far the replacement of a lost run may move each of the model's arguments."""

import numpy as np

from rbdo.estimators.points import quasi_normal
from rbdo.execution.replacement import Nudge
from rbdo.study.distance import argument_scales
from rbdo.study.study import Study

_SAMPLE = 64


def nudge_of(study: Study) -> Nudge:
    """An argument that takes few values stays. A mesh may depend on the design alone, so that moves."""
    inputs, arguments = study.first, study.arguments
    centre, spreads, _ = argument_scales(study, inputs)
    x = arguments(inputs.points(quasi_normal(_SAMPLE, inputs.count, study.same_rng())))
    is_free = np.array([len(np.unique(column)) == _SAMPLE for column in x.T], dtype=bool)
    low, high = x.min(axis=0), x.max(axis=0)
    is_whole = is_free & (x == np.round(x)).all(axis=0)
    for k in np.flatnonzero(arguments.plain >= inputs.count):
        column = arguments.plain[k] - inputs.count
        is_free[k] = not inputs.fixed_by_design[column, study.space.design.is_discrete].any()
        low[k], high[k] = np.clip(
            centre[k] + spreads[k] * np.array([-1, 1]), *inputs.limits[:, column]
        )
    return Nudge(spreads * is_free, low, high, is_whole)
