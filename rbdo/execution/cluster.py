"""A Dask cluster as an executor.

Dask's own leaves a future unresolved for ever if a worker dies with a finished result, and the
second attempt ends in an error.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from rbdo.errors import ModelError, ProblemError

# Seconds without any worker after which none is expected back. A nanny restarts one in a few.
PATIENCE = 60.0
ROLL_CALL = 0.5  # seconds between two counts of the workers, each a message to the scheduler
# Dask blames a death on all runs that were sent to the worker, so each thread gets one in reserve.
_RUNS_PER_THREAD = 2


class WorkerDied(Exception):
    """The run's worker died, by its fault or by another's."""


class Cluster(Executor):
    """`given` is a Dask client, cluster or address. `capacity` is how many runs to send at once."""

    def __init__(self, given: Any) -> None:
        self._is_ours = not hasattr(given, "get_executor")
        self._client = (
            _connect(getattr(given, "scheduler_address", given)) if self._is_ours else given
        )
        self.capacity = _RUNS_PER_THREAD
        self._last_manned: float | None = None
        self._counted = -ROLL_CALL

    @staticmethod
    def takes(workers: Any) -> bool:
        marks = ("scheduler_address", "get_executor")
        return isinstance(workers, str) or any(hasattr(workers, mark) for mark in marks)

    @property
    def size(self) -> int:
        """How many threads its workers have now, or 1 if none has come yet."""
        self.count_workers()
        return self.capacity // _RUNS_PER_THREAD

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task, future = self._client.submit(fn, *args, pure=False, **kwargs), Future[Any]()
        future.add_done_callback(partial(_cancel_with, task))
        threading.Thread(target=_pass_on, args=(task, future), daemon=True).start()
        return future

    def begin_batch(self) -> None:
        """Workers are awaited for as long as it takes, since they may stand in a queue."""
        self._last_manned, self._counted = None, -ROLL_CALL
        self.count_workers()

    def count_workers(self) -> None:
        """Follow the cluster's size, and give up if all its workers have gone and stay away."""
        if time.monotonic() - self._counted < ROLL_CALL:
            return
        threads, self._counted = 0, time.monotonic()
        with suppress(Exception):  # a lost scheduler shows in the runs themselves
            threads = sum(self._client.nthreads().values())
        self.capacity = _RUNS_PER_THREAD * max(threads, 1)
        if threads:
            self._last_manned = time.monotonic()
        elif self._last_manned and time.monotonic() - self._last_manned > _patience():
            raise ModelError(
                f"The cluster has had no worker for {_patience():g} s. Start new ones; --resume "
                "goes on from the stored runs. To wait longer, set Dask's no-workers-timeout."
            )

    def close(self) -> None:
        """Dask logs a traceback when a client is closed while it seeks a lost scheduler."""
        if self._is_ours:
            logger = logging.getLogger("distributed.client")
            was_disabled, logger.disabled = logger.disabled, True
            try:
                self._client.close()
            finally:
                logger.disabled = was_disabled


def _patience() -> float:
    import dask.config
    from dask.utils import parse_timedelta

    chosen = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    return parse_timedelta(chosen) if chosen else PATIENCE


def _pass_on(task: Any, future: Future[Any]) -> None:
    from distributed import KilledWorker

    result = None
    failure: Exception | None = None
    try:
        result = task.result()
    except KilledWorker:
        failure = WorkerDied()
    except BaseException as error:  # a cancelled task may end in one that is no Exception
        failure = error if isinstance(error, Exception) else RuntimeError(repr(error))
    if future.set_running_or_notify_cancel():
        if failure is None:
            future.set_result(result)
        else:
            future.set_exception(failure)


def _cancel_with(task: Any, future: Future[Any]) -> None:
    if future.cancelled():
        with suppress(Exception):  # the scheduler may be gone
            task.cancel()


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
