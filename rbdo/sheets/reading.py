"""Open a sheet: a file, a dict of columns or a DataFrame."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.numerals import is_ambiguous
from rbdo.sheets.address import is_workbook
from rbdo.sheets.body import body_of
from rbdo.sheets.header import find_header
from rbdo.sheets.names import places_of, require_columns, require_distinct
from rbdo.sheets.one_column import only_column, two_columns
from rbdo.sheets.rows import WHOLE_LINE, lines_of, rows_of
from rbdo.sheets.sheet import Measurements, Sheet


def read_sheet(
    path: Path, wanted: Sequence[str], optional: Sequence[str] = (), telling: Sequence[str] = ()
) -> Sheet:
    """The sheet whose header has all the `wanted` columns, and perhaps the `optional` ones.

    Among several such worksheets, the one that has the `telling` columns is taken.
    """
    if names_workbook(path):
        from rbdo.sheets.workbook import workbook_table  # openpyxl is slow to import

        return workbook_table(path, wanted, optional, telling)
    with located(str(path)):
        lines, separators = lines_of(path)
        names = [*wanted, *optional]
        separator, (start, header) = find_header(lines, separators, names)
        places = places_of(header, names)
        require_columns(f"The header in row {start}", header, places, wanted)
        require_distinct(f"Row {start}", header, places)
        rows = list(rows_of(lines, separator, start))
        body, doubts = body_of(rows, len(header), separator, list(places.values()))
        if separator == WHOLE_LINE:
            doubts += two_columns([lines[number - 1].strip() for number, _ in body], True)
        return Sheet(path, separator, places, body, header, [f"{path}: {d}" for d in doubts])


def names_workbook(path: Path) -> bool:
    with located(str(path)):
        return is_workbook(path)


def open_table(
    source: Any,
    label: str,
    wanted: Sequence[str],
    optional: Sequence[str],
    telling: Sequence[str] = (),
) -> Sheet:
    """The same from a path, a dict of columns or a DataFrame. Messages call the last two `label`."""
    if isinstance(source, str | os.PathLike):
        return read_sheet(Path(source), wanted, optional, telling)
    with located(label):
        if not hasattr(source, "items"):
            kind = type(source).__name__
            raise ProblemError(f"Give a path, a dict of columns or a DataFrame, not a {kind}.")
        columns = [part for item in source.items() for part in _flat_columns(*item)]
        header = [name for name, _ in columns]
        places = places_of(header, [*wanted, *optional])
        require_columns("It", header, places, wanted)
        require_distinct("It", header, places)
        lengths = [len(values) for _, values in columns]
        count = lengths[places[wanted[0]]]
        for name in (name for name in wanted if lengths[places[name]] != count):
            raise ProblemError(f"The columns {wanted[0]!r} and {name!r} differ in length.")
        places = {name: place for name, place in places.items() if lengths[place] == count}
        cells = [map(_text, own) if len(own) == count else [""] * count for _, own in columns]
        rows = list(enumerate(map(list, zip(*cells, strict=True)), 1))
        return Sheet(Path(label), ",", places, rows, header)


def read_measurements(
    path: Path, name: str | None = None, censored: str | None = None
) -> Measurements:
    """The numbers in one column, without gaps and summaries. The only column needs no name.

    The column `censored` flags the tests that were stopped.
    """
    if name is None and names_workbook(path):
        from rbdo.sheets.workbook import workbook_column

        return workbook_column(path).measurements("")
    if name is None:
        return only_column(path).measurements("")
    if name == censored:
        raise ProblemError("censored names the column of the values. Name one that holds flags.")
    return read_sheet(path, [name] if censored is None else [name, censored]).measurements(
        name, censored
    )


def _flat_columns(name: Any, values: Any) -> Iterator[tuple[str, Array]]:
    """A column as it is or, if each row holds an array, one for each element."""
    array = np.atleast_1d(np.asarray(values, dtype=object))
    for index in np.ndindex(array.shape[1:]):
        yield f"{name}{list(index) or ''}", array[(slice(None), *index)]


def _text(value: Any) -> str:
    text = str(value).strip()
    if isinstance(value, str):
        return text
    # A number from Python has a decimal point. A fourth decimal shows that it marks no thousands.
    return "" if text in ("nan", "None", "<NA>") else text + "0" * is_ambiguous(text)


def read_column(path: Path, name: str | None = None) -> Array:
    """The values of `read_measurements`."""
    return read_measurements(path, name).values
