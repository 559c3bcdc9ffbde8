"""How many fresh runs a statistic wants, and how many a round gets.

An interval narrows as the root of the runs. But a refit makes each later run worth more, so a
surrogate that learns gets them in several small rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rbdo.acquisition.rule import Needs, Request
from rbdo.arrays import Array
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.statistics.prediction import Estimates
from rbdo.statistics.statistic import Statistic

LEAST_RUNS = 8
"""Fewer fresh runs could all miss an error that covers a third of the candidates."""
ENOUGH_RUNS = LEAST_RUNS - 1
"""What an estimate must be worth. Batches of unequal weight are worth less than their runs."""
LEAST_DRAW = 3
_SPARE = 1.1  # times the runs that should just suffice, to save a round
_FAR_OFF = 10  # times the runs that are left; a better surrogate will not make up for so many
_FAIR_TRIAL = 200  # runs, within which a surrogate may still find the response's form

Group = Sequence[Statistic]
"""Statistics that are verified on the same runs."""


def runs_wanted(estimate: VerifiedEstimate, need: float) -> float:
    """To narrow an interval by the factor `need`. Where there is none yet, start small."""
    if need <= 1:
        return max(LEAST_RUNS - estimate.runs, LEAST_DRAW)
    if estimate.runs < ENOUGH_RUNS:
        return LEAST_RUNS * min(need if estimate.runs else 1, _FAR_OFF)
    return max(_SPARE * estimate.runs * (min(need, _FAR_OFF**2) ** 2 - 1), LEAST_DRAW)


def is_hopeless(estimates: Estimates, needs: Needs, runs: int, remaining: float) -> bool:
    """Whether half the budget is spent, and some interval is far out of reach of the rest."""
    wanted = [runs_wanted(estimates[s], need) for s, need in needs.items() if estimates[s].runs]
    return runs > max(remaining, _FAIR_TRIAL) and max(wanted, default=0) > _FAR_OFF * remaining


def runs_foreseen(estimates: Estimates, needs: Needs, widest: float = 3) -> float | None:
    """All that are still wanted. None if an interval is so wide that only refits will narrow it."""
    if not needs or not all(estimates[s].runs and need <= widest for s, need in needs.items()):
        return None
    return sum(runs_wanted(estimates[s], need) for s, need in needs.items() if need > 1)


class RoundSize(Protocol):
    def __call__(
        self, request: Request, groups: Sequence[Group], wanted: Array
    ) -> tuple[Array, float]:
        """Each group's claim on a round, given the runs that it wants, and that round's runs."""


@dataclass(frozen=True)
class GrowingRounds:
    """For a surrogate that every run improves. Growths are shares of the runs so far."""

    least_growth: float = 0.05
    """Less would waste the refit."""
    growth: float = 0.16
    growth_while_far_off: float = 0.3
    steering_growth: float = 0.12
    """While the design moves."""
    steering_per_input: float = 0.8
    least_steering: int = LEAST_DRAW
    most_inputs: int = 40

    def __call__(
        self, request: Request, groups: Sequence[Group], wanted: Array
    ) -> tuple[Array, float]:
        study = request.prediction.study
        runs = study.evaluator.runs
        if not request.converged:
            inputs = min(len(study.random_columns), self.most_inputs)
            fewest = max(self.steering_per_input * inputs, self.least_steering)
            return np.minimum(wanted, 2 * LEAST_RUNS), max(
                fewest, min(self.steering_growth * runs, wanted.sum())
            )
        growth = self.growth_while_far_off if wanted.sum() > 2 * runs else self.growth
        # First tests come first, lest one wide interval take the whole round.
        first = np.minimum(wanted, [LEAST_RUNS * (1 + group[0].is_average) for group in groups])
        least = self.least_growth * runs * bool(groups)
        total = np.clip(wanted.sum(), least, max(growth * runs, first.sum()))
        more = np.minimum(wanted - first, total)
        return first + more * max(total - first.sum(), 0) / (more.sum() or 1.0), total


@dataclass(frozen=True)
class EvenRounds:
    """For a surrogate that will not improve: so many runs for each group."""

    least: int = 2 * LEAST_RUNS
    most: int = 40

    def __call__(
        self, request: Request, groups: Sequence[Group], wanted: Array
    ) -> tuple[Array, float]:
        claims = np.clip(wanted, self.least, self.most)
        return claims, claims.sum()
