"""How a call reaches a worker, and how the worker runs it."""

import os
import pickle
import platform
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from rbdo.errors import ProblemError
from rbdo.execution.copied_folder import CopiedFolder
from rbdo.execution.linked_folder import LinkedFolder
from rbdo.execution.private_folder import PREFIX, PrivateFolder, clear_away, discard
from rbdo.execution.scratch import Trace, Use, traced
from rbdo.interrupts import listen
from rbdo.simulators.call import Call, Job, Outcome
from rbdo.simulators.command.command import Command
from rbdo.simulators.neighbours import NEIGHBOURS

_TIME_TO_DIE = 0.1  # seconds; a killed study's pipes close a moment before its children are orphans


@dataclass(frozen=True)
class Sender:
    """The study that a call comes from. Its `folder` holds the private folders on its machine."""

    folder: Path
    process: tuple[str, int]
    start: float


class Parcel:
    """A call that any pickler can send. Threads take it as it is."""

    def __init__(self, call: Call) -> None:
        self.call = call
        self.sender = Sender(Path(tempfile.mkdtemp(prefix=PREFIX)), _this_process(), time.time())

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
        return _Packed, (self.sender, self.payload, NEIGHBOURS.file)

    def close(self) -> None:
        clear_away(self.sender.folder)


@dataclass(frozen=True)
class _Packed:
    """A parcel on its way. A scheduler passes it on unopened."""

    sender: Sender
    payload: bytes
    file: Path | None

    @property
    def call(self) -> Call:
        return _WORKER.unpacked(self)


def run_parcel(parcel: Parcel | _Packed, batch: Job) -> tuple[Outcome, Use | None]:
    call, sender = parcel.call, parcel.sender
    if isinstance(call.model, Command):  # it makes a folder for each run
        return call(batch), None
    is_at_home = sender.process == _this_process()  # the study's own process must not move
    with nullcontext() if is_at_home else _WORKER.in_private_folder(sender) as folder:
        with traced(trace := Trace(folder, sender.start)):
            outcome = call(batch)
        return outcome, trace.use()


class _Worker:
    """What this process keeps of the latest study, for all its threads."""

    def __init__(self) -> None:
        self._lock = threading.Condition()
        self._calls: dict[Sender, Call] = {}
        self._sender: Sender | None = None
        self._folder: PrivateFolder | None = None
        self._home = Path()
        self._running = 0

    def unpacked(self, packed: _Packed) -> Call:
        with self._lock:
            if packed.sender not in self._calls:
                sys.dont_write_bytecode = True
                if packed.file and packed.file.is_file():  # it may hold an earlier study's modules
                    NEIGHBOURS.serve(packed.file)
                self._calls = {packed.sender: pickle.loads(packed.payload)}
            return self._calls[packed.sender]

    @contextmanager
    def in_private_folder(self, sender: Sender) -> Iterator[PrivateFolder | None]:
        """The process stays there while any of its threads runs. Another study waits its turn."""
        with self._lock:
            self._lock.wait_for(lambda: sender == self._sender or not self._running)
            if sender != self._sender:
                self._sender, self._folder = sender, None
                with suppress(OSError):  # it then runs in place, where a clash is still noticed
                    self._home = Path.cwd()
                    self._folder = _private_folder(self._home, sender.folder)
            if self._folder and not self._running:
                _go_to(self._folder.path)
            self._running += 1
        try:
            yield self._folder
        finally:
            self._leave()

    def _leave(self) -> None:
        with self._lock:
            self._running -= 1
            self._lock.notify_all()
            if self._folder:
                self._folder.hand_on_logs()
                if not self._running:
                    _go_to(self._home)

    def abandon(self) -> None:
        """Windows removes no folder that a process is in, so each worker removes its own."""
        if self._folder:
            with suppress(OSError):
                os.chdir(self._home)
            self._folder.remove()


_WORKER = _Worker()


def _private_folder(home: Path, parent: Path) -> PrivateFolder | None:
    if sys.platform != "win32":
        return LinkedFolder(home, parent)
    try:
        return CopiedFolder(home, parent)
    except OSError as error:
        print(
            f"Warning: A worker runs in {home} itself, since no copy can be made beside it: "
            f"{error.strerror}. If the model writes scratch files, start in a small folder inside "
            "one of your own.",
            file=sys.stderr,
        )
        return None


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _go_to(folder: Path) -> None:
    os.chdir(folder)
    os.environ["PWD"] = str(folder)


def die_with(lifeline: Connection, sender: Sender) -> None:
    """End this worker when the study's end of a pipe closes, and send its prints to standard error."""
    parent = os.getppid()

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        time.sleep(_TIME_TO_DIE)
        if os.getppid() != parent or not psutil.pid_exists(parent):  # Windows adopts no orphans
            _WORKER.abandon()
            discard(sender.folder)
        os._exit(1)

    with suppress(OSError):  # on Windows a worker may have no such streams
        os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()
    listen()
