"""Find the program that a command names."""

import os
import shutil
import sys
from pathlib import Path

from rbdo.errors import ProblemError

_ENDINGS = (".com", ".exe", ".bat", ".cmd")  # what Windows can start, in its own order


def find_program(name: str, home: Path) -> Path:
    """It lies in `home`, or else on the PATH."""
    if found := _which(str(home / name)) or _which(name):
        return Path(os.path.abspath(found))  # $PATH may hold relative folders
    if not os.path.exists(home / name):
        cure = "Give each word as an item of its own." if " " in name else "Check its path."
    elif sys.platform == "win32":
        cure = "Windows starts only programs and batch files. Name its interpreter first."
    else:
        cure = "Make it executable, or name its interpreter first."
    raise ProblemError(f"command: the program {name!r} cannot be run. {cure}")


def is_installed(program: Path, home: Path) -> bool:
    """Whether a program is the machine's, such as an interpreter, and so no part of the model."""
    usual = (_which(program.name), sys.executable)
    if program.resolve().is_relative_to(home) and not program.is_relative_to(sys.prefix):
        return False
    return any(path and Path(path).resolve() == program.resolve() for path in usual)


def why_it_may_not_start() -> str:
    if sys.platform == "win32":
        return "Check that it is a program for Windows, or name its interpreter first."
    return (
        "A script needs a first line such as #!/bin/sh, and Unix line endings; or name its "
        "interpreter first."
    )


def _which(name: str) -> str | None:
    """On Windows, shutil's takes any file for a program, and looks in the working folder first."""
    if sys.platform != "win32":
        return shutil.which(name)
    if name == "python3":  # there, that name only opens the Microsoft Store
        return sys.executable
    endings = ("",) if name.lower().endswith(_ENDINGS) else _ENDINGS
    folders = [""] if os.path.dirname(name) else [f.strip('"') for f in os.get_exec_path() if f]
    places = (os.path.join(folder, name + ending) for folder in folders for ending in endings)
    return next(filter(os.path.isfile, places), None)
