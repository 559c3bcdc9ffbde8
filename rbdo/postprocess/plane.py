"""The runs and a limit state, in the plane of the two inputs that matter most to it."""

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.execution.dataset import Status
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.postprocess.design_point import DesignPoint
from rbdo.postprocess.forecast import placed, values_at
from rbdo.results.details import Plane
from rbdo.study.approximation import Approximation
from rbdo.study.fitted_runs import AdaptiveApproximation
from rbdo.study.study import Study

_GRID = 31
_MOST_RUNS = 400
_SCATTER_POINTS = 1024  # their range is about three standard deviations each way
_ROOM = 0.12  # of the range, around all that is shown


def plane(at: Approximation, name: str, index: Term, found: DesignPoint) -> Plane | None:
    """The other inputs are held at the design point. None if the model takes only one."""
    study, inputs = at.study, found.inputs
    if len(axes := _axes(at, found)) < 2:
        return None
    runs, margins = _runs(study, index, found)
    u = quasi_normal(_SCATTER_POINTS, inputs.count, study.same_rng())
    points = np.vstack([found.point, inputs.centre, inputs.points(u)])
    samples = [on_points(part, points, {}) for part in axes]
    shown = [runs.get(part, np.empty(0)) for part in axes]
    x, y = (_grid(np.append(*both)) for both in zip(samples, shown, strict=True))
    given = dict(zip(axes, map(np.ravel, np.meshgrid(x, y)), strict=True))
    operand = at.operand(index)
    sign = -1.0 if values_at(at, [operand], inputs.points(0 * found.u[None])[0], {}) < 0 else 1.0
    margin = sign * values_at(at, [operand], found.point, given).reshape(_GRID, _GRID)
    return Plane(
        formula=name,
        inputs=[*axes.values()],
        x=x.tolist(),
        y=y.tolist(),
        margin=margin.tolist(),
        design_point=[float(values[0]) for values in samples],
        centre=[float(values[1]) for values in samples],
        runs=np.column_stack(shown).tolist(),
        beyond=(~(sign * margins >= 0)).tolist(),
        coarse_runs=_coarse_runs(study, list(axes)),
    )


def _axes(at: Approximation, found: DesignPoint) -> dict[Term, str]:
    """The two random arguments whose own inputs have the largest shares, with their names."""
    study, space, shares = at.study, at.study.space, found.shares
    arguments = study.arguments
    named = dict(zip(arguments.terms[: arguments.random], arguments.labels, strict=False))
    if study.problem.model is None:
        ranked = (space.places[n] for n in space.derived if n in space.places.keys() - space.bases)
        ranks = {int(column) for places in ranked for column in np.ravel(places)}
        named = {
            term("point", value=k): label + ".rank" * (k in ranks)
            for k, label in enumerate(space.labels[: space.count])
        }
    elif not isinstance(at, AdaptiveApproximation):
        named = {part: label for part, label in named.items() if part.op == "point"}

    def share(part: Term) -> float:
        return sum(shares[column] for column in part.columns("point") if column < space.count)

    return {part: named[part] for part in sorted(named, key=share, reverse=True)[:2]}


def _runs(study: Study, index: Term, found: DesignPoint) -> tuple[dict[Term, Array], Array]:
    """The arguments of the latest runs, and the margin that each gave."""
    if study.problem.model is None:
        return {}, np.empty(0)
    runs = study.evaluator.history
    runs = runs[runs.status != Status.LOST][-_MOST_RUNS:]
    given = dict(zip(study.arguments.terms, runs.x.T, strict=True))
    points, moved = placed(found.point, given)
    outputs = study.with_reductions(runs.y).T
    return given, on_points(substitute(index.args[0], moved), points, outputs)


def _coarse_runs(study: Study, axes: list[Term]) -> list[list[float]]:
    if (coarse := study.evaluator.coarse) is None:
        return []
    return coarse.history.x[-_MOST_RUNS:, [*map(study.arguments.terms.index, axes)]].tolist()


def _grid(values: Array) -> Array:
    low, high = np.nanmin(values), np.nanmax(values)
    room = _ROOM * ((high - low) or 1.0)
    return np.linspace(max(low - room, low / 2) if low > 0 else low - room, high + room, _GRID)
