"""What all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from rbdo.acquisition.verification_samples import Plan
from rbdo.arrays import Array
from rbdo.errors import ProblemError, require_integer
from rbdo.formulas.terms import Term
from rbdo.problem.discrete_design import require_continuous
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.jumps import has_a_jump
from rbdo.study.study import Study

MAX_PLANNED_RUNS = 2_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """`tolerance` is the relative error that a check on the model accepts. `max_runs` caps the
    runs of one analysis or solve."""

    tolerance: float = 0.05
    max_runs: int | None = None
    most_runs: ClassVar[int] = MAX_PLANNED_RUNS
    confirms: ClassVar[bool] = False
    """Whether an analysis confirms its estimates on fresh runs. A solve always does."""
    samples_inputs: ClassVar[bool] = False
    """Whether it only samples the inputs, so that they may be discrete."""
    revision: ClassVar[int] = 0
    """Rises when it picks other runs than before. A resume then learns from the old ones."""

    def __post_init__(self) -> None:
        if not isinstance(self.tolerance, float) or not 1e-4 <= self.tolerance <= 0.5:
            raise ProblemError(
                f"tolerance is {self.tolerance!r}; give a number from 0.0001 to 0.5."
            )
        if self.max_runs is not None:
            require_integer("max_runs", self.max_runs, int(not self.confirms), 10**12)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if not field.kw_only or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def is_blind_to_scatter(self) -> bool:
        """Whether its surrogate is linear, so that no shift of a mean changes a variance."""
        return False

    @property
    def uses_derivatives(self) -> bool:
        """Whether it learns from the derivatives of a model that has them."""
        return False

    @abstractmethod
    def planned_runs(self, problem: Problem) -> int:
        """The runs of one analysis, or the method's best guess of them."""

    @abstractmethod
    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        """Run the model near `inputs`. `moving` says that other designs will be asked about."""

    def width(self, study: Study) -> int:
        """How many of a round's runs can go at once, beside its lessons."""
        return 1

    def open(self, study: Study, inputs: InputsAtDesign, travel: float) -> None:
        """Make the first runs before any has named the outputs, where that saves a long wait."""
        return

    def set_budget(self, study: Study, statistics: int) -> None:
        """Give the study its budget of runs."""
        study.evaluator.budget = self.max_runs

    def first_points(self, study: Study, inputs: InputsAtDesign, travel: float) -> Array:
        """The points to run before the first approximation. A fixed plan runs its own."""
        return np.empty((0, inputs.space.width))

    def lessons(self, prediction: Prediction, plan: Plan, surprises: Array, travel: float) -> Array:
        """Points that only train, to run beside those of a plan."""
        return np.empty((0, prediction.inputs.space.width))

    def advice(self, study: Study) -> str:
        """What to try when the model does not confirm a result."""
        more = " Raise max_runs if it is the cause." if self.max_runs else ""
        return f"Use the adaptive method, or more variates or a higher order.{more}"

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        """The usual range of a solve's runs."""
        return 4 * self.planned_runs(problem) + 40, 10 * self.planned_runs(problem) + 150

    def require_affordable(self, problem: Problem) -> None:
        """Refuse, before any run, an analysis that is past a limit, or that it cannot do."""
        if (discrete := problem.space.discrete) and not self.samples_inputs:
            raise ProblemError(
                f"inputs.{problem.space.labels[min(discrete)]} is discrete, and {self!r} needs a "
                "response that is smooth in each input's rank. Use the adaptive method, or MonteCarlo."
            )
        start = InputsAtDesign(problem.space, problem.space.design.start)
        for name, terms in () if self.samples_inputs else problem.space.derived.items():
            if any(has_a_jump(part, start) for part in terms.flat):
                raise ProblemError(
                    f"inputs.{name} jumps where a where() switches, and {self!r} needs a smooth "
                    "response. Use the adaptive method, or MonteCarlo."
                )
        require_continuous(problem, repr(self))
        planned, limit = self.planned_runs(problem), min(self.max_runs or 10**12, self.most_runs)
        if planned > limit:
            raise ProblemError(
                f"{self!r} would take {planned:,} runs for one analysis, and the limit is "
                f"{limit:,}. Lower its settings, or use the adaptive method."
            )
