"""A result's numbers as tables, and tables as CSV."""

import csv
import io
from typing import Any

import numpy as np

from rbdo.results.outcome import Analysis, Outcome, Result

Table = list[list[Any]]
"""Rows of cells, the heading first."""


def flat_design(design: dict[str, Any]) -> list[float]:
    return [float(x) for value in design.values() for x in np.ravel(value)]


def history_table(result: Result) -> Table:
    names = [variable.name for variable in result.about.variables]
    heading = ["iteration", "runs", "objective", *(c.formula for c in result.constraints), *names]
    rows = [
        [row.iteration, row.runs, row.objective, *row.constraints, *flat_design(row.design)]
        for row in result.history
    ]
    return [heading, *rows]


def estimate_table(analysis: Analysis) -> Table:
    rows: Table = [["formula", "value", "error", "trusted"]]
    for formula, estimate in analysis.items():
        values = np.asarray(estimate.value, dtype=float)
        errors = np.broadcast_to(np.asarray(estimate.error, dtype=float), values.shape)
        for index in np.ndindex(values.shape):
            label = f"{formula} {list(index)}" if index else formula
            rows.append([label, float(values[index]), float(errors[index]), estimate.trusted])
    return rows


def tables(outcome: Outcome) -> dict[str, Table]:
    """Every table of a result, by the name of its file."""
    if isinstance(outcome, Result):
        return {"history": history_table(outcome)}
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
