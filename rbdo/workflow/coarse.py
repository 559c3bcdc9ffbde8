"""Open the coarse model's own evaluator, with its workers and its store."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from rbdo.execution.evaluator import Evaluator
from rbdo.execution.watch import Watch
from rbdo.execution.workers import Workers
from rbdo.simulators.call import Call
from rbdo.simulators.outputs import Layout
from rbdo.store.database import Store, StoredRun
from rbdo.study.study import Study

FOLDER = "coarse"


def coarse_evaluator(call: Call, workers: Any, retries: int, stack: ExitStack) -> Evaluator:
    """A coarse run that fails only teaches nothing."""
    return Evaluator(stack.enter_context(closing(Workers(call, workers))), retries, tolerant=True)


def adopt_coarse_runs(
    study: Study,
    out: str | Path | None,
    question: str,
    resume: bool,
    earlier: Study | None,
    stack: ExitStack,
) -> None:
    """Its store is apart from the model's, so that an edit of the coarse model costs only its runs."""
    own, before = study.evaluator.coarse, earlier and earlier.evaluator.coarse
    if own is None:
        return
    own.width, layout, runs = len(study.arguments), Layout(), list[StoredRun]()
    if out is not None:
        own.watch = stack.enter_context(closing(Watch(own.call, own.workers.parallel)))
        own.store = store = stack.enter_context(closing(Store(Path(out) / FOLDER)))
        stack.callback(setattr, own, "store", None)
        model, within = own.watch.fingerprint, before.series if before else None
        resume = resume and store.knows(model)
        layout, runs = store.begin(model, question, study.arguments.labels, resume, within)
        own.series = store.series
    if (
        before
        and earlier
        and earlier.problem.coarse_fingerprint == study.problem.coarse_fingerprint
    ):
        layout, runs = before.layout, [replace(r, earlier=False) for r in runs] + before.finished()
    own.adopt(layout, runs)
