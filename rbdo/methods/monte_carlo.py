"""Crude Monte Carlo on the model itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from rbdo.errors import require_choice
from rbdo.formulas.terms import Term
from rbdo.loop.parts import Parts
from rbdo.methods.estimating import MAX_SAMPLES, sample_size
from rbdo.methods.method import FixedPlan
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation
from rbdo.study.model_sample import ModelSample
from rbdo.study.study import Study
from rbdo.verification.sampling import OwnSample, Resampling


@dataclass(frozen=True, repr=False)
class MonteCarlo(FixedPlan):
    """Crude Monte Carlo on the model itself: the yardstick, for a cheap model.

    Parameters
    ----------
    samples
        At how many random points to run the model.
    gradient
        "score" needs no further run, unless the design moves an input's bound or is read by the
        model. "differences" repeats the sample twice for each input.
    tolerance
        The relative error, at 95 % confidence, within which an estimate is trusted.
    max_runs
        The most runs to spend on one analysis or solve. A plan that needs more is refused.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda x: {"y": x}, inputs={"x": rbdo.Normal(mean=0, std=1)}, vectorized=True
    ... )
    >>> found = rbdo.analyze(problem, "probability(y > 0)", method=rbdo.MonteCarlo(10_000))
    >>> round(found["probability(y > 0)"].value, 1), found.status
    (0.5, 'trusted')
    """

    samples: int = 100_000
    gradient: str = "score"
    most_runs: ClassVar[int] = MAX_SAMPLES
    unverified_status: ClassVar[str] = "unconfirmed"
    samples_inputs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "samples", sample_size(self.samples))
        require_choice("gradient", self.gradient, ("score", "differences"))

    def planned_runs(self, problem: Problem) -> int:
        random, direct = problem.dimensions
        return 1 + self.samples * (1 + 2 * direct + 2 * random * (self.gradient == "differences"))

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        differences = self.gradient == "differences"
        settings = self.tolerance, self.samples, differences, study.seed
        return ModelSample(study, inputs, statistics, *settings)

    def parts(self, study: Study) -> Parts:
        return Parts(self, Resampling())

    def analysis_parts(self, study: Study) -> Parts:
        return Parts(self, OwnSample())
