"""One call that optimises a problem and checks the answer on the model itself."""

from typing import Any, Unpack

from rbdo.components.drivers import DRIVERS
from rbdo.components.searching import Whole, searched
from rbdo.errors import require_choice
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Result
from rbdo.study.goal import Goal, require_goal
from rbdo.workflow.finished import answered
from rbdo.workflow.opening import RunOptions, open_session, saved
from rbdo.workflow.optimizing import Task, require_scope
from rbdo.workflow.reach import PlainRisks
from rbdo.workflow.session import Session


def solve(
    problem: Problem,
    method: Method | str | None = None,
    driver: str = "slsqp",
    seed: int = 0,
    search: str = "local",
    **options: Unpack[RunOptions],
) -> Result:
    """Find the best design that meets the constraints, and check it on the model itself.

    It moves the design on a *surrogate*, a cheap function that is fitted to runs of the model.
    The tolerance and the budget of runs belong to the method: `method=rbdo.Adaptive(max_runs=200)`.

    Parameters
    ----------
    problem
        An `rbdo.Problem` with design variables and an objective.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    driver
        The optimizer that moves the design on the surrogate: "slsqp" or "feasible-directions".
    seed
        The same seed and settings give the same result.
    search
        "local" for the optimum nearest the start, or "global" to look between all the bounds first.
        That takes two or three times the runs, and lists the `other_optima`.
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
    Result
        Its `design` is confirmed only if its `status` is "optimal".

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(5, lower=1, upper=10)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     minimize="area",
    ...     subject_to=["probability(stress > 40) <= 0.001"],
    ... )
    >>> result = rbdo.solve(problem)
    >>> result.status, round(result.design["area"], 1)
    ('optimal', 3.3)
    """
    return solve_restated(problem, None, method, driver, seed, search, options)


def solve_restated(
    problem: Problem,
    plain: PlainRisks | None,
    method: Method | str | None,
    driver: str,
    seed: int,
    scope: str,
    options: RunOptions,
) -> Result:
    """`solve`, for a problem in which some limits with a risk may have become `plain` ones."""
    method = chosen(method, problem)
    require_choice("driver", driver, DRIVERS)
    require_goal(problem)
    require_scope(scope, problem, method)
    question: Any = (driver, sorted(plain.items())) if plain else driver
    question = question if scope == "local" else (question, scope)
    with open_session(
        problem, method, seed, question, options, is_restated=plain is not None
    ) as session:
        return saved(solved(session, driver, plain=plain, scope=scope), options)


def solved(
    session: Session,
    driver: str,
    whole: Whole = lambda own: own,
    plain: PlainRisks | None = None,
    scope: str = "local",
) -> Result:
    """The best design from the study's own start, unless it has ended before."""
    return answered(
        session,
        lambda: Goal.of(session.study).formulas,
        lambda: searched(
            session, driver, session.study.first, new_group, Task(scope), whole, plain
        ),
    )


def new_group(problem: Problem) -> Any:
    from rbdo.components.design_group import DesignGroup  # a stored result needs no OpenMDAO

    return DesignGroup(problem=problem)
