"""Runs that teach a surrogate its slopes by the direct variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.acquisition.other_designs import at_other_designs, direct_steps
from rbdo.acquisition.rule import Batch, Request
from rbdo.estimators.points import quasi_normal
from rbdo.statistics.prediction import Prediction, one_of_each_group
from rbdo.statistics.statistic import Statistic

FAINT = 0.02
"""Standard deviations. A change that is worth less need not be known well."""
_POINTS = 16


@dataclass(frozen=True)
class SensitivityRuns:
    """Training points at other designs, where the batch's statistics are decided.

    A design that has converged always gets some, as even an exact fit may never have seen the
    direct variables vary. It comes after the verification samples.
    """

    per_run: tuple[int, int] = (4, 12)
    """There is at least one for so many verification samples: while a design moves, and after."""
    sure: float = 0.005
    """A relative error of the slopes that cannot mislead a step."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        prediction, radius = request.prediction, request.relative_radius
        study, inputs = prediction.study, prediction.inputs
        sampled = (prediction[term] for term in (*batch.draws, *batch.approaches))
        statistics = one_of_each_group(statistic for statistic in sampled if not statistic.is_far())
        direct = int(np.count_nonzero(direct_steps(study, inputs, radius)))
        least = len(batch.samples) // self.per_run[request.converged]
        if study.uses_derivatives:  # one run gives the slopes by all of them
            direct, least = min(direct, 1) * batch.improves_surrogate, 0
        if not (direct and statistics):
            return batch
        if not request.converged and slope_error(prediction, statistics, radius) < self.sure:
            return batch
        count = max(
            direct + 1 if radius else 2 * direct + 2, least
        )  # an analysis reports the slopes
        u = np.stack(
            [statistic.decisive_points(count, study.rng) for statistic in statistics], axis=1
        )
        in_turn = u[np.arange(count), np.arange(count) % len(statistics)]
        return batch.with_training_points(
            at_other_designs(study, inputs, in_turn, radius, study.rng)
        )

    def beside(self, width: int, direct: int) -> int:
        """How much of a round's `width` is left for the other rules, given the direct variables."""
        return max(width - (max(direct + 1, width // (1 + self.per_run[0])) if direct else 0), 1)


def slope_error(
    prediction: Prediction, statistics: Sequence[Statistic], relative_radius: float
) -> float:
    """The surrogate's standard deviation at designs nearby, over the change that it predicts there."""
    study, rng, errors = prediction.study, prediction.study.same_rng(), [0.0]
    for statistic in (
        statistics if direct_steps(study, prediction.inputs, relative_radius).any() else ()
    ):
        if statistic.is_far():
            continue
        inputs = statistic.inputs
        u, predicted = statistic.decisive_points(_POINTS, rng), statistic.predicted
        moved = at_other_designs(study, inputs, u, relative_radius, rng)
        here = predicted(inputs.points(u))
        faint = (
            predicted(inputs.points(u + FAINT * quasi_normal(_POINTS, inputs.count, rng))) - here
        )
        (low,), (high,) = statistic.band(moved, np.ones(1))
        change = np.linalg.norm(predicted(moved) - here) + np.linalg.norm(faint)
        errors.append(np.linalg.norm(high - low) / 2 / (change + 1e-300))
    return float(np.nanmax(errors))
