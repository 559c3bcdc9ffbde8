"""What can be said of a design that the search has not visited: by the surrogate, or by one run."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.optimization.local_model import LocalModel
from rbdo.statistics.probability import Probability

_POINTS, _DEVIATIONS = 16, 2.0
_PART_WAY = 0.85  # of the index that a limit asks for; a design that fails there is far from it


def predicted_errors(local: LocalModel) -> Array:
    """How much lower the objective and each constraint may be, in the driver's units.

    Each operand is taken to be off everywhere by two of the surrogate's standard deviations, as
    those are where its statistic is decided.
    """
    summary, ranges = local.summary, {}
    for statistic in local.prediction.fitted:
        points = local.inputs.points(
            statistic.decisive_points(_POINTS, local.prediction.study.same_rng())
        )
        low, high = statistic.band(points, np.full(1, _DEVIATIONS))
        change = statistic.change(float(np.nan_to_num(high - low).mean() / 2))
        value = summary.values[statistic.term].value
        ranges[statistic.term] = value - change, value + change
    return np.array([summary.swing(formula, ranges)[0] for formula in local.goal.driven])


def plainly_unsafe(
    here: LocalModel, designs: Sequence[Array], evaluate: Callable[[Array], Array]
) -> Array:
    """Which designs fail on the model, part of the way to where the present one would.

    It has one run made for each, if the goal limits a probability that rests on a surrogate.
    """
    prediction, goal, none = here.prediction, here.goal, np.zeros(len(designs), dtype=bool)
    limited = [
        prediction[term]
        for k in np.argsort(-here.driven[1:])  # the nearest to its limit comes first
        for term, rate in here.summary.rates(goal.driven[1 + k]).items()
        if rate < 0 < goal.levels.get(term, 0) and prediction[term].is_fitted
    ]
    nearest = next(iter(limited), None)
    if not (designs and isinstance(nearest, Probability)) or nearest.event.domain.sign < 0:
        return none
    radius = _PART_WAY * nearest.level
    u = radius * nearest.event.domain.regions[0].direction
    points = np.vstack([prediction.study.inputs_at(design).points(u[None]) for design in designs])
    with suppress(OutOfRuns):
        evaluate(points)
        margins = [s.observed(points) for s in limited if goal.levels[s.term] > radius]
        return np.asarray(~(np.min(margins, axis=0) >= 0))
    return none
