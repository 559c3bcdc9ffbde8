"""How near is near. Every distance is in standard deviations of the inputs at some design."""

from typing import NamedTuple

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.study import Study

_WIDE, _WIDE_POINTS = 3.0, 256  # a sample so much wider than the inputs shows a derived one's range


def design_offsets(one: InputsAtDesign, other: InputsAtDesign) -> tuple[Array, Array]:
    """How far each column shifts from the `other` design, and the log of how each input widens."""
    shifts = (one.centre - other.centre) / other.spreads
    return shifts, np.log(one.margins.spread / other.margins.spread)


def design_distance(study: Study, one: InputsAtDesign, other: InputsAtDesign) -> float:
    """The length of those offsets that the model sees.

    A widening counts twice, since it moves a point in the tail further than a shift does.
    """
    shifts, widenings = design_offsets(one, other)
    columns = np.append(np.arange(one.count), study.direct_columns)
    return float(np.linalg.norm([*shifts[columns], *2 * widenings]))


def offset_rates(inputs: InputsAtDesign) -> Array:
    """For each design variable, the offset per unit of the input that it moves most."""
    speeds = inputs.margins.velocities(np.array([[-1.0], [1.0]]) * np.ones(inputs.count))
    shifts = np.abs(np.einsum("sik,ikm->sim", speeds, inputs.natural_by_design)).mean(axis=0)
    return (shifts / inputs.margins.spread[:, None]).max(axis=0)


class Scales(NamedTuple):
    """Each argument's centre and typical change, and whether each random one is always positive."""

    centre: Array
    spreads: Array
    positive: Array


def argument_scales(study: Study, inputs: InputsAtDesign) -> Scales:
    arguments, plain = study.arguments, study.arguments.plain
    centre, spreads = arguments(inputs.centre[None])[0], inputs.spreads[plain]
    positive = np.append(inputs.margins.support[0] == 0, np.zeros(len(inputs.fixed), bool))[plain]
    if (is_derived := plain < 0).any():  # by their range, of which a rare value is part
        u = _WIDE * quasi_normal(_WIDE_POINTS, inputs.count, study.same_rng())
        values = arguments(inputs.points(np.clip(u, -2 * _WIDE, 2 * _WIDE)))[:, is_derived]
        low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        gaps = np.nanquantile(np.abs(values - centre[is_derived]), 0.9, axis=0) / _WIDE
        spreads[is_derived] = np.where(gaps > 0, gaps, np.where(high > low, high - low, 1.0))
        positive[is_derived] = low > 0
    return Scales(centre, spreads, positive[: arguments.random])


def run_offsets(study: Study, inputs: InputsAtDesign, x: Array) -> Array:
    """How far each argument of some runs `x` lies from a design: (runs, arguments).

    An input with a distribution of its own goes by its standard normal rank.
    """
    (centre, spreads, _), plain = argument_scales(study, inputs), study.arguments.plain
    found, has_margin = (x - centre) / spreads, (plain >= 0) & (plain < inputs.count)
    if has_margin.any():
        found[:, has_margin] = inputs.margins.select(plain[has_margin]).to_normal(x[:, has_margin])
    return np.abs(found)


def run_distances(study: Study, inputs: InputsAtDesign, x: Array) -> Array:
    """The same by each run's furthest argument."""
    return run_offsets(study, inputs, x).max(axis=1)


def point_distances(study: Study, inputs: InputsAtDesign, points: Array) -> tuple[Array, Array]:
    """The same for whole points (n, width): by the random inputs, and by the direct variables."""
    ranks = np.nan_to_num(np.abs(inputs.margins.to_normal(points[:, : inputs.count])), nan=np.inf)
    shifts = (np.abs(points - inputs.centre) / inputs.spreads)[:, study.direct_columns]
    return ranks.max(axis=1, initial=0), shifts.max(axis=1, initial=0)
