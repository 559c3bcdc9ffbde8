"""The trade-off between two objectives: confirmed designs along their Pareto front."""

from dataclasses import replace
from typing import Unpack

from rbdo.components.drivers import DRIVERS
from rbdo.components.searching import searched
from rbdo.components.solving import new_group
from rbdo.components.sweeping import MAX_POINTS
from rbdo.errors import require_choice, require_integer
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Sweep
from rbdo.study.goal import require_trade_off
from rbdo.workflow.front import Front
from rbdo.workflow.opening import RunOptions, open_session, saved
from rbdo.workflow.optimizing import require_scope


def front(
    problem: Problem,
    points: int = 7,
    method: Method | str | None = None,
    driver: str = "slsqp",
    seed: int = 0,
    search: str = "local",
    **options: Unpack[RunOptions],
) -> Sweep:
    """Designs from the best of one objective to the best of the other, none worse than another in both.

    They share their runs, and each is checked on the model itself. `max_runs` is for all together.

    Parameters
    ----------
    problem
        An `rbdo.Problem` with two objectives, such as `minimize=["mean(y)", "std(y)"]`.
    points
        How many designs, the two ends included: from 2 to 200. There are fewer if the objectives
        do not conflict, or if the front has gaps.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    driver
        The optimizer that moves the design on the surrogate: "slsqp" or "feasible-directions".
    seed
        The same seed and settings give the same result.
    search
        "local" for the front nearest the start, or "global" to look between all the bounds first.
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
        Its `points` hold one `Result` for each design, with both its `objectives`.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(3, lower=2, upper=4)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     minimize=["area", "std(stress)"],
    ... )
    >>> found = rbdo.front(problem, points=3)
    >>> [[round(value, 1) for value in point.objectives] for point in found.points]
    [[2.0, 5.0], [2.8, 3.5], [4.0, 2.5]]
    """
    method = chosen(method, problem)
    require_choice("driver", driver, DRIVERS)
    require_integer("points", points, 2, MAX_POINTS)
    require_trade_off(problem)
    require_scope(search, problem, method)
    with open_session(problem, method, seed, (driver, points, search), options) as session:
        study = session.study
        with study.progress.shown(study.evaluator):
            found = Front(
                session,
                search,
                lambda start, task, whole: searched(session, driver, start, new_group, task, whole),
            ).traced(points)
        if store := study.evaluator.store:
            found = replace(found, warnings=[*found.warnings, *store.warnings])
        return saved(found, options)
