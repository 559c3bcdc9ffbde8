"""Sobol indices, which the coefficients of an expansion give at no further cost."""

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.subsets import subsets


def variance_shares(expansion: Expansion) -> tuple[Array, Array, Array]:
    """The first-order indices, the matrix of second-order ones, and the total ones."""
    count, variance = len(expansion.basis), expansion.variance or 1.0
    first, second, total = np.zeros(count), np.zeros((count, count)), np.zeros(count)
    for size, block in enumerate(expansion.coefficients[1:], 1):
        members = subsets(count, size)
        shares = (block.reshape(len(block), -1) ** 2).sum(axis=1) / variance
        np.add.at(total, members, shares[:, None])
        if size == 1:
            first = shares
        if size == 2:
            second[tuple(members.T)] = shares
    return first, second + second.T, total
