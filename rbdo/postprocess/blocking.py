"""What keeps a design from being feasible: the limits that it breaks, and what holds it there."""

from collections.abc import Sequence

import numpy as np

from rbdo.formulas.syntax import quoted
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.postprocess.provenance import variables_of
from rbdo.results.bounds import bound_reached
from rbdo.results.text import number

_MOST_NAMED = 4
_NOTICEABLE = 1e-3  # of a constraint's gradient. A weaker pull is the surrogate's noise


def what_blocks(status: ConstraintStatus) -> str:
    """In sentences, from the slopes at the design that came nearest."""
    local, value = status.local, status.summary.value
    limits, design = local.goal.constraints, local.inputs.space.design
    broken = (local.violations > 0) & ~status.confirmed
    broken = broken if broken.any() else ~status.confirmed
    normals = local.jacobian[1:] * design.sizes(local.inputs.design)
    normals *= np.where(local.goal.equalities & (local.driven[1:] < 0), -1, 1)[:, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    against = normals @ normals[broken].sum(axis=0)
    opposed = status.active & ~broken
    opposed &= np.where(local.goal.equalities, -np.abs(against), against) < -_NOTICEABLE
    pulls, bounds = normals[broken | opposed], []
    for k, variable in enumerate(variables_of(design)):
        side = bound_reached(variable, local.inputs.design[k])
        if side and variable.lower == variable.upper:
            side = "upper" if pulls[:, k].sum() < 0 else "lower"
        if side and (pulls[:, k] * (1 if side == "lower" else -1) > _NOTICEABLE).any():
            bounds.append(
                f"the {side} bound of {variable.name} ({number(getattr(variable, side))})"
            )
    worst = sorted(np.flatnonzero(broken), key=lambda k: -local.violations[k])
    breaks = [f"{quoted(limits[k].formula)} (at {number(value(limits[k].left), 3)})" for k in worst]
    others = [quoted(limits[k].formula) for k in np.flatnonzero(opposed)]
    sentences = [f"It breaks {_listed(breaks)}."] if breaks else []
    if bounds or others:
        both = " and by ".join(_listed(some) for some in (bounds, others) if some)
        sentences.append(f"It is held back by {both}.")
    elif breaks:
        sentences.append(
            "No bound holds it back" + ", so these may conflict" * (len(breaks) > 1) + "."
        )
    return " ".join(sentences)


def _listed(items: Sequence[str]) -> str:
    named = list(dict.fromkeys(items))
    if (more := len(named) - _MOST_NAMED) > 1:
        named[_MOST_NAMED:] = [f"{more:,} more"]
    return " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
