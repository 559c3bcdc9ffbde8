"""Solve a problem for each value of one parameter, reusing all earlier runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rbdo.components.drivers import DRIVERS
from rbdo.components.solving import solved
from rbdo.errors import ProblemError, located, require_choice
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.design import as_numbers
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Result, Sweep
from rbdo.study.goal import require_goal
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.opening import RunOptions, open_session, saved
from rbdo.workflow.session import Session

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
    """Solve for each value of one parameter, from the optimum before it, to show a trade-off.

    Runs are shared unless the model itself reads the parameter.

    Parameters
    ----------
    problem
        An `rbdo.Problem` with design variables and an objective.
    parameter
        The name of one of the problem's `parameters`.
    values
        From 2 to 200 values of it, in the order in which to solve.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    driver
        The optimizer that moves the design on the surrogate: "slsqp" or "feasible-directions".
    seed
        The same seed and settings give the same result.
    workers
        How many local processes run the model; 1 by default. Or a `concurrent.futures.Executor`, or
        a Dask client, cluster or address.
    out
        A folder in which each run is stored as it finishes, and then the result and its report. By
        default nothing is written.
    resume
        Whether to go on from the runs that are stored in `out`, and repeat none of them.
    retries
        How often to repeat a failed run; 0 by default.
    on_failure
        At a failed run, "stop" with a `ModelError`, which is the default; "count" the run as a
        failure of the design; or "skip" it as lost, and make another in its place.
    known
        Earlier runs to learn from: the path of a CSV file, a dict of columns or a DataFrame. They
        train the surrogate, and confirm nothing.
    progress
        True for a live display, or a function that is given a line now and then, such as `print`.

    Returns
    -------
    Sweep
        Its `points` hold one `Result` for each value.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(5, lower=1, upper=10)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     parameters={"risk": 0.001},
    ...     minimize="area",
    ...     subject_to=["probability(stress > 40) <= risk"],
    ... )
    >>> found = rbdo.sweep(problem, "risk", [1e-2, 1e-3])
    >>> [round(point.design["area"], 1) for point in found.points]
    [3.1, 3.3]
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
        own.fingerprint, own.coarse_fingerprint  # noqa: B018  (all are taken before any run)
    points: list[Result] = []
    earlier: Session | None = None

    def so_far(latest: Result) -> Sweep:
        found = Sweep.of(parameter, numbers, [*points, latest])
        return replace(found, status="stopped", message=f"{found.message} {UNFINISHED}")

    for number, own in zip(numbers, problems, strict=True):
        start: Any = points[-1].design if points else None
        with open_session(own, method, seed, driver, options, start, earlier) as earlier:
            earlier.study.say(f"{parameter} = {number:g}")
            points.append(solved(earlier, driver, so_far))
        if earlier.interrupted:
            break
    return saved(Sweep.of(parameter, numbers, points), options)


def _with_value(problem: Problem, parameter: str, number: float) -> Problem:
    with located(f"With {parameter} = {number:g}"):
        return replace(problem, parameters={**problem.parameters, parameter: number})
