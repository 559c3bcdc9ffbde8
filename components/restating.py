"""An OpenMDAO optimization with scatter and risks, restated as an rbdo problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.components.driver_base import Declared, DeclaringDriver
from rbdo.components.places import variable_in
from rbdo.components.variables import Variables
from rbdo.errors import ProblemError, located, suggest
from rbdo.formulas.syntax import parse
from rbdo.problem.design import as_numbers, element_names
from rbdo.problem.problem import Problem


def restated(driver: DeclaringDriver, variables: Variables) -> Problem:
    """The problem that the driver's declarations and options make."""
    options, constraints = driver.options, driver.declared("constraint")
    risks, limits = _risks(options["risk"], constraints), []
    for name, declared in constraints.items():
        with located(f"The constraint {name!r}"):
            limits += _limits(*variables.response(name, declared.place), declared, risks.get(name))
    sense, objective = _objective(driver, variables)
    problem = Problem(
        variables.model,
        design=variables.design,
        inputs=variables.inputs,
        responses=variables.responses,
        correlation=_correlation(options["correlation"] or {}, variables.scattered),
        minimize=objective if sense > 0 else None,
        maximize=objective if sense < 0 else None,
        subject_to=limits,
    )
    for key, name in variables.scattered.items():
        given, wanted = problem.space.places[name].shape, variables.taps[name].elements.shape
        if np.prod(given) != np.prod(wanted):
            raise ProblemError(
                f"scatter[{key!r}]: the variable has shape {wanted}, and the distribution {given}. "
                "Match them, or leave the mean out to take the variable's shape."
            )
    return problem


def _objective(driver: DeclaringDriver, variables: Variables) -> tuple[float, str]:
    """A sign, which is negative to maximise, and the formula."""
    formula, objectives = driver.options["objective"], driver.declared("objective")
    names = [variables.response(name, one.place)[0] for name, one in objectives.items()]
    if formula is None:
        return driver.objective_sign(), f"mean({names[0]})"
    with located("objective"):
        for name in sorted(parse(formula).names()):
            variables.offer(name)
    return 1.0, formula


def _risks(given: Any, constraints: Mapping[str, Declared]) -> dict[str, Array]:
    """The allowed probability for each element, by constraint."""
    if not isinstance(given, Mapping):
        if given is not None and _probabilities("risk", given).ndim:
            raise ProblemError("risk is one number, or a dict by the constraints' names.")
        free = [name for name, one in constraints.items() if np.isnan(one.equals).any()]
        given = {} if given is None else dict.fromkeys(free, given)
    found = {}
    for name, value in given.items():
        if name not in constraints:
            raise ProblemError(
                f"risk: there is no constraint {name!r}. {suggest(str(name), constraints)}"
            )
        risk, equals = _probabilities(f"risk[{name!r}]", value), constraints[name].equals
        if not np.isnan(equals).any():
            raise ProblemError(
                f"risk: {name!r} is an equality, which holds for the mean. Leave it out."
            )
        if risk.size not in (1, equals.size):
            raise ProblemError(
                f"risk[{name!r}] needs one number or {equals.size}, not {risk.size}."
            )
        found[name] = np.broadcast_to(risk.ravel(), equals.size)
    return found


def _probabilities(name: str, given: Any) -> Array:
    found = as_numbers(name, given)
    if not ((found > 0) & (found < 1)).all():
        raise ProblemError(
            f"{name} is {given!r}. Give a probability strictly between 0 and 1, such as 0.001."
        )
    return found


def _limits(name: str, scatters: Array, declared: Declared, risk: Array | None) -> list[str]:
    """One constraint's formulas: for the whole array if its elements are alike, else for each."""
    risks = np.where(scatters.ravel(), 0.0 if risk is None else risk, 0.0)
    rows = np.column_stack([declared.lower, declared.upper, declared.equals, risks]).tolist()
    if len({str(row) for row in rows}) == 1:
        return _limit(name, *rows[0])
    elements = zip(element_names(name, scatters.shape), rows, strict=True)
    return [text for element, row in elements for text in _limit(element, *row)]


def _limit(name: str, lower: float, upper: float, equals: float, risk: float) -> list[str]:
    """With a `risk` of 0, the limits are on the mean."""
    if not np.isnan(equals):
        return [f"mean({name}) == {equals!r}"]
    sides = [side for side in (("<", ">=", lower), (">", "<=", upper)) if np.isfinite(side[2])]
    if risk and sides:
        broken = " or ".join(f"{name} {beyond} {bound!r}" for beyond, _, bound in sides)
        return [f"probability({broken}) <= {risk!r}"]
    return [f"mean({name}) {within} {bound!r}" for _, within, bound in sides]


def _correlation(given: Mapping[Any, Any], scattered: Mapping[str, str]) -> dict[Any, Any]:
    """The pairs by their inputs' names, from keys of `scatter` or elements of those."""

    def renamed(key: str) -> str:
        whole = key if key in scattered else variable_in(key)
        if whole not in scattered:
            raise ProblemError(f"correlation: {key!r} is not in scatter. {suggest(key, scattered)}")
        return scattered[whole] + key.removeprefix(whole)

    return {
        tuple(renamed(str(key)) for key in pair) if isinstance(pair, tuple) else pair: value
        for pair, value in given.items()
    }
