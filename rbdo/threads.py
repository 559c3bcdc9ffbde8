"""The loop's matrices are small, so it computes on one BLAS thread. The model keeps its own.

More threads only wait for each other, and for far longer where workers keep the cores busy.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property

from threadpoolctl import ThreadpoolController


class _Limit:
    """It holds for the whole process, so it counts the studies that are computing in any thread."""

    def __init__(self) -> None:
        self._lock, self._computing, self._undo = threading.Lock(), 0, ExitStack()

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def _count(self, change: int) -> None:
        with self._lock:
            self._undo.close()
            self._computing += change
            if self._computing > 0:
                self._undo.callback(self._blas.limit(limits=1).restore_original_limits)

    @contextmanager
    def counted(self, change: int) -> Iterator[None]:
        self._count(change)
        try:
            yield
        finally:
            self._count(-change)


_LIMIT = _Limit()


def one_thread() -> AbstractContextManager[None]:
    return _LIMIT.counted(1)


def own_threads() -> AbstractContextManager[None]:
    """Lifts that limit, for runs of the model."""
    return _LIMIT.counted(-1)
