"""Referential dimensional decomposition."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from rbdo.decomposition.basis import Basis
from rbdo.decomposition.cuts import centred_gauss_nodes, even_nodes
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.predictor import Decomposition, Grid
from rbdo.decomposition.subsets import planned_runs
from rbdo.errors import require_choice, require_integer
from rbdo.formulas.terms import Term
from rbdo.methods.estimating import Estimating, PolynomialApproximation
from rbdo.methods.pdd import MAX_ORDER
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study


@dataclass(frozen=True, repr=False)
class RDD(Estimating):
    """Referential dimensional decomposition (Rahman, 2009): a fixed plan of runs.

    The response is a signed sum of its cuts through the mean, each interpolated. For odd n,
    N inputs take the sum over k <= S of C(N, k) (n - 1)^k runs.

    Parameters
    ----------
    variates
        The most inputs that interact (S).
    points
        Points along each input (n).
    spacing
        "gauss" for Gauss points, "even" for points one standard deviation apart. As in the paper,
        "auto" is even for `estimator="simulation"` and Gauss otherwise.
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
    ...     lambda x: {"y": x @ x}, inputs={"x": rbdo.Normal(mean=0, std=1, size=3)}
    ... )
    >>> found = rbdo.analyze(problem, "mean(y)", method=rbdo.RDD(variates=1, points=3))
    >>> round(found["mean(y)"].value, 6), found.runs
    (3.0, 7)
    """

    variates: int = 2
    points: int = 5
    _: KW_ONLY
    spacing: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("variates", self.variates, 1, 10**6)
        require_integer("points", self.points, 2, MAX_ORDER + 1)
        require_choice("spacing", self.spacing, ("auto", "gauss", "even"))

    @property
    def is_blind_to_scatter(self) -> bool:
        return self.variates == self.points - 1 == 1

    def planned_runs(self, problem: Problem) -> int:
        random, direct = problem.dimensions
        return planned_runs(random, self.variates, self.points // 2 * 2) * (1 + 2 * direct)

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        basis = Basis(inputs.margins.select(study.random_columns), self.points - 1)
        even = self.spacing == "even" or (self.spacing, self.estimator) == ("auto", "simulation")
        nodes = even_nodes(basis.margins, self.points) if even else centred_gauss_nodes(basis)
        surrogate = Decomposition(
            study.run_whole,
            Grid(study.random_columns, basis, nodes, self.variates),
            DirectVariables(inputs, study.direct_columns, self.direct_step(moving)),
        )
        # The paper's moments decompose the response's power; the saddlepoint needs exact ones.
        reduction = None if self.estimator == "saddlepoint" else (self.variates, self.points - 1)
        return PolynomialApproximation(study, inputs, surrogate, self, reduction)
