"""Write the best result so far while a study runs, so that a kill leaves one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import rbdo
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.results.details import Details
from rbdo.results.leftovers import remove_leftovers
from rbdo.results.outcome import Outcome
from rbdo.results.stored import write_whole
from rbdo.simulators.manual import RunsWanted
from rbdo.study.study import Study

UNFINISHED = "The study is still running, or was killed or failed. --resume goes on from here."
_WAITING = "The study waits for runs by hand. Tell them, and ask again."
_SHARE = 0.05  # of a study's time, which drafts may take
_FIGURES = 1.0  # seconds, which a draft's figures take


@contextmanager
def drafting(study: Study, draft: Callable[[], Outcome | None]) -> Iterator[None]:
    """Meanwhile, write a `draft` of each round to the study's folder, as far as time allows."""
    if not study.evaluator.store:
        yield
        return
    before = study.progress.meanwhile
    study.progress.meanwhile = writer = _Writer(study, study.evaluator.store.path.parent, draft)
    try:
        yield
    except RunsWanted:  # the user waits a day for these, so this draft is always due
        writer.write(_WAITING, with_figures=False)
        study.progress.say_latest()
        raise
    finally:
        study.progress.meanwhile = before


class _Writer:
    def __init__(self, study: Study, folder: Path, draft: Callable[[], Outcome | None]) -> None:
        self._study, self._folder, self._draft = study, folder, draft
        self._round, self._spent = study.progress.rounds, 0.0

    def __call__(self) -> None:
        spare = _SHARE * (time.perf_counter() - self._study.started) - self._spent
        if spare >= 0 and not self._study.is_by_hand:
            self.write(UNFINISHED, spare > _FIGURES)

    def write(self, why: str, with_figures: bool) -> None:
        """The latest round, unless it is written already."""
        study = self._study
        if self._round == study.progress.rounds:
            return
        self._round = study.progress.rounds
        report = rbdo.reports.draft_page  # the final report has to load all this anyway
        began = time.perf_counter()
        # A draft that cannot be made or written is no reason to stop the runs.
        with study.no_more_runs(), suppress(OutOfRuns, ProblemError):
            if (found := self._draft()) is not None:
                message = found.message.replace(UNFINISHED, why)
                found = replace(found, message=message, _details=Details, _table=dict)
                remove_leftovers(self._folder)
                write_whole(self._folder / "result.json", found.to_json())
                write_whole(self._folder / "report.html", report(found, with_figures))
        self._spent += time.perf_counter() - began
