"""The rows below a header, without units, comments and repeats of the header."""

import re
from collections.abc import Sequence
from itertools import takewhile

from rbdo.errors import ProblemError
from rbdo.numerals import readings
from rbdo.sheets.rows import BLANKS, COMMENT_MARKS, Row, named_rows
from rbdo.sheets.units import is_units_row
from rbdo.sheets.words import is_error

_MOST_UNIT_ROWS = 3  # a description, the units and a rule
_NUMBERED = re.compile(r"# ?\d+\w?")


def body_of(
    rows: list[Row], width: int, separator: str, places: Sequence[int]
) -> tuple[list[Row], list[str]]:
    """The rows below the first, each of this width, and doubts. The cells at `places` are read."""
    (start, header), *rest = rows
    heading = [header]
    heading += takewhile(
        lambda cells: is_units_row(cells, header, places),
        (cells for _, cells in rest[:_MOST_UNIT_ROWS]),
    )
    rest = [row for row in rest if row[1] not in heading]
    if separator == BLANKS:
        rest = [(number, _with_whole_label(cells)) for number, cells in rest]
    rest, doubts = without_comments(rest, places)
    while separator == BLANKS and rest and not any(map(readings, rest[-1][1])):
        doubts.append(f"Passed over row {rest.pop()[0]}, which holds no number.")
    for number, cells in rest:
        if any(cells[width:]) or (separator == BLANKS and len(cells) < width):
            cure = "Give each column a name and each row its cells."
            if separator == "," and len(cells) > width:
                cure += " If numbers have commas, separate the cells by semicolons."
            raise ProblemError(
                f"Row {number} has {len(cells)} cells, but the header in row {start} has {width}. "
                + cure
            )
    return [(number, (cells + [""] * width)[:width]) for number, cells in rest], doubts


def _with_whole_label(cells: list[str]) -> list[str]:
    return [" ".join(cells[:2]), *cells[2:]] if cells[0] in COMMENT_MARKS else cells


def without_comments(rows: list[Row], places: Sequence[int]) -> tuple[list[Row], list[str]]:
    """The rows that are data, and a doubt if one that was commented out holds values."""
    # "# 11" is a label, unless the other rows are numbered without the mark.
    has_labels = 0 not in places
    is_numbered = has_labels and any(readings(cells[0]) for _, cells in rows)
    kept, hidden = [], []
    for number, cells in rows:
        first = cells[0]
        is_label = has_labels and not is_numbered and _NUMBERED.fullmatch(first)
        if (
            is_label
            or not first.startswith(COMMENT_MARKS)
            or is_error(first)
            or first[:4] == "####"
        ):
            kept.append((number, cells))
        elif any(readings(cells[at].lstrip("#%!/ ")) for at in places if at < len(cells)):
            hidden.append(number)
    if not hidden:
        return kept, []
    return kept, [
        f"Passed over {named_rows(hidden)}, with values behind the mark of a comment, such as #. "
        "To use such a row, remove the mark."
    ]
