"""The point of a limit state that is nearest to the origin of the standard normals.

`estimators.mpp` spares runs and needs one smooth margin. This is for a surrogate, which is cheap
but may have several regions, corners and jumps. Each step keeps the best of many trial points.
"""

import numpy as np

from rbdo.arrays import Array, Sloped, Surface, affine
from rbdo.estimators.regions import find_domain

RAREST = 1e-10
"""A rarer event lies where no run has tested the surrogate."""
_STEP = 1e-4
_MOST_STEPS = 80
_SETTLED = 1e-6  # the relative distance from the Hasofer-Lind point
_DAMPINGS = 0.5 ** np.arange(6)
_STRETCHES = 1 + np.geomspace(_SETTLED / 10, 0.1, 7)  # to carry a trial across a curved surface
_SHRINKS = 1 - np.geomspace(1e-5, 0.3, 8)
_TRIALS = 48
_WIDEST, _NARROWEST, _NARROWING = 0.3, 2e-3, 3  # the scatter of random trials, over the distance
_ALL_AROUND = 1000


def nearest_crossing(margin: Surface, dimensions: int, seed: int = 0) -> Array | None:
    """The nearest point at which the margin has changed its sign, or None if none was found."""
    rng = np.random.default_rng(seed)
    sign = -1.0 if margin(np.zeros((1, dimensions)))[0] < 0 else 1.0
    beyond, found = affine(margin, sign), find_domain(margin, dimensions, rng, (), RAREST)
    u = found.cloud.u if found.sign == sign else rng.normal(size=(_ALL_AROUND, dimensions))
    u = u[beyond(u) < 0]
    owner = (u @ np.array([region.direction for region in found.regions]).T).argmax(axis=1)
    ends = [_approach(beyond, _shortest(u[owner == k]), rng) for k in np.unique(owner)]
    return _shortest(np.array(ends)) if ends else None


def _shortest(u: Array) -> Array:
    return u[np.linalg.norm(u, axis=1).argmin()]


def _approach(beyond: Surface, u: Array, rng: np.random.Generator) -> Array:
    """From a point past the limit state to a nearer one, for as long as there is any."""
    spread = _WIDEST
    for _ in range(_MOST_STEPS):
        target, reach = _hasofer_lind(beyond, u), float(np.linalg.norm(u))
        if np.linalg.norm(target - u) < _SETTLED * max(reach, 1.0) or spread < _NARROWEST:
            break
        trials = np.multiply.outer(_STRETCHES, u + np.outer(_DAMPINGS, target - u))
        best = _best(beyond, u, trials)
        if np.linalg.norm(best) > _SHRINKS[0] * reach:  # a corner or a jump, or the end
            best = _best(beyond, best, np.multiply.outer(_SHRINKS, _turned(u, spread, rng)))
            spread /= _NARROWING if np.linalg.norm(best) > _SHRINKS[1] * reach else 1
        u = best
    return u


def _best(beyond: Surface, u: Array, trials: Array) -> Array:
    trials = trials.reshape(-1, len(u))
    trials = trials[np.linalg.norm(trials, axis=1) < np.linalg.norm(u)]
    return _shortest(np.vstack([u, trials[beyond(trials) < 0]])) if len(trials) else u


def _turned(u: Array, spread: float, rng: np.random.Generator) -> Array:
    """Points as far out as `u` in nearby directions, and points with some coordinates lessened."""
    reach, shape = np.linalg.norm(u), (_TRIALS, len(u))
    turned = u + spread * reach * rng.normal(size=shape) / np.sqrt(len(u))
    turned *= reach / np.linalg.norm(turned, axis=1, keepdims=True)
    lessened = u * (1 - rng.random((_TRIALS, 1)) * (rng.random(shape) < 0.5))
    return np.vstack([turned, lessened / _SHRINKS[0]])


def _hasofer_lind(beyond: Surface, u: Array) -> Array:
    """The nearest point of the tangent plane; the origin if the margin is level."""
    value = beyond(u[None])[0]
    if isinstance(beyond, Sloped):
        slopes = beyond.slopes(u[None])[0]
    else:
        steps = _STEP * np.eye(len(u))
        slopes = np.subtract(*np.split(beyond(np.vstack([u + steps, u - steps])), 2)) / (2 * _STEP)
    with np.errstate(all="ignore"):
        target = (slopes @ u - value) / (slopes @ slopes) * slopes
    return target if np.isfinite(target).all() else np.zeros(len(u))
