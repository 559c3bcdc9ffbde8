"""Run a solver so that it outlives neither its timeout nor the study.

A guard loads this file to clean up after a study that was killed. So it imports nothing of rbdo.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Self

import psutil

# It starts in a few milliseconds, and loads this file only when its input ends.
_GUARD = (
    "import sys; told = sys.stdin.buffer.read(); import runpy, site; site.main(); "
    "runpy.run_path(sys.argv[1])['_clean_up'](told)"
)


class Guard:
    """A process that reads a pipe from this one. The pipe closes even after `kill -9`, and it then
    removes the run's `folder` and ends the solver. It starts before either exists."""

    def __enter__(self) -> Self:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-S", "-c", _GUARD, __file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.folder = Path(tempfile.mkdtemp(prefix="rbdo-run-")).resolve()
        self.tell(self.folder)
        return self

    def tell(self, what: Path | int) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(os.fsencode(f"{what}\0"))

    def __exit__(self, *exception: object) -> None:
        with self._process:
            self._process.kill()


def run_to_end(
    words: Sequence[str],
    guard: Guard,
    out: IO[bytes],
    err: IO[bytes],
    timeout: float | None,
    settings: Mapping[str, str],
) -> int | None:
    """The program's exit code, or None if it ran out of time. `settings` join its environment."""
    process = subprocess.Popen(
        words,
        cwd=guard.folder,
        env={**_environment(guard.folder), **settings},
        stdin=subprocess.DEVNULL,
        stdout=out,
        stderr=err,
        start_new_session=True,
    )
    try:
        guard.tell(process.pid)
        # Popen.wait would poll, and would let the program run on for a while after Ctrl-C.
        waiter = threading.Thread(target=process.wait, daemon=True)
        waiter.start()
        waiter.join(timeout and min(timeout, threading.TIMEOUT_MAX))
        return process.returncode
    finally:
        if process.returncode is None:
            _end_descendants(process.pid)
        _end_group(process.pid)
        process.wait()


def _environment(folder: Path) -> dict[str, str]:
    """Ours, as if a shell had started in the folder. Make and many launchers trust $PWD."""
    inherited = {name: value for name, value in os.environ.items() if name != "OLDPWD"}
    return inherited | {"PWD": str(folder)}


def _end_descendants(pid: int) -> None:
    """End a process and all below it, since launchers such as mpirun start groups of their own."""
    with contextlib.suppress(psutil.Error):
        top = psutil.Process(pid)
        for process in (top, *top.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                process.kill()


def _end_group(pid: int) -> None:
    """End the children that have lost their parent, but not the daemons that have left its group."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _clean_up(told: bytes) -> None:
    """What a guard was told: a folder and, if the solver has started, its process."""
    folder, *pids = told.split(b"\0")
    for pid in map(int, filter(None, pids)):
        _end_descendants(pid)
        _end_group(pid)
    shutil.rmtree(os.fsdecode(folder), ignore_errors=True)
