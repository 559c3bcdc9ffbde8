"""Take back the verdict of a folder's result when another study begins there."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import rbdo
from rbdo.errors import ProblemError
from rbdo.problem.wording import in_words
from rbdo.results.leftovers import leftovers, remove_leftovers
from rbdo.results.outcome import Analysis, Result, Sweep, load_result
from rbdo.results.stored import write_whole
from rbdo.store.database import Store
from rbdo.study.study import Study

OUTDATED = (
    "This result is out of date, and the study that replaces it has none yet. "
    "Go on with --resume or ask."
)


@contextmanager
def replacing_result(study: Study, store: Store) -> Iterator[None]:
    """Meanwhile, the folder confirms nothing that another study found."""
    folder = store.path.parent
    if (former := _saved(folder)) is None or (
        store.is_taken_up and former.about.statement == in_words(study.problem)
    ):
        yield
        return
    files: dict[Path, bytes] = {}
    with suppress(OSError):
        for path in (folder / "result.json", *leftovers(folder), folder / "report.html"):
            files[path] = path.read_bytes()
    withdraw_result(folder)
    try:
        yield
    except ProblemError:
        # A mistake in a formula shows after the run that names the outputs. It replaces nothing.
        if study.evaluator.runs <= 1 and not store.full:
            with suppress(ProblemError):
                for path, content in files.items():
                    write_whole(path, content)
        raise


def withdraw_result(folder: Path) -> None:
    """The design stays, since `--at` may name this very folder."""
    if (former := _saved(folder)) is not None:
        withdrawn = _withdrawn(former)
        remove_leftovers(folder)
        write_whole(folder / "result.json", withdrawn.to_json())
        write_whole(folder / "report.html", rbdo.reports.draft_page(withdrawn, False))


def _saved(folder: Path) -> Result | Analysis | Sweep | None:
    with suppress(ProblemError):
        if (found := load_result(folder)).message != OUTDATED:
            return found
    return None


def _withdrawn(outcome: Any) -> Any:
    if isinstance(outcome, Analysis):
        estimates = {text: replace(one, trusted=False) for text, one in outcome.items()}
        return replace(outcome, status="unconfirmed", message=OUTDATED, estimates=estimates)
    outcome = replace(outcome, status="stopped", message=OUTDATED)
    if isinstance(outcome, Sweep):
        return replace(outcome, points=[*map(_withdrawn, outcome.points)])
    limits = [replace(c, satisfied=False, verdict="unsettled") for c in outcome.constraints]
    return replace(outcome, constraints=limits)
