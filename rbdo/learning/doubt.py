"""What a stand-in's own uncertainty could hide, away from where a check looks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo.arrays import Array, draw_by_weight
from rbdo.checks.probes import bulk_sample
from rbdo.estimators.pathwise import in_normal_space
from rbdo.estimators.subset import descend, whole_space
from rbdo.estimators.tails import IndexTrack
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.problem.state import State
from rbdo.surrogate.standin import Surrogate

_DEVIATIONS = 3.0
Uncertain = Callable[[Array], Array]
"""Maps points to two rows: a term's value, and how unsure that is."""


@dataclass(frozen=True)
class Doubt:
    """`size` is in the statistic's units, or a probability. Runs at `u` would settle it best where
    `weights` are large."""

    size: float
    u: Array
    weights: Array


def uncertain(surrogate: Surrogate, operand: Term, sign: float = 1.0) -> Uncertain:
    """A term with its standard deviation. A system's is that of the part that could turn it first,
    towards failure if `sign` is 1."""
    parts = operand.parts("below", "not_above") or [operand]
    system = substitute(operand, {part: term("output", value=k) for k, part in enumerate(parts)})
    columns = operand.columns("output")

    def function(points: Array) -> Array:
        means, spreads = (surrogate.predict(points, columns, spread) for spread in (False, True))
        values = np.array([on_points(part, points, means) for part in parts])
        worst = values - sign * _DEVIATIONS * np.array(
            [_spread(p, points, means, spreads) for p in parts]
        )
        value = on_points(system, points, values)
        return np.nan_to_num(
            [value, np.abs(value - on_points(system, points, worst)) / _DEVIATIONS]
        )

    return function


def _spread(part: Term, points: Array, means: dict[int, Array], spreads: dict[int, Array]) -> Array:
    own, value = part.columns("output"), on_points(part, points, means)
    moved = [[column] for column in own] if len(own) <= 8 else [own]
    changes = [
        on_points(part, points, means | {c: means[c] + spreads[c] for c in some}) - value
        for some in moved
    ]
    return np.sqrt(np.sum(np.square(changes), axis=0)) if own else np.zeros(len(points))


def tail_doubt(
    margin: Uncertain,
    track: IndexTrack,
    offset: float,
    least: float,
    checked: bool,
    rng: np.random.Generator,
) -> Doubt:
    """The probability of the rare outcome where the stand-in predicts the common one.

    If the surface is `checked`, places no more unsure than that surface are left to the check.
    Regions rarer than `least` are passed over.
    """
    state, sign = track.anchor, track.survey.sign

    def pessimistic(points: Array) -> Array:
        value, spread = margin(points)
        return sign * (value - offset) - _DEVIATIONS * spread

    function = in_normal_space(pessimistic, state)
    cloud = descend(function, whole_space(function, state.count, 600, rng), rng, 0.0, least)
    value, spread = margin(state.points(cloud.u))
    chances = special.ndtr(-np.abs(value - offset) / np.maximum(spread, 1e-300))
    usual, found = 0.0, track.crossings
    if checked and len(found.t):
        picks = draw_by_weight(found.densities * np.abs(found.slopes), 64, rng)
        usual = np.median(margin(state.points(found.u[picks]))[1])
    hidden = chances * (sign * (value - offset) > 0) * (spread > 2.5 * usual)
    size = cloud.probability * hidden.mean() if cloud.threshold <= 0 else 0.0
    return Doubt(float(size), cloud.u, chances * (1 + 3 * (hidden > 0)))


def moment_doubt(
    response: Uncertain, statistic: Term, state: State, rng: np.random.Generator
) -> Doubt:
    """How much a moment could change in the few places where the stand-in is far more unsure."""
    u, weights = bulk_sample(2048, state.count, rng)
    value, spread = response(state.points(u))
    order = statistic.value or 1
    if statistic.op == "variance":
        value, order = value - np.average(value, weights=weights), 2
    effects = weights * ((np.abs(value) + spread) ** order - np.abs(value) ** order)
    usual = np.average(spread, weights=weights)
    return Doubt(float((effects * (spread > 4 * usual)).mean() / 2), u, effects * spread)
