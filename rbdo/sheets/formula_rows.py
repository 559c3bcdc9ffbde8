"""Find the cells of a worksheet that sum up their column, by their formulas."""

import re
from collections.abc import Mapping

from openpyxl.utils import get_column_letter

_ELSEWHERE = re.compile(r'"[^"]*"|![$A-Z\d:]+')  # a text, or cells of another worksheet
_REFERENCE = re.compile(r"(?<![\w.])([A-Z]{1,3})(\d+)(?::([A-Z]{1,3})(\d+))?(?![\w(])")
# As in SUBTOTAL(101,Table1[force]).
_TABLE_COLUMN = re.compile(r"^=?(?!INDEX)[\w.]+\((?:\d+,)?[\w.]*\[+([^@]+?)\]+(?:,[\d.]+)?\)$")


def may_sum_up(formula: str, letter: str) -> bool:
    """Whether it refers to cells of this column, or to a whole column of a table."""
    return bool(_spans(formula, letter) or _TABLE_COLUMN.search(formula))


def summary_cells(
    formulas: Mapping[tuple[int, int], str], header: Mapping[int, str], start: int
) -> set[tuple[int, int]]:
    """Those that take a range of their own column, as a mean does, or only such cells, as a cov.

    What stands above the header, in row `start`, is no part of the column.
    """
    spans = {
        cell: _spans(text, get_column_letter(cell[1]))
        for cell, text in formulas.items()
        if cell[0] > start
    }
    ends = {
        cell: max((b for a, b in own if b > max(a, start)), default=0)
        for cell, own in spans.items()
    }
    found = set()
    for (row, column), own in sorted(spans.items()):
        names = [" ".join(name.split()) for name in _TABLE_COLUMN.findall(formulas[row, column])]
        end = ends[row, column]
        # A range that moves down with its cell, as in MAX(A$1:A4) + 1, makes data.
        is_running = any(ends.get((row + step, column)) == end + step for step in (-1, 1))
        is_derived = bool(own) and all((a, column) in found for a, _ in own)
        if (end and not is_running) or is_derived or header.get(column) in names:
            found.add((row, column))
    return found


def _spans(formula: str, letter: str) -> list[tuple[int, int]]:
    """The first and the last row of each reference that lies in this column."""
    references = _REFERENCE.findall(_ELSEWHERE.sub("", formula.upper()).replace("$", ""))
    return [
        (int(top), int(bottom or top))
        for left, top, right, bottom in references
        if left == letter == (right or left)
    ]
