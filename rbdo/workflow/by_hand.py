"""A study's side of runs by hand: it stops at the runs that it lacks, and notes them in the store."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from rbdo.errors import ProblemError
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.simulators.manual import USE_ASK, RunsWanted
from rbdo.store.database import Store, StoredRun
from rbdo.store.requests import Request, add_requests, requests_of, shared_answers, still_open
from rbdo.study.distance import argument_scales
from rbdo.study.study import Study

_PER_ARGUMENT, _WIDTHS = 4, (16, 40)  # runs in a round, which costs the user a day
# Standard deviations by which a run may miss its point. A first run only trains. A later one also
# confirms, so it must lie where it was meant to. A fixed plan cannot correct for any real move.
_FIRST_LEEWAY, _LEEWAY, _PLANNED_LEEWAY = 3.0, 1.0, 0.01

_asking = ContextVar("asking", default=False)


class Asked(BaseException):
    """Ends a study with its open requests. With none, stored runs answer them, and it can go on."""

    def __init__(self, requests: list[Request]) -> None:
        self.requests = requests


@contextmanager
def asking() -> Iterator[None]:
    token = _asking.set(True)
    try:
        yield
    finally:
        _asking.reset(token)


def require_asking() -> None:
    if not _asking.get():
        raise ProblemError(USE_ASK)


def round_width(problem: Problem) -> int:
    return int(np.clip(_PER_ARGUMENT * len(problem.argument_map), *_WIDTHS))


def with_shared_runs(runs: list[StoredRun], store: Store, model: str) -> list[StoredRun]:
    """The stored runs, with other studies' where they answer a request of the present one."""
    requests = requests_of(store, model)
    shared = shared_answers(requests)
    for request in (r for r in requests if r.study == store.study and r.number in shared):
        answer = replace(shared[request.number], asked=request.point)
        for k, run in enumerate(runs):
            if not run.earlier and run.asked is None and np.array_equal(run.point, answer.point):
                answer = replace(answer, serial=runs.pop(k).serial)
                break
        runs.append(answer)
    return runs


@contextmanager
def noting_requests(study: Study, method: Method, store: Store, model: str) -> Iterator[None]:
    """What is still open is asked again as it stands, so no machine can ask it differently."""
    if own := still_open(requests_of(store, model), store.study):
        raise Asked(own)
    try:
        yield
    except RunsWanted as wanted:
        shift = study.evaluator.shift
        leeway = _LEEWAY if shift else _FIRST_LEEWAY
        leeway = leeway if isinstance(method, Adaptive) else _PLANNED_LEEWAY
        spreads = (shift or argument_scales(study, study.first)).spreads
        add_requests(store, study.evaluator.layout, wanted.points, leeway * spreads)
        raise Asked(still_open(requests_of(store, model), store.study)) from None
