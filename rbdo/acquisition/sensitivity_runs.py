"""Runs that teach a surrogate its slopes by the direct variables.

Those are the design variables that the model reads itself, and not through a random input. Runs at
one design say nothing about them.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rbdo.acquisition.verification_samples import Plan
from rbdo.arrays import Array, draw_by_weight
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.problem.discrete_design import discrete_and_read
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.study import Study

_LEAST_TRAVEL = 0.03  # of a variable's size: far enough to outweigh a model's noise
_POINTS = 16
_FAINT = 0.02  # standard deviations; a change that is worth less need not be known well
_SURE = 0.005  # a relative doubt that cannot mislead a step
PER_LESSON = 4
"""There is at least one lesson for so many other runs."""
_IN_A_TAIL = 0.3  # standard deviations, about the depth of a rare region
_ACROSS_ONE, _ACROSS_ALL = 6, 12  # first runs that span one catalogue, and all of them together


def direct_steps(study: Study, inputs: InputsAtDesign, travel: float) -> Array:
    """The mean point, with each direct variable moved up and then down."""
    steps = np.diag(_reach(study, inputs, travel))
    steps = steps[steps.any(axis=1)]
    moved = [_shifted(study, inputs, step).centre for step in (*steps, *-steps)]
    moved += _across_catalogues(study, inputs) if travel else []
    return np.reshape(moved, (-1, inputs.space.width))


def _across_catalogues(study: Study, inputs: InputsAtDesign) -> list[Array]:
    """The mean point, with each discrete direct variable at values from all over its range."""
    design, found = study.space.design, []
    places = np.flatnonzero(discrete_and_read(study.problem)).tolist()
    for k in places:
        variable, moved = design.discrete[k], inputs.design.copy()
        first, last = variable.position([design.lower[k], design.upper[k]])
        if np.isinf(last - first):
            continue
        positions = np.linspace(first, last, min(_ACROSS_ONE, _ACROSS_ALL // len(places)))
        for moved[k] in np.unique(variable.value(np.round(positions))):
            with suppress(ProblemError):
                found.append(study.inputs_at(moved.copy()).centre)
    return found


def at_other_designs(
    study: Study,
    inputs: InputsAtDesign,
    u: Array,
    travel: float,
    rng: np.random.Generator | None = None,
) -> Array:
    """The points of some standard normals, each with other values of the direct variables."""
    reach = _reach(study, inputs, travel)
    if not reach.any():
        return inputs.points(u)
    steps = reach * np.tanh(quasi_normal(len(u), len(reach), rng or study.rng))
    pairs = zip(steps, u, strict=True)
    return np.vstack([_shifted(study, inputs, step).points(row[None]) for step, row in pairs])


def slope_lessons(prediction: Prediction, plan: Plan, travel: float) -> Array:
    """Points at other values of the direct variables, where the plan's statistics are decided.

    A design that has settled always gets some, as even an exact fit may never have seen them vary.
    """
    study, inputs = prediction.approximation.study, prediction.inputs
    statistics = [s for s in (*plan.draws, *plan.approaches) if not prediction.is_far(s)]
    direct = int(np.count_nonzero(_reach(study, inputs, travel)))
    least = len(plan.aimed) // PER_LESSON
    if study.wants_slopes:  # one run gives the slopes by all of them
        direct, least = min(direct, 1) * plan.teaches, 0
    is_sure = not plan.settled and slope_doubt(prediction, statistics, travel) < _SURE
    if not (direct and statistics) or is_sure:
        return np.empty((0, inputs.space.width))
    count = max(direct + 1 if travel else 2 * direct + 2, least)  # an analysis reports the slopes
    u = np.stack([decisive(prediction, s, count, study.rng) for s in statistics], axis=1)
    in_turn = u[np.arange(count), np.arange(count) % len(statistics)]
    return at_other_designs(study, inputs, in_turn, travel)


def slope_doubt(prediction: Prediction, statistics: Sequence[Term], travel: float) -> float:
    """The surrogate's doubt at designs nearby, over the change that it predicts there."""
    approximation, inputs, rng = (
        prediction.approximation,
        prediction.inputs,
        np.random.default_rng(0),
    )
    doubts = [0.0]
    for statistic in statistics if _reach(approximation.study, inputs, travel).any() else ():
        if prediction.is_far(statistic):
            continue
        u, surface = decisive(prediction, statistic, _POINTS, rng), prediction.surface(statistic)
        moved = at_other_designs(approximation.study, inputs, u, travel, rng)
        here = surface(inputs.points(u))
        faint = surface(inputs.points(u + _FAINT * quasi_normal(_POINTS, inputs.count, rng))) - here
        (low,), (high,) = approximation.band(statistic, moved, np.ones(1))
        change = np.linalg.norm(surface(moved) - here) + np.linalg.norm(faint)
        doubts.append(np.linalg.norm(high - low) / 2 / (change + 1e-300))
    return float(np.nanmax(doubts))


def direct_slopes(prediction: Prediction) -> dict[Term, Array]:
    """Each fitted statistic's slopes by the direct variables, over a typical change of each."""
    study, inputs = prediction.approximation.study, prediction.inputs
    is_direct = np.isin(np.arange(inputs.space.width), study.direct_columns)
    spreads = (inputs.spreads * is_direct)[inputs.count :]
    fitted = prediction.fitted if _reach(study, inputs, 0.0).any() else []
    return {s: spreads * prediction.estimators[s].value.slopes(is_direct).fixed for s in fitted}


def slope_change(earlier: dict[Term, Array], later: dict[Term, Array], at: Prediction) -> float:
    """How much the `direct_slopes` changed with a refit, over their size."""
    changes = [0.0]
    for s in (s for s in earlier if not at.is_far(s)):
        faint = _FAINT * abs(at.estimators[s].value.value) * at.approximation.tolerance
        size = np.linalg.norm(later[s]) + faint + 1e-300
        changes.append(np.linalg.norm(later[s] - earlier[s]) / size)
    return float(np.nanmax(changes))


def decisive(
    prediction: Prediction, statistic: Term, count: int, rng: np.random.Generator
) -> Array:
    """Standard normals on a limit surface, in the tail that carries a moment, or in the bulk."""
    u = quasi_normal(count, prediction.inputs.count, rng)
    if statistic.op not in MOMENTS:
        found = prediction.event(statistic).crossings
        return found.u[draw_by_weight(found.densities, count, rng)] if len(found.t) else u
    centres = prediction.response(statistic).centres
    return centres[rng.integers(len(centres), size=count)] + _IN_A_TAIL * u if len(centres) else u


def _reach(study: Study, inputs: InputsAtDesign, travel: float) -> Array:
    """How far lessons move each design variable. It is 0 for one that is not direct."""
    design = study.space.design
    is_read = inputs.fixed_by_design[study.direct_columns - inputs.count].any(axis=0)
    if design.discrete:
        is_read |= discrete_and_read(study.problem)
    is_direct = is_read & (design.lower < design.upper)
    reach = max(travel, _LEAST_TRAVEL) * design.sizes(inputs.design)
    return np.maximum(reach, design.gaps(inputs.design)) * is_direct


def _shifted(study: Study, inputs: InputsAtDesign, step: Array) -> InputsAtDesign:
    """The design moved by a step, or back by half of it where a bound is in the way."""
    design = study.space.design
    bounds = design.lower, design.upper
    blocked = np.abs(np.clip(inputs.design + step, *bounds) - inputs.design) < np.abs(step) / 2
    for share in (1.0, 0.5, 0.1):  # a distribution may be invalid further out
        with suppress(ProblemError):
            back = np.where(design.is_discrete, -step, -step / 2)  # half may round to no move
            moved = inputs.design + share * np.where(blocked, back, step)
            return study.inputs_at(design.allowed(np.clip(moved, *bounds)))
    return inputs
