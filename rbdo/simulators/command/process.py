"""Run a solver so that it outlives neither its timeout nor the study.

Run as a script, this file cleans up after a study that was killed. So it imports nothing of rbdo.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import psutil

# It starts in a few milliseconds, and loads this file only when its input ends.
_GUARD = (
    "import sys; sys.stdin.read(); import runpy, site; site.main(); "
    "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
)


def run_to_end(
    words: Sequence[str],
    folder: Path,
    out: IO[bytes],
    err: IO[bytes],
    timeout: float | None,
    settings: Mapping[str, str],
) -> int | None:
    """The program's exit code, or None if it ran out of time. `settings` join its environment."""
    process = subprocess.Popen(
        words,
        cwd=folder,
        env={**_environment(folder), **settings},
        stdin=subprocess.DEVNULL,
        stdout=out,
        stderr=err,
        start_new_session=True,
    )
    with contextlib.ExitStack() as stack:
        try:
            guard = stack.enter_context(_start_guard(process.pid, folder))
            stack.callback(guard.kill)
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


def _start_guard(pid: int, folder: Path) -> subprocess.Popen[bytes]:
    """A process that reads a pipe from this one. The pipe closes even after `kill -9`."""
    return subprocess.Popen(
        [sys.executable, "-P", "-S", "-c", _GUARD, __file__, str(pid), str(folder)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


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


if __name__ == "__main__":
    _end_descendants(int(sys.argv[1]))
    _end_group(int(sys.argv[1]))
    shutil.rmtree(sys.argv[2], ignore_errors=True)
