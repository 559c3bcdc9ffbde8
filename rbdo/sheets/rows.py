"""From a file to its rows of cells."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rbdo.errors import ProblemError
from rbdo.texts import first_bytes, plain_text

MAX_BYTES = 10_000_000
HEAD_LINES = 100  # the header must lie among these
WHOLE_LINE, BLANKS = "\x1f", " "
CELLS = ""  # the separator of a worksheet, which needs none
COMMENT_MARKS = ("#", "%", "!", "//")
_SEPARATORS = (WHOLE_LINE, "\t", ";", ",", "|", BLANKS)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_PADDING = re.compile(r'(?<!\0)\0+(?=[,;|"\s]|$)')  # fixed-width exports end a text with NULs
_OPEN_INDEX = re.compile(r"\[[\d, ]{1,30}$")


class Unusable(str):
    """A workbook's cell that gives no number. Its text has the look of one, so its row is data."""


UNCALCULATED, DATE = Unusable("=0"), Unusable("1900-01-01")
RECALCULATE = (
    "Open the workbook in Excel or LibreOffice, recalculate all (Ctrl+Alt+F9 in Excel, "
    "Ctrl+Shift+F9 in LibreOffice), and save it."
)

Row = tuple[int, list[str]]
"""The number that an editor shows beside a row, and its cells."""


def is_long(path: Path) -> bool:
    """Whether it has more bytes than a sheet that is read with all care."""
    return os.path.isfile(path) and path.stat().st_size > MAX_BYTES


def lines_of(path: Path, most: int = MAX_BYTES) -> tuple[list[str], Sequence[str]]:
    """The lines, and the separators that they may have."""
    data = first_bytes(path, most + 1)
    if data.startswith(_WORKBOOKS):
        raise ProblemError("A workbook cannot be read from a pipe. Name its file.")
    if len(data) > most:
        raise ProblemError(
            f"A sheet may have {most:,} bytes. Remove the columns or rows that are not needed."
        )
    text = _PADDING.sub("", plain_text(data))
    if "\0" in text:
        raise ProblemError("It is not a text file. Save it as CSV.")
    if not text.strip():
        raise ProblemError("It is empty. Save the sheet again, as CSV.")
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]
    if declared := _DECLARED.fullmatch(lines[0]):
        return ["", *lines[1:]], [declared[1]] if declared[1] in _SEPARATORS else _SEPARATORS
    return lines, _SEPARATORS


def rows_of(lines: list[str], separator: str, start: int = 1, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, from row `start`."""
    padding = re.compile(rf'(?<=") +(?=[{separator}]|$)')

    def tidy(line: str) -> str:
        line = " ".join(line.split()) if separator == BLANKS else line
        return (padding.sub("", line) if '" ' in line else line) + "\n"

    source = map(tidy, lines[start - 1 :])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)
    number = start
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield number, _whole_indices(cells, separator)
            number = start + reader.line_num
    except csv.Error:
        raise ProblemError(
            f"Row {number} has a quote that does not close its cell, or a huge cell. Correct it."
        ) from None


def _whole_indices(cells: list[str], separator: str) -> list[str]:
    """Mend a name such as x[0, 1], which commas or blanks cut in two if it has no quotes."""
    found: list[str] = []
    for cell in cells:
        if found and _OPEN_INDEX.search(found[-1]) and cell.removesuffix("]").isdigit():
            found[-1] += separator + cell
        else:
            found.append(cell)
    return found


def named_rows(numbers: Sequence[int]) -> str:
    """Some rows, as a message names them."""
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    more = f" and {len(numbers) - 8} more" * (len(numbers) > 8)
    return f"rows {', '.join(map(str, numbers[:8]))}{more}"
