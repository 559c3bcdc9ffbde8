"""The most probable point of a margin of standard normals, and the formulas that start from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from rbdo.arrays import Array, Surface
from rbdo.errors import ProblemError
from rbdo.inputs.shapes import normal_density

_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 0.02
_TURN_STEP = 0.005  # a difference of gradients is one-sided, but loses fewer digits
FURTHEST = 8.0
"""Standard deviations, to which the search can go."""
_ATTEMPTS, _OFF_THE_AXES = 4, 0.5  # starts, and the scatter of each later one about the last end
_FIRST_REACH = 4  # standard deviations; a first tangent says little of anything further out
_ALIGNED = 0.03  # of the distance: how far the point sought may lie from its own tangent's nearest
_ON_THE_SURFACE, _AT_THE_EDGE = 2e-3, 0.01  # standard deviations

Gradients = Callable[[Array], Array]
"""Runs the model with its derivatives at standard normals, one per row. NaN where none came."""


@dataclass(frozen=True)
class Tangent:
    """The margin and its gradient at a point. `converged` says that it is the point sought."""

    u: Array
    value: float
    gradient: Array
    converged: bool = True

    @property
    def slope(self) -> float:
        return float(np.linalg.norm(self.gradient)) or 1e-300

    @property
    def index(self) -> float:
        """The first-order reliability index: the signed distance of the tangent plane."""
        return float(self.value - self.gradient @ self.u) / self.slope

    @property
    def rotation(self) -> Array:
        """Orthonormal columns, by Gram-Schmidt from the axes. The last points down the slope."""
        unit = np.eye(len(self.u))
        down = -self.gradient / self.slope if self.gradient.any() else unit[-1]
        others = np.delete(unit, np.abs(down).argmax(), axis=1)
        return np.column_stack([linalg.qr(np.column_stack([down, others]))[0][:, 1:], down])


def search(
    margin: Surface, dimensions: int, index: float | None = None, gradients: Gradients | None = None
) -> Tangent:
    """The nearest point of the surface; or, given an `index`, the least margin at that distance.

    The margin is divided by its slope, so its scale does not matter. Without `gradients` it is
    differenced.
    """

    @lru_cache(maxsize=8)
    def tangent(key: bytes) -> Tangent:
        u = np.frombuffer(key)
        if gradients and np.isfinite(gradient := gradients(u[None])[0]).all():
            return Tangent(u, float(margin(u[None])[0]), gradient)
        values = margin(np.vstack([u, u + _SLOPE_STEP * np.eye(dimensions)]))
        return Tangent(u, float(values[0]), (values[1:] - values[0]) / _SLOPE_STEP)

    def height(u: Array) -> float:  # a run without derivatives might have to be repeated
        if gradients:
            gradients(u[None])
        return float(margin(u[None])[0])

    here = tangent(np.zeros(dimensions).tobytes())
    for attempt in range(_ATTEMPTS):
        if attempt:  # a flat centre or a saddle needs a start off the axes
            aside = np.random.default_rng(attempt).normal(0, _OFF_THE_AXES, dimensions)
            here = tangent((here.u + aside).tobytes())
        if here.gradient.any():
            here = tangent(_solve(height, lambda u: tangent(u.tobytes()), here, index).tobytes())
            wanted = here.index if index is None else index
            aligned = np.linalg.norm(here.u + wanted * here.gradient / here.slope)
            is_there = index is not None or abs(here.value) < _ON_THE_SURFACE * here.slope
            if is_there and aligned < _ALIGNED * max(abs(wanted), 1):
                return here
            if np.abs(here.u).max() > FURTHEST - _AT_THE_EDGE:
                break
    return replace(here, converged=False)


def _solve(
    margin: Callable[[Array], float],
    tangent: Callable[[Array], Tangent],
    start: Tangent,
    index: float | None,
) -> Array:
    # A first step of Hasofer, Lind, Rackwitz and Fiessler shows the slope nearer to the answer.
    down = -start.gradient / start.slope
    reach = np.clip(start.index, -_FIRST_REACH, _FIRST_REACH) if index is None else index
    first = np.clip(down * reach, -FURTHEST, FURTHEST)
    scale = tangent(first).slope
    if index == 0 or scale < 1e-200:
        return first
    height: dict[str, Callable[[Array], Any]] = {
        "fun": lambda u: margin(u) / scale,
        "jac": lambda u: tangent(u).gradient / scale,
    }
    distance = {"fun": lambda u: (u @ u - (index or 0) ** 2) / 2, "jac": lambda u: u}
    goal, held = (distance, height) if index is None else (height, distance)
    sign = -1.0 if index is not None and index < 0 else 1.0
    return optimize.minimize(
        lambda u: sign * goal["fun"](u),
        first,
        jac=lambda u: sign * goal["jac"](u),
        method="SLSQP",
        bounds=[(-FURTHEST, FURTHEST)] * len(first),
        constraints={"type": "eq", **held},
        options={"ftol": 1e-6, "maxiter": 50},
    ).x


def curvature_matrix(margin: Surface, at: Tangent, gradients: Gradients | None = None) -> Array:
    """Second derivatives in the tangent plane, over the slope. Positive ones shrink the failures."""
    axes = at.rotation[:, :-1].T
    if gradients and len(axes):
        near = gradients(np.vstack([at.u, at.u + _TURN_STEP * axes]))
        turns = (near[1:] - near[0]) @ axes.T / _TURN_STEP
        if np.isfinite(turns).all():
            return (turns + turns.T) / (2 * at.slope)
    i, j = np.triu_indices(len(axes))
    steps = _CURVATURE_STEP * (axes[i] + axes[j] * (i != j)[:, None])
    found = np.zeros((len(axes), len(axes)))
    if len(axes):
        up, down = np.split(margin(at.u + np.vstack([steps, -steps])), 2)
        found[i, j] = found[j, i] = (up + down - 2 * at.value) / _CURVATURE_STEP**2
    along = np.diag(found).copy()
    found = (found - along - along[:, None]) / 2
    np.fill_diagonal(found, along)
    return found / at.slope


def _breitung(index: float, curvatures: Array) -> float:
    return special.ndtr(-index) * np.prod((1 + index * curvatures) ** -0.5)


def _hohenbichler(index: float, curvatures: Array) -> float:
    hazard = normal_density(index) / special.ndtr(-index)
    return special.ndtr(-index) * np.prod((1 + hazard * curvatures) ** -0.5)


def _cai_elishakoff(index: float, curvatures: Array) -> float:
    one, two, three = (np.sum((curvatures / 2) ** power) for power in (1, 2, 3))
    series = one - index * (one**2 + 2 * two) / 2
    series += (index**2 - 1) * (one**3 + 6 * one * two + 8 * three) / 6
    return special.ndtr(-index) - normal_density(index) * series


SECOND_ORDER = {
    "breitung": _breitung,
    "hohenbichler": _hohenbichler,
    "cai-elishakoff": _cai_elishakoff,
}


def second_order_index(formula: str, index: float, curvatures: Array) -> float:
    """The generalised index. The formulas apply to the side that does not hold the origin."""
    if abs(index) > FURTHEST:
        return index
    sign = float(np.copysign(1, index))
    with np.errstate(invalid="ignore", divide="ignore"):
        rare = SECOND_ORDER[formula](abs(index), sign * curvatures)
    if not 0 < rare < 1:
        raise ProblemError(
            f"The limit surface is too curved for the {formula} formula. Use the adaptive method."
        )
    return float(-sign * special.ndtri(rare))
