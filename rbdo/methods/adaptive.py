"""The default method, which chooses its own runs and checks its answers on the model.

It fits a sparse polynomial and a Gaussian process to all runs so far. It then runs the model at
fresh points, where the statistic is decided. If they show too large an error they join the data, so
every check is on unseen points and no run is wasted.

>>> import rbdo
>>> problem = rbdo.Problem(
...     lambda x: {"y": x.prod()}, inputs={"x": rbdo.Normal(mean=0, std=1, size=3)}
... )
>>> found = rbdo.analyze(problem, "variance(y)")["variance(y)"]
>>> round(found.value, 3), found.trusted
(1.0, True)
"""

from collections.abc import Sequence
from dataclasses import dataclass

from rbdo.formulas.terms import Term
from rbdo.learning.analysis import AdaptiveAnalysis
from rbdo.learning.learner import Learner
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study


@dataclass(frozen=True, repr=False)
class Adaptive(Method):
    """The adaptive method.

    Parameters
    ----------
    tolerance
        The relative error allowed, at 95 % confidence.
    max_runs
        The most runs to spend. By default 600, plus 100 for each of the model's first 40 arguments
        and 10 for each further one, plus 20 for each statistic.
    """

    tolerance: float = 0.05
    max_runs: int | None = None

    def planned_runs(self, problem: Problem) -> int:
        return 30 + 10 * sum(problem.dimensions)

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        count = sum(problem.dimensions)
        return 10 + 8 * count, 40 + 20 * count

    def require_affordable(self, problem: Problem) -> None:
        """It answers within any budget, and says how far to trust that."""

    def learner(self, study: Study, statistics: int) -> Learner:
        """A learner for the study, with the default budget if none was given."""
        if self.max_runs is None:
            count = len(study.columns)
            allowed = 600 + 90 * min(count, 40) + 10 * count + 20 * statistics
            study.runner.budget = study.runner.runs + allowed
        return Learner(study, self.tolerance, capped=self.max_runs is not None)

    def approximate(
        self, study: Study, state: State, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        return AdaptiveAnalysis(self.learner(study, len(statistics)), state, statistics).run()
