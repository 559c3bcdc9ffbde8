"""Discrete design variables that the model itself reads, so that it cannot be run between values."""

from contextlib import suppress

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem


def discrete_and_read(problem: Problem) -> Array:
    """Which design variables are discrete and reach the model itself, so cannot be relaxed."""
    design, columns = problem.space.design, problem.model_columns
    found, start = np.zeros(len(design), dtype=bool), InputsAtDesign(problem.space, design.start)
    direct = columns[columns >= start.count]
    for k in design.discrete if len(direct) else ():
        found[k] = start.fixed_by_design[direct - start.count, k].any()
        for by in (-np.inf, -1, 1, np.inf):  # a formula between them may be level at the start
            moved = design.allowed(design.start, np.where(np.arange(len(design)) == k, by, 0))
            with suppress(ProblemError):
                other = InputsAtDesign(
                    problem.space, moved if np.isfinite(moved).all() else design.start
                )
                found[k] |= (other.centre != start.centre)[direct].any()
    return found


def require_continuous(problem: Problem, who: str) -> None:
    """Refuse a discrete variable that the model reads, for `who` would vary it continuously."""
    if problem.model is not None and (read := discrete_and_read(problem)).any():
        raise ProblemError(
            f"{who} would run the model between the allowed values of "
            f"{problem.space.design.names[read.argmax()]}. Use solve or analyze with Adaptive(), "
            "the default method."
        )
