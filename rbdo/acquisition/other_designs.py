"""Points at other values of the *direct* variables.

Those are the design variables that the model reads itself, and not through a random input. Runs at
one design say nothing about them.
"""

from contextlib import suppress

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.study import Study

_LEAST_STEP = 0.03  # of a variable's size: far enough to outweigh a model's noise


def direct_steps(study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
    """How far such points move each design variable. It is 0 for one that is not direct."""
    design = study.space.design
    is_read = inputs.fixed_by_design[study.direct_columns - inputs.count].any(axis=0)
    is_read |= study.read_choices
    steps = max(relative_radius, _LEAST_STEP) * design.sizes(inputs.design)
    return np.maximum(steps, design.gaps(inputs.design)) * (is_read & (design.lower < design.upper))


def at_other_designs(
    study: Study, inputs: InputsAtDesign, u: Array, relative_radius: float, rng: np.random.Generator
) -> Array:
    """The points of some standard normals, each with other values of the direct variables."""
    most = direct_steps(study, inputs, relative_radius)
    if not most.any():
        return inputs.points(u)
    steps = most * np.tanh(quasi_normal(len(u), len(most), rng))
    pairs = zip(steps, u, strict=True)
    return np.vstack([stepped(study, inputs, step).points(row[None]) for step, row in pairs])


def stepped(study: Study, inputs: InputsAtDesign, step: Array) -> InputsAtDesign:
    """The design moved by a step, or back by half of it where a bound is in the way."""
    design = study.space.design
    bounds = design.lower, design.upper
    blocked = np.abs(np.clip(inputs.design + step, *bounds) - inputs.design) < np.abs(step) / 2
    for share in (1.0, 0.5, 0.1):  # a distribution may be invalid further out
        with suppress(ProblemError):
            back = np.where(design.is_discrete, -step, -step / 2)  # half may round to no move
            moved = inputs.design + share * np.where(blocked, back, step)
            return inputs.moved(design.allowed(np.clip(moved, *bounds)))
    return inputs
