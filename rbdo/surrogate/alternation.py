"""Fit pieces and assign the runs to them, in turn (Magnani and Boyd, 2009).

`features` (n, width) are the terms of one piece at each run. `pieces` (width, count) are their
coefficients, and `owned` (count, n) says which runs each piece has.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbdo.arrays import Array

_SWEEPS = 15  # it mostly settles in five
_SETTLED = 1e-4  # of the error: a sweep that changes it less is the last
_RIDGE = 1e-10  # keeps a piece with too few points solvable


class Partition(NamedTuple):
    """`owner` (n,) is each run's piece, and `error` the mean absolute residual. That is endless if
    some piece had too few runs in every sweep."""

    pieces: Array
    owner: Array
    error: float


def highest(values: Array, y: Array) -> Array:
    """Each run's piece, from their `values` (n, count), if the response is the greatest of them."""
    return values.argmax(axis=1)


def nearest(values: Array, y: Array) -> Array:
    """The same if each run may lie on any piece, as at a change of regime."""
    return np.abs(values - y[:, None]).argmin(axis=1)


def separate(features: Array, y: Array, owned: Array, pieces: Array) -> Array:
    """Least squares for each piece alone. What its runs leave open stays as it was."""
    own = owned[:, None, :] * features.T
    normals = own @ features + _RIDGE * np.eye(len(pieces))
    return pieces + np.linalg.solve(normals, own @ (y - pieces.T @ features.T)[..., None])[..., 0].T


def parallel(features: Array, y: Array, owned: Array, pieces: Array) -> Array:
    """Least squares for pieces that differ only in their first feature, the constant."""
    found = np.linalg.lstsq(np.column_stack([owned.T, features[:, 1:]]), y)[0]
    return np.vstack([found[: len(owned)], np.tile(found[len(owned) :, None], len(owned))])


def alternate(
    features: Array,
    y: Array,
    pieces: Array,
    least_runs: int,
    assign: Callable[[Array, Array], Array],
    refit: Callable[[Array, Array, Array, Array], Array] = separate,
) -> Partition:
    """The best partition on the way from some `pieces`, in which each has `least_runs`."""
    best, last, rows = Partition(pieces, np.zeros(len(y), int), np.inf), np.inf, np.arange(len(y))
    for _ in range(_SWEEPS):
        owner = assign(values := features @ pieces, y)
        error = float(np.abs(y - values[rows, owner]).mean())
        if abs(error - last) <= _SETTLED * error:
            break
        last, owned = error, owner == np.arange(pieces.shape[1])[:, None]
        if error < best.error and owned.sum(axis=1).min() >= least_runs:
            best = Partition(pieces, owner, error)
        pieces = refit(features, y, owned, pieces)
    return best
