"""A worksheet's cells as text, with what a CSV file cannot say of them."""

import math
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser

from openpyxl.formula.tokenizer import TokenizerError
from openpyxl.formula.translate import Translator
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, VALUE_TAG, WorkSheetParser
from openpyxl.xml.constants import SHEET_MAIN_NS

from rbdo.errors import ProblemError
from rbdo.numerals import Exact
from rbdo.sheets.formula_rows import may_sum_up
from rbdo.sheets.package import SHRINK, Package, Tab
from rbdo.sheets.rows import DATE, HEAD_LINES, UNCALCULATED

MAX_CELLS = 2_000_000
TOO_LARGE = f"A worksheet may have {MAX_CELLS:,} filled cells. {SHRINK}"
_MOST_BYTES = 200_000_000
_TAGS_PER_CELL, _OTHER_TAGS = 10, 3_000_000
_SHORT = 300_000  # bytes of a worksheet that is read whole, even if only its head is asked for
_BITE = 2048  # bytes
_LONGEST = 1000  # characters of a cell that are kept
_MERGED_TAG = f"{{{SHEET_MAIN_NS}}}mergeCell"


@dataclass
class Grid:
    """The filled cells by row and column, both counted from 1 as in Excel.

    `sums` holds the formulas that refer to their own column. `zeros` lists for each column the rows
    whose formula gave 0, and `computed` the columns where one gave anything else. Each of `merged`
    is the left, top, right and bottom of a range.
    """

    rows: dict[int, dict[int, str]] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    sums: dict[tuple[int, int], str] = field(default_factory=dict)
    zeros: dict[int, list[int]] = field(default_factory=dict)
    computed: set[int] = field(default_factory=set)
    percentages: set[int] = field(default_factory=set)
    may_be_stale: bool = False
    awaits_calculation: bool = False
    is_whole: bool = True


def grid_of(package: Package, tab: Tab, only_head: bool = False) -> Grid:
    """The record of a worksheet's dimensions is often wrong, and is not consulted."""
    only_head = only_head and package.size(tab.part) > _SHORT
    reader = _Reader(package)
    with closing(package.chunks(tab.part)) as source:
        chunks = _within_limits(source)
        # Counting is far quicker than parsing, so too large a worksheet is refused at once.
        for element in _elements(chunks if only_head else list(chunks)):
            if element.tag == ROW_TAG:
                reader.add_row(element)
                element.clear()
                if only_head and len(reader.grid.rows) > HEAD_LINES:
                    reader.grid.is_whole = False
                    break
            elif element.tag == _MERGED_TAG and all(ends := range_boundaries(element.get("ref"))):
                reader.grid.merged.append(ends)
    return reader.finished()


def _within_limits(chunks: Iterable[bytes]) -> Iterator[bytes]:
    size = cells = tags = 0
    for chunk in chunks:
        size, tags = size + len(chunk), tags + chunk.count(b"<")
        cells += chunk.count(b"</c>") + chunk.count(b":c>")
        if cells > MAX_CELLS:
            raise ProblemError(TOO_LARGE)
        if size > _MOST_BYTES or tags > _TAGS_PER_CELL * cells + _OTHER_TAGS:
            raise ProblemError(f"The worksheet unpacks to too much that is no number. {SHRINK}")
        yield chunk


def _elements(chunks: Iterable[bytes]) -> Iterator[Element]:
    parser: Any = XMLPullParser()
    for chunk in chunks:
        # Elements that are made in small numbers die young, which spares the garbage collector.
        for start in range(0, len(chunk), _BITE):
            parser.feed(chunk[start : start + _BITE])
            yield from (event[-1] for event in parser.read_events())
    parser.close()
    yield from (event[-1] for event in parser.read_events())


class _Reader:
    def __init__(self, package: Package) -> None:
        self.grid, self._formats = (
            Grid(may_be_stale=package.may_be_stale, awaits_calculation=package.awaits_calculation),
            package.formats,
        )
        self._parser = WorkSheetParser(None, package.strings, data_only=True)
        self._shared: dict[str | None, Translator] = {}

    def add_row(self, row: Element) -> None:
        parser, grid = self._parser, self.grid
        parser.row_counter = int(float(row.get("r", parser.row_counter + 1)))
        parser.col_counter = 0
        if row.get("hidden") in ("1", "true"):
            grid.hidden.add(parser.row_counter)
        for element in row:
            text, number, column = self._cell(element)
            if (formula := element.find(FORMULA_TAG)) is not None:
                self._note_formula(formula, number, column)
                # Only a formula that gives text may store an empty value.
                is_text = element.get("t") in ("str", "s", "inlineStr")
                if not text and not (is_text and len(element) > 1):
                    text = UNCALCULATED
                elif text == "0":
                    grid.zeros.setdefault(column, []).append(number)
                else:
                    grid.computed.add(column)
            if text:
                grid.rows.setdefault(number, {})[column] = text

    def finished(self) -> Grid:
        grid = self.grid
        if grid.awaits_calculation:  # XlsxWriter stores 0 for every formula
            for column in grid.zeros.keys() - grid.computed:
                for number in grid.zeros.pop(column):
                    grid.rows[number][column] = UNCALCULATED
        last = max(grid.rows, default=0)
        for left, top, right, bottom in grid.merged:  # LibreOffice may keep what a merge covers
            for number in filter(grid.rows.__contains__, range(top, min(bottom, last) + 1)):
                for column in [c for c in grid.rows[number] if left <= c <= right]:
                    if (number, column) != (top, left):
                        del grid.rows[number][column]
        grid.rows = {number: cells for number, cells in sorted(grid.rows.items()) if cells}
        return grid

    def _cell(self, element: Element) -> tuple[str, int, int]:
        """Its text, its row and its column."""
        stored = element.findtext(VALUE_TAG) or ""
        is_date = element.get("t") == "d"
        # openpyxl would stop at NaN, at INF and at a boolean in words.
        if is_date or (stored[-1:].isalpha() and element.get("t") in (None, "n", "b")):
            element.set("t", "str")
        cell = self._parser.parse_cell(element)
        value, style = cell["value"], self._formats.get(cell["style_id"])
        if value is None:
            text = ""
        elif isinstance(value, bool):
            text = str(value).upper()
        elif isinstance(value, str):
            text = DATE if is_date else _tidy(value[:_LONGEST])
        elif style == "date":
            text = DATE
        else:
            number = float(stored)
            text = Exact(repr(number).removesuffix(".0")) if math.isfinite(number) else "inf"
            if style == "percentage":
                self.grid.percentages.add(cell["column"])
        return text, cell["row"], cell["column"]

    def _note_formula(self, formula: Element, number: int, column: int) -> None:
        """A formula that was dragged is stored once, and shared by the other cells."""
        letter, key = get_column_letter(column), formula.get("si")
        if formula.text and may_sum_up(formula.text, letter):
            self.grid.sums[number, column] = formula.text
            if key is not None:
                with suppress(TokenizerError):
                    self._shared[key] = Translator(f"={formula.text}", f"{letter}{number}")
        elif not formula.text and key in self._shared:
            self.grid.sums[number, column] = self._shared[key].translate_formula(
                f"{letter}{number}"
            )


@lru_cache(maxsize=1024)
def _tidy(text: str) -> str:
    """On one line, since a header may be wrapped."""
    return " ".join(unicodedata.normalize("NFC", unescape(text)).split()).strip("\ufeff\u200b")
