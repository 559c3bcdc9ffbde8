"""The sheet of runs to make by hand: its columns going out, and its rows coming back."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.models.manual import Manual
from rbdo.models.outputs import output_labels
from rbdo.models.requests import Request
from rbdo.models.store import StoredRun
from rbdo.problem.design import element_names
from rbdo.problem.problem import Problem
from rbdo.results.text import number
from rbdo.sheets import FAILED, Sheet, open_table

_NOT_FAILED = ("", "0", "0.0", "-", "n", "no", "false", "ok", "nan")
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
        return [
            (request, told[key])
            for key, request in by_id.items()
            if key in told
            and not (
                request.answer and _is_same(request.answer, told[key], _RETOLD * (not replace))
            )
        ]

    def _finished(
        self, sheet: Sheet, by_id: dict[str, Request]
    ) -> Iterator[tuple[str, str, StoredRun]]:
        """The place, the id and the run of each row that has its responses, or has failed."""
        y = np.column_stack([sheet.numbers(name, FAILED) for name in self._responses])
        names = sheet.places.keys() - {self._id, self._failed, *self._responses}
        given = {name: sheet.numbers(name) for name in sorted(names)}
        ids, failures = sheet.texts(self._id), self._failures(sheet)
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
            point = self._point(place, by_id[key], {name: x[k] for name, x in given.items()})
            yield place, key, StoredRun(point, None if failures[k] else y[k], failures[k], False)

    def _failures(self, sheet: Sheet) -> list[str]:
        """Why each row failed, by its own column or by a word in the place of a response."""
        found = [""] * len(sheet.rows)
        for name in (name for name in (*self._responses, self._failed) if name in sheet.places):
            for k, cell in enumerate(sheet.texts(name)):
                word = cell.casefold()
                if word not in _NOT_FAILED if name == self._failed else word in FAILED:
                    found[k] = f"It was marked as failed: {cell[:200]}"
        return found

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


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _is_same(one: StoredRun, other: StoredRun, within: float = _RETOLD) -> bool:
    if one.outputs is None or other.outputs is None:
        return one.outputs is other.outputs
    mine, its = np.append(one.point, one.outputs), np.append(other.point, other.outputs)
    return bool(np.allclose(mine, its, rtol=within, atol=0))
