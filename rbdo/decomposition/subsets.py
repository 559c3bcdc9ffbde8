"""The subsets of inputs over which a decomposition sums."""

from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np

from rbdo.arrays import Array


@lru_cache(maxsize=64)
def subsets(count: int, size: int) -> Array:
    """All subsets of `size` among `count` inputs, one per row, in lexicographic order."""
    found = np.array(list(combinations(range(count), size)), dtype=int)
    return found.reshape(comb(count, size), size)


def rows_of(count: int, members: Array) -> Array:
    """Where each row of `members` stands in `subsets`."""
    size = members.shape[1]
    digits = count ** np.arange(size - 1, -1, -1)
    return np.searchsorted(subsets(count, size) @ digits, members @ digits)


def cut_weight(count: int, variates: int, size: int) -> int:
    """The weight of the cuts of `size` inputs in an S-variate RDD (Rahman 2009, Eq. 18)."""
    gap = variates - size
    return (-1) ** gap * comb(count - variates + gap - 1, gap) if gap else 1


def planned_runs(count: int, variates: int, nodes: int) -> int:
    """The runs that all cuts take, with `nodes` values of each input away from the centre."""
    return sum(comb(count, size) * nodes**size for size in range(min(variates, count) + 1))
