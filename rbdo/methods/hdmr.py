"""High-dimensional model representation, first order or enhanced."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import comb
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition.cuts import even_nodes
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.hdmr import Representation
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.formulas.terms import Term
from rbdo.methods.estimating import EstimatedApproximation, Estimating
from rbdo.problem.design import as_numbers
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study


@dataclass(frozen=True, repr=False)
class HDMR(Estimating):
    """High-dimensional model representation, first order or enhanced: a fixed plan of runs.

    The first order sums the cuts through the mean, each interpolated by moving least squares. The
    enhanced form adds every pair's interaction from two more cuts, through a second reference point.

    Parameters
    ----------
    points
        Points along each cut, one standard deviation apart (n).
    enhanced
        Whether to add the interactions of pairs.
    reference
        The second point (b), by input name. By default it is the first node above each mean.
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
    ...     lambda x: {"y": x[0] ** 2 * x[1]}, inputs={"x": rbdo.Normal(mean=0, std=1, size=2)}
    ... )
    >>> found = rbdo.analyze(problem, "variance(y)", method=rbdo.HDMR())
    >>> round(found["variance(y)"].value, 2), found.runs
    (3.0, 16)
    """

    points: int = 5
    _: KW_ONLY
    enhanced: bool = True
    reference: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("points", self.points, 2, 15)
        require_choice("value of enhanced", self.enhanced, (True, False))

    def planned_runs(self, problem: Problem) -> int:
        (random, direct), nodes = problem.dimensions, self.points // 2 * 2
        runs = 1 + random * nodes
        if self.enhanced and random > 1:
            off_nodes = self.reference is not None
            runs += comb(random, 2) * (2 * nodes + (1 if off_nodes else -1)) + random * off_nodes
        return runs * (1 + 2 * direct)

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        nodes, columns = even_nodes(inputs.margins, self.points), study.random_columns
        reference = self._reference(inputs, nodes)[columns] if self.enhanced else None
        direct = DirectVariables(inputs, study.direct_columns, self.direct_step(moving))
        surrogate = Representation(study.run_whole, columns, nodes[columns], reference, direct)
        return EstimatedApproximation(study, inputs, surrogate, self)

    def _reference(self, inputs: InputsAtDesign, nodes: Array) -> Array:
        found = nodes[:, (self.points + 1) // 2].copy()
        for name, value in (self.reference or {}).items():
            require_choice(
                "random input", name, sorted({*inputs.space.random} - {*inputs.space.derived})
            )
            places, numbers = inputs.space.places[name].ravel(), as_numbers(name, value).ravel()
            if len(numbers) not in (1, len(places)):
                raise ProblemError(f"The reference of {name} needs {len(places)} value(s).")
            scatters = places < inputs.count
            found[places[scatters]] = np.broadcast_to(numbers, len(places))[scatters]
        if np.any(found == inputs.margins.centre):
            raise ProblemError("The reference point must differ from the mean in every input.")
        return found
