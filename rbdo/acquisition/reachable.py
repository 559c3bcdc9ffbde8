"""Say early what tolerance the budget can reach, where runs cannot improve the surrogate much."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from rbdo.acquisition.noisy_samples import ENOUGH_NOISY_RUNS
from rbdo.acquisition.rule import Batch, Request
from rbdo.estimators.verified import VerifiedEstimate

_OPENING = "The model's own scatter is large."


@dataclass(frozen=True)
class BudgetForecast:
    """A rule that adds no run. It warns once, if the intervals will stay too wide."""

    beyond_doubt: float = 1.5
    """Times the tolerance. An early interval is itself about so uncertain."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        prediction, study = request.prediction, request.prediction.study
        costs: dict[Hashable, tuple[float, float]] = {}
        for term, need in request.needs.items():
            runs, group = request.estimates[term].runs, prediction[term].sample_group
            if (
                runs >= ENOUGH_NOISY_RUNS
                and 1 < (ratio := min(need, _ratio(request.estimates[term]))) < np.inf
            ):
                costs[group] = max((runs * ratio**2, runs), costs.get(group, (0.0, 0.0)))
        if not costs or any(warning.startswith(_OPENING) for warning in study.warnings):
            return batch
        wanted, made = np.sum([*costs.values()], axis=0)
        if (factor := np.sqrt(wanted / (made + study.remaining))) > self.beyond_doubt:
            tolerance = prediction.approximation.tolerance
            study.warn(
                f"{_OPENING} The budget of {study.evaluator.budget:,} runs can reach a tolerance of "
                f"about {factor * tolerance:.2g}. The {tolerance:g} that is asked would take about "
                f"{float(f'{wanted:.2g}'):,.0f} runs. Raise the tolerance or max_runs."
            )
        return batch


def _ratio(estimate: VerifiedEstimate) -> float:
    """By the narrower side of its interval, as the other may be endless for want of runs."""
    centre, ends = estimate.value.value, estimate.value.interval or (-np.inf, np.inf)
    room = np.abs(np.subtract(estimate.accepted, centre)) + 1e-300
    return float((np.abs(np.subtract(ends, centre)) / room).min())
