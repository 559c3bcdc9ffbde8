"""Work out the `states=` line for an optimization that has states and declares none."""

import re
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np
from scipy.optimize import linear_sum_assignment

from rbdo.arrays import Array
from rbdo.components.declarations import MOST_STATES, Declarations
from rbdo.components.driven_model import DrivenModel
from rbdo.components.driver_base import Declared, DeclaringDriver
from rbdo.components.newton import inverted
from rbdo.components.set_up import SetUp
from rbdo.components.totals import jacobian, split
from rbdo.errors import ModelError

Pairs = dict[str, str | list[str]]

_DYMOS = {
    "*.states:*": ["*.defects:*", "*.state_defects:*", "*.defect_states:*"],
    "*.state_rates:*": ["*.state_rate_defects:*"],
    "*.final_states:*": ["*.state_defects:*"],
}
"""By the names that dymos gives them, the states of its collocation methods and their equalities."""


def of_dymos(left: Declarations) -> str | None:
    """A warning that needs no run, since a trajectory's study without states is long and wrong."""
    if left.states or not (pairs := _by_dymos_names(left)):
        return None
    return (
        "The trajectory's states are design variables, so they cannot move with the scatter, and "
        f"risks would come out too low. Give the driver states={pairs!r}."
    )


def of_model(driver: DeclaringDriver, model: DrivenModel, left: Declarations) -> str:
    """A sentence to add to the cure, if the line can be worked out. The model has just run."""
    if left.states:
        return ""
    pairs = _by_dymos_names(left)
    if not pairs and not model.ready.why_no_totals():
        pairs = _by_derivatives(driver, model.ready, left)
    return f" For states, the line here would be states={pairs!r}." * bool(pairs)


def _by_dymos_names(left: Declarations) -> Pairs:
    found: Pairs = {}
    for states, equalities in _DYMOS.items():
        present = [e for e in equalities if any(fnmatchcase(n, e) for n in left.constraints)]
        if present and any(fnmatchcase(name, states) for name in left.design):
            if states == "*.states:*":
                present += _state_linkages(left)
            found[states] = present if len(present) > 1 else present[0]
    return found


def _state_linkages(left: Declarations) -> list[str]:
    """The equalities that start a phase's states where the phase before it ends."""
    names = {name.rpartition(":")[2] for name in left.design if fnmatchcase(name, "*.states:*")}
    linked = (
        re.search(r"\.linkages\..*\|.*:(\w+)_(?:initial|final)$", n) for n in left.constraints
    )
    return [match.string for match in linked if match and match[1] in names]


def _by_derivatives(driver: DeclaringDriver, ready: SetUp, left: Declarations) -> Pairs:
    """Each equality with the design variable that it most plainly defines, after a run.

    It is empty if two choices are as good, or if the pairs do not make a regular system.
    """
    equalities = {n: one for n, one in left.constraints.items() if not np.isnan(one.equals).any()}
    if not 0 < len(equalities) < len(left.design) or _count(equalities) > MOST_STATES:
        return {}
    with suppress(ModelError), ready.borrowed():
        rows = [*equalities.values(), *driver.declared("objective").values()]
        blocks = _blocks(ready, rows, list(left.design.values()))
        by_equalities, by_objectives = blocks[: len(equalities)], blocks[len(equalities) :]
        names = list(left.design)
        is_priced = [any(row[k].any() for row in by_objectives) for k in range(len(names))]
        scores = [
            [_score(key, *one) for one in zip(names, row, is_priced, strict=True)]
            for key, row in zip(equalities, by_equalities, strict=True)
        ]
        if (chosen := _only_best(np.array(scores))) is not None:
            square = np.block([[row[k] for k in chosen] for row in by_equalities])
            if inverted(square)[1] == len(square):
                return {names[k]: key for k, key in zip(chosen, equalities, strict=True)}
    return {}


def _blocks(ready: SetUp, rows: list[Declared], columns: list[Declared]) -> list[list[Array]]:
    """The Jacobian of each declaration by each other."""
    of, wrt = (ready.taps(one.place for one in side) for side in (rows, columns))
    return [split(part, wrt, axis=1) for part in split(jacobian(ready, of, wrt), of)]


def _count(declared: Mapping[str, Declared]) -> int:
    return sum(one.lower.size for one in declared.values())


def _score(equality: str, variable: str, block: Array, is_priced: bool) -> float:
    """How much a design variable looks like an equality's state. `block` is their Jacobian."""
    if block.shape[0] != block.shape[1] or not block.any():
        return -np.inf
    shares_name = _words(variable)[-1] in _words(equality)
    is_plain_gap = np.allclose(np.abs(block), np.eye(len(block)))
    return 4.0 * shares_name + 2.0 * is_plain_gap + (not is_priced)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name) or [name]


def _only_best(scores: Array) -> Array | None:
    """The column of each row in the best assignment, unless there is none or another is as good."""

    def best(table: Array) -> tuple[float, Array]:
        with suppress(ValueError):
            rows, columns = linear_sum_assignment(table, maximize=True)
            return table[rows, columns].sum(), columns
        return -np.inf, np.empty(0, int)

    total, columns = best(scores)
    for column in columns:
        if best(np.where(np.arange(scores.shape[1]) == column, -np.inf, scores))[0] == total:
            return None
    return columns if len(columns) else None
