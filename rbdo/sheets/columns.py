"""Whole rows of named columns, with no gaps. A long, plain sheet is read quickly."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.sheets.header import find_header
from rbdo.sheets.names import places_of, require_distinct
from rbdo.sheets.reading import names_workbook, read_sheet
from rbdo.sheets.rows import BLANKS, WHOLE_LINE, is_long, lines_of

_MOST_BYTES = 200_000_000


def read_rows(path: Path, names: Sequence[str], most: int) -> tuple[Array, list[str]]:
    """At `most` so many rows, and what was in doubt."""
    if not names:
        raise ProblemError(f'Name the columns of {path.name} to take, as in columns = ["a", "b"].')
    if is_long(path) and not names_workbook(path):
        with located(str(path)):
            return _plain_rows(path, names, most), []
    # Of many rows, one may well be the mean of the others.
    sheet = read_sheet(path, names).without_summaries(names, only_labelled=True)
    found = np.column_stack([sheet.numbers(name) for name in names])
    for row, place in np.argwhere(np.isnan(found)):
        raise ProblemError(
            f"{sheet.path}: Row {sheet.row_numbers[row]} has no {names[place]!r}. Fill it in."
        )
    return found, sheet.doubts


def _plain_rows(path: Path, names: Sequence[str], most: int) -> Array:
    lines, separators = lines_of(path, _MOST_BYTES)
    separator, (start, header) = find_header(lines, separators, names)
    places = places_of(header, names)
    for name in (name for name in names if name not in places):
        raise ProblemError(f"The header in row {start} has no column {name!r}.")
    require_distinct(f"Row {start}", header, places)
    body = [line for line in lines[start:] if line.strip()]
    if len(body) > most:
        raise ProblemError(f"It has {len(body):,} rows, and may have {most:,}. Keep every other.")
    if separator != "," and not any("." in line for line in body):
        body = [line.replace(",", ".") for line in body]
    try:
        delimiter = None if separator in (BLANKS, WHOLE_LINE) else separator
        found = np.loadtxt(body, delimiter=delimiter, quotechar='"', ndmin=2)
        return found[:, [places[name] for name in names]]
    except (ValueError, IndexError) as error:
        raise ProblemError(
            f"So long a sheet must hold only plain numbers below its header ({error}). "
            "Remove any labels, units and gaps."
        ) from None
