"""Set rbdo up in .venv, and run its demo or its tests. It needs only Python 3.11 or newer."""

from __future__ import annotations  # so that an older Python gets as far as the check

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
_PYTEST = ["pytest", "-q", "-n", "2", "--dist", "worksteal"]
# Whether each task needs the developers' packages, and the module that it runs.
TASKS = {
    "demo": (False, ["rbdo", "solve", "ten-bar-truss"]),
    "test": (True, _PYTEST),
    "studies": (True, [*_PYTEST, "benchmarks/studies"]),
    "install": (False, []),
    "install-dev": (True, []),
}


def set_up(venv: Path, for_developers: bool) -> Path:
    """The environment's Python. A stamp says that it is as new as pyproject.toml."""
    python = venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamps = [venv / "installed", venv / "installed-dev"][: 1 + for_developers]
    changed = (ROOT / "pyproject.toml").stat().st_mtime
    if python.exists() and stamps[-1].exists() and stamps[-1].stat().st_mtime >= changed:
        return python
    print(f"Setting up {venv}. This can take a few minutes.", flush=True)
    if not python.exists() and (venv / "pyvenv.cfg").exists():
        sys.exit(f"{venv} was made by another system, or by a Python that is gone. Delete it.")
    # A first attempt may have ended before pip was in place.
    is_new = not (python.exists() and python.with_stem("pip").exists())
    if is_new and subprocess.call([sys.executable, "-m", "venv", str(venv)]):
        sys.exit(f"Cannot make {venv}. Check that you may write there, and that Python has venv.")
    package = ".[dev]" if for_developers else "."
    if subprocess.call([str(python), "-m", "pip", "install", "--quiet", "-e", package], cwd=ROOT):
        sys.exit("pip could not install rbdo's packages. Mend what it says above, and try again.")
    for stamp in stamps:
        stamp.touch()
    return python


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"rbdo needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", metavar="DIR", type=Path, default=ROOT / ".venv")
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("options", nargs=argparse.REMAINDER, help="more for rbdo or pytest")
    arguments = parser.parse_args()
    for_developers, module = TASKS[arguments.task]
    python = set_up(arguments.venv.absolute(), for_developers)
    if not module:
        return 0
    task = subprocess.Popen([str(python), "-m", *module, *arguments.options], cwd=ROOT)
    try:
        return task.wait()
    except KeyboardInterrupt:  # the task has got it too, and needs time to end tidily
        return task.wait()


if __name__ == "__main__":
    sys.exit(main())
