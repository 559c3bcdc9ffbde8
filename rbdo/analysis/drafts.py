"""Write the best result so far while a study runs, so that a kill leaves one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import rbdo
from rbdo.analysis.details import no_more_runs
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.results.details import Details
from rbdo.results.outcome import Outcome
from rbdo.results.stored import write_whole
from rbdo.study.study import Study

UNFINISHED = "The study is still running, or was killed or failed. --resume goes on from here."
_SHARE = 0.05  # of a study's time, which drafts may take
_FIGURES = 1.0  # seconds, which a draft's figures take


@contextmanager
def drafting(study: Study, draft: Callable[[], Outcome | None]) -> Iterator[None]:
    """Meanwhile, write a `draft` of each round to the study's folder, as far as time allows."""
    before = study.progress.meanwhile
    if study.runner.store:
        study.progress.meanwhile = _Writer(study, study.runner.store.path.parent, draft)
    try:
        yield
    finally:
        study.progress.meanwhile = before


class _Writer:
    def __init__(self, study: Study, folder: Path, draft: Callable[[], Outcome | None]) -> None:
        self._study, self._folder, self._draft = study, folder, draft
        self._round, self._spent = study.progress.rounds, 0.0

    def __call__(self) -> None:
        study = self._study
        spare = _SHARE * (time.perf_counter() - study.started) - self._spent
        if self._round == study.progress.rounds or spare < 0:
            return
        self._round = study.progress.rounds
        report = rbdo.reports.draft_page  # the final report has to load all this anyway
        began = time.perf_counter()
        # A draft that cannot be made or written is no reason to stop the runs.
        with no_more_runs(study), suppress(OutOfRuns, ProblemError):
            if (found := self._draft()) is not None:
                found = replace(found, _details=Details, _table=dict)
                write_whole(self._folder / "result.json", found.to_json())
                write_whole(self._folder / "report.html", report(found, spare > _FIGURES))
        self._spent += time.perf_counter() - began
