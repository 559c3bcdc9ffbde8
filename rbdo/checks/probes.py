"""Points that look for what a stand-in cannot know: failure regions and interactions out of sight."""

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal, spread_out


def axis_probes(dimensions: int, inputs: Array, reach: float) -> Array:
    """Each of some inputs alone, far out on either side."""
    axes = reach * np.eye(dimensions)[inputs]
    return np.concatenate([axes, -axes])


def far_probes(count: int, reach: float, taken: Array, rng: np.random.Generator) -> Array:
    """Points that move all inputs at once, in directions unlike those `taken`.

    No input goes beyond `reach`, but together they do, so that any half-space there catches some.
    """
    dimensions = taken.shape[1]
    radius = reach * max(1.45, 0.7 * np.sqrt(dimensions))
    directions = _on_sphere(quasi_normal(16 * count, dimensions, rng))
    picks = spread_out(directions, count, _on_sphere(taken))
    return np.clip(radius * directions[picks], -reach, reach)


def _on_sphere(u: Array) -> Array:
    return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-300)


def bulk_sample(count: int, dimensions: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points for checking moments, half of them widened into the tails, with their weights."""
    wide = min(1 + 1.4 / np.sqrt(dimensions), 1.8)
    u = rng.permutation(quasi_normal(count, dimensions, rng))
    u[: count // 2] *= wide
    log_ratio = (u**2).sum(axis=1) * (1 - wide**-2) / 2 - dimensions * np.log(wide)
    share = (count // 2) / count
    return np.clip(u, -5, 5), 1 / (1 - share + share * np.exp(log_ratio))
