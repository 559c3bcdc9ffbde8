"""Keep HiGHS quiet. In SciPy 1.17 it prints a line for its own developers, whatever its options."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_STDOUT = 1
_CHATTER = re.compile(rb"HighsMipSolverData::.*\n")
_lock = threading.Lock()  # the descriptor is the whole process's


@contextmanager
def without_chatter() -> Iterator[None]:
    """Hold back standard output. What other threads write meanwhile is passed on afterwards."""
    with _lock, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard output, or no room for a file
            saved = os.dup(_STDOUT)
            stack.callback(os.close, saved)
            held = stack.enter_context(tempfile.TemporaryFile())
            stack.callback(_restore, saved, held)
            os.dup2(held.fileno(), _STDOUT)
        yield


def _restore(saved: int, held: IO[bytes]) -> None:
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
    os.dup2(saved, _STDOUT)
    held.seek(0)
    if rest := _CHATTER.sub(b"", held.read()):
        os.write(_STDOUT, rest)
