"""A sheet of one column, which needs no header."""

import re
from pathlib import Path

import numpy as np

from rbdo.errors import ProblemError, located
from rbdo.numerals import is_meant_as_number, readings
from rbdo.sheets.body import without_comments
from rbdo.sheets.rows import HEAD_LINES, WHOLE_LINE, lines_of, rows_of
from rbdo.sheets.sheet import Sheet
from rbdo.sheets.units import is_unit, without_unit
from rbdo.sheets.words import is_error

NOT_ONE_COLUMN = 'It is not one column of numbers. Name the column, as in column = "load".'
_PAIR = re.compile(r"([-+]?[\d.]+)[, ]((?:0|[1-9]\d*)(?:\.\d*)?)")
_FEWEST_PAIRS = 3
_NAME_IT = 'Give each column a header, and name the one to use, as in column = "load".'


def only_column(path: Path) -> Sheet:
    """The column, whatever stands above its first number."""
    with located(str(path)):
        lines = lines_of(path)[0]
        rows = [
            (n, cells[:1])
            for n, cells in rows_of([x.strip().rstrip(";,") for x in lines], WHOLE_LINE)
        ]
        cells = [row[0] for _, row in rows[:HEAD_LINES]]
        first = next((k for k, cell in enumerate(cells) if readings(cell)), None)
        above = next((c for c in cells[: first or 0][::-1] if not is_unit(c)), "")
        # Under "number,load", the row 1,98 holds two values.
        if first is None or any(m in without_unit(above) and m in cells[first] for m in ", "):
            raise ProblemError(NOT_ONE_COLUMN)
        while first and (is_meant_as_number(cells[first - 1]) or is_error(cells[first - 1])):
            first -= 1  # a mistyped first value is no title
        body, doubts = without_comments(rows[first:], [0])
        doubts += two_columns([lines[number - 1].strip() for number, _ in body], bool(above))
        return Sheet(path, WHOLE_LINE, {"": 0}, body, [""], [f"{path}: {d}" for d in doubts])


def two_columns(lines: list[str], has_header: bool) -> list[str]:
    """Refuse or doubt lines such as 1,98, which may be one number or two."""
    lines = [line.rstrip(",") for line in lines if readings(line.rstrip(",;").strip('"'))]
    pairs = [found for line in lines if (found := _PAIR.fullmatch(line)) and readings(found[1])]
    if len(pairs) < max(len(lines), _FEWEST_PAIRS):
        return []
    if np.allclose(np.diff([min(readings(line).values()) for line in lines], 2), 0):
        return []  # evenly spaced, as the points of a field may be
    steps = np.diff([min(readings(pair[1]).values()) for pair in pairs])
    counts = (steps > 0).all() and np.median(steps) == steps.min()
    # Decimals either have one length or end in no zero.
    is_ragged = len({len(p[2]) for p in pairs}) > 1 and any(
        re.fullmatch(r"\d+0", p[2]) for p in pairs
    )
    if (counts or is_ragged) and not has_header:
        raise ProblemError(f"It seems to have two columns, as in {lines[0]!r}. {_NAME_IT}")
    if has_header and not (counts or is_ragged):
        return []
    return [
        f"Each row, such as {lines[0]!r}, is read as one number, but may be two columns. {_NAME_IT}"
    ]
