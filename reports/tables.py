"""A result's numbers as tables, and tables as CSV."""

import csv
import io
from itertools import chain
from typing import Any

import numpy as np

from rbdo.results.outcome import Analysis, Outcome, Result, Sweep
from rbdo.results.prices import price
from rbdo.results.runs import Columns

Table = list[list[Any]]
"""Rows of cells, the heading first."""


def flat_design(design: dict[str, Any]) -> list[float]:
    return [float(x) for value in design.values() for x in np.ravel(value)]


def objectives_of(result: Result) -> list[tuple[float, float | None]]:
    """Each objective with its error: two at a point of a front, and else one."""
    both = zip(result.objectives, result.objective_errors, strict=True)
    return [*both] or [(result.objective, result.objective_error)]


def history_table(result: Result) -> Table:
    names = [variable.name for variable in result.about.variables]
    heading = ["iteration", "runs", "objective", *(c.formula for c in result.constraints), *names]
    rows = [
        [row.iteration, row.runs, row.objective, *row.constraints, *flat_design(row.design)]
        for row in result.history
    ]
    return [heading, *rows]


def constraint_table(result: Result) -> Table:
    keys = ["formula", "value", "error", "limit", "verdict", "active", "multiplier"]
    rows = [
        [*(getattr(c, key) for key in keys), *(price(c) or (None, None))]
        for c in result.constraints
    ]
    return [[*keys, "price of", "price"], *rows]


def estimate_table(analysis: Analysis) -> Table:
    rows: Table = [["formula", "value", "error", "trusted"]]
    for formula, estimate in analysis.items():
        values = np.asarray(estimate.value, dtype=float)
        errors = np.broadcast_to(np.asarray(estimate.error, dtype=float), values.shape)
        for index in np.ndindex(values.shape):
            label = f"{formula} {list(index)}" if index else formula
            rows.append([label, float(values[index]), float(errors[index]), estimate.trusted])
    return rows


def sweep_table(sweep: Sweep) -> Table:
    first = sweep.points[0]
    # Numbered, since an objective's formula may also head a statistic or a variable.
    both = ["objective 1", "error 1", "objective 2", "error 2"]
    heading = [sweep.parameter, "status", "runs", *(both if sweep.objectives else ["objective"])]
    heading += first.statistics
    heading += [*(c.formula for c in first.constraints), *(v.name for v in first.about.variables)]
    rows = [
        [
            value,
            p.status,
            p.runs,
            *(chain(*objectives_of(p)) if sweep.objectives else [p.objective]),
            *map(p.statistics.get, first.statistics),
            *(c.value for c in p.constraints),
            *flat_design(p.design),
        ]
        for value, p in zip(sweep.values, sweep.points, strict=True)
    ]
    return [heading, *rows]


def optima_table(result: Result) -> Table:
    heading = ["optimum", "status", "objective", *(v.name for v in result.about.variables)]
    rows = [
        [rank, one.status, one.objective, *flat_design(one.design)]
        for rank, one in enumerate(result.other_optima, 1)
    ]
    return [heading, *rows]


def by_urgency(result: Result) -> list[int]:
    """The constraints' places: those not confirmed, the active ones, then the nearest to a limit."""

    def urgency(k: int) -> tuple[bool, bool, float]:
        c = result.constraints[k]
        gap = abs(c.value - c.limit) / (abs(c.value) + abs(c.limit) + 1e-300)
        return c.satisfied, not c.active, 0.0 if c.active else gap

    return sorted(range(len(result.constraints)), key=urgency)


def tables(outcome: Outcome) -> dict[str, Table]:
    """Every table of a result, by the name of its file."""
    if isinstance(outcome, Result):
        limits = {"constraints": constraint_table(outcome)} if outcome.constraints else {}
        others = {"other_optima": optima_table(outcome)} if outcome.other_optima else {}
        return {"history": history_table(outcome)} | limits | others
    if isinstance(outcome, Sweep):
        return {"sweep": sweep_table(outcome)}
    assert isinstance(outcome, Analysis)
    return {"estimates": estimate_table(outcome)}


def as_csv(table: Table) -> str:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return "" if isinstance(value, float) and not np.isfinite(value) else value

    text = io.StringIO()
    csv.writer(text).writerows([cell(value) for value in row] for row in table)
    return text.getvalue()


def runs_csv(columns: Columns) -> str:
    """Each number has the digits that it takes to read it back exactly."""
    rows = np.column_stack([*columns.values()])
    lines = (",".join(map(repr, row.tolist())).replace("nan", "") for row in rows)
    return as_csv([[*columns]]) + "".join(f"{line}\r\n" for line in lines)
