"""The largest of a few simple surfaces: the shape of a response that hides several failure modes."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.alternation import alternate, highest, separate
from rbdo.surrogate.feature import Feature

_MOST_PIECES = 14
_RUNS_PER_COEFFICIENT = 1.7  # with fewer, any runs would fit
_PATIENCE = 3  # pieces that gain nothing, before the search ends
_STARTS = 4  # random places at which a new piece is tried
_OPTIMISM = 2.5  # as the Bayesian information criterion asks, for some 150 runs
_EXACT = 1e-9  # of the response's range: an error that leaves another piece nothing to gain


def _features(t: Array, curved: bool) -> Array:
    pairs = combinations_with_replacement(t.T, 2) if curved else ()
    return np.column_stack([np.ones(len(t)), t, *(one * other for one, other in pairs)])


@dataclass(frozen=True, eq=False)
class MaxAffine(Feature):
    """`pieces` has one column per plane or, if `curved`, per quadric."""

    pieces: Array
    curved: bool
    side: float = 1.0
    """It was fitted to the response times this."""

    def __call__(self, t: Array) -> Array:
        return (self.pieces.T @ _features(t, self.curved).T).max(axis=0)

    def slopes(self, t: Array) -> Array:
        own = self.pieces.T[(_features(t, self.curved) @ self.pieces).argmax(axis=1)]
        count = t.shape[1]
        found = own[:, 1 : 1 + count].copy()
        pairs = combinations_with_replacement(range(count * self.curved), 2)
        for k, (i, j) in enumerate(pairs, 1 + count):
            found[:, i] += own[:, k] * t[:, j]
            found[:, j] += own[:, k] * t[:, i]
        return found

    def refitted(self, t: Array, y: Array) -> Self:
        found = alternate(_features(t, self.curved), self.side * y, self.pieces, 0, highest)
        return replace(self, pieces=found.pieces)


def fit_max_affine(
    t: Array, y: Array, curved: bool, side: float, seed: int
) -> tuple[MaxAffine, float]:
    """The one that fits best for its number of coefficients, and its penalised error.

    Pieces are added one by one where the response stands highest above those so far.
    """
    features, y, rng = _features(t, curved), side * y, np.random.default_rng(seed)
    count, width = features.shape
    pieces = _plane(features, y)
    best, idle = (pieces, np.inf), 0
    most = min(int(count / _RUNS_PER_COEFFICIENT / width), _MOST_PIECES)
    while pieces.shape[1] < most and idle < _PATIENCE:
        above = y - (features @ pieces).max(axis=1)
        under = np.flatnonzero(above > 0)
        if not len(under):
            break
        trials, others = [], rng.choice(under, _STARTS, p=above[under] / above[under].sum())
        for start in (above.argmax(), *others):
            near = under[np.argsort(np.linalg.norm(t[under] - t[start], axis=1))[: width + 2]]
            new = _plane(features[near], y[near])
            # With fewer runs than this, a piece would fit any.
            trials.append(
                alternate(features, y, np.column_stack([pieces, new]), width + 2, highest)
            )
        pieces, _, error = min(trials, key=lambda trial: trial.error)
        if error == np.inf:
            break
        penalised = error * optimism(pieces.size, count)
        idle = 0 if penalised < best[1] else idle + 1
        best = best if idle else (pieces, penalised)
        if error < _EXACT * np.ptp(y):
            break
    return MaxAffine(best[0], curved, side), best[1]


def optimism(coefficients: float, count: int) -> float:
    """By how much the error at fitted points understates that at new ones."""
    return float(np.exp(_OPTIMISM * coefficients / count))


def _plane(features: Array, y: Array) -> Array:
    return separate(features, y, np.ones((1, len(y))), np.zeros((features.shape[1], 1)))
