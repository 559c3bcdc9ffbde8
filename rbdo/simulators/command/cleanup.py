"""End a solver's processes, and remove its folder.

A guard loads this file to clean up after a study that was killed. So it imports nothing of rbdo.
"""

import contextlib
import os
import shutil
import signal
import stat
import sys
import time
from pathlib import Path

import psutil

BEGUN, ENDED = "begun", "ended"
_PAUSES = (0.02, 0.1, 0.4, 1.5)  # seconds
_LEADS_ELSEWHERE = 0x20000000  # in the tag of a link or a junction, whose files are not ours


def end_descendants(pid: int) -> None:
    """End a process and all below it, since launchers such as mpirun start groups of their own."""
    with contextlib.suppress(psutil.Error):
        top = psutil.Process(pid)
        for process in (top, *top.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                process.kill()


def end_group(pid: int) -> None:
    """End the children that have lost their parent, but not the daemons that have left its group."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def remove_tree(folder: str | Path) -> None:
    """Windows keeps read-only files, and those of a process that has not quite ended."""
    shutil.rmtree(folder, ignore_errors=True)
    for pause in _PAUSES if sys.platform == "win32" else ():
        if not os.path.exists(folder):
            return
        time.sleep(pause)
        _make_writable(folder)
        shutil.rmtree(folder, ignore_errors=True)


def _make_writable(path: str | Path) -> None:
    with contextlib.suppress(OSError):
        if getattr(os.lstat(path), "st_reparse_tag", 0) & _LEADS_ELSEWHERE:
            return
        os.chmod(path, stat.S_IRWXU)
        for name in os.listdir(path):
            _make_writable(os.path.join(path, name))


def after_the_study(told: bytes) -> None:
    """A guard was told folders, each with a state. The last state of each one counts."""
    words = os.fsdecode(told).split("\0")
    for folder, state in dict(zip(words[::2], words[1::2], strict=False)).items():
        if state.isdigit():
            end_descendants(int(state))
            end_group(int(state))
        if state != ENDED:
            remove_tree(folder)
