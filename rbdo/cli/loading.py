"""Find a problem by its packaged name."""

import importlib
from typing import Any

from rbdo.errors import ProblemError, suggest
from rbdo.problem.problem import Problem
from rbdo.problems import CATALOGUE


def load(name: str, **arguments: Any) -> Problem:
    """A packaged problem. `arguments` go to the function that builds it."""
    if name not in CATALOGUE:
        raise ProblemError(f"There is no packaged problem {name!r}. {suggest(name, CATALOGUE)}")
    module = importlib.import_module(f"rbdo.problems.{CATALOGUE[name][0]}")
    return getattr(module, name.replace("-", "_"))(**arguments)
