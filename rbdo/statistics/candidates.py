"""Importance sampling of a surrogate's error in a statistic.

That error is a sum of one term for each *candidate* point, and one run measures one term.
Candidates are drawn in proportion to the term that the surrogate expects, mixed with a defensive
share (Hesterberg, 1995). A term over its chance is then an unbiased estimate of the sum, so the
surrogate serves as a control variate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array, draw_by_weight
from rbdo.estimators.points import MOST_CELLS
from rbdo.statistics.settings import CandidateSettings

DEVIATIONS = np.array([1.0, 2.0, 3.0])
"""The bands of the surrogate by which candidates are weighted."""


@dataclass(frozen=True)
class Candidates:
    """Standard normal points `u` (n, inputs), with the term `expected` at each (n,).

    `defensive` (n,) weights the draws that ignore that. `terms(picks, true, predicted)` gives the
    terms of some candidates, from the statistic's operand on the model and on the surrogate.
    """

    u: Array
    expected: Array
    defensive: Array
    terms: Callable[[Array, Array, Array], Array]

    def are_dense(self, settings: CandidateSettings) -> bool:
        """Whether enough of them share the expected error, by their effective sample size."""
        is_shared = np.sum(shares(self.expected) ** 2) < 1 / settings.enough_nodes
        return bool(is_shared and self.expected.any())

    def chances(self, defensive: float) -> Array:
        return shares((1 - defensive) * shares(self.expected) + defensive * shares(self.defensive))


@dataclass(frozen=True)
class Draw:
    """The candidates that were picked, with the chance that each had."""

    candidates: Candidates
    picks: Array
    chances: Array

    @property
    def u(self) -> Array:
        return self.candidates.u[self.picks]

    def corrections(self, true: Array, predicted: Array) -> Array:
        """Each run's own estimate of what the surrogate's statistic lacks."""
        return self.candidates.terms(self.picks, true, predicted) / self.chances


def draw(
    each: Sequence[Candidates], count: int, settings: CandidateSettings, rng: np.random.Generator
) -> list[Draw]:
    """One stratified sample for several statistics, whose candidates lie at the same points."""
    defensive, u = settings.defensive_share, each[0].u
    chances = np.mean([own.chances(defensive) for own in each], axis=0)
    if not chances.sum():
        return []
    for _ in range(count if np.count_nonzero(chances) > count else 0):  # none need be drawn twice
        if chances.max() * count < 1 + defensive:
            break
        chances = shares(np.minimum(chances, 1 / count))
    order = np.argsort(u @ rng.standard_normal(u.shape[1]))  # so that each stratum is a patch
    picks = order[draw_by_weight(chances[order], count, rng)]
    return [Draw(own, picks, chances[picks]) for own in each]


def affordable_nodes(settings: CandidateSettings, inputs: int) -> list[int]:
    first, *more = settings.nodes
    return [first, *(nodes for nodes in more if nodes * inputs <= MOST_CELLS)]


def shares(values: Array) -> Array:
    return values / (values.sum() or 1.0)
