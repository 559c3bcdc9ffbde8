"""The units of names and statistics, as far as the user or an OpenMDAO model tells them."""

from collections.abc import Callable, Iterable, Mapping

from rbdo.arrays import Array
from rbdo.errors import suggest
from rbdo.formulas.syntax import canonical
from rbdo.formulas.terms import Term
from rbdo.problem.problem import OBJECTIVES, Problem
from rbdo.study.study import Study

Units = dict[str, str | None]
# A scatter is a difference, so it must not be converted with an offset.
_OF_DIFFERENCE = {"degC": "degK", "degF": "degR"}


def units_of(study: Study, outputs: Mapping[str, Array], given: Mapping[str, str]) -> Units:
    """The unit of each design variable and each of the `outputs`. Those `given` come first."""
    of_model = _of_model(study)
    design = _of_design(study.problem, of_model, given)
    of_leaf = _of_leaves(study, of_model | design)
    return design | {
        name: given.get(name, _shared(_of_statistic(part, of_leaf) for part in parts.flat))
        for name, parts in outputs.items()
    }


def shown_units(study: Study, formulas: Mapping[str, Term]) -> dict[str, str]:
    """For a report: those of the names, and of such `formulas` as follow from them."""
    stated = study.problem.units
    if not any((named := {**_of_model(study), **stated}).values()):
        return {}
    named |= _of_design(study.problem, named, stated)
    of_leaf = _of_leaves(study, named)
    own = {name: _of_sum(formula, of_leaf) for name, formula in formulas.items()}
    return {name: unit for name, unit in (own | named).items() if unit}


def unit_warnings(study: Study) -> list[str]:
    """A model's outputs are not known before it has run, so a wrong name is found only now."""
    names = study.binder.names
    known = {*names, *map(canonical, study.evaluator.layout), *OBJECTIVES}
    return [
        f"units: {name!r} names nothing. {suggest(name, names)}"
        for name in study.problem.units
        if canonical(name) not in known
    ]


def _of_model(study: Study) -> Units:
    unit_of = getattr(study.problem.simulator, "unit_of", lambda name: None)
    return {name: unit_of(name) for name in (*study.problem.arguments, *study.evaluator.layout)}


def _of_design(problem: Problem, named: Units, given: Mapping[str, str]) -> Units:
    return {
        name: given.get(name, named.get(name) or _as_a_mean(problem, name, named.get))
        for name in problem.design
    }


def _of_leaves(study: Study, named: Units) -> dict[Term, str | None]:
    return {
        leaf: unit
        for name, unit in named.items()
        if canonical(name) in study.binder.names
        for leaf in study.binder.names[canonical(name)].flat
        if leaf.op != "constant"
    }


def _of_sum(part: Term, of_leaf: Mapping[Term, str | None]) -> str | None:
    """A factor may have a unit of its own, unless it counts standard deviations."""
    if part.op not in ("add", "negative", "max", "min"):
        return _of_statistic(part, of_leaf)

    def of_addend(one: Term) -> str | None:
        if one.op == "negative":
            return of_addend(one.args[0])
        rest = [arg for arg in one.args if arg.op != "constant"] if one.op == "multiply" else [one]
        if len(rest) == 1 and rest[0].op == "sqrt" and rest[0].args[0].op == "variance":
            return of_leaf.get(rest[0].args[0].args[0])
        return _of_sum(one, of_leaf)

    return _shared(of_addend(arg) for arg in part.args if arg.op != "constant")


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
