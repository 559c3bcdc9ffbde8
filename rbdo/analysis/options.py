"""How a study runs its model: on what, into which folder, and what a failed run means."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from rbdo.analysis.provenance import statement
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.methods.method import Method
from rbdo.models.fingerprint import digest, former_digests
from rbdo.models.runner import Runner
from rbdo.models.store import Store, StoredRun
from rbdo.models.watch import Watch
from rbdo.models.workers import Workers
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Outcome
from rbdo.study.study import Study

SomeOutcome = TypeVar("SomeOutcome", bound=Outcome)


class RunOptions(TypedDict, total=False):
    """The keywords that `analyze`, `solve` and `sweep` share.

    workers
        A number of local processes, a `concurrent.futures.Executor`, or a Dask client, cluster or
        address.
    out
        A folder for the run store, the result and the report.
    resume
        Whether to use the runs that are stored there.
    retries
        How often to repeat a failed run.
    on_failure
        "stop" the study at a failed run, or "count" the run as a failure of the design.
    progress
        Called with a line of text now and then, such as `print`.
    """

    workers: Any
    out: str | Path | None
    resume: bool
    retries: int
    on_failure: str
    progress: Callable[[str], None] | None


@contextmanager
def open_study(
    problem: Problem,
    method: Method,
    seed: int,
    question: Any,
    options: RunOptions,
    design: Any = None,
    earlier: Study | None = None,
    statistics: Sequence[str] = (),
) -> Iterator[Study]:
    """A study with its workers and its store. `question` is what else decides its runs.

    It builds on `earlier`, the study before it in a sweep, if their model is the same.
    `statistics` are the formulas that it asks for, besides the problem's own.
    """
    for name in options:
        require_choice("option", name, RunOptions.__annotations__)
    retries, policy, out = (
        options.get("retries", 0),
        options.get("on_failure", "stop"),
        options.get("out"),
    )
    require_integer("retries", retries, 0, 100)
    require_choice("value of on_failure", policy, ("stop", "count"))
    if options.get("resume") and out is None:
        raise ProblemError("resume needs the folder of the earlier study. Give out.")
    method.require_affordable(problem)
    with ExitStack() as stack:
        call = problem.call_for(statistics)
        workers = stack.enter_context(closing(Workers(call, options.get("workers", 1))))
        runner = Runner(workers, retries, policy == "count")
        runner.budget = method.max_runs
        study = Study(problem, seed, design, runner, options.get("progress"))
        study.workers = workers.count
        study.wants_slopes = problem.can_use_derivatives and method.uses_derivatives
        layout, runs = runner.layout, list[StoredRun]()
        if out is not None:
            runner.watch = stack.enter_context(closing(Watch(problem.call, workers.parallel)))
            model = runner.watch.fingerprint
            runner.store = stack.enter_context(closing(Store(Path(out))))
            stack.callback(setattr, runner, "store", None)
            if runner.store.holds_other_than(model):
                with former_digests():
                    runner.store.rename(problem.call.fingerprint(), model)
            asked = digest(
                statement(problem),
                repr(replace(method, max_runs=None)),
                seed,
                question,
                study.first.design,
                *[method.revision] * bool(method.revision),
            )
            names = study.arguments.labels
            resume = bool(options.get("resume")) and (not earlier or runner.store.knows(model))
            layout, runs = runner.store.begin(model, asked, names, resume)
            runner.store.reserve_space()
            if not (resume or earlier) and (stored := runner.store.count(model)):
                study.say(f"Starting afresh. --resume would use the {stored} runs stored in {out}")
        if earlier and earlier.problem.fingerprint == problem.fingerprint:
            layout = earlier.runner.layout
            runs = [replace(run, earlier=False) for run in runs] + earlier.runner.finished()
            study.continue_from(earlier)
        runner.adopt(layout, runs)
        if runs:
            study.say(f"{len(runs)} earlier runs are at hand")
        if runner.tolerant and (failed := sum(bool(run.failure) for run in runs)):
            study.say(f"{failed} of them failed. A resume with --on-failure stop tries them again")
        study.reseed()
        yield study


def saved(outcome: SomeOutcome, options: RunOptions) -> SomeOutcome:
    """The outcome, after it has been written to the study's folder, if there is one."""
    if (out := options.get("out")) is not None:
        outcome.save(out)
    return outcome
