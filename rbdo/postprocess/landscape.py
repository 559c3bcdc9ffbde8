"""The details that only an optimisation has: multipliers, and the landscape of two design variables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.formulas.terms import Term, constant, difference, statistics_of, term
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.local_model import LocalModel
from rbdo.postprocess.details import gather, sensitivity
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.modes import Asked, Modes
from rbdo.postprocess.ranges import over_the_ranges
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.details import Details, Landscape
from rbdo.results.parts import ConstraintResult

_GRID = 13


def details(
    status: ConstraintStatus,
    final: Explorer,
    rows: Sequence[ConstraintResult],
    start: LocalModel,
    path: Sequence[InputsAtDesign],
    patches: Sequence[LocalModel],
    comparisons: Mapping[Term, Array],
    modes: Modes,
    asked: Sequence[Asked],
) -> Details:
    """`path` is the designs visited. The landscape is drawn from the nearest of the `patches`."""
    local, goal = status.local, status.local.goal
    order = sorted(
        range(len(rows)), key=lambda k: (rows[k].satisfied, not rows[k].active, -status.excess[k])
    )
    names = ["objective 1", "objective 2"] if goal.objectives else ["objective"]
    formulas, limits = dict(zip(names, goal.stated, strict=True)), dict[str, float]()
    for k in order:  # of a constraint's copies, the worst comes first
        formulas.setdefault(rows[k].formula, goal.constraints[k].left)
        limits[rows[k].formula] = rows[k].limit
    first = Explorer.of(start.prediction, start.prediction.terms)
    marks = [c.response_limit for c in goal.constraints if c.response_limit]
    found = gather(final, first, status.summary, formulas, comparisons, modes, asked, marks)
    if sum(not case.row for case in goal.cases) > 1:
        copies = goal.objective.args
        formulas["objective"] = max(copies, key=lambda f: goal.sign * status.summary.value(f))
    found = replace(found, ranges=over_the_ranges(final, status.summary, formulas, limits))
    idle = {row.formula for row in rows if row.satisfied and not row.active}
    # Where two cases bind, a change that helps one may harm the other.
    binding = Counter(row.formula for row in rows if row.active)
    idle = (idle - binding.keys()) | {name for name, count in binding.items() if count > 1}
    shown = [one for one in found.sensitivities if one.quantity not in idle]
    multipliers = [
        term("multiply", constant(-row.multiplier), difference(constraint.left, constraint.right))
        for row, constraint in zip(rows, goal.constraints, strict=True)
        if row.multiplier and np.isfinite(row.multiplier)
    ]
    with local.prediction.approximation.study.no_more_runs(), suppress(OutOfRuns, ModelError):
        if statistics_of(multipliers):  # the Lagrangian's slopes are those of the optimum itself
            best = sensitivity(
                status.summary,
                "objective, after optimising again",
                term("add", goal.objective, *multipliers),
                {},
            )
            best = replace(best, value=status.summary.value(goal.objective))
            shown = [best, *(one for one in shown if one.quantity != "objective")]
        found = replace(
            found,
            sensitivities=shown,
            bound_multipliers={} if goal.objectives else status.bound_multipliers(),
        )
        if len(local.inputs.design) == 2:
            nearest = [*dict.fromkeys(rows[k].formula for k in order)][:4]
            drawn = [k for k in order if rows[k].formula in nearest]
            found = replace(found, landscape=_landscape([*path, local.inputs], patches, drawn))
    return found


def _landscape(
    path: Sequence[InputsAtDesign], patches: Sequence[LocalModel], shown: list[int]
) -> Landscape | None:
    space, goal = path[0].space, patches[0].goal
    designs = np.array([inputs.design for inputs in path])
    room = np.maximum(np.ptp(designs, axis=0) / 3, space.design.sizes(designs[-1]) / 10)
    lower = np.maximum(designs.min(axis=0) - room, space.design.lower)
    upper = np.minimum(designs.max(axis=0) + room, space.design.upper)
    if not (lower < upper).all():
        return None
    formulas = [goal.stated[0], *(goal.driven[1 + k] for k in shown)]
    (x, y), statistics = np.linspace(lower, upper, _GRID).T, statistics_of(formulas)
    values = np.full((len(formulas), _GRID, _GRID), np.nan)
    for row, column in np.ndindex(_GRID, _GRID):
        design = np.array([x[column], y[row]])
        nearest = min(
            patches, key=lambda at: np.linalg.norm((at.inputs.design - design) / (upper - lower))
        )
        with suppress(ProblemError):
            summary = nearest.near(InputsAtDesign(space, design), statistics)
            values[:, row, column] = [summary.value(formula) for formula in formulas]
    worst: dict[str, Array] = {}
    for name, excess in zip((goal.constraints[k].formula for k in shown), values[1:], strict=True):
        worst[name] = np.maximum(worst.get(name, excess), excess)
    return Landscape(
        x.tolist(),
        y.tolist(),
        values[0].tolist(),
        {name: excess.tolist() for name, excess in worst.items()},
    )
