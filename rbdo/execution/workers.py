"""Where calls of the model run: in place, on local processes, on any executor, or on Dask."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import chdir, closing, nullcontext
from multiprocessing.connection import Pipe
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError, require_integer
from rbdo.execution.cluster import Cluster, WorkerDied
from rbdo.execution.scratch import Ledger, Use
from rbdo.execution.shipping import Parcel, die_with, run_parcel
from rbdo.interrupts import LONGEST_WAIT, starting_workers
from rbdo.simulators.call import Call, Job, Outcome

MAX_WORKERS = 512
_MOST_PENDING = 2048
_Report = tuple[Outcome, Use | None]
_Pending = dict[Future[_Report], int]


class Workers:
    """`workers` is a number of local processes, an executor, or a Dask client, cluster or address."""

    def __init__(self, call: Call, workers: Any) -> None:
        self.call = call
        self._cluster: Cluster | None = None
        self._executor: Any = None
        self._lifeline: Sequence[Any] = ()  # the ends of a pipe, whose type differs by system
        self.local = 0
        if Cluster.takes(workers):
            self._executor = self._cluster = Cluster(workers)
        elif isinstance(workers, Executor):
            self._executor = workers
        else:
            require_integer("workers", workers, 1, MAX_WORKERS)
            self.local = int(workers) if workers > 1 else 0
        if self.parallel:
            self._parcel = Parcel(call)

    @property
    def parallel(self) -> bool:
        return bool(self.local or self._executor)

    @property
    def count(self) -> int:
        """How many runs can go at once, as far as is known."""
        if self._cluster:
            return self._cluster.size
        # The executors of the standard library, loky and mpi4py tell their size only so.
        sizes = (getattr(self._executor, name, None) for name in ("num_workers", "_max_workers"))
        return self.local or next((size for size in sizes if isinstance(size, int)), 1)

    def run(
        self, batches: Sequence[Job], stop: threading.Event
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Each batch's place and outcome, as it finishes. Once `stop` is set, none is started."""
        if not self.parallel:
            yield from (
                (k, self._in_place(batch)) for k, batch in enumerate(batches) if not stop.is_set()
            )
            return
        if self._cluster:
            self._cluster.begin_batch()
        lost, ledger = [], Ledger()
        with closing(self._spread(list(enumerate(batches)), stop)) as reports:
            for k, report in reports:
                if report is None:
                    lost.append(k)
                    continue
                outcome, use = report
                if use:
                    ledger.enter(use, batches[k].points)
                yield k, outcome
        for k in sorted(lost):  # one crash takes its neighbours along, so try each alone
            self._shut_pool()
            for _, report in self._spread([(k, batches[k])], stop):
                died = Outcome({}, np.empty(0), "The worker process died.")
                yield k, report[0] if report else died

    def _in_place(self, batch: Job) -> Outcome:
        with chdir("."):  # a run that changes folder, and fails there, must not move the next
            return self.call(batch)

    def _spread(
        self, jobs: list[tuple[int, Job]], stop: threading.Event
    ) -> Generator[tuple[int, _Report | None], None, None]:
        pending: _Pending = {}
        jobs.reverse()
        lost: Exception | None = None
        try:
            while pending or (jobs and not stop.is_set()):
                try:
                    self._top_up(pending, jobs, stop)
                    for future in self._finished(pending):
                        yield pending.pop(future), self._report(future)
                except (ModelError, ProblemError) as error:  # the finished runs are stored first
                    lost = lost or error
                    stop.set()
            if lost:
                raise lost
        finally:
            for future in pending:
                future.cancel()
            if pending and self.local:  # their results could no longer be stored
                self._lifeline[1].close()
                wait(pending, timeout=2)
                self._shut_pool()

    def _top_up(
        self, pending: _Pending, jobs: list[tuple[int, Job]], stop: threading.Event
    ) -> None:
        """Keep the workers busy or, once `stop` is set, take back what has not begun."""
        capacity = self._cluster.capacity if self._cluster else self.local or _MOST_PENDING
        while jobs and not stop.is_set() and len(pending) < capacity:
            k, batch = jobs.pop()
            pending[self._submit(batch)] = k
        if stop.is_set() and not self.local:
            for future in list(pending):
                if future.cancel():
                    del pending[future]

    def _finished(self, pending: _Pending) -> set[Future[_Report]]:
        if self._cluster and pending:
            self._cluster.count_workers()
        return wait(pending, LONGEST_WAIT, FIRST_COMPLETED).done

    def _submit(self, batch: Job) -> Future[_Report]:
        is_first = bool(self.local) and self._executor is None
        if is_first:
            import loky

            self._parcel.payload  # noqa: B018  (an unpicklable model is refused before any process starts)
            self._lifeline = Pipe(duplex=False)
            self._executor = loky.ProcessPoolExecutor(
                self.local, initializer=die_with, initargs=(self._lifeline[0], self._parcel.sender)
            )
        try:
            with starting_workers() if is_first else nullcontext():
                return self._executor.submit(run_parcel, self._parcel, batch)
        except Exception as error:
            if not (self.local and isinstance(error, BrokenExecutor)):
                raise ProblemError(
                    f"The workers take no runs: {error}. Start new ones, and resume."
                ) from None
            self._shut_pool()
            return self._submit(batch)

    def _report(self, future: Future[_Report]) -> _Report | None:
        """None if its worker died."""
        try:
            return future.result()
        except Exception as error:
            if isinstance(error, BrokenExecutor if self.local else WorkerDied):
                return None
            if isinstance(error, ProblemError):
                raise
            raise ModelError(
                f"The workers failed with {error!r}. Check that they are "
                "running, and have rbdo and the model's files. --resume goes on from the stored runs."
            ) from error

    def _shut_pool(self) -> None:
        if self.local and self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None
            for end in self._lifeline:
                end.close()

    def close(self) -> None:
        """End what was started here. Later calls run in place."""
        was_parallel = self.parallel
        self._shut_pool()
        if self._cluster:
            self._cluster.close()
        if was_parallel:
            self._parcel.close()
        self._executor, self._cluster, self.local = None, None, 0
