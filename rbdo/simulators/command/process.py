"""Run a solver so that it outlives neither its timeout nor the study."""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import IO, Self

import psutil

from rbdo.interrupts import LONGEST_WAIT
from rbdo.simulators.command import cleanup
from rbdo.simulators.command.batch_file import is_batch_file, through_cmd
from rbdo.simulators.command.windows_job import in_a_job

# It starts in a few milliseconds, and loads cleanup.py only when its input ends.
_GUARD = (
    "import sys; told = sys.stdin.buffer.read(); import runpy, site; site.main(); "
    "runpy.run_path(sys.argv[1])['after_the_study'](told)"
)
_PYTHON = [sys.executable, "-P", "-S", "-c"]
# A guard leaves the study's process tree, since a pool that loses one worker kills the others'
# whole trees. What starts _APART gets no Ctrl-C, which would pass for a failure of the solver.
if sys.platform == "win32":
    _APART = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    _SUSPENDED = 0x4
    _LEAVE = "import subprocess as s, sys; s.Popen(sys.argv[1:], stdin=0, stdout=1, stderr=2)"
    _START_GUARD = [*_PYTHON, _LEAVE, *_PYTHON, _GUARD]
else:
    _APART = _SUSPENDED = 0
    _START_GUARD = [*_PYTHON, f"import os; os.fork() and os._exit(0); {_GUARD}"]


@cache
def _pipe_to_guard(of_process: int) -> int:
    """Each process has one guard, from its first run on. The pipe closes even after `kill -9`."""
    read, write = os.pipe()
    starter = subprocess.Popen(
        [*_START_GUARD, cleanup.__file__],
        cwd=Path(__file__).anchor,
        stdin=read,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=_APART,
    )
    os.close(read)
    starter.wait()
    return write


class Guard:
    """If this process dies within the block, another removes the run's `folder` and ends its solver."""

    def __enter__(self) -> Self:
        self._pipe = _pipe_to_guard(os.getpid())
        self.folder = Path(tempfile.mkdtemp(prefix="rbdo-run-")).resolve()
        self.tell(cleanup.BEGUN)
        return self

    def tell(self, state: str | int) -> None:
        """A number is the solver's process."""
        with contextlib.suppress(OSError):
            os.write(self._pipe, os.fsencode(f"{self.folder}\0{state}\0"))

    def __exit__(self, *exception: object) -> None:
        self.tell(cleanup.ENDED)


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
        through_cmd(words) if is_batch_file(words[0]) else words,
        cwd=guard.folder,
        env={**_environment(guard.folder), **settings},
        stdin=subprocess.DEVNULL,
        stdout=out,
        stderr=err,
        start_new_session=True,
        creationflags=_APART | _SUSPENDED,  # it must start no child before it is in its job
    )
    with contextlib.ExitStack() as stack:
        try:
            if sys.platform == "win32":  # its number is soon another's, so the guard is not told
                stack.enter_context(in_a_job(process.pid))
                psutil.Process(process.pid).resume()
            else:
                guard.tell(process.pid)
            _wait(process, timeout or math.inf)
            return process.returncode
        finally:
            if process.returncode is None:
                cleanup.end_descendants(process.pid)
            cleanup.end_group(process.pid)
            stack.close()
            process.wait()


def _wait(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Popen.wait would poll, and would let the program run on for a while after Ctrl-C."""
    waiter = threading.Thread(target=process.wait, daemon=True)
    waiter.start()
    deadline = time.monotonic() + seconds
    while waiter.is_alive() and (left := deadline - time.monotonic()) > 0:
        waiter.join(min(left, LONGEST_WAIT))


def _environment(folder: Path) -> dict[str, str]:
    """Ours, as if a shell had started in the folder. Make and many launchers trust $PWD."""
    inherited = {name: value for name, value in os.environ.items() if name != "OLDPWD"}
    return inherited | {"PWD": str(folder)}
