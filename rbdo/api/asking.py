"""`ask` and `tell`: a study whose runs the user makes."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import rbdo
from rbdo.errors import ProblemError
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Outcome
from rbdo.results.stored import write_whole
from rbdo.store.database import FILE_NAME, Store
from rbdo.store.requests import Request, add_answers, requests_of, shared_answers, still_open
from rbdo.study.study import require_problem
from rbdo.workflow.by_hand import Asked, asking
from rbdo.workflow.outdated import withdraw_result
from rbdo.workflow.run_sheet import RunSheet


def sheet_path(out: str | Path, workbook: bool) -> Path:
    return Path(out) / ("to_run.xlsx" if workbook else "to_run.csv")


def ask(
    problem: Problem,
    out: str | Path,
    method: Method | str | None = None,
    statistics: str | Sequence[str] | None = None,
    *,
    workbook: bool = False,
    **options: Any,
) -> dict[str, Any] | Outcome:
    """The next runs to make of a `Manual` model or, when none is needed, the result.

    Make the runs, give them to `tell`, and ask again with the same arguments. It solves a problem
    with an objective, unless `statistics` or a `design` are named, and otherwise analyzes it.
    With two objectives it traces their `front`.

    Parameters
    ----------
    problem
        An `rbdo.Problem` whose model is a `Manual`.
    out
        The folder that keeps the study. The runs are also written to `to_run.csv` there.
    method
        As in `solve`. `rbdo.Adaptive(batch=N)` sets how many runs to ask for at once.
    statistics
        Formulas to estimate, as in `analyze`.
    workbook
        Whether to write the Excel workbook `to_run.xlsx` in the place of `to_run.csv`.
    **options
        Others of `solve`, `front` or `analyze`, such as `seed`, `design` and `known`.

    Returns
    -------
    dict, Result, Sweep or Analysis
        The runs as a dict of columns; at the end, what that study returns.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     rbdo.Manual(["stress"]),
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     statistics=["mean(stress)"],
    ... )
    >>> while isinstance(runs := rbdo.ask(problem, "ask_out"), dict):
    ...     runs["stress"] = runs["load"] / 4  # your solver
    ...     told = rbdo.tell(problem, "ask_out", runs)
    >>> round(runs["mean(stress)"].value)
    25
    """
    require_problem(problem)
    sheet, path = RunSheet(problem), sheet_path(out, workbook)
    _require_told(problem, sheet, path, sheet_path(out, not workbook))
    on_failure = "skip" if options.get("on_failure") == "skip" else "count"
    options = {**options, "out": out, "resume": True, "on_failure": on_failure}
    found: Outcome | None = None
    while found is None:
        try:
            with asking():
                optimize = rbdo.front if len(problem.objectives) > 1 else rbdo.solve
                found = (
                    optimize(problem, method=method, **options)
                    if problem.objective and not statistics and "design" not in options
                    else rbdo.analyze(problem, statistics, method=method, **options)
                )
        except Asked as asked:
            if asked.requests:
                write_whole(path, (sheet.workbook if workbook else sheet.text)(asked.requests))
                return sheet.columns(asked.requests)
    with suppress(OSError):
        path.unlink()
    return found


def tell(problem: Problem, out: str | Path, runs: Any, replace: bool = False) -> dict[str, int]:
    """Store the runs that `ask` gave, with their responses filled in: all of them, or none.

    A doubt about how the sheet was read is a `UserWarning`.

    Parameters
    ----------
    problem, out
        The same as were given to `ask`.
    runs
        The path of a CSV file or a workbook, a dict of columns or a DataFrame. Rows are matched by
        their `id`, and those with no response are left for later. A workbook's path may name a
        worksheet, as in "done.xlsx#March".
    replace
        Whether a row corrects the one that was told before.

    Returns
    -------
    dict
        How many runs were "stored", how many of those "failed", and how many of the latest round
        are still "open".

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     rbdo.Manual(["stress"]),
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     statistics=["mean(stress)"],
    ... )
    >>> runs = rbdo.ask(problem, "tell_out")
    >>> runs["stress"] = runs["load"] / 4  # your solver
    >>> rbdo.tell(problem, "tell_out", runs)["open"]
    0
    """
    require_problem(problem)
    sheet = RunSheet(problem)
    if not (Path(out) / FILE_NAME).is_file():
        raise ProblemError(
            f"No run was asked for in {out}. Ask first, or name that study's folder."
        )
    with _opened(Path(out)) as store:
        if not (requests := _requests(problem, store)):
            raise ProblemError(f"No run was asked for in {out}. Ask first.")
        news = sheet.news(runs, requests, replace)
        shared = shared_answers(requests)
        corrects = any(request.answer or request.number in shared for request, _ in news)
        add_answers(store, news, corrects)
        if corrects:
            withdraw_result(Path(out))
        left = still_open(_requests(problem, store), requests[-1].study)
    return {
        "stored": len(news),
        "failed": sum(bool(run.failure) for _, run in news),
        "open": len(left),
    }


def _opened(folder: Path) -> closing[Store]:
    store = Store(folder)
    for warning in store.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return closing(store)


def _requests(problem: Problem, store: Store) -> list[Request]:
    if store.holds_other_than(problem.fingerprint) and not store.knows(problem.fingerprint):
        cause = store.changes(problem.argument_map.labels) or (
            "It has other responses, fields or fixed values, or those values in another order. "
            "Restore them."
        )
        raise ProblemError(
            f"The model has changed since the runs in {store.path.parent} were asked for. {cause} "
            "Or choose another folder."
        )
    return requests_of(store, problem.fingerprint)


def _require_told(problem: Problem, sheet: RunSheet, path: Path, other: Path) -> None:
    """Results that were typed into the sheet itself must not be overwritten."""
    if not path.with_name(FILE_NAME).is_file():
        return
    with _opened(path.parent) as store:
        requests = _requests(problem, store)
    try:
        is_new = bool(requests and path.is_file() and sheet.news(path, requests))
    except ProblemError as error:
        raise ProblemError(f"{error} Or move that file, which ask would overwrite.") from None
    if is_new:
        raise ProblemError(f"{path} holds results that are not stored yet. Give it to tell first.")
    # The other format is never touched, as it may be the user's copy. Its runs would be asked twice.
    with suppress(ProblemError), warnings.catch_warnings(action="ignore"):
        is_new = bool(requests and other.is_file() and sheet.news(other, requests))
    if is_new:
        raise ProblemError(
            f"{other} holds results that are not stored yet. Give it to tell, or move it."
        )
