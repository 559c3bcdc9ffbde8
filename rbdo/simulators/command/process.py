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
from functools import cache
from pathlib import Path
from typing import IO, Self

import psutil

# It forks to leave the study's process tree, since a pool that loses one worker kills the others'
# whole trees. It starts in a few milliseconds, and loads this file only when its input ends.
_GUARD = (
    "import os, sys; hasattr(os, 'fork') and os.fork() and os._exit(0); "
    "told = sys.stdin.buffer.read(); import runpy, site; site.main(); "
    "runpy.run_path(sys.argv[1])['_clean_up'](told)"
)
_BEGUN, _ENDED = "begun", "ended"


@cache
def _pipe_to_guard(of_process: int) -> int:
    """Each process has one guard, from its first run on. The pipe closes even after `kill -9`."""
    read, write = os.pipe()
    starter = subprocess.Popen(
        [sys.executable, "-P", "-S", "-c", _GUARD, __file__],
        cwd=Path(__file__).anchor,
        stdin=read,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    os.close(read)
    if hasattr(os, "fork"):
        starter.wait()
    return write


class Guard:
    """If this process dies within the block, another removes the run's `folder` and ends its solver."""

    def __enter__(self) -> Self:
        self._pipe = _pipe_to_guard(os.getpid())
        self.folder = Path(tempfile.mkdtemp(prefix="rbdo-run-")).resolve()
        self.tell(_BEGUN)
        return self

    def tell(self, state: str | int) -> None:
        """A number is the solver's process."""
        with contextlib.suppress(OSError):
            os.write(self._pipe, os.fsencode(f"{self.folder}\0{state}\0"))

    def __exit__(self, *exception: object) -> None:
        self.tell(_ENDED)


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
    """A guard was told folders, each with a state. The last state of each one counts."""
    words = os.fsdecode(told).split("\0")
    for folder, state in dict(zip(words[::2], words[1::2], strict=False)).items():
        if state.isdigit():
            _end_descendants(int(state))
            _end_group(int(state))
        if state != _ENDED:
            shutil.rmtree(folder, ignore_errors=True)
