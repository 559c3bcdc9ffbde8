"""Read the `known` runs of a study, and see that they can serve it."""

from dataclasses import replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.syntax import canonical, is_name
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.method import Method
from rbdo.problem.arguments import CompletedCall
from rbdo.problem.design import element_names
from rbdo.results.text import number
from rbdo.sheets import Sheet, open_table
from rbdo.sheets.names import bare_name
from rbdo.sheets.words import names_failure
from rbdo.simulators.outputs import element_of, layout_of, output_labels
from rbdo.study.known import Known
from rbdo.study.study import Study

_SAME_SETTING = 1e-3  # a relative difference that rounding explains
_SPARE_ROWS = 4  # beyond one for each argument, so that a plane can be cross-validated


def read_known(study: Study, method: Method, source: Any) -> Known | None:
    """None if there are none, or none that bear on this study."""
    if source is None:
        if method.max_runs == 0:
            raise ProblemError(
                "max_runs = 0 answers from earlier runs alone. Give known (--known)."
            )
        return None
    if not isinstance(method, Adaptive) or method.cheap or study.problem.model is None:
        cause = "This problem has no model to run" if study.problem.model is None else repr(method)
        raise ProblemError(
            f"known: Only the adaptive method's surrogate learns from earlier runs. {cause}"
            f"{' fits none' * (study.problem.model is not None)}, so leave out known."
        )
    labels, call = study.arguments.labels, study.evaluator.call
    needed = set(call.used - study.space.names().keys())
    settings = {name: value for name, value in call.constants.items() if not np.ndim(value)}
    first = open_table(source, "known", labels, [*needed, *settings], telling=sorted(needed))
    taken = {name.casefold() for name in (*labels, *needed, *study.space.names())}
    verdicts = [f"run {name}" if name in taken else name for name in ("failed", "status")]
    spare = [cell for at, cell in enumerate(first.header) if at not in first.places.values()]
    header = [cell if is_name(cell) else bare_name(cell) for cell in spare]
    wanted = _needed_columns(header, needed)
    others = _other_columns(header, [*wanted, *labels, *verdicts, *study.space.names()])
    fields = call.fields if isinstance(call, CompletedCall) else {}
    points = [label for name in fields for label in element_names(name, call.places[name].shape)]
    sheet = open_table(
        source, "known", [*labels, *wanted], [*settings, *verdicts, *others, *points]
    )
    sheet = sheet.without_summaries([*wanted, *labels])
    sheet = replace(sheet, expected=_sizes(study) | settings)
    x = np.column_stack([sheet.numbers(label) for label in labels]) + 0.0
    if isinstance(call, CompletedCall):
        for name in fields:
            x = _by_field_values(sheet, call, name, x)
    responses = {name: sheet.numbers(name) for name in wanted}
    rows = _usable_rows(study, sheet, x, responses, settings, verdicts)
    for doubt in sheet.doubts:
        study.warn(doubt)
    if method.max_runs == 0 and len(rows) < len(labels) + _SPARE_ROWS:
        raise ProblemError(
            f"{sheet.path}: {len(rows)} usable runs are too few to answer from alone. Give at least "
            f"{len(labels) + _SPARE_ROWS}, or allow fresh runs."
        )
    if not len(rows):
        study.warn(f"{sheet.path} holds no run that this study can use.")
        return None
    responses |= {name: _spare(sheet, name) for name in others}
    whole = {name: y[rows] for name, y in responses.items() if np.isfinite(y[rows]).all()}
    study.say(f"{len(rows)} known runs train the surrogate")
    return Known(np.ascontiguousarray(x[rows]), whole, needed, study.warn)


def _sizes(study: Study) -> dict[str, float]:
    """How large each argument is at the start, by the distributions and the design."""
    normals = np.outer([-1.0, 0.0, 1.0], np.ones(study.space.count))
    sizes = np.abs(study.arguments(study.first.points(normals))).max(axis=0)
    return dict(zip(study.arguments.labels, sizes, strict=True))


def _needed_columns(header: list[str], needed: set[str]) -> list[str]:
    """The header shows which of the outputs that formulas read are arrays, and how long."""
    columns, parts = [], [element_of(cell) for cell in header]
    for name in sorted(needed):
        own = [index for base, index in parts if canonical(base).casefold() == name.casefold()]
        columns += output_labels(layout_of([f"{name}{list(i)}" for i in own if i] or [name]))
    return columns


def _other_columns(header: list[str], taken: list[str]) -> list[str]:
    """Those that may be outputs which no formula reads. They serve only for predictions."""
    names = {element_of(name)[0].casefold() for name in taken}
    return [
        cell
        for cell in header
        if is_name(name := element_of(cell)[0])
        and canonical(name).casefold() not in names
        and header.count(cell) == 1
    ]


def _spare(sheet: Sheet, name: str) -> Array:
    try:
        return sheet.numbers(name)
    except (ProblemError, KeyError):  # notes, dates, or a column of another length
        return np.full(len(sheet.rows), np.nan)


def _by_field_values(sheet: Sheet, call: CompletedCall, name: str, x: Array) -> Array:
    """The rows, with modes that make the field's values in the sheet, if it has any.

    The model took those values. The sheet's own modes may be those of another field.
    """
    field, at = call.fields[name], call.places[name]
    labels = element_names(name, at.shape)
    if sheet.places.keys().isdisjoint(labels):
        return x
    values = np.column_stack([_spare(sheet, label) for label in labels])
    slack = _SAME_SETTING * np.abs(np.nan_to_num(values)).max(axis=1, keepdims=True)
    stated = call.completed(x)
    is_off = np.abs(stated[:, at] - values) > slack
    rows, found = np.flatnonzero(is_off.any(axis=1)), x.copy()
    found[np.ix_(rows, field.modes)] = field.modes_of(values[rows], stated[rows])
    is_made = np.abs(call.completed(found)[:, at] - values) <= slack
    for row in rows[~is_made[rows].all(axis=1)][:1]:
        k = is_off[row].argmax()
        raise ProblemError(
            f"{sheet.path}: Row {sheet.row_numbers[row]} has {labels[k]} = "
            f"{number(values[row, k], 6)}, but its modes make {number(stated[row, at[k]], 6)}, and "
            f"no other modes of the field {name} make that row. The runs are of another field, or "
            "are rounded too far. Restore that field or the digits, or leave out known."
        )
    return found


def _usable_rows(
    study: Study,
    sheet: Sheet,
    x: Array,
    responses: dict[str, Array],
    settings: dict[str, Any],
    verdicts: list[str],
) -> Array:
    """Those that went well, with all their numbers and the fixed values. Of repeats, the last."""
    is_blank = np.isnan([*responses.values(), np.zeros(len(x))]).any(axis=0)
    flaws = {"a blank or failed response": is_blank, "a blank argument": np.isnan(x).any(axis=1)}
    failed, status = verdicts
    if failed in sheet.places:
        marks = sheet.failures(failed, np.logical_not(is_blank))
        flaws[f"a mark in the column {failed!r}"] = np.array([*map(bool, marks)], dtype=bool)
    if status in sheet.places:
        flaws[f"a failure in the column {status!r}"] = np.array(
            [*map(names_failure, sheet.texts(status))], dtype=bool
        )
    for name in (name for name in settings if name in sheet.places):
        off = np.abs(sheet.numbers(name) - settings[name])
        flaws[f"another value of {name}"] = off > _SAME_SETTING * abs(settings[name])
    is_usable = np.ones(len(x), dtype=bool)
    for flaw, has_it in flaws.items():
        if (rows := np.flatnonzero(has_it & is_usable)).size:
            study.warn(
                f"Passed over {len(rows)} of the {len(x)} known runs for {flaw}, first in row "
                f"{sheet.row_numbers[rows[0]]}."
            )
        is_usable &= ~has_it
    latest = np.flatnonzero(is_usable)[::-1]
    return np.sort(latest[np.unique(x[latest], axis=0, return_index=True)[1]])
