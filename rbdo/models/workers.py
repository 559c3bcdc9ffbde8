"""Where calls of the model run: in place, on local processes, on any executor, or on Dask."""

import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, ProblemError, require_integer
from rbdo.models.call import Call, Outcome
from rbdo.models.neighbours import NEIGHBOURS

MAX_WORKERS = 512
_MOST_PENDING = 2048
_received: dict[str, Call] = {}


class Workers:
    """`workers` is a number of local processes, an executor, or a Dask client, cluster or address."""

    def __init__(self, call: Call, workers: Any) -> None:
        self.call = call
        self._shipped = _Shipped(call)
        self._client: Any = None
        self._executor: Any = None
        self._lifeline: Sequence[Connection] = ()
        self.local = 0
        if isinstance(workers, str):
            workers = self._client = _connect(workers)
        elif hasattr(workers, "scheduler_address"):
            workers = self._client = _connect(workers.scheduler_address)
        if hasattr(workers, "get_executor"):
            self._executor = workers.get_executor(pure=False)
        elif isinstance(workers, Executor):
            self._executor = workers
        else:
            require_integer("workers", workers, 1, MAX_WORKERS)
            self.local = int(workers) if workers > 1 else 0

    @property
    def parallel(self) -> bool:
        return bool(self.local or self._executor)

    def run(
        self, batches: Sequence[Array], stop: threading.Event
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Each batch's place and outcome, as it finishes. Once `stop` is set, none is started."""
        if not self.parallel:
            yield from (
                (k, self.call(batch)) for k, batch in enumerate(batches) if not stop.is_set()
            )
            return
        lost = []
        for k, outcome in self._spread(list(enumerate(batches)), stop):
            if outcome:
                yield k, outcome
            else:
                lost.append(k)
        for k in sorted(lost):  # one crash takes its neighbours along, so try each alone
            self._shut_pool()
            for _, outcome in self._spread([(k, batches[k])], stop):
                yield k, outcome or Outcome({}, np.empty(0), "The worker process died.")

    def _spread(
        self, jobs: list[tuple[int, Array]], stop: threading.Event
    ) -> Iterator[tuple[int, Outcome | None]]:
        pending: dict[Future[Outcome], int] = {}
        jobs.reverse()
        lost: Exception | None = None
        try:
            while pending or (jobs and not stop.is_set()):
                try:
                    self._top_up(pending, jobs, stop)
                    for future in wait(pending, return_when=FIRST_COMPLETED).done:
                        yield pending.pop(future), self._outcome(future)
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
        self,
        pending: dict[Future[Outcome], int],
        jobs: list[tuple[int, Array]],
        stop: threading.Event,
    ) -> None:
        """Keep the workers busy or, once `stop` is set, take back what has not begun."""
        while jobs and not stop.is_set() and len(pending) < (self.local or _MOST_PENDING):
            k, batch = jobs.pop()
            pending[self._submit(batch)] = k
        if stop.is_set() and not self.local:
            for future in list(pending):
                if future.cancel():
                    del pending[future]

    def _submit(self, batch: Array) -> Future[Outcome]:
        if self.local and self._executor is None:
            import loky

            self._shipped.payload  # noqa: B018  (an unpicklable model is refused before any process starts)
            self._lifeline = Pipe(duplex=False)
            self._executor = loky.ProcessPoolExecutor(
                self.local, initializer=_die_with, initargs=(self._lifeline[0],)
            )
        try:
            return self._executor.submit(_run, self._shipped, batch)
        except Exception as error:
            if not (self.local and isinstance(error, BrokenExecutor)):
                raise ProblemError(
                    f"The workers take no runs: {error}. Start new ones, and resume."
                ) from None
            self._shut_pool()
            return self._submit(batch)

    def _outcome(self, future: Future[Outcome]) -> Outcome | None:
        try:
            return future.result()
        except Exception as error:
            if self.local and isinstance(error, BrokenExecutor):
                return None
            if isinstance(error, ProblemError):
                raise
            if type(error).__name__ == "KilledWorker":  # Dask has tried the run on several
                return Outcome({}, np.empty(0), "The worker process died.")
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
        self._shut_pool()
        if self._client is not None:
            _disconnect(self._client)
        self._executor, self.local = None, 0


def _connect(address: str) -> Any:
    if ":" not in address:
        raise ProblemError(
            f"workers is {address!r}. Give a whole number, or a Dask scheduler's address such as "
            "tcp://127.0.0.1:8786."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError("A cluster needs Dask. Install rbdo with its 'cluster' extra.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(
            f"workers is {address!r}, which is no number, and no Dask scheduler answers there ({error})."
        ) from None


def _disconnect(client: Any) -> None:
    """Dask logs a traceback when a client is closed while it seeks a lost scheduler."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


class _Shipped:
    """A call that any pickler can send, and that each worker unpacks only once."""

    def __init__(self, call: Call) -> None:
        self.call = call
        self.token = uuid.uuid4().hex

    @cached_property
    def payload(self) -> bytes:
        import cloudpickle

        try:
            return cloudpickle.dumps(self.call)
        except Exception as error:
            raise ProblemError(
                f"The model cannot be sent to workers: {error}. Open files and connections inside "
                "the model, or use one worker."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.token, self.payload, NEIGHBOURS.file)


def _unpack(token: str, payload: bytes, file: Path | None) -> _Shipped:
    if token not in _received:
        sys.dont_write_bytecode = True
        _received.clear()
        if file and file.is_file():  # a cluster's worker may hold an earlier study's modules
            NEIGHBOURS.serve(file)
        _received[token] = pickle.loads(payload)
    return _Shipped(_received[token])


def _run(shipped: _Shipped, batch: Array) -> Outcome:
    return shipped.call(batch)


def _die_with(lifeline: Connection) -> None:
    """End this worker when the study's end of a pipe closes, and send its prints to standard error."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()
