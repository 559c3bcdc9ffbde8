"""Ctrl-C that other people's code cannot swallow."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LONGEST_WAIT = 0.2  # seconds; on Windows, Ctrl-C does not break a wait for a lock or a thread


@contextmanager
def watched(hold: bool = False) -> Iterator[Callable[[], None]]:
    """Ctrl-C in this block ends it in KeyboardInterrupt, even if code inside catches it.

    The block can ask sooner, with the function that it is given. With `hold`, it is not disturbed.
    """
    came: list[int] = []

    def check() -> None:
        if came:
            raise KeyboardInterrupt

    def note(number: int, frame: object) -> None:
        came.append(number)
        if not hold:
            raise KeyboardInterrupt

    usual = signal.default_int_handler
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) is usual
    ]
    try:
        for number in numbers:
            signal.signal(number, note)
        yield check
    finally:
        for number in numbers:
            signal.signal(number, usual)
    check()


@contextmanager
def starting_workers() -> Iterator[None]:
    """Processes that start in this block are deaf to Ctrl-C until they `listen`.

    Else one that is still importing would print a traceback.
    """
    _keep_out(True)
    try:
        yield
    finally:
        _keep_out(False)


def listen() -> None:
    """A Ctrl-C that came meanwhile is dropped: the study has had it too, and ends its workers."""
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    _keep_out(False)
    signal.signal(signal.SIGINT, usual)


def _keep_out(is_deaf: bool) -> None:
    """Children inherit this state."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, is_deaf)
    else:
        signal.pthread_sigmask(signal.SIG_BLOCK if is_deaf else signal.SIG_UNBLOCK, [signal.SIGINT])
