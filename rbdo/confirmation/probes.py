"""Runs that look for what a surrogate cannot know: a failure mode or a loss that no run has met.

Such a mode is taken to fill a half-space of standard normals. If that is near enough to matter, it
should hold a run. So probes are chosen to cover the most directions that no earlier probe covers.
"""

from collections.abc import Callable

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal

_DIRECTIONS, _CANDIDATES = 512, 1024
_LEAST_GAIN = 0.01  # the share of all directions that a probe must add
_SLACK = 0.9  # a probe still covers once the design has moved by the rest of its reach
_AXES_AT_ONCE = 3  # more could mask each other


def missing_probes(
    inputs: Array, reach: float, made: Array, is_telling: Callable[[Array], Array]
) -> Array:
    """Standard normal points to add to those `made`. No input passes `reach` at them.

    Each row of `inputs` is the direction in which one of the model's inputs rises. `is_telling`
    says where a run could show something new, since no failure is predicted there.
    """
    rng, count = np.random.default_rng(0), len(inputs)  # the same each time, so that it ends
    axes, span = np.vstack([inputs, -inputs]), np.linalg.qr(inputs.T)[0].T
    directions = np.vstack([axes, _on_sphere(quasi_normal(_DIRECTIONS, count, rng)) @ span])
    worth = np.append(np.full(len(axes), 2 * _LEAST_GAIN), np.full(_DIRECTIONS, 1 / _DIRECTIONS))
    covered = _covers(made[is_telling(made)], directions, reach).any(axis=0)
    worth *= is_telling(reach * directions) & ~covered
    # Together the inputs go further than any one, by as much as keeps a probe's share of directions.
    far = np.sqrt(max(2, count / 2)) * _on_sphere(quasi_normal(_CANDIDATES, count, rng)) @ span
    groups = np.cumsum([rng.permutation(axes) for _ in range(_AXES_AT_ONCE)], axis=0)
    ranks = np.clip(np.vstack([*groups, far]) @ inputs.T, -1, 1)
    candidates = reach * ranks @ np.linalg.pinv(inputs.T)
    candidates = candidates[is_telling(candidates)]
    covers, picks = _covers(candidates, directions, reach), list[int]()
    # Once some are made, a small gap that a new surrogate opens is not worth a round.
    least = _LEAST_GAIN * (2 if len(made) else 1)
    while (gains := covers @ worth).max(initial=0) >= least:
        picks.append(int(gains.argmax()))
        worth, least = worth * ~covers[picks[-1]], _LEAST_GAIN
    return candidates[picks]


def _covers(u: Array, directions: Array, reach: float) -> Array:
    return u @ directions.T >= _SLACK * reach


def _on_sphere(u: Array) -> Array:
    return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-300)
