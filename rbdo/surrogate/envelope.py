"""The largest of a few simple surfaces: the shape of a response that hides several failure modes."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from rbdo.arrays import Array

_MOST_PIECES = 14


def _features(t: Array, curved: bool) -> Array:
    pairs = combinations_with_replacement(t.T, 2) if curved else ()
    return np.column_stack([np.ones(len(t)), t, *(one * other for one, other in pairs)])


@dataclass(frozen=True, eq=False)
class Envelope:
    """`pieces` has one column per plane or, if `curved`, per quadric."""

    pieces: Array
    curved: bool

    def __call__(self, t: Array) -> Array:
        return (self.pieces.T @ _features(t, self.curved).T).max(axis=0)


def fit_envelope(t: Array, y: Array, curved: bool) -> tuple[Envelope, float]:
    """The envelope that fits best for its number of coefficients, and its penalised error.

    Pieces are added one by one where the response stands highest above the envelope. Then points are
    assigned to pieces, and pieces refitted, in turn (Magnani and Boyd, 2009).
    """
    features, rng = _features(t, curved), np.random.default_rng(0)
    count, width = features.shape
    pieces = _least_squares(features, y, np.zeros(width))[:, None]
    best, idle = (pieces, np.inf), 0
    while (
        (pieces.shape[1] + 1) * width <= 0.6 * count and pieces.shape[1] < _MOST_PIECES and idle < 3
    ):
        above = y - (features @ pieces).max(axis=1)
        under = np.flatnonzero(above > 0)
        if not len(under):
            break
        trials = []
        for seed in (above.argmax(), *rng.choice(under, 4, p=above[under] / above[under].sum())):
            near = under[np.argsort(np.linalg.norm(t[under] - t[seed], axis=1))[: width + 2]]
            new = _least_squares(features[near], y[near], np.zeros(width))
            trials.append(_alternate(features, y, np.column_stack([pieces, new])))
        pieces, error = min(trials, key=lambda trial: trial[1])
        penalised = error * penalty(pieces.size, count)
        idle = 0 if penalised < best[1] else idle + 1
        best = best if idle else (pieces, penalised)
        if error < 1e-9 * np.ptp(y):
            break
    return Envelope(best[0], curved), best[1]


def penalty(coefficients: int, count: int) -> float:
    """By how much the error at fitted points understates that at new ones."""
    return float(np.exp(3 * coefficients / count))


def _least_squares(features: Array, y: Array, prior: Array) -> Array:
    """What the points leave open stays as in `prior`."""
    normal = features.T @ features + 1e-10 * np.eye(len(prior))
    return prior + np.linalg.solve(normal, features.T @ (y - features @ prior))


def _alternate(features: Array, y: Array, pieces: Array) -> tuple[Array, float]:
    best = pieces, np.inf
    for _ in range(15):
        values = features @ pieces
        owner, error = values.argmax(axis=1), float(np.abs(y - values.max(axis=1)).mean())
        if abs(error - best[1]) <= 1e-6 * error:
            break
        best = min(best, (pieces, error), key=lambda entry: entry[1])
        owned = [(owner == k, piece) for k, piece in enumerate(pieces.T)]
        pieces = np.column_stack(
            [_least_squares(features[own], y[own], piece) for own, piece in owned]
        )
    return best
