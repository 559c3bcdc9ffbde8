"""Find a problem by its packaged name, or in a TOML or Python file."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

import cloudpickle

from rbdo.errors import ProblemError, located, suggest
from rbdo.problem.file import load_file
from rbdo.problem.problem import Problem
from rbdo.problems import CATALOGUE
from rbdo.simulators.neighbours import FILE_MODULE
from rbdo.simulators.python_file import run_file
from rbdo.study.study import ProblemFound, only_looking


def load(source: str | Path, **arguments: Any) -> Problem:
    """A packaged problem, or the one in a file.

    A `.py` file is run, and so is the code that a `.toml` file names. Read them first.

    Parameters
    ----------
    source
        A name that `rbdo list` shows, or the path of a `.toml` or `.py` file.
    **arguments
        Options of a packaged problem, such as `count=300` for "hundred-inputs".

    Examples
    --------
    >>> import rbdo
    >>> list(rbdo.load("short-column").design)
    ['width', 'depth']
    """
    name, path = str(source), Path(source)
    if name in CATALOGUE:
        module = importlib.import_module(f"rbdo.problems.{CATALOGUE[name][0]}")
        return getattr(module, name.replace("-", "_"))(**arguments)
    if not os.path.isfile(path):
        files = [str(file) for kind in ("toml", "py") for file in path.parent.glob(f"*.{kind}")]
        raise ProblemError(
            f"There is no file or packaged problem {name!r}. {suggest(name, [*files, *CATALOGUE])}"
        )
    return _from_python(path) if path.suffix.lower() == ".py" else load_file(path)


def _from_python(path: Path) -> Problem:
    """The file's `problem`. A script that goes on to solve it is stopped there."""
    with located(str(path)):
        try:
            with only_looking():
                names = vars(run_file(path)[0])
        except ProblemFound as found:
            names = {"problem": found.problem}
        finally:
            for module in list(sys.modules.values()):  # workers cannot import it by name
                if getattr(module, "__name__", "").startswith(FILE_MODULE):
                    cloudpickle.register_pickle_by_value(module)
        problems = [value for value in names.values() if isinstance(value, Problem)]
        if isinstance(names.get("problem"), Problem):
            return names["problem"]
        if len(problems) != 1:
            raise ProblemError(
                "It must define one rbdo.Problem at its top level, or name one 'problem'."
            )
        return problems[0]
