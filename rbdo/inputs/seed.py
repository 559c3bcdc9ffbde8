"""The input that stands for a stochastic model's own random numbers."""

from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.inputs.families import FromNormals

SEED = "seed"
_GREATEST = 2**31 - 2  # and 1 more: what any solver's signed integer holds
_TURNS = 997.31  # of the whole range, for each standard deviation of the rank


class Seeds(FromNormals):
    """Whole numbers from 1 up, evenly spread. The least change of the rank gives another one.

    A surrogate reads that rank as the place of a run within the response's law.
    """

    def __repr__(self) -> str:
        return "a new whole number for each run"

    def value_at(self, rank: Array, *parameters: Any) -> Array:
        return 1 + np.floor(np.mod(np.real(rank) * _TURNS, 1) * _GREATEST)
