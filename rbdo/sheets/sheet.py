"""The rows of a sheet, and its columns as numbers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.numerals import is_ambiguous, is_meant_as_number, readings, sure_marks
from rbdo.sheets.censoring import censored_flags
from rbdo.sheets.marks import evidence_of
from rbdo.sheets.rows import DATE, HEAD_LINES, RECALCULATE, UNCALCULATED, Row, named_rows
from rbdo.sheets.summaries import find_summaries
from rbdo.sheets.words import affirms_failure, denies_failure, has_no_value

_LONG = 10_000  # rows, among which a search for summaries takes seconds
_UNMARK = (
    "Save the column with no mark for thousands, and with another number of decimals than three."
)


@dataclass(frozen=True)
class Measurements:
    """The values of one column, the row of each, and what was in doubt when they were read.

    `censored` flags those that are only known to be exceeded, if a column says so.
    """

    values: Array
    rows: Sequence[object]
    path: Path | None = None
    doubts: Sequence[str] = ()
    censored: Array | None = None
    column: str = ""


@dataclass(frozen=True)
class Sheet:
    """The rows below a header, each as wide as it. `places` holds the columns that were found.

    Reading adds to `doubts`, which the user must be told. `expected` holds, for some columns, the
    size that their values should have, or that of each.
    """

    path: Path
    separator: str
    places: dict[str, int]
    rows: list[Row]
    header: list[str]
    doubts: list[str] = field(default_factory=list)
    expected: Mapping[str, Array | float] = field(default_factory=dict)

    @property
    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.rows]

    def texts(self, name: str) -> list[str]:
        found = [cells[self.places[name]] for _, cells in self.rows]
        for k in (k for k, cell in enumerate(found) if cell is UNCALCULATED):
            raise ProblemError(
                f"{self.path}: {self._place(k, name)}: its formula has no stored value, since a "
                f"program wrote the workbook without calculating it. {RECALCULATE}"
            )
        return found

    def without(self, indices: Sequence[int]) -> Self:
        left_out = set(indices)
        return replace(self, rows=[row for k, row in enumerate(self.rows) if k not in left_out])

    def without_summaries(self, names: Sequence[str], only_labelled: bool = False) -> Self:
        """Without the rows that sum up the columns `names`, and without remarks at the end."""
        places = [self.places[name] for name in names]
        sheet = self._without_remarks(places)
        if (
            only_labelled
            and len(sheet.rows) > _LONG
            and not any(_has_word(r) for _, r in sheet.rows)
        ):
            return sheet
        found, numbers = find_summaries(sheet.rows, places), sheet.row_numbers
        rows = [k for k in found.rows if not only_labelled or _has_word(sheet.rows[k][1])]
        if rows:
            self._doubt(
                f"Passed over {named_rows([numbers[k] for k in rows])} as a summary of other "
                "rows, such as their mean or sum. Remove a summary, or move a row that is data up."
            )
        end = max(set(range(len(numbers))) - {*found.odd, *rows}, default=0)
        last = [k for k in found.odd if k > end]
        if last and not only_labelled:
            self._doubt(
                f"Took {named_rows([numbers[k] for k in last])} for data, though labelled unlike "
                "the rows above. Remove what is no data, or label it as the others."
            )
        return sheet.without(rows)

    def _without_remarks(self, places: Sequence[int]) -> Self:
        end = len(self.rows)
        while end > 1 and _is_remark(self.rows[end - 1][1]):
            end -= 1
        if read := [n for n, cells in self.rows[end:] if any(cells[at] for at in places)]:
            self._doubt(f"Passed over {named_rows(read)}, with text in the place of a number.")
        return replace(self, rows=self.rows[:end])

    def measurements(self, name: str, censored: str | None = None) -> Measurements:
        sheet = self.without_summaries([name])
        values, numbers = sheet.numbers(name), np.array(sheet.row_numbers, dtype=int)
        is_blank = np.isnan(values)
        if gaps := [k for k, cell in enumerate(sheet.texts(name)) if cell and is_blank[k]]:
            self._doubt(
                f"Passed over {named_rows(numbers[gaps].tolist())}, with "
                f"{sheet.texts(name)[gaps[0]]!r} or the like in the place of a value."
            )
        rows = numbers[~is_blank].tolist()
        flags = None
        if censored is not None:
            with located(str(self.path)):
                cells, header = sheet.texts(censored), self.header[self.places[censored]]
                flags, doubts = censored_flags(header, cells, numbers.tolist(), ~is_blank)
            for doubt in doubts:
                self._doubt(doubt)
        return Measurements(values[~is_blank], rows, self.path, tuple(self.doubts), flags, name)

    def numbers(self, name: str) -> Array:
        """A column. It is NaN where a cell is blank, or says that it has no value."""
        cells, marks = self.texts(name), self._decimal_marks(name)
        values = np.full(len(cells), np.nan)
        for k, cell in enumerate(cells):
            if is_ambiguous(cell):
                values[k] = readings(cell)[marks["," if "," in cell else "."]]
            elif found := readings(cell):
                values[k] = next(iter(found.values()))
            elif not has_no_value(cell):
                raise ProblemError(f"{self.path}: {self._place(k, name)}: {_no_number(cell)}")
        return values

    def failures(self, name: str, is_complete: Array) -> list[str]:
        """Each cell of a column that says why a run failed, or "" where it did not.

        An unknown word in most of the rows that have all their responses may as well mean "passed".
        """
        found = ["" if denies_failure(cell) else cell for cell in self.texts(name)]
        unknown = Counter(
            cell
            for k, cell in enumerate(found)
            if cell and is_complete[k] and not affirms_failure(cell)
        )
        for word, count in unknown.most_common(1):
            if count > max(2, is_complete.sum() / 2):
                raise ProblemError(
                    f"{self.path}: {self._place(found.index(word), name)}: {word[:40]!r} marks "
                    f"{count} runs as failed that have all their responses. Clear these cells if "
                    "the runs went well, or write 'failed' in them."
                )
        return found

    def _decimal_marks(self, name: str) -> dict[str, str]:
        """By the mark in a cell that has two readings, the decimal mark to read it with."""
        cells, found = self.texts(name), {}
        for evidence in evidence_of(cells, self.expected.get(name, np.nan)):
            choice = evidence.choice(self._marks_beside(name), self.separator)
            k = next(
                k for k, cell in enumerate(cells) if evidence.own in cell and is_ambiguous(cell)
            )
            whole, fraction = re.split("[.,]", cells[k])
            place = self._place(k, name)
            doubt = f"{place}: {cells[k]} may mean {whole}.{fraction} or {whole}{fraction}"
            if choice.mark is None:
                raise ProblemError(f"{self.path}: {doubt}. {_UNMARK}")
            if not choice.is_sure:
                taken = "first" if choice.mark == evidence.own else "second"
                self._doubt(f"{doubt}, and is read as the {taken}. {_UNMARK}")
            found[evidence.own] = choice.mark
        return found

    def _marks_beside(self, name: str) -> set[str]:
        return set().union(*(own for at, own in self._marks.items() if at != self.places[name]))

    @cached_property
    def _marks(self) -> dict[int, set[str]]:
        """The decimal marks that each column shows in its first rows."""
        sizes = {self.places[n]: size for n, size in self.expected.items() if n in self.places}
        found = {}
        for at, cells in enumerate(zip(*(row for _, row in self.rows[:HEAD_LINES]), strict=True)):
            expected = np.broadcast_to(sizes.get(at, np.nan), len(self.rows))[:HEAD_LINES]
            found[at] = sure_marks(cells).union(*(e.marks for e in evidence_of(cells, expected)))
        return found

    def _place(self, index: int, name: str) -> str:
        return f"Row {self.rows[index][0]}" + f", column {name!r}" * bool(name)

    def _doubt(self, text: str) -> None:
        if (whole := f"{self.path}: {text}") not in self.doubts:
            self.doubts.append(whole)


def _has_word(cells: list[str]) -> bool:
    return any(cell[:1].isalpha() and not has_no_value(cell) for cell in cells)


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and not any(
        readings(cell) or is_meant_as_number(cell) or has_no_value(cell) for cell in filled
    )


def _no_number(cell: str) -> str:
    if cell is DATE:
        return (
            "it holds a date or a time. Excel makes one of an entry such as 1.5 or 1-2. Give the "
            "cell the format Number, and check its value."
        )
    cure = "Write a fraction, such as 0.05 for 5 %." if cell.endswith("%") else ""
    return f"{cell[:40]!r} is no number. {cure or 'Write a plain number, or clear the cell.'}"
