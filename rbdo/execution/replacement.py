"""Where to run in place of a run that was lost, and when to stop trying.

A mesher that fails on one shape mostly fails on it again, and works on one next to it. So the
replacement lies a little aside. If its replacements fail too, the failure belongs to the place.
"""

from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.store.replay import keys_of

_STEPS = (
    0.02,
    0.05,
    0.1,
    0.2,
)  # standard deviations, at most, by each try; later ones keep the last
_BY_CHANCE = 1e-5  # how often losses at random may pass for a failure of the place
_TRIES = 3, 12  # the least and the most replacements


@dataclass(frozen=True)
class Nudge:
    """For each argument: its typical change, or 0 if it must stay; a range in which it is valid;
    and whether it is a whole number."""

    spreads: Array
    low: Array
    high: Array
    is_whole: Array

    def __call__(self, x: Array, attempt: int) -> Array:
        """Runs (rows) beside those at `x`. They depend on those alone, so a resume finds them again."""
        seeds = ([attempt, *key] for key in keys_of(x.astype(np.float32)))
        signs = np.array([np.random.default_rng(s).uniform(-1, 1, x.shape[1]) for s in seeds])
        steps = signs * self.spreads * _STEPS[min(attempt, len(_STEPS) - 1)]
        is_valid = (np.minimum(x, self.low) <= x + steps) & (x + steps <= np.maximum(x, self.high))
        moved = x + np.where(is_valid, steps, -steps)
        moved = np.clip(moved, np.minimum(x, self.low), np.maximum(x, self.high))
        return np.where(self.is_whole, np.round(moved), moved)


def most_tries(lost: int, runs: int) -> int:
    """The replacements that a run gets, if so many of the runs so far were lost at random."""
    rate = (lost + 1) / (runs + 10)
    return int(np.clip(np.ceil(np.log(_BY_CHANCE) / np.log(rate)) - 1, *_TRIES))
