"""What is left of an optimization for the study, once its states are taken out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.driver_base import Declared, DeclaringDriver
from rbdo.components.places import Place, variable_in
from rbdo.components.states import States
from rbdo.errors import ProblemError, listed, located, suggest

MOST_STATES = 5000  # their Jacobian is dense

Masks = dict[str, Array]
"""By a declaration's name, which of its elements are meant."""


@dataclass(frozen=True)
class Declarations:
    """`state_bounds` are those of the states that `risk` leaves out. They limit nothing."""

    design: dict[str, Declared]
    constraints: dict[str, Declared]
    states: States | None
    state_bounds: dict[str, Declared]

    @classmethod
    def of(cls, driver: DeclaringDriver, given: Mapping[str, Any] | None) -> "Declarations":
        """`given` is the driver's `states`."""
        design, constraints = driver.declared("design_var"), driver.declared("constraint")
        if not given:
            return cls(design, constraints, None, {})
        with located("states"):
            are_states, are_solved = _matched(driver.top, given, design, constraints)
            unknowns, design = _divided(driver.top, design, are_states)
            equalities, constraints = _divided(driver.top, constraints, are_solved)
            _require_square(unknowns, equalities)
            if not design:
                raise ProblemError(
                    "Every design variable is a state, so nothing is left to choose."
                )
        states = States(
            {name: one.place for name, one in unknowns.items()},
            {name: one.place for name, one in equalities.items()},
            np.concatenate([one.equals for one in equalities.values()]),
        )
        risk = driver.options["risk"]
        at_risk = [
            n for n in unknowns if isinstance(risk, Mapping) and n in risk.keys() - constraints
        ]
        bounds = {name: unknowns.pop(name) for name in at_risk}
        for name, one in bounds.items():
            if not np.isfinite([one.lower, one.upper]).any():
                raise ProblemError(f"risk: the state {name!r} has no bounds. Give it some.")
        return cls(design, constraints | bounds, states, unknowns)

    def warnings(self, top: om.Problem) -> list[str]:
        """Of the states that now lie beyond their bounds."""
        broken = []
        for name, one in self.state_bounds.items():
            value = one.place.get(top).ravel()
            if not np.allclose(value, np.clip(value, one.lower, one.upper), rtol=1e-6, atol=1e-9):
                broken.append(name)
        if not broken:
            return []
        return [
            f"The states {listed(broken)} end beyond their bounds, which limit nothing. To make a "
            f"state's bounds a constraint, name it in risk, as in risk={{{broken[0]!r}: 0.001}}."
        ]


def _matched(
    top: om.Problem,
    given: Mapping[str, Any],
    design: Mapping[str, Declared],
    constraints: Mapping[str, Declared],
) -> tuple[Masks, Masks]:
    """The elements that are states, and those that are their equalities."""
    free = {name: np.isnan(one.equals) for name, one in design.items()}
    equal = {name: ~np.isnan(one.equals) for name, one in constraints.items()}
    patterns = []
    for key, value in given.items():
        names = list(value) if isinstance(value, list | tuple) else [value]
        if not (names and all(isinstance(name, str) for name in (key, *names))):
            raise ProblemError(
                f"Give each state the name of an equality or a list of them, as in "
                f"{{'stress': 'gap'}}, not {{{key!r}: {value!r}}}."
            )
        patterns += names
    return (
        _picked(top, list(given), design, free, "free design variable"),
        _picked(top, patterns, constraints, equal, "equality"),
    )


def _picked(
    top: om.Problem, patterns: list[str], declared: Mapping[str, Declared], fit: Masks, kind: str
) -> Masks:
    """Of the elements that `fit`, those that names, glob patterns or their subscripts pick."""
    found = {name: np.zeros_like(mask) for name, mask in fit.items()}
    for pattern in patterns:
        stem = pattern if pattern in declared else variable_in(pattern)
        count = 0
        for name, one in declared.items():
            source = one.place.variable
            if name == stem or fnmatchcase(name, stem) or fnmatchcase(source, stem):
                part = Place.parsed(top, source + pattern.removeprefix(stem))
                mask = fit[name] & np.isin(one.place.flat_elements(top), part.flat_elements(top))
                found[name] |= mask
                count += mask.sum()
        if not count:
            known = [name for name, mask in fit.items() if mask.any()]
            raise ProblemError(f"{pattern!r} matches no {kind}. {suggest(stem, known)}")
    return found


def _divided(
    top: om.Problem, declared: Mapping[str, Declared], masks: Masks
) -> tuple[dict[str, Declared], dict[str, Declared]]:
    """The parts of the declarations within the masks, and the parts outside."""

    def part(one: Declared, mask: Array) -> Declared:
        if mask.all():
            return one
        place = replace(one.place, elements=one.place.flat_elements(top)[mask])
        return Declared(place, one.lower[mask], one.upper[mask], one.equals[mask])

    return (
        {name: part(one, masks[name]) for name, one in declared.items() if masks[name].any()},
        {name: part(one, ~masks[name]) for name, one in declared.items() if not masks[name].all()},
    )


def _require_square(unknowns: Mapping[str, Declared], equalities: Mapping[str, Declared]) -> None:
    columns, rows = (sum(one.lower.size for one in s.values()) for s in (unknowns, equalities))
    if rows != columns:
        states, equations = (
            listed((f"{name} has {one.lower.size}" for name, one in side.items()), 8)
            for side in (unknowns, equalities)
        )
        cure = (
            "Leave out the equalities that are goals. In dymos, replace fix_final=True by a "
            "boundary constraint, since the end of a trajectory moves with the scatter."
            if rows > columns
            else "Add the missing equalities, such as a free start's boundary constraint or a "
            "linkage of phases. Or keep an element as a design variable: 'x[1:]' leaves out x[0]."
        )
        raise ProblemError(
            f"There are {columns} states ({states}) and {rows} equalities ({equations}), and they "
            f"must be as many. {cure}"
        )
    if columns > MOST_STATES:
        raise ProblemError(
            f"There are {columns:,} states, and rbdo can solve for {MOST_STATES:,}. Use a coarser "
            "grid, or let the model solve for them, with om.NewtonSolver or solve_segments."
        )
