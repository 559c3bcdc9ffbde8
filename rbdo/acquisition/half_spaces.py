"""Runs that look for what a surrogate cannot know: a failure mode or a loss that no run has met.

Such a mode is taken to fill a half-space of standard normals. If that is near enough to matter, it
should hold a run. So probes are chosen to cover the most directions that no earlier probe covers.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.inputs.joint import Joint

_DIRECTIONS, _CANDIDATES = 512, 1024
_LEAST_GAIN = 0.01  # the share of all directions that a probe must add
_SLACK = 0.9  # a probe still covers once the design has moved by the rest of its reach
_AXES_AT_ONCE = 3  # more could mask each other
_CORNERS, _GROUPS = 64, (2, 4, 8, 16, 32, 64)
_MOST_LEANINGS = 4
_FAINT = 0.02  # of the strongest mode; inputs that are all but tied are not parted along weaker


class Frame:
    """The model's inputs, which are some `columns` of a joint law.

    Each row of `axes` is the direction in which one of them rises. The rows of `span` are
    orthonormal, and span the same space. `inverse` turns their ranks into standard normals.
    """

    def __init__(self, joint: Joint, columns: Array) -> None:
        if joint.factor is None:
            self.axes = sparse.eye_array(len(joint.margins), format="csr")[columns]
            self.span = self.inverse = self.axes
        else:
            self.axes = joint.factor[columns]
            self.inverse = np.linalg.pinv(self.axes.T, rtol=_FAINT)
            self.span = linalg.orth(self.axes.T, _FAINT).T
        self.count = len(columns)

    def ranks(self, u: Array) -> Array:
        return u @ self.axes.T

    def directions(self, count: int, rng: np.random.Generator) -> Array:
        """Unit vectors (rows), spread evenly over the span."""
        u = quasi_normal(count, self.span.shape[0], rng)
        return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-300) @ self.span


def missing_probes(
    frame: Frame,
    reach: float,
    made: Array,
    is_telling: Callable[[Array], Array],
    rng: np.random.Generator,
    leanings: Array | None = None,
) -> Array:
    """Standard normal points to add to those `made`. No input passes `reach` at them.

    `is_telling` says where a run could show something new, since no failure is predicted there.
    A model with derivatives can show which of many inputs caused a failure, so it is probed in all
    at once. Its `leanings` (rows) are the directions of the known failures. `rng` must give the
    same numbers at each call, or there would always be more to add.
    """
    directions = frame.directions(_DIRECTIONS, rng)

    def covers(u: Array) -> Array:
        """Each way along each axis, and then each direction."""
        return np.hstack([frame.ranks(u), -frame.ranks(u), u @ directions.T]) >= _SLACK * reach

    of_axes = np.full(2 * frame.count, 2 * _LEAST_GAIN)  # each is worth a probe by itself
    worth = np.append(of_axes, is_telling(reach * directions) / _DIRECTIONS)
    worth *= ~covers(made[is_telling(made)]).any(axis=0)
    if leanings is None:
        axes = np.vstack([np.eye(frame.count), -np.eye(frame.count)]) @ frame.axes
        worth[: len(axes)] *= is_telling(reach * axes)
        ranks = _few_at_once(frame, axes, rng)
    else:
        ranks = _corners(frame, leanings[:_MOST_LEANINGS], rng)
    candidates = ranks @ frame.inverse
    candidates *= reach / np.abs(frame.ranks(candidates)).max(axis=1, keepdims=True, initial=1)
    candidates = candidates[is_telling(candidates)]
    covered, picks = covers(candidates), list[int]()
    # Once some are made, a small gap that a new surrogate opens is not worth a round.
    least = _LEAST_GAIN * (2 if len(made) else 1)
    while (gains := covered @ worth).max(initial=0) >= least:
        picks.append(int(gains.argmax()))
        worth, least = worth * ~covered[picks[-1]], _LEAST_GAIN
    return candidates[picks]


def _few_at_once(frame: Frame, axes: Array, rng: np.random.Generator) -> Array:
    # Together the inputs go further than any one, by as much as keeps a probe's share of directions.
    far = np.sqrt(max(2, frame.span.shape[0] / 2)) * frame.directions(_CANDIDATES, rng)
    groups = np.cumsum([rng.permutation(axes) for _ in range(_AXES_AT_ONCE)], axis=0)
    return np.clip(frame.ranks(np.vstack([*groups, far])), -1, 1)


def _corners(frame: Frame, leanings: Array, rng: np.random.Generator) -> Array:
    """Ranks of 1 or -1. Where most such corners fail, a group of inputs goes its harmful way, and
    the rest stay at their medians or go the other way."""
    found = [signs := rng.choice([-1.0, 1.0], (_CORNERS, frame.count)), -signs]
    for leaning in frame.ranks(leanings):
        harmful, order = np.where(leaning < 0, -1, 1), np.argsort(np.argsort(np.abs(leaning)))
        for count in (count for count in _GROUPS if count < 2 * frame.count):
            groups = order % count == np.arange(count)[:, None]
            found += [harmful * groups, harmful * (2 * groups - 1)]
    return np.vstack(found)
