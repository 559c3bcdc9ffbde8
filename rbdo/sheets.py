"""Read CSV and text sheets as people save them. What is ambiguous is refused, with its row."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, suggest
from rbdo.numerals import OTHER_MARK, readings, sure_marks
from rbdo.texts import first_bytes, plain_text

MAX_BYTES = 10_000_000
_HEAD_LINES = 100  # the header must lie among these
_FOOT_ROWS = 5  # a total would lie among these
_WHOLE_LINE, _BLANKS = "\x1f", " "
_SEPARATORS = (_WHOLE_LINE, "\t", ";", ",", "|", _BLANKS)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_OPEN_INDEX = re.compile(r"\[[\d, ]{1,30}$")
_UNIT = re.compile(r"\[.*\]|\(\D.*\)|[-=: ]*")
_MEANT_AS_VALUE = re.compile(
    r"[-+.,]*\d[-+.,\d]*\s*\S*|\D*\d+[.,]\d+\D*|nan|-?inf|#?n/?a|#\S+[!?]", re.IGNORECASE
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|summe|gesamt|mittelwert):?", re.IGNORECASE)

FAILED = ("failed", "fail", "error", "nan", "inf", "-inf", "#num!", "#div/0!", "#value!")
"""What people and spreadsheets write in the place of a failed run's response."""
NO_VALUE = (*FAILED, "na", "n/a", "#n/a", "none", "null", "-")

Row = tuple[int, list[str]]
"""The number that an editor shows beside a row, and its cells."""


@dataclass(frozen=True)
class Sheet:
    """The rows below a header, each as wide as it. `places` holds the columns that were found."""

    path: Path
    separator: str
    places: dict[str, int]
    rows: list[Row]
    header: list[str] = field(default_factory=list)

    @property
    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.rows]

    def texts(self, name: str) -> list[str]:
        return [cells[self.places[name]] for _, cells in self.rows]

    def numbers(self, name: str, missing: Sequence[str] = ()) -> Array:
        """A column. It is NaN where a cell is blank, or one of the lower-case words `missing`."""
        cells = ["" if cell.casefold() in missing else cell for cell in self.texts(name)]
        each = [readings(cell) for cell in cells]
        sure = [(cell, *found) for cell, found in zip(cells, each, strict=True) if len(found) == 1]
        marks = {mark for _, mark in sure}
        is_grouped = any(OTHER_MARK[mark] in cell for cell, mark in sure)
        values = np.full(len(cells), np.nan)
        for k, (cell, found) in enumerate(zip(cells, each, strict=True)):
            if len(set(found.values())) == 1:
                values[k] = next(iter(found.values()))
            elif found and (mark := self._decimal_mark(cell, marks, is_grouped)):
                values[k] = found[mark]
            elif cell:
                place = f"{self.path}: Row {self.rows[k][0]}" + f", column {name!r}" * bool(name)
                raise ProblemError(f"{place}: {_ambiguous(cell) if found else _no_number(cell)}")
        return values

    def _decimal_mark(self, cell: str, marks: set[str], is_grouped: bool) -> str | None:
        """For a cell such as 1,234, given the `marks` that are sure in its column."""
        own = "," if "," in cell else "."
        if marks:
            # A lone mark is taken for thousands only beside a number that surely has them.
            return min(marks) if marks == {own} or (len(marks) == 1 and is_grouped) else None
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        usual = "," if self.separator == ";" else "."
        return own if (self._marks or {usual}) == {own} or own == usual == "," else None

    @cached_property
    def _marks(self) -> set[str]:
        return sure_marks([cell for _, cells in self.rows[:_HEAD_LINES] for cell in cells])


def read_sheet(path: Path, wanted: Sequence[str], optional: Sequence[str] = ()) -> Sheet:
    """The sheet whose header has all the `wanted` columns, and perhaps the `optional` ones."""
    with located(str(path)):
        lines, separators = _lines(path)
        names = [*wanted, *optional]
        separator, (start, header) = _header(lines[:_HEAD_LINES], separators, names)
        places = _places(header, names)
        _require_columns(f"The header in row {start}", header, places, wanted)
        for name, place in places.items():
            if header.count(header[place]) > 1:
                raise ProblemError(f"Row {start} has two columns {name!r}. Keep one.")
        rows = _body(list(_rows(lines, separator, start)), separator)
        return Sheet(path, separator, places, rows, header)


def open_table(source: Any, label: str, wanted: Sequence[str], optional: Sequence[str]) -> Sheet:
    """The same from a path, a dict of columns or a DataFrame. Messages call the last two `label`."""
    if isinstance(source, str | os.PathLike):
        return read_sheet(Path(source), wanted, optional)
    with located(label):
        if not hasattr(source, "items"):
            kind = type(source).__name__
            raise ProblemError(f"Give a path, a dict of columns or a DataFrame, not a {kind}.")
        columns = [part for item in source.items() for part in _flat_columns(*item)]
        header = [name for name, _ in columns]
        places = _places(header, [*wanted, *optional])
        _require_columns("It", header, places, wanted)
        found = {name: columns[place][1] for name, place in places.items()}
        count = len(found[wanted[0]])
        for name in (name for name in wanted if len(found[name]) != count):
            raise ProblemError(f"The columns {wanted[0]!r} and {name!r} differ in length.")
        cells = {name: [*map(_text, own)] for name, own in found.items() if len(own) == count}
        rows = list(enumerate(map(list, zip(*cells.values(), strict=True)), 1))
        return Sheet(Path(label), ",", {name: k for k, name in enumerate(cells)}, rows, header)


def _flat_columns(name: Any, values: Any) -> Iterator[tuple[str, Array]]:
    """A column as it is or, if each row holds an array, one for each element."""
    array = np.atleast_1d(np.asarray(values, dtype=object))
    for index in np.ndindex(array.shape[1:]):
        yield f"{name}{list(index) or ''}", array[(slice(None), *index)]


def _text(value: Any) -> str:
    text = str(value).strip()
    return "" if text in ("nan", "None", "<NA>") and not isinstance(value, str) else text


def _require_columns(
    owner: str, header: list[str], places: dict[str, int], wanted: Sequence[str]
) -> None:
    if absent := [name for name in wanted if name not in places]:
        others = [cell for k, cell in enumerate(header) if cell and k not in places.values()]
        more = f", nor {len(absent) - 1} more that are needed" * (len(absent) > 1)
        cure = suggest(absent[0], [cell[:40] for cell in others]) if others else "Add it."
        raise ProblemError(f"{owner} has no column {absent[0]!r}{more}. {cure}")


def read_column(path: Path, name: str | None = None) -> Array:
    """The numbers in one column, without its blanks. The only column needs no name."""
    sheet = _only_column(path) if name is None else read_sheet(path, [name])
    values = sheet.numbers(name or "")
    return values[~np.isnan(values)]


def _lines(path: Path) -> tuple[list[str], Sequence[str]]:
    """The lines, and the separators that they may have."""
    data = first_bytes(path, MAX_BYTES + 1)
    if data.startswith(_WORKBOOKS):
        raise ProblemError("It is a workbook or an archive. Save the sheet as CSV, and name that.")
    if len(data) > MAX_BYTES:
        raise ProblemError(
            f"A sheet may have {MAX_BYTES:,} bytes. Remove the columns or rows that are not needed."
        )
    text = plain_text(data)
    if "\0" in text:
        raise ProblemError("It is not a text file. Save it as CSV.")
    if not text.strip():
        raise ProblemError("It is empty. Save the sheet again, as CSV.")
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]
    if declared := _DECLARED.fullmatch(lines[0]):
        return ["", *lines[1:]], [declared[1]] if declared[1] in _SEPARATORS else _SEPARATORS
    return lines, _SEPARATORS


def _rows(lines: list[str], separator: str, start: int = 1, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, from row `start`."""
    padding = re.compile(rf'(?<=") +(?=[{separator}]|$)')

    def tidy(line: str) -> str:
        line = " ".join(line.split()) if separator == _BLANKS else line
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


def _places(header: list[str], names: Sequence[str]) -> dict[str, int]:
    """Where each name stands. Case and blanks count only where they tell two names apart."""
    found: dict[str, int] = {}
    for key in (str, _packed, lambda text: _packed(text).casefold()):
        free: dict[str, list[int]] = {}
        for place in sorted(set(range(len(header))) - set(found.values())):
            free.setdefault(key(header[place]), []).append(place)
        for name in names:
            if name not in found and key(name) in free:
                found[name] = free.pop(key(name))[0]
    return found


def _packed(text: str) -> str:
    return "".join(text.lstrip("#'").split())


def _header(lines: list[str], separators: Sequence[str], names: Sequence[str]) -> tuple[str, Row]:
    """The row with most of the names. A title may have one too, but has no number below it."""
    best: dict[int, tuple[int, bool, str, list[str]]] = {}
    for separator in separators:
        for (number, cells), below in _headlike(lines, separator):
            places = list(_places(cells, names).values())
            # With no name found, the row that looks most like a header serves for the message.
            under = [cell for at, cell in enumerate(below) if at in places or not places]
            has_numbers = any(map(readings, under)) and len(below) <= len(cells)
            count, had_numbers = best.get(number, (-1, False))[:2]
            if len(places) > count or (not count and has_numbers > had_numbers):
                best[number] = len(places), has_numbers, separator, cells
    if not best:
        raise ProblemError(f"It has no header. Add a row that names the column {names[0]!r}.")

    def merit(number: int) -> tuple[int, bool, int]:
        count, has_numbers, _, cells = best[number]
        return count, has_numbers, -number if has_numbers else len(cells)

    start = max(best, key=merit)
    return best[start][2], (start, best[start][3])


def _headlike(lines: list[str], separator: str) -> Iterator[tuple[Row, list[str]]]:
    """Each row that may be a header, with the first cells below it."""
    rows: list[Row] = []
    with suppress(ProblemError):
        rows += _rows(lines, separator, strict=False)
    for k, (number, cells) in enumerate(rows):
        if readings(cells[0]) or any(cells == earlier for _, earlier in rows[:k]):
            continue
        below = next((row for _, row in rows[k + 1 :] if not _is_units(row)), [])
        if separator != _BLANKS:
            yield (number, cells), below
            continue
        words = cells[cells[0] == "#" :]
        if len(below) == len(words) and any(map(readings, below)):  # else it is a sentence
            yield (number, words), below


def _is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _body(rows: list[Row], separator: str) -> list[Row]:
    """The rows below the first, without units, comments and repeats of the header."""
    (start, header), *rest = rows
    if rest and _is_units(rest[0][1]):
        del rest[0]
    width = len(header) - (separator == _BLANKS and header[0] == "#")
    found = []
    for number, cells in rest:
        if cells == header or cells[0] == "#" or cells[0].startswith("# "):
            continue
        if any(cells[width:]) or (separator == _BLANKS and len(cells) < width):
            cure = "Give each column a name and each row its cells."
            if separator == "," and len(cells) > width:
                cure += " If numbers have commas, separate the cells by semicolons."
            raise ProblemError(
                f"Row {number} has {len(cells)} cells, but the header in row {start} has {width}. "
                + cure
            )
        found.append((number, (cells + [""] * width)[:width]))
    _require_no_total(found)
    return found


def _require_no_total(rows: list[Row]) -> None:
    """A sum below the data would pass for one more value. A word that labels data stays."""
    for number, cells in rows[1:][-_FOOT_ROWS:]:
        for place, cell in enumerate(cells):
            if _TOTAL.fullmatch(cell) and sum(row[place] == cell for _, row in rows) == 1:
                raise ProblemError(f"Row {number} holds {cell!r}, which is no data. Remove it.")


def _only_column(path: Path) -> Sheet:
    """A sheet of one column, whatever stands above its first number."""
    with located(str(path)):
        lines = [line.strip().rstrip(";,") for line in _lines(path)[0]]
        rows = [(number, cells[:1]) for number, cells in _rows(lines, _WHOLE_LINE)]
        cells = [row[0] for _, row in rows[:_HEAD_LINES]]
        first = next((k for k, cell in enumerate(cells) if readings(cell)), None)
        above = cells[first - 1] if first else ""
        # Under "number,load", the row 1,98 holds two values.
        if first is None or any(m in above and m in cells[first] for m in ", "):
            raise ProblemError(
                'It is not one column of numbers. Name the column, as in column = "load".'
            )
        while first and _MEANT_AS_VALUE.fullmatch(cells[first - 1][:80]):
            first -= 1  # a mistyped first value is no title
        return Sheet(path, _WHOLE_LINE, {"": 0}, rows[first:])


def _ambiguous(cell: str) -> str:
    whole, fraction = re.split("[.,]", cell)
    return (
        f"{cell} may mean {whole}.{fraction} or {whole}{fraction}. Save the column with no mark "
        "for thousands, and with another number of decimals than three."
    )


def _no_number(cell: str) -> str:
    cure = "Write a fraction, such as 0.05 for 5 %." if cell.endswith("%") else ""
    return f"{cell[:40]!r} is no number. {cure or 'Write a plain number, or clear the cell.'}"
