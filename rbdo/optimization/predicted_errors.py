"""How far off the surrogate expects to be, at a design that the search has not visited."""

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.local_model import LocalModel

_POINTS, _DEVIATIONS = 16, 2.0


def predicted_errors(local: LocalModel) -> Array:
    """How much lower the objective and each constraint may be, in the driver's units.

    Each operand is taken to be off everywhere by two of the surrogate's standard deviations, as
    those are where its statistic is decided.
    """
    summary, ranges = local.summary, {}
    for statistic in local.prediction.fitted:
        points = statistic.inputs.points(
            statistic.decisive_points(_POINTS, local.prediction.study.same_rng())
        )
        low, high = statistic.band(points, np.full(1, _DEVIATIONS))
        change = statistic.change(float(np.nan_to_num(high - low).mean() / 2))
        value = summary.values[statistic.term].value
        ranges[statistic.term] = value - change, value + change
    return np.array([summary.swing(formula, ranges)[0] for formula in local.goal.driven])
