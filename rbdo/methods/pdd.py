"""Polynomial dimensional decomposition, from values or from the model's derivatives."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition import sloped
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.predictor import Decomposition, Grid
from rbdo.decomposition.subsets import planned_runs
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.formulas.terms import Term
from rbdo.methods.estimating import EstimatedApproximation, Estimating, PolynomialApproximation
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation
from rbdo.study.derivative_check import require_sound_derivatives
from rbdo.study.study import Study

MAX_ORDER = 20
_CHECK_RUNS = 2  # that test the derivatives against values


@dataclass(frozen=True, repr=False)
class PDD(Estimating):
    """Polynomial dimensional decomposition (Rahman and Ren, 2014): a fixed plan of runs.

    The response is expanded in polynomials that are orthonormal under each input's own measure.
    The coefficients come from dimension-reduction integration with m + 1 Gauss points, so N inputs
    take the sum over k <= S of C(N, k) (m + 1)^k runs. For a model with derivatives, a univariate
    one takes a number of runs that depends only on m.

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
    estimator
        How statistics are taken from the surrogate. "auto" integrates moments, and takes tails by
        line sampling. "simulation" is plain Monte Carlo with score functions. "saddlepoint" takes
        probabilities and quantiles from four cumulants.
    samples
        The size of that simulation; a million by default. If it is given, "auto" tries plain Monte
        Carlo for tails first.
    tolerance
        The relative error that a check on the model accepts. `solve` makes that check; `analyze`
        with this method makes none.
    max_runs
        The most runs to spend on one analysis or solve. A plan that needs more is refused.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda a, b: {"y": a * b},
    ...     inputs={"a": rbdo.Normal(mean=1, std=0.5), "b": rbdo.Normal(mean=2, std=0.3)},
    ... )
    >>> found = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(variates=2, order=1))
    >>> round(found["variance(y)"].value, 6)
    1.1125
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

    @property
    def uses_derivatives(self) -> bool:
        return self.variates == 1

    def planned_runs(self, problem: Problem) -> int:
        if self._is_sloped(problem):
            return self._sloped_runs(problem)
        return self._cut_runs(problem)

    def _is_sloped(self, problem: Problem) -> bool:
        """Whether it takes the model's derivatives. For a few inputs, values take fewer runs."""
        can = self.uses_derivatives and problem.has_derivatives and problem.dimensions[0] > 0
        return can and self._sloped_runs(problem) < self._cut_runs(problem)

    def _sloped_runs(self, problem: Problem) -> int:
        return _CHECK_RUNS + sloped.planned_runs(*problem.dimensions, self.order)

    def _cut_runs(self, problem: Problem) -> int:
        random, direct = problem.dimensions
        nodes = self.order + 1
        if nodes % 2:
            inputs = InputsAtDesign(problem.space, problem.space.design.start)
            grid = self._grid(inputs, problem.model_columns[:random])
            nodes -= bool((grid.nodes == grid.basis.margins.mean[:, None]).any(axis=1).all())
        return planned_runs(random, self.variates, nodes) * (1 + 2 * direct)

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        direct = DirectVariables(inputs, study.direct_columns, self.direct_step(moving))
        grid = self._grid(inputs, study.random_columns)
        surrogate = (
            sloped.SlopedDecomposition(study.run_whole, grid, direct, _derivatives(study))
            if self._is_sloped(study.problem)
            else Decomposition(study.run_whole, grid, direct)
        )
        if self.basis == "gaussian":
            return EstimatedApproximation(study, inputs, surrogate, self)
        return PolynomialApproximation(study, inputs, surrogate, self, self.reduction)

    def _grid(self, inputs: InputsAtDesign, columns: Array) -> Grid:
        margins = inputs.margins.select(columns)
        if self.basis == "direct":
            basis = Basis(margins, self.order)
            return Grid(columns, basis, basis.gauss[0], self.variates)
        basis = Basis(margins.with_standard_normals(np.ones(len(columns), bool)), self.order)
        maps = margins.to_normal, margins.from_normal, margins.stretch
        return Grid(columns, basis, basis.gauss[0], self.variates, *maps)


def _derivatives(study: Study) -> sloped.Derivatives:
    def run(points: Array) -> Array:
        study.differentiate(points)
        return study.run_whole(points)

    def shares() -> Array:
        """Those at the first design, so that the groups stay the same throughout a solve."""
        centre, found = study.first.centre[None], np.zeros(study.space.width)
        for output in range(run(centre).shape[1]):
            squares = np.nan_to_num(study.slopes(centre, output)[0] * study.first.spreads) ** 2
            found += squares / (squares.sum() or 1.0)
        return found

    return sloped.Derivatives(
        run, study.slopes, lambda output: require_sound_derivatives(study, [output]), shares
    )
