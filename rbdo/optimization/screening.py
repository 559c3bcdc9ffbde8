"""Rule out far-off designs with one run each, where a visit would cost a round of runs."""

from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.local_model import LocalModel

_PART_WAY = 0.85  # of the index that a limit asks for; a design that fails there is far from it


def plainly_unsafe(here: LocalModel, designs: Sequence[Array]) -> Array:
    """Which designs fail on the model, part of the way to where the present one would.

    The model is run only if the goal limits a probability that rests on a surrogate.
    """
    prediction, goal = here.prediction, here.goal
    limited = [
        statistic
        for k in np.argsort(-here.driven[1:])  # the nearest to its limit comes first
        for statistic, rate in here.summary.rates(goal.driven[1 + k]).items()
        if rate < 0 < goal.levels.get(statistic, 0) and statistic in prediction.fitted
    ]
    if not (limited and designs) or prediction.event(limited[0]).domain.sign < 0:
        return np.zeros(len(designs), dtype=bool)
    radius = _PART_WAY * goal.levels[limited[0]]
    u = radius * prediction.event(limited[0]).domain.regions[0].direction
    points = np.vstack(
        [prediction.approximation.study.inputs_at(d).points(u[None]) for d in designs]
    )
    margins = [prediction.observed(s, points) for s in limited if goal.levels[s] > radius]
    return np.asarray(~(np.min(margins, axis=0) >= 0))
