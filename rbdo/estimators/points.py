"""Evenly spread standard normal points."""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from rbdo.arrays import Array
from rbdo.interrupts import watched

MOST_CELLS = 8_000_000
"""No sample is refined past so many numbers, so that memory stays bounded with many inputs."""


@lru_cache(maxsize=16)
def _sobol(dimensions: int, power: int) -> Array:
    with watched(hold=True):  # SciPy swallows Ctrl-C here, and then draws wrong points
        sequence = qmc.Sobol(dimensions, bits=32, rng=np.random.default_rng(0))
    return (sequence.random_base2(power) * 2**32).astype(np.uint32)


def quasi_normal(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Sobol points with a random digital shift, so that each call is an independent replicate."""
    if not dimensions:
        return np.empty((count, 0))
    digits = _sobol(dimensions, int(count - 1).bit_length())[:count]
    shift = rng.integers(2**32, size=dimensions, dtype=np.uint32)
    return special.ndtri(((digits ^ shift) + 0.5) / 2**32)
