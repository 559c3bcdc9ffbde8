"""One call that optimises a problem and checks the answer on the model itself."""

from collections.abc import Callable
from functools import partial

from rbdo.components.program import DRIVERS, drive
from rbdo.errors import require_choice
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.optimization.adaptive import AdaptiveSearch
from rbdo.optimization.multipoint import MultiPointSearch
from rbdo.problem.problem import Problem
from rbdo.results.outcome import Result
from rbdo.study.goal import require_goal
from rbdo.study.study import Study


def solve(
    problem: Problem,
    method: Method | str | None = None,
    driver: str = "slsqp",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the best design that meets the constraints, and check it on the model itself."""
    method = chosen(method, problem)
    require_choice("driver", driver, DRIVERS)
    study = Study(problem, seed, progress=progress)
    require_goal(problem)
    method.require_affordable(problem)
    study.runner.budget = method.max_runs
    if isinstance(method, Adaptive):
        return AdaptiveSearch(study, method, partial(drive, driver)).run(driver)
    return MultiPointSearch(study, method, partial(drive, driver)).run(driver)
