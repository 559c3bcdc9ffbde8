"""One call that optimises a problem and checks the answer on the model itself."""

from typing import Unpack

from rbdo.analysis.options import RunOptions, open_study, saved
from rbdo.components.design_group import solved
from rbdo.components.drivers import DRIVERS
from rbdo.errors import require_choice
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Result
from rbdo.study.goal import require_goal


def solve(
    problem: Problem,
    method: Method | str | None = None,
    driver: str = "slsqp",
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Result:
    """Find the best design that meets the constraints, and check it on the model itself.

    `driver` is "slsqp" or "feasible-directions". The `options` are workers, out, resume, retries,
    on_failure and progress.
    """
    method = chosen(method, problem)
    require_choice("driver", driver, DRIVERS)
    require_goal(problem)
    with open_study(problem, method, seed, driver, options) as study:
        return saved(solved(study, method, driver), options)
