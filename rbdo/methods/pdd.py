"""Polynomial dimensional decomposition (Rahman and Ren, 2014).

The response is expanded in polynomials that are orthonormal under each input's own measure, keeping
interactions of up to S inputs and degrees up to m. Its coefficients come from dimension-reduction
integration with m + 1 Gauss points, so N inputs take the sum over k <= S of C(N, k) (m + 1)^k runs.

>>> import rbdo
>>> problem = rbdo.Problem(
...     lambda a, b: {"y": a * b},
...     inputs={"a": rbdo.Normal(mean=1, std=0.5), "b": rbdo.Normal(mean=2, std=0.3)},
... )
>>> round(rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(2, 1))["variance(y)"].value, 6)
1.1125
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.predictor import Decomposition, Grid
from rbdo.decomposition.subsets import planned_runs
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.formulas.terms import Term
from rbdo.methods.estimating import EstimatedApproximation, Estimating, PolynomialApproximation
from rbdo.problem.problem import Problem
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study

MAX_ORDER = 20


@dataclass(frozen=True, repr=False)
class PDD(Estimating):
    """Polynomial dimensional decomposition.

    Parameters
    ----------
    variates
        The most inputs that interact (S).
    order
        The highest degree in each input (m).
    basis
        "direct" uses each input's own polynomials; "gaussian" maps the inputs to standard normals
        and uses Hermite's.
    reduction
        None takes higher moments of the surrogate exactly (Option I). A pair (variates, order)
        integrates its powers by dimension reduction (Option II).
    """

    variates: int = 2
    order: int = 3
    _: KW_ONLY
    basis: str = "direct"
    reduction: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("variates", self.variates, 1, 10**6)
        require_integer("order", self.order, 1, MAX_ORDER)
        require_choice("basis", self.basis, ("direct", "gaussian"))
        if self.reduction is not None:
            if np.shape(self.reduction) != (2,) or self.basis != "direct":
                raise ProblemError("reduction is a pair (variates, order), for the direct basis.")
            require_integer("The variates of reduction", self.reduction[0], 1, 4)
            require_integer("The order of reduction", self.reduction[1], 1, MAX_ORDER)

    @property
    def is_blind_to_scatter(self) -> bool:
        return self.variates == self.order == 1

    def planned_runs(self, problem: Problem) -> int:
        random, direct = problem.dimensions
        nodes = self.order + 1
        if nodes % 2:
            state = State(problem.space, problem.space.design.start)
            grid = self._grid(state, problem.model_columns[:random])
            nodes -= bool((grid.nodes == grid.basis.margins.mean[:, None]).any(axis=1).all())
        return planned_runs(random, self.variates, nodes) * (1 + 2 * direct)

    def approximate(
        self, study: Study, state: State, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        direct = DirectVariables(state, study.direct_columns, self.direct_step(moving))
        surrogate = Decomposition(study.run_whole, self._grid(state, study.random_columns), direct)
        if self.basis == "gaussian":
            return EstimatedApproximation(study, state, surrogate, self)
        return PolynomialApproximation(study, state, surrogate, self, self.reduction)

    def _grid(self, state: State, columns: Array) -> Grid:
        margins = state.margins.select(columns)
        if self.basis == "direct":
            basis = Basis(margins, self.order)
            return Grid(columns, basis, basis.gauss[0], self.variates)
        basis = Basis(margins.with_standard_normals(np.ones(len(columns), bool)), self.order)
        maps = margins.to_normal, margins.from_normal
        return Grid(columns, basis, basis.gauss[0], self.variates, *maps)
