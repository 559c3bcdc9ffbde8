"""The sheet of runs to make by hand: its columns going out, and its rows coming back."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace as replaced
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.numerals import readings
from rbdo.problem.design import element_names
from rbdo.problem.problem import Problem
from rbdo.results.text import number
from rbdo.sheets import Sheet, open_table
from rbdo.sheets.summaries import find_summaries
from rbdo.sheets.words import is_error, names_failure
from rbdo.simulators.manual import MARKED, Manual
from rbdo.simulators.outputs import output_labels
from rbdo.store.database import StoredRun
from rbdo.store.requests import Request

_RETOLD = 1e-3  # a relative difference that saving with four digits explains
_FIXED = 0.01  # the same for numbers that a run cannot change, with three digits
_DIGITS = 1e-14  # a spreadsheet keeps 15


class RunSheet:
    """Its own text is ids and checked names, so no cell can pass for a spreadsheet's formula."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(model := problem.simulator, Manual):
            raise ProblemError(
                "rbdo can run this model itself, so use solve or analyze. To make the runs yourself, "
                'list their responses, as in model.manual = ["stress"] or rbdo.Manual(["stress"]).'
            )
        self._call, self._labels = problem.call, problem.argument_map.labels
        self._responses = output_labels(model.layout)
        taken = {name.casefold() for name in (*problem.arguments, *model.layout)}
        self._id, self._failed = (f"run {n}" if n in taken else n for n in ("id", "failed"))

    def columns(self, requests: Sequence[Request]) -> dict[str, Any]:
        """The ids and the arguments, with NaN for each response."""
        blanks = {name: np.full(len(requests), np.nan) for name in self._responses}
        arguments = self._arguments(np.array([request.point for request in requests]))
        ids = [request.id for request in requests]
        return {self._id: ids, **arguments, **blanks, self._failed: [""] * len(ids)}

    def text(self, requests: Sequence[Request]) -> str:
        columns, text = self.columns(requests), io.StringIO()
        cells = ([_cell(value) for value in column] for column in columns.values())
        csv.writer(text).writerows([[*columns], *zip(*cells, strict=True)])
        # Without this mark, Excel misreads letters outside ASCII.
        return "\ufeff" * (not text.getvalue().isascii()) + text.getvalue()

    def workbook(self, requests: Sequence[Request]) -> bytes:
        from rbdo.sheets.writing import workbook_bytes  # openpyxl is slow to import

        return workbook_bytes("runs", self.columns(requests))

    def _arguments(self, x: Array) -> dict[str, Array]:
        """All that the model takes, and then a field's modes."""
        whole, found = self._call.completed(x), dict[str, Array]()
        for name, at in self._call.places.items():
            found |= zip(element_names(name, at.shape), whole[:, np.ravel(at)].T, strict=True)
        for name, value in self._call.constants.items():
            values = np.outer(np.ravel(value), np.ones(len(x)))
            found |= zip(element_names(name, np.shape(value)), values, strict=True)
        return found | dict(zip(self._labels, x.T, strict=True))

    def news(
        self, source: Any, requests: Sequence[Request], replace: bool = False
    ) -> list[tuple[Request, StoredRun]]:
        """The finished rows of a sheet that the store does not have yet, in the order asked."""
        optional = [*self._arguments(requests[0].point[None]), self._failed]
        sheet = open_table(source, "runs", [self._id, *self._responses], optional)
        by_id, told = {request.id: request for request in requests}, dict[str, StoredRun]()
        sheet = self._with_expectations(self._without_summaries(sheet), by_id)
        self._require_named_arguments(sheet, by_id)
        for place, key, run in self._finished(sheet, by_id):
            first = told.setdefault(key, run)
            if not _is_same(first, run):
                raise ProblemError(f"{place}: {key} stands in two rows that differ. Keep one.")
            stored = by_id[key].answer
            if stored and not (stored.failure or replace or _is_same(stored, run)):
                raise ProblemError(
                    f"{place}: {key} was told before, with other numbers. If these are right, "
                    "use --replace (replace=True). Otherwise remove the row."
                )
        for doubt in [*sheet.doubts, *self._unmarked_failures(sheet, told)]:
            warnings.warn(doubt, stacklevel=3)
        return [
            (request, told[key])
            for key, request in by_id.items()
            if key in told
            and not (
                request.answer and _is_same(request.answer, told[key], _RETOLD * (not replace))
            )
        ]

    def _without_summaries(self, sheet: Sheet) -> Sheet:
        """A row with an id is a run, whatever its values."""
        found = find_summaries(sheet.rows, [sheet.places[name] for name in self._responses])
        ids = sheet.texts(self._id)
        return sheet.without([k for k in found.rows if not re.match(r"(?i)run\d", ids[k])])

    def _asked(self, sheet: Sheet, by_id: dict[str, Request]) -> list[Request | None]:
        return [by_id.get(key.casefold()) for key in sheet.texts(self._id)]

    def _with_expectations(self, sheet: Sheet, by_id: dict[str, Request]) -> Sheet:
        """What was asked for, and what was told before, show what a cell such as 1.950 means."""
        expected: dict[str, Any] = {}
        asked = self._asked(sheet, by_id)
        if some := next(filter(None, asked), None):
            columns = self._arguments(np.array([(request or some).point for request in asked]))
            expected |= {
                name: np.where([*map(bool, asked)], x, np.nan) for name, x in columns.items()
            }
        answers = [r.answer.outputs for r in by_id.values() if r.answer and not r.answer.failure]
        if answers:
            expected |= zip(
                self._responses, np.median(np.abs(np.array(answers)), axis=0), strict=True
            )
        return replaced(sheet, expected=expected)

    def _require_named_arguments(self, sheet: Sheet, by_id: dict[str, Request]) -> None:
        """An argument's column under another name would be ignored, and its runs misplaced."""
        runs = [
            (r, cells)
            for r, (_, cells) in zip(self._asked(sheet, by_id), sheet.rows, strict=True)
            if r
        ]
        spare = sorted(set(range(len(sheet.header))) - set(sheet.places.values()))
        for k, label in enumerate(self._labels):
            for at in spare if label not in sheet.places else ():
                own = [
                    (r.point[k], r.leeway[k], cells[at]) for r, cells in runs if readings(cells[at])
                ]
                if own and _stands_for(label, sheet.header[at], own):
                    raise ProblemError(
                        f"{sheet.path}: It has no column {label!r}, but {sheet.header[at][:40]!r} "
                        f"seems to hold its values. If so, call that column {label!r}. If not, "
                        "remove it."
                    )

    def _unmarked_failures(self, sheet: Sheet, told: dict[str, StoredRun]) -> Iterator[str]:
        """A doubt if a column that is not read says that a run went wrong."""
        for key, (row, cells) in zip(sheet.texts(self._id), sheet.rows, strict=True):
            run = told.get(key.casefold())
            for cell in filter(names_failure, cells if run and not run.failure else ()):
                yield (
                    f"{sheet.path}: Row {row} says {cell[:40]!r}, but is taken for a good run. If "
                    f"it failed, say so in the column {self._failed!r}, and tell it with --replace."
                )
                return

    def _finished(
        self, sheet: Sheet, by_id: dict[str, Request]
    ) -> Iterator[tuple[str, str, StoredRun]]:
        """The place, the id and the run of each row that has its responses, or has failed."""
        y = np.column_stack([sheet.numbers(name) for name in self._responses])
        names = sheet.places.keys() - {self._id, self._failed, *self._responses}
        given = {name: sheet.numbers(name) for name in sorted(names)}
        ids, failures = sheet.texts(self._id), self._failures(sheet, ~np.isnan(y).any(axis=1))
        for k, row in enumerate(sheet.row_numbers):
            place, key, blank = f"{sheet.path}: Row {row}", ids[k].casefold(), np.isnan(y[k])
            if blank.all() and not failures[k]:
                continue
            if key not in by_id:
                raise ProblemError(
                    f"{place}: no run with the id {ids[k][:40]!r} was asked for in this folder. "
                    "Keep the ids as they were written. Give any other runs to ask, as --known."
                )
            if blank.any() and not failures[k]:
                raise ProblemError(
                    f"{place} has no {self._responses[blank.argmax()]}. Fill it in, clear the "
                    f"row's other responses, or write why in the column {self._failed!r}."
                )
            for name in given if not failures[k] else ():
                if is_error(cell := sheet.rows[k][1][sheet.places[name]]):
                    raise ProblemError(
                        f"{place}: {name} is {cell}. Enter the value that the run was made at."
                    )
            point = self._point(place, by_id[key], {name: x[k] for name, x in given.items()})
            yield place, key, StoredRun(point, None if failures[k] else y[k], failures[k], False)

    def _failures(self, sheet: Sheet, is_complete: Array) -> list[str]:
        """Why each row failed, by its own column or by a word in the place of a response."""
        found = [""] * len(sheet.rows)
        for name in self._responses:
            found = [
                c if is_error(c) else old for c, old in zip(sheet.texts(name), found, strict=True)
            ]
        if self._failed in sheet.places:
            marks = sheet.failures(self._failed, is_complete)
            found = [mark or old for mark, old in zip(marks, found, strict=True)]
        return [cell and MARKED + cell[:200] for cell in found]

    def _point(self, place: str, request: Request, given: dict[str, float]) -> Array:
        """Where a run was made. A number that the sheet leaves out is as it was asked."""
        asked = request.point
        ran = np.array([given.get(label, np.nan) for label in self._labels])
        ran = np.where(np.abs(ran - asked) > _DIGITS * np.abs(asked), ran, asked) + 0.0
        for k in np.flatnonzero(np.abs(ran - asked) > request.leeway)[:1]:
            raise ProblemError(
                f"{place}: {self._labels[k]} is {number(ran[k], 6)}, too far from the "
                f"{number(asked[k], 6)} that was asked for; it may differ by "
                f"{number(request.leeway[k], 2)}. Correct the cell, or make that run again."
            )
        implied = self._arguments(ran[None])
        for name, value in given.items():
            own = [
                x[0] for n, x in implied.items() if n.partition("[")[0] == name.partition("[")[0]
            ]
            if (
                name not in self._labels
                and abs(value - implied[name][0]) > _FIXED * np.abs(own).max()
            ):
                raise ProblemError(
                    f"{place}: {name} is {number(value, 6)}, not {number(implied[name][0], 6)}. A "
                    "fixed value or a field cannot be changed. Correct it, or make that run again."
                )
        return ran


def _stands_for(label: str, header: str, runs: list[tuple[float, float, str]]) -> bool:
    """Whether a column has an argument's name or nearly its values, but not just those asked for.

    Each of `runs` has the value that was asked for, its leeway, and the column's cell.
    """

    def is_near(unit: float, share: float) -> list[bool]:
        return [
            any(abs(unit * value - asked) <= share * leeway for value in readings(cell).values())
            for asked, leeway, cell in runs
        ]

    if all(is_near(1, _RETOLD)):
        return False
    is_named = re.search(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", header, re.IGNORECASE)
    return bool(is_named) or any(np.mean(is_near(unit, 1)) > 0.8 for unit in (1, 1e3, 1e-3, 1e6))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _is_same(one: StoredRun, other: StoredRun, within: float = _RETOLD) -> bool:
    if one.outputs is None or other.outputs is None:
        return one.outputs is other.outputs
    mine, its = np.append(one.point, one.outputs), np.append(other.point, other.outputs)
    return bool(np.allclose(mine, its, rtol=within, atol=0))
