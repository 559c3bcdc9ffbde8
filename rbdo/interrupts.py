"""Ctrl-C that other people's code cannot swallow."""

import signal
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
