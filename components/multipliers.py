"""A result's Lagrange multipliers, in the form and with the signs of OpenMDAO's drivers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.declarations import Declarations
from rbdo.components.driver_base import Declared, DeclaringDriver
from rbdo.components.places import Place
from rbdo.problem.design import element_names
from rbdo.results.outcome import Result
from rbdo.results.parts import ConstraintResult

Active = dict[str, dict[str, Array]]
"""By name, the active `indices`, their `active_bounds`, and `multipliers` for all elements."""

_SIDES = {">=": -1, "==": 0, "<=": 1}


@dataclass(frozen=True)
class Limit:
    """One of a result's constraints: the element `index` of the declared constraint `key`.

    Formulas call that element `response`.
    """

    key: str
    index: int
    response: str


@dataclass(frozen=True)
class _Row:
    """An active bound on the element `index` of a place, which may be part of the declared one.

    `multiplier` is the objective's fall per unit rise of the bound.
    """

    key: str
    place: Place
    index: int
    side: int
    multiplier: float

    def element(self, top: om.Problem) -> int:
        return int(self.place.flat_elements(top)[self.index])


def of_driver(
    driver: DeclaringDriver,
    outcome: Result,
    left: Declarations,
    names: Mapping[str, str],
    limits: Sequence[Limit],
    is_scaled: bool,
) -> tuple[Active, Active]:
    """Of the design variables and of the constraints. A state's bounds count among the first.

    `names` gives the result's name for each declared design variable.
    """
    rows = list(_of_constraints(outcome, limits, left.constraints))
    constraints = driver.declared("constraint")
    on_design = [*_of_bounds(outcome, names, left.design)]
    on_design += [row for row in rows if row.key not in constraints]
    return (
        _gathered(driver, "design_var", on_design, is_scaled),
        _gathered(driver, "constraint", [r for r in rows if r.key in constraints], is_scaled),
    )


def _gathered(driver: DeclaringDriver, kind: str, rows: list[_Row], is_scaled: bool) -> Active:
    declared, scalers = driver.declared(kind), driver.scalers(kind)
    is_declared = driver.options["objective"] is None
    (gain,) = next(iter(driver.scalers("objective").values())) if is_declared else (1.0,)
    found: Active = {}
    for key in dict.fromkeys(row.key for row in rows):
        own = [row for row in rows if row.key == key]
        whole = declared[key].place.flat_elements(driver.top).tolist()
        indices = np.array([whole.index(row.element(driver.top)) for row in own])
        values = np.bincount(indices, [row.multiplier for row in own], len(whole))
        found[key] = {
            "indices": indices,
            "active_bounds": np.array([row.side for row in own]),
            "multipliers": values * gain / scalers[key] if is_scaled else values,
        }
    return found


def _of_constraints(
    outcome: Result, limits: Sequence[Limit], declared: Mapping[str, Declared]
) -> Iterator[_Row]:
    for limit, row in zip(limits, outcome.constraints, strict=True):
        if row.active:
            one, side, per_bound = declared[limit.key], _SIDES[row.sense], 1.0
            if row.is_probability:
                bounds = np.array([one.lower[limit.index], one.upper[limit.index]])
                side, per_bound = _risk_freed(outcome, limit.response, bounds)
            yield _Row(limit.key, one.place, limit.index, side, -_rate(row) * per_bound)


def _of_bounds(
    outcome: Result, names: Mapping[str, str], declared: Mapping[str, Declared]
) -> Iterator[_Row]:
    rates = outcome.details.bound_multipliers
    for key, one in declared.items():
        value = np.asarray(outcome.design[names[key]])
        is_upper = np.abs(value.ravel() - one.upper) < np.abs(value.ravel() - one.lower)
        for index, element in enumerate(element_names(names[key], value.shape)):
            if element in rates:
                yield _Row(key, one.place, index, 1 if is_upper[index] else -1, -rates[element])


def _rate(row: ConstraintResult) -> float:
    return np.nan if row.multiplier is None else row.multiplier


def _risk_freed(outcome: Result, response: str, bounds: Array) -> tuple[int, float]:
    """The side that is broken more often, and the risk that a unit rise of its bound frees."""
    sides = np.array([-1, 1])[np.isfinite(bounds)]
    curve = outcome.curve(response, bounds[np.isfinite(bounds)])
    worse = np.argmax(np.where(sides < 0, curve.probability, 1 - curve.probability))
    return int(sides[worse]), float(sides[worse] * curve.density[worse])
