"""A study's runs as columns, and `runs.csv`. They can be many, so `result.json` has only a digest."""

import csv
import hashlib
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError

Columns = dict[str, Array]
RUNS_FILE = "runs.csv"


def _rows(columns: Columns) -> Array:
    """With one bit pattern for NaN and one for zero, so that equal rows have equal bytes."""
    rows = np.column_stack([*columns.values()]) if columns else np.empty((0, 0))
    return np.ascontiguousarray(np.where(np.isnan(rows), np.nan, rows + 0.0), dtype="<f8")


def digest_of(columns: Columns) -> str:
    return hashlib.sha256(_rows(columns).tobytes()).hexdigest()[:16]


def read_runs(path: Path | None, digest: str | None) -> Columns:
    """The columns that were saved with this digest."""
    if path is None or digest is None:
        raise ProblemError(
            "This result was saved without its runs. Run the study again, with --resume to keep them."
        )
    try:
        names, *rows = csv.reader(io.StringIO(path.read_bytes().decode(), newline=""))
        values = np.array([[float(cell or "nan") for cell in row] for row in rows])
        columns = dict(zip(names, values.reshape(len(rows), len(names)).T, strict=True))
    except (OSError, ValueError, csv.Error):
        columns = {}
    if digest_of(columns) != digest:
        raise ProblemError(
            f"{path} is missing, or has changed since this result was saved. Run the study again, "
            "with --resume to keep its runs."
        )
    return columns


def merged(tables: Sequence[Columns], key: str, values: Sequence[float]) -> Columns:
    """Each run of some tables once. The column `key` has the value of the first that holds it."""
    names = list(dict.fromkeys(name for table in tables for name in table))
    lengths = [len(next(iter(table.values()))) for table in tables]
    whole = {
        name: np.concatenate(
            [t.get(name, np.full(n, np.nan)) for t, n in zip(tables, lengths, strict=True)]
        )
        for name in names
    }
    first = np.sort(np.unique(_rows(whole).view("<i8"), axis=0, return_index=True)[1])
    whole = {key: np.repeat(values, lengths)} | whole
    return {name: column[first] for name, column in whole.items()}
