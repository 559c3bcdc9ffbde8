"""How a study runs its model: on what, into which folder, and what a failed run means."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.watch import Watch
from rbdo.execution.workers import Workers
from rbdo.methods.method import Method
from rbdo.postprocess.provenance import statement
from rbdo.problem.problem import Problem
from rbdo.results.outcome import SomeOutcome
from rbdo.simulators.fingerprint import digest, former_digests
from rbdo.simulators.manual import Manual
from rbdo.simulators.outputs import Layout
from rbdo.store.database import FILE_NAME, Store, StoredRun
from rbdo.study.distance import run_distances
from rbdo.study.nudging import nudge_of
from rbdo.study.progress import Listener
from rbdo.study.study import Study
from rbdo.workflow.by_hand import noting_requests, require_asking, round_width, with_shared_runs
from rbdo.workflow.coarse import adopt_coarse_runs, coarse_evaluator
from rbdo.workflow.finished import is_finished, is_refreshed
from rbdo.workflow.known_runs import read_known
from rbdo.workflow.outdated import replacing_result
from rbdo.workflow.session import Session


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
        "stop" the study at a failed run, "count" the run as a failure of the design, or "skip" it.
    known
        Earlier runs to learn from: the path of a sheet, a dict of columns or a DataFrame.
    progress
        True for a live display, or a function that is given a line now and then, such as `print`.
    """

    workers: Any
    out: str | Path | None
    resume: bool
    retries: int
    on_failure: str
    known: Any
    progress: Listener


@contextmanager
def open_session(
    problem: Problem,
    method: Method,
    seed: int,
    question: Any,
    options: RunOptions,
    design: Any = None,
    earlier: Session | None = None,
    statistics: Sequence[str] = (),
    is_restated: bool = False,
) -> Iterator[Session]:
    """A study with its workers and its store. `question` is what else decides its runs.

    It builds on `earlier`, the study before it in a sweep, if their model is the same.
    `statistics` are the formulas that it asks for, besides the problem's own.
    """
    _require_valid(options)
    method.require_affordable(problem)
    _require_compatible(problem, method, options)
    is_asking = isinstance(problem.simulator, Manual) and method.max_runs != 0
    if is_asking:
        require_asking()
    with ExitStack() as stack:
        call = problem.call_for(statistics)
        workers = stack.enter_context(closing(Workers(call, options.get("workers", 1))))
        retries, on_failure = options.get("retries", 0), options.get("on_failure")
        evaluator = Evaluator(workers, retries, on_failure == "count", on_failure == "skip")
        if problem.coarse_call:
            coarse = replace(problem.coarse_call, used=call.used)
            evaluator.coarse = coarse_evaluator(coarse, options.get("workers", 1), retries, stack)
            evaluator.coarse_cost = problem.coarse_cost
        evaluator.budget = method.max_runs
        is_offline = method.max_runs == 0
        study = Study(
            problem,
            seed,
            design,
            evaluator,
            options.get("progress"),
            workers=round_width(problem) if is_asking else workers.count,
            uses_derivatives=problem.can_use_derivatives
            and method.uses_derivatives
            and not is_offline,
            is_offline=is_offline,
            is_restated=is_restated,
            read_known=lambda study: read_known(study, method, options.get("known")),
        )
        session, before = Session(study, method), earlier.study if earlier else None
        if method.replaces_runs and (evaluator.skips or is_asking):
            evaluator.nudge = nudge_of(study)
        layout, runs = _stored_runs(study, method, question, options, before, stack)
        if problem.coarse:
            out, resume = options.get("out"), bool(options.get("resume"))
            adopt_coarse_runs(study, out, _asked(study, method, question), resume, before, stack)
        if earlier and before and before.problem.fingerprint == problem.fingerprint:
            own = [replace(run, earlier=False) for run in runs]
            _adopt(study, before.evaluator.layout, own + before.evaluator.finished())
            session.continue_from(earlier)
        else:
            _adopt(study, layout, runs)
        if is_asking and evaluator.store and evaluator.watch:
            stack.enter_context(
                noting_requests(study, method, evaluator.store, evaluator.watch.fingerprint)
            )
        yield session


def _require_valid(options: RunOptions) -> None:
    for name in options:
        require_choice("option", name, RunOptions.__annotations__)
    require_integer("retries", options.get("retries", 0), 0, 100)
    require_choice(
        "value of on_failure", options.get("on_failure", "stop"), ("stop", "count", "skip")
    )
    if options.get("resume") and options.get("out") is None:
        raise ProblemError("resume needs the folder of the earlier study. Give out.")


def _require_compatible(problem: Problem, method: Method, options: RunOptions) -> None:
    if options.get("on_failure") == "skip" and not method.replaces_runs:
        raise ProblemError(
            f"{method!r} needs each run of its plan, so it can skip none. Use the adaptive method, "
            "or allow retries."
        )
    if problem.stochastic and options.get("known") is not None:
        raise ProblemError(
            "Known runs are tested by making some again, which a stochastic model cannot pass. "
            "Leave out known."
        )


def _asked(study: Study, method: Method, question: Any) -> str:
    """All that decides a study's runs, by which a store knows it again."""
    known = study.known
    return digest(
        statement(study.problem),
        repr(replace(method, max_runs=None)),
        study.seed,
        question,
        study.first.design,
        *[method.revision] * bool(method.revision),
        *([known.x, dict(known.responses), study.is_offline] if known else []),
    )


def _stored_runs(
    study: Study,
    method: Method,
    question: Any,
    options: RunOptions,
    earlier: Study | None,
    stack: ExitStack,
) -> tuple[Layout, list[StoredRun]]:
    """Open the folder's store, if there is one, and begin or resume the study in it."""
    if (out := options.get("out")) is None:
        return {}, []
    problem, evaluator = study.problem, study.evaluator
    evaluator.watch = stack.enter_context(closing(Watch(problem.call, evaluator.workers.parallel)))
    model = evaluator.watch.fingerprint
    evaluator.store = store = stack.enter_context(closing(Store(Path(out))))
    stack.callback(setattr, evaluator, "store", None)
    if store.holds_other_than(model):
        with former_digests():
            store.rename(problem.call.fingerprint(), model)
    asked = _asked(study, method, question)
    resume, within = bool(options.get("resume")), earlier.evaluator.series if earlier else None
    if study.is_offline and not (resume or within):  # with no run of its own, it replaces none
        within = store.latest_series(model)
    layout, runs = store.begin(model, asked, study.arguments.labels, resume, within)
    evaluator.series = store.series
    store.reserve_space()
    if not (earlier or study.is_offline or study.is_by_hand):
        _announce(study, store, resume, runs, store.count(model))
    for warning in store.warnings:
        study.say(f"Warning: {warning}")
    if not earlier:
        stack.enter_context(replacing_result(study, store))
    return layout, with_shared_runs(runs, store, model) if study.is_by_hand else runs


def _announce(study: Study, store: Store, resume: bool, runs: list[StoredRun], stored: int) -> None:
    """Say so if the study starts with no runs, though the user may count on some."""
    folder = store.path.parent
    if not resume:
        if stored:
            study.say(
                f"Starting afresh, without the {stored} runs stored in {folder}. They stay there, "
                "but no resume of this study uses them"
            )
    elif all(run.failure for run in runs) and not is_finished(study):
        why = (
            f"A fresh start has passed over the {stored} that are stored there."
            if stored
            else f"If you expected some, check the folder's name. After a kill, {FILE_NAME}-wal "
            f"holds the latest runs, and must stay beside {FILE_NAME}."
        )
        store.warnings.append(
            f"There are no stored runs to resume in {folder}, so the study starts over. {why}"
        )


def _adopt(study: Study, layout: Layout, runs: list[StoredRun]) -> None:
    evaluator, known, model = study.evaluator, study.known, study.problem.simulator
    if known and study.is_offline:
        layout = layout or known.layout
    elif isinstance(model, Manual):
        layout = model.layout
    evaluator.adopt(layout, runs)
    if runs:
        study.say(f"{len(runs)} stored runs are at hand")
    if (
        evaluator.tolerant
        and not study.is_by_hand
        and (failed := sum(bool(r.failure) for r in runs))
    ):
        study.say(f"{failed} of them failed. A resume that stops at failed runs tries them again")
    if known and not study.is_offline:
        known.choose_tests(run_distances(study, study.first, known.x), evaluator.history.x)
    study.reseed()


def saved(outcome: SomeOutcome, options: RunOptions) -> SomeOutcome:
    """The outcome, after it has been written to the study's folder, if there is one."""
    out = options.get("out")
    if out is not None and not (options.get("resume") and is_refreshed(outcome, Path(out))):
        outcome.save(out)
    return outcome
