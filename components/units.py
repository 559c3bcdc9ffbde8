"""The units of design variables and statistics, as far as an OpenMDAO model tells them."""

from collections.abc import Callable, Iterable, Mapping

from rbdo.arrays import Array
from rbdo.formulas.syntax import canonical
from rbdo.formulas.terms import Term
from rbdo.problem.problem import Problem
from rbdo.study.study import Study

Units = dict[str, str | None]
# A scatter is a difference, so it must not be converted with an offset.
_OF_DIFFERENCE = {"degC": "degK", "degF": "degR"}


def units_of(study: Study, outputs: Mapping[str, Array], given: Mapping[str, str]) -> Units:
    """The unit of each design variable and each of the `outputs`. Those `given` come first."""
    problem = study.problem
    unit_of = getattr(problem.simulator, "unit_of", lambda name: None)
    of_model: Units = {
        name: unit_of(name) for name in (*problem.arguments, *study.evaluator.layout)
    }
    design = {
        name: given.get(name, of_model.get(name) or _as_a_mean(problem, name, of_model.get))
        for name in problem.design
    }
    of_leaf = {
        leaf: unit
        for name, unit in (of_model | design).items()
        if canonical(name) in study.binder.names
        for leaf in study.binder.names[canonical(name)].flat
        if leaf.op != "constant"
    }
    return design | {
        name: given.get(name, _shared(_of_statistic(part, of_leaf) for part in parts.flat))
        for name, parts in outputs.items()
    }


def _as_a_mean(problem: Problem, name: str, unit_of: Callable[[str], str | None]) -> str | None:
    """The unit of the inputs that a design variable is the mean, or the value, of."""
    space = problem.space
    means = dict(enumerate(space.formulas, space.width - len(space.formulas)))
    for block in space.blocks:
        means.update(zip(block.columns, block.parameters.get("mean", ()), strict=False))
    elements = set(space.design.places[name].flat)
    columns = {at for at, mean in means.items() if mean.op == "point" and mean.value in elements}
    if {means[column].value for column in columns} != elements:
        return None
    units = (unit_of(n) for n, at in space.places.items() if not columns.isdisjoint(at.flat))
    return _shared(filter(None, units))


def _of_statistic(part: Term, of_leaf: Mapping[Term, str | None]) -> str | None:
    is_std = part.op == "sqrt" and part.args[0].op == "variance"
    if is_std or part.op == "variance":
        unit = of_leaf.get((part.args[0] if is_std else part).args[0])
        unit = unit and _OF_DIFFERENCE.get(unit, unit)
        return unit and (unit if is_std else f"({unit})**2")
    return of_leaf.get(part.args[0] if part.op in ("mean", "quantile", "cvar") else part)


def _shared(units: Iterable[str | None]) -> str | None:
    found = set(units)
    return found.pop() if len(found) == 1 else None
