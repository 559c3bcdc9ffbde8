"""Notice runs that pass their numbers through the same file at the same time.

Threads share a working folder, and all workers share absolute paths. Python's audit events tell
which files a run opens, and when it starts a program.
"""

import bisect
import functools
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.execution.private_folder import PrivateFolder
from rbdo.store.database import FILE_NAME

_CLOCK_LAG = 0.02  # seconds; files are dated by a clock that ticks only a hundred times a second
_STARTS_A_PROGRAM = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn")
_EVENTS = frozenset(("open", "os.rename", "os.remove", "os.chdir", *_STARTS_A_PROGRAM))
_CARRY_NO_NUMBERS = (".pyc", ".lock", FILE_NAME, f"{FILE_NAME}-wal")
_thread = threading.local()


@dataclass(frozen=True)
class Use:
    """The scratch files of one run, and when it began and ended."""

    files: frozenset[str]
    start: float
    end: float


class Trace:
    """What one run does with files. Scratch is what it, or its program, writes and then reads."""

    def __init__(self, folder: PrivateFolder | None, study_start: float) -> None:
        self._folder = folder
        self._start = time.time()
        self._fresh_after = max(self._start - _CLOCK_LAG, study_start)
        self._scratch: set[str] = set()
        self._written: set[Path] = set()
        self._appended: set[Path] = set()
        self._program_folders: set[Path] = set()

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            self._opened(_absolute(arguments[0]), arguments[2])
        elif event == "os.rename":
            self._opened(_absolute(arguments[1]), os.O_WRONLY)
        elif event == "os.remove":
            if self._folder and arguments[1] < 0:  # else the name is relative to another folder
                self._folder.before_writing(_absolute(arguments[0]), keeps_content=True)
        elif event == "os.chdir":
            self._scratch.add(f"the working folder of process {os.getpid()}, by os.chdir,")
        else:
            folder = arguments[2] if event == "subprocess.Popen" else None
            self._program_folders.add(_absolute(folder or "."))
            self._count(*(path for path in self._written if path.suffix != ".log"))

    def use(self) -> Use:
        if not self._scratch:  # a program may be alone in knowing its files
            for folder in self._program_folders:
                with suppress(OSError):
                    self._count(*filter(self._may_be_a_programs, folder.iterdir()))
        return Use(frozenset(self._scratch), self._start, time.time())

    def _opened(self, path: Path, flags: int) -> None:
        if path.exists() and not path.is_file():
            return
        if flags & os.O_APPEND:
            self._appended.add(path)
            if self._folder:
                self._folder.before_appending(path)
        elif flags & (os.O_WRONLY | os.O_RDWR):
            self._written.add(path)
            if self._folder:
                self._folder.before_writing(path, keeps_content=not flags & os.O_TRUNC)
            if flags & os.O_RDWR and flags & os.O_TRUNC:
                self._count(path)
        elif path in self._written or (self._program_folders and self._is_fresh(path)):
            self._count(path)

    def _count(self, *paths: Path) -> None:
        real = map(os.path.realpath, paths)
        self._scratch.update(path for path in real if not path.endswith(_CARRY_NO_NUMBERS))

    def _is_fresh(self, path: Path) -> bool:
        with suppress(OSError):
            is_stored = path.is_file() and path.parts[1] not in ("proc", "sys")
            return is_stored and path.stat().st_mtime > self._fresh_after
        return False

    def _may_be_a_programs(self, path: Path) -> bool:
        is_log = path.suffix == ".log" or path in self._appended
        return self._is_fresh(path) and not is_log and not _takes_our_prints(path)


def _absolute(name: Any) -> Path:
    return Path(os.path.abspath(os.fsdecode(name)))


def _takes_our_prints(path: Path) -> bool:
    with suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
    return False


@contextmanager
def traced(trace: Trace) -> Iterator[None]:
    """Tell `trace` what this thread does."""
    _listen()
    _thread.trace = trace
    try:
        yield
    finally:
        _thread.trace = None


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (trace := getattr(_thread, "trace", None)):
        _thread.trace = None  # it opens files itself
        try:
            with suppress(OSError, TypeError, ValueError):  # a descriptor, or a name that is none
                trace.note(event, arguments)
        finally:
            _thread.trace = trace


class SharedScratch(ProblemError):
    """Runs may have read each other's numbers. Those at `points` must not be kept."""

    def __init__(self, file: str, points: list[Array]) -> None:
        super().__init__(
            f"Two runs used {file} at the same time, so each may have read the other's numbers. "
            "They are not kept. Workers with one thread each, as with workers=4, keep files with "
            "relative names apart. Or give each run a temporary folder, or use one worker. If the "
            "file is only a log, name it *.log."
        )
        self.points = points


class Ledger:
    """Which runs used each scratch file, and when."""

    def __init__(self) -> None:
        self._spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self._points: dict[str, list[Array]] = defaultdict(list)

    def enter(self, use: Use, points: Array) -> None:
        for file in sorted(use.files):
            spans = self._spans[file]
            at = bisect.bisect(spans, (use.start, use.end))
            neighbours = spans[max(at - 1, 0) : at + 1]
            if any(start < use.end and use.start < end for start, end in neighbours):
                raise SharedScratch(file, self._points[file])
            spans.insert(at, (use.start, use.end))
            self._points[file] += list(points)
