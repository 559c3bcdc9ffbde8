"""Runs that teach a surrogate its slopes by the direct variables.

Those are the design variables that the model reads itself, and not through a random input. Runs at
one design say nothing about them.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rbdo.arrays import Array, draw_by_weight
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.problem.state import State
from rbdo.study.prediction import Prediction
from rbdo.study.study import Study

_LEAST_TRAVEL = 0.03  # of a variable's size: far enough to outweigh a model's noise
_POINTS = 16
_FAINT = 0.02  # of a response's scatter; a smaller change need not be known well


def direct_steps(study: Study, state: State, travel: float) -> Array:
    """The mean point, with each direct variable moved up and then down."""
    steps = np.diag(_reach(study, state, travel))
    steps = steps[steps.any(axis=1)]
    moved = [_shifted(study, state, step).centre for step in (*steps, *-steps)]
    return np.reshape(moved, (-1, state.space.width))


def at_other_designs(
    study: Study, state: State, u: Array, travel: float, rng: np.random.Generator | None = None
) -> Array:
    """The points of some standard normals, each with other values of the direct variables."""
    reach = _reach(study, state, travel)
    if not reach.any():
        return state.points(u)
    steps = reach * np.tanh(quasi_normal(len(u), len(reach), rng or study.rng))
    pairs = zip(steps, u, strict=True)
    return np.vstack([_shifted(study, state, step).points(row[None]) for step, row in pairs])


def slope_doubt(prediction: Prediction, statistics: Sequence[Term], travel: float) -> float:
    """The surrogate's doubt at designs nearby, over the change that it predicts there."""
    approximation, state, rng = prediction.approximation, prediction.state, np.random.default_rng(0)
    doubts = [0.0]
    for statistic in statistics if _reach(approximation.study, state, travel).any() else ():
        if prediction.is_far(statistic):
            continue
        u, surface = quasi_normal(_POINTS, state.count, rng), prediction.surface(statistic)
        faint = _FAINT * np.std(surface(state.points(u))) * np.sqrt(_POINTS)
        if statistic.op not in MOMENTS and len((found := prediction.event(statistic).crossings).t):
            u = found.u[draw_by_weight(found.densities, _POINTS, rng)]
            faint = _FAINT * np.median(np.abs(found.slopes)) * np.sqrt(_POINTS)
        moved = at_other_designs(approximation.study, state, u, travel, rng)
        (low,), (high,) = approximation.band(statistic, moved, np.ones(1))
        change = np.linalg.norm(surface(moved) - surface(state.points(u)))
        doubts.append(np.linalg.norm(high - low) / 2 / (change + faint + 1e-300))
    return float(np.nanmax(doubts))


def _reach(study: Study, state: State, travel: float) -> Array:
    design = study.space.design
    is_read = state.fixed_by_design[study.direct_columns - state.count].any(axis=0)
    is_direct = is_read & (design.lower < design.upper)
    return max(travel, _LEAST_TRAVEL) * design.sizes(state.design) * is_direct


def _shifted(study: Study, state: State, step: Array) -> State:
    """The design moved by a step, or back by half of it where a bound is in the way."""
    bounds = study.space.design.lower, study.space.design.upper
    blocked = np.abs(np.clip(state.design + step, *bounds) - state.design) < np.abs(step) / 2
    for share in (1.0, 0.5, 0.1):  # a distribution may be invalid further out
        with suppress(ProblemError):
            moved = state.design + share * np.where(blocked, -step / 2, step)
            return study.state(np.clip(moved, *bounds))
    return state
