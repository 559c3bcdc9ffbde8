"""An array input that takes the rows of a table."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.binding import each
from rbdo.formulas.terms import Term, constant, term
from rbdo.inputs.families import FromNormals
from rbdo.inputs.row_tree import RowTree
from rbdo.sheets.columns import read_rows

MAX_ROWS, MAX_COLUMNS = 1_000_000, 100
MIN_ROWS = 5


class Samples(FromNormals):
    """An array input that takes the rows of a table as they are, each with the same chance.

    So its columns keep their dependence, whatever its shape. No value beyond the table can occur,
    and a result says so where only a few rows carry a risk.

    Parameters
    ----------
    rows
        An array with a row for each sample, a DataFrame, a dict of columns, or the path of a sheet.
        Up to a million rows of 100 columns. A plain list of numbers makes an input of one number.
        A workbook's path may name a worksheet, as in "tests.xlsx#March".
    columns
        The names of the columns to take, in this order. A sheet needs them.

    Examples
    --------
    >>> import rbdo
    >>> beam = rbdo.Samples([[2.0, 5.0], [2.1, 5.5], [1.9, 4.5], [2.2, 6.0], [1.8, 4.0]])
    >>> problem = rbdo.Problem(inputs={"beam": beam}, responses={"area": "beam[0] * beam[1]"})
    >>> round(rbdo.analyze(problem, "mean(area)")["mean(area)"].value, 1)
    10.1
    """

    def __init__(self, rows: Any, columns: Sequence[str] | None = None) -> None:
        super().__init__()
        self.names = [columns] if isinstance(columns, str) else list(columns or ())
        self.source = ""
        if isinstance(rows, str | os.PathLike):
            self.source = Path(rows).name
            rows, self.doubts = read_rows(Path(rows), self.names, MAX_ROWS)
        elif hasattr(rows, "keys") and np.ndim(rows) != 1:
            rows, self.names = _of_columns(rows, self.names)
        elif self.names:
            raise ProblemError("An array has no named columns. Take some, as in rows[:, [0, 2]].")
        given = _checked(rows)
        self.is_array, self.rows = given.ndim > 1, given.reshape(len(given), -1)
        self.tree = RowTree(self.rows)
        self.shared_normals = self.tree.depth

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.rows.astype("<f8").tobytes()).hexdigest()[:16]
        return f"Samples(<{len(self.rows)} rows of {self.rows.shape[1]}, {digest}>)"

    def describe(self) -> str:
        """In words."""
        columns = ", ".join(map(str, self.names)) or f"{self.rows.shape[1]} column(s)"
        return f"one of {len(self.rows):,} rows, of {columns}{f' in {self.source}' * bool(self.source)}"

    def made_from(self, normals: Sequence[Term]) -> Array:
        row = term("apply", *normals, value=self.tree.row_at)

        def element(column: int) -> Term:
            values = self.rows[:, column]
            return (
                term("apply", row, value=_Column(values)) if np.ptp(values) else constant(values[0])
            )

        return each(element, np.arange(self.rows.shape[1]) if self.is_array else 0)

    @property
    def extremes(self) -> Array:
        """Standard normals (rows) that give the least and the greatest value of each column."""
        return self.tree.normals(np.unique([self.rows.argmin(axis=0), self.rows.argmax(axis=0)]))


@dataclass(frozen=True, eq=False)
class _Column:
    values: Array

    def __call__(self, row: Array) -> Array:
        return self.values[np.asarray(np.real(row), dtype=int)]


def _of_columns(table: Any, names: list[str]) -> tuple[Any, list[str]]:
    """From a DataFrame or a dict."""
    for name in (name for name in names if name not in table):
        raise ProblemError(f"There is no column {name!r}, only {', '.join(map(str, table))}.")
    columns = {name: np.atleast_1d(table[name]) for name in names or table}
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise ProblemError(f"The columns differ in length: {lengths}. Give whole rows.")
    for name, values in columns.items():
        try:
            columns[name] = values.astype(float)
        except (TypeError, ValueError):
            raise ProblemError(
                f"The column {name!r} holds more than numbers. Name the others, as columns=[...]."
            ) from None
    return np.column_stack([*columns.values()]) if columns else [], [*columns]


def _checked(rows: Any) -> Array:
    try:
        found = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(
            "Samples takes rows of numbers that all have the same length. Mend the ragged rows, "
            "and remove any text."
        ) from None
    if found.ndim not in (1, 2) or not found.size:
        raise ProblemError(f"Samples takes a row for each sample, not the shape {found.shape}.")
    if not MIN_ROWS <= len(found) <= MAX_ROWS or found[0].size > MAX_COLUMNS:
        raise ProblemError(
            f"There are {len(found):,} rows of {found[0].size:,} columns. Samples takes "
            f"{MIN_ROWS} to {MAX_ROWS:,} rows of up to {MAX_COLUMNS}, with a row for each sample."
        )
    for row, *_ in np.argwhere(~np.isfinite(found))[:1]:
        raise ProblemError(f"A value is missing in the row at index {row}. Remove that row.")
    if not np.ptp(found, axis=0).any():
        raise ProblemError("All the rows are the same. Give one as a fixed input.")
    return found
