"""Keep a second study out of a folder, with no file of its own, and let viewers in.

The system lifts these locks when their process ends, however it ends.
"""

import os
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_SPARE_BYTE = 1 << 29  # SQLite locks only bytes from 2**30 on
_UNUSED_BYTE = (1 << 30) + 512  # past SQLite's own locks, on the page that it leaves empty
_held: set[int] = set()


@contextmanager
def locked(database: Path) -> Iterator[bool]:
    """Gives whether the system has such locks. Raises BlockingIOError if another study has them.

    Close the database first: to close any handle of a file lifts SQLite's locks on it.
    """
    with ExitStack() as stack:
        try:
            _lock(database, stack)
            has_locks = True
        except BlockingIOError:
            raise
        except (OSError, ImportError):
            has_locks = False
        yield has_locks


if sys.platform == "win32":

    def _lock(database: Path, stack: ExitStack) -> None:
        """Nobody can read a locked byte here, so it is one that never holds data."""
        import msvcrt

        # To open it as text would cut off a last byte that looks like Ctrl-Z.
        handle = _opened(database, os.O_RDWR | os.O_CREAT | os.O_BINARY, stack)
        os.lseek(handle, _UNUSED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:

    def _lock(database: Path, stack: ExitStack) -> None:
        import fcntl

        fcntl.flock(_opened(database.parent, os.O_RDONLY, stack), fcntl.LOCK_EX | fcntl.LOCK_NB)
        if sys.platform == "linux":  # on a shared disk, other machines see only a lock on a file
            span = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, _SPARE_BYTE, 1, 0)
            fcntl.fcntl(_opened(database, os.O_RDWR | os.O_CREAT, stack), fcntl.F_OFD_SETLK, span)


def _opened(path: Path, flags: int, stack: ExitStack) -> int:
    _held.add(handle := os.open(path, flags, 0o644))
    stack.callback(_release, handle)
    return handle


def _release(*handles: int) -> None:
    for handle in _held.intersection(handles):
        _held.remove(handle)
        with suppress(OSError):
            os.close(handle)


if hasattr(os, "register_at_fork"):  # a forked worker may outlive its study
    os.register_at_fork(after_in_child=lambda: _release(*_held))
