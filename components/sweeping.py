"""Solve a problem for each value of one parameter, reusing all earlier runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rbdo.analysis.drafts import UNFINISHED
from rbdo.analysis.options import RunOptions, open_study, saved
from rbdo.components.design_group import solved
from rbdo.components.drivers import DRIVERS
from rbdo.errors import ProblemError, located, require_choice
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.design import as_numbers
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Result, Sweep
from rbdo.study.goal import require_goal
from rbdo.study.study import Study

MAX_POINTS = 200


def sweep(
    problem: Problem,
    parameter: str,
    values: Sequence[float],
    method: Method | str | None = None,
    driver: str = "slsqp",
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Solve for each value of one of the problem's `parameters`, from the optimum before it.

    Runs are shared unless the model itself reads the parameter.
    """
    method = chosen(method, problem)
    require_choice("driver", driver, DRIVERS)
    require_goal(problem)
    scalars = [name for name, value in problem.parameters.items() if not np.ndim(value)]
    if not scalars:
        raise ProblemError(
            "A sweep varies a named number. Add one under parameters, and use it in a formula."
        )
    require_choice("parameter", parameter, scalars)
    numbers = np.ravel(as_numbers("values", values)).tolist()
    if not 2 <= len(numbers) <= MAX_POINTS:
        raise ProblemError(f"A sweep takes from 2 to {MAX_POINTS} values, not {len(numbers)}.")
    problems = [_with_value(problem, parameter, number) for number in numbers]
    for own in problems:
        own.fingerprint  # noqa: B018  (all are taken before any run)
    points: list[Result] = []
    earlier: Study | None = None

    def so_far(latest: Result) -> Sweep:
        found = Sweep.of(parameter, numbers, [*points, latest])
        return replace(found, status="stopped", message=f"{found.message} {UNFINISHED}")

    for number, own in zip(numbers, problems, strict=True):
        start: Any = points[-1].design if points else None
        with open_study(own, method, seed, driver, options, start, earlier) as earlier:
            earlier.say(f"{parameter} = {number:g}")
            points.append(solved(earlier, method, driver, so_far))
        if earlier.interrupted:
            break
    return saved(Sweep.of(parameter, numbers, points), options)


def _with_value(problem: Problem, parameter: str, number: float) -> Problem:
    with located(f"With {parameter} = {number:g}"):
        return replace(problem, parameters={**problem.parameters, parameter: number})
