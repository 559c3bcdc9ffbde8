"""An OpenMDAO optimization with scatter and risks, restated as an rbdo problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.components.driver_base import Declared, DeclaringDriver
from rbdo.components.multipliers import Limit
from rbdo.components.places import variable_in
from rbdo.components.steady import is_steady
from rbdo.components.variables import Cell, Variables
from rbdo.errors import ProblemError, located, suggest
from rbdo.formulas.syntax import parse
from rbdo.problem.design import as_numbers, element_names
from rbdo.problem.problem import Problem
from rbdo.results.runs import Columns
from rbdo.workflow.reach import PlainRisks, idle_scatter

_Formulas = dict[str, Sequence[int]]
"""A declared constraint's formulas, each with the elements that it limits."""


class Statement:
    """The problem that a driver's declarations and options make."""

    def __init__(
        self, driver: DeclaringDriver, variables: Variables, constraints: Mapping[str, Declared]
    ) -> None:
        options, self._keys = driver.options, list(constraints)
        risks = _risks(options["risk"], constraints)
        self._constraints: list[tuple[str, Declared, Array]] = []
        self._at_risk: set[str] = set()
        self._is_by_name = isinstance(options["risk"], Mapping)
        for key, declared in constraints.items():
            with located(f"The constraint {key!r}"):
                name, scatters = variables.response(key, declared.place)
            risk = np.where(scatters.ravel() & np.isnan(declared.equals), risks.get(key, 0.0), 0.0)
            self._constraints.append((name, declared, risk))
            self._at_risk.update([name] * (key in risks))
        sense, objective = _objective(driver, variables)
        self._variables = variables
        self.unconstrained = Problem(
            variables.model,
            design=variables.design,
            inputs=variables.inputs,
            responses=variables.responses,
            units=variables.units,
            stochastic=options["stochastic"],
            correlation=_correlation(options["correlation"] or {}, variables.scattered),
            rank_correlation=_correlation(options["rank_correlation"] or {}, variables.scattered),
            minimize=objective if sense > 0 else None,
            maximize=objective if sense < 0 else None,
        )
        self._exact = self._cells_with_no_scatter()

    @property
    def risks(self) -> dict[str, Array]:
        """By each of the model's responses, the risk of each element, or 0 if it has none."""
        gives = self._variables.model.gives
        return {name: risk for name, _, risk in self._constraints if name in gives}

    def warnings(self) -> list[str]:
        """Of scatter that is connected to nothing. If all of it is, the solve itself says so."""
        variables, problem = self._variables, self.unconstrained
        read = {*parse(problem.objective or "").names(), *problem.space.read_by_inputs}
        read |= {name for key in read for name in parse(problem.responses.get(key, key)).names()}
        idle = variables.unconnected([*read, *(name for name, _, _ in self._constraints)])
        return [idle_scatter(idle)] if 0 < len(idle) < len(variables.scattered) else []

    def problem(self, steady: Mapping[str, Array]) -> tuple[Problem, PlainRisks]:
        """The `steady` elements of the model's responses get plain limits in place of a risk."""
        limits, plain_risks = list[str](), dict[str, bool]()
        for _, name, texts in self._stated(steady):
            limits += texts
            if name in self._at_risk:
                on_means = (t for t in texts if t.startswith("mean(") and " == " not in t)
                plain_risks |= dict.fromkeys(on_means, self._is_by_name)
        return replace(self.unconstrained, subject_to=limits), plain_risks

    def limits(self, steady: Mapping[str, Array]) -> list[Limit]:
        """What each constraint of that problem's result stands for."""
        return [
            Limit(key, index, elements[index])
            for key, name, texts in self._stated(steady)
            for elements in [self._elements(name)]
            for indices in texts.values()
            for index in indices
        ]

    def _stated(self, steady: Mapping[str, Array]) -> Iterator[tuple[str, str, _Formulas]]:
        """Each constraint's declared name, its response's name, and its formulas."""
        for key, (name, declared, risk) in zip(self._keys, self._constraints, strict=True):
            tap = self._variables.taps[name]
            plain = steady.get(name, [cell in self._exact for cell in tap.cells])
            yield key, name, _limits(name, tap.elements.shape, declared, np.where(plain, 0.0, risk))

    def steady_in(self, runs: Columns, suspects: Mapping[str, Array]) -> dict[str, Array]:
        """Those elements that are the same in all of a study's runs that differ only by scatter."""
        variables = self._variables
        held = variables.model.takes.keys() - variables.scattered.values()
        designs = [runs[element] for name in held for element in self._elements(name)]
        return {
            name: np.array(
                [
                    suspect and is_steady(runs[element], designs)
                    for element, suspect in zip(self._elements(name), mask, strict=True)
                ]
            )
            for name, mask in suspects.items()
        }

    def _elements(self, name: str) -> list[str]:
        return element_names(name, self._variables.taps[name].elements.shape)

    def labels(self, masks: Mapping[str, Array]) -> list[str]:
        """The names of some responses, or of some of their elements."""
        found: list[str] = []
        for name, mask in masks.items():
            found += [name] if mask.all() else compress(self._elements(name), mask)
        return found

    def _cells_with_no_scatter(self) -> set[Cell]:
        """Those of arrays that scatter only in part."""
        space, found = self.unconstrained.space, set[Cell]()
        for key, name in self._variables.scattered.items():
            tap = self._variables.taps[name]
            columns = (
                np.zeros(space.derived[name].shape) if name in space.derived else space.places[name]
            )
            if columns.size != tap.elements.size:
                raise ProblemError(
                    f"scatter[{key!r}]: the variable has shape {tap.elements.shape}, and the "
                    f"distribution {columns.shape}. Match them, or leave the mean out to take the "
                    "variable's shape."
                )
            found.update(compress(tap.cells, columns.ravel() >= space.count))
        return found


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


def _limits(name: str, shape: tuple[int, ...], declared: Declared, risks: Array) -> _Formulas:
    """One constraint's formulas: for the whole array if its elements are alike, else for each."""
    rows = np.column_stack([declared.lower, declared.upper, declared.equals, risks]).tolist()
    if len({str(row) for row in rows}) == 1:
        return dict.fromkeys(_limit(name, *rows[0]), range(len(rows)))
    elements = enumerate(element_names(name, shape))
    return {text: [k] for k, element in elements for text in _limit(element, *rows[k])}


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
