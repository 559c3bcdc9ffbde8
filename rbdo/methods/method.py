"""What all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

from rbdo.errors import ProblemError, require_integer
from rbdo.formulas.terms import Term
from rbdo.problem.problem import Problem
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study

MAX_PLANNED_RUNS = 2_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """`tolerance` is the relative error that a check on the model accepts. `max_runs` caps the
    runs of one analysis or solve."""

    tolerance: float = 0.05
    max_runs: int | None = None
    most_runs: ClassVar[int] = MAX_PLANNED_RUNS

    def __post_init__(self) -> None:
        if not isinstance(self.tolerance, float) or not 1e-4 <= self.tolerance <= 0.5:
            raise ProblemError(
                f"tolerance is {self.tolerance!r}; give a number from 0.0001 to 0.5."
            )
        if self.max_runs is not None:
            require_integer("max_runs", self.max_runs, 1, 10**12)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if not field.kw_only or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def is_blind_to_scatter(self) -> bool:
        """Whether its stand-in is linear, so that no shift of a mean changes a variance."""
        return False

    @abstractmethod
    def planned_runs(self, problem: Problem) -> int:
        """The runs of one analysis, or the method's best guess of them."""

    @abstractmethod
    def approximate(
        self, study: Study, state: State, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        """Run the model near `state`. `moving` says that other designs will be asked about."""

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        """The usual range of a solve's runs."""
        return 4 * self.planned_runs(problem) + 40, 10 * self.planned_runs(problem) + 150

    def require_affordable(self, problem: Problem) -> None:
        """Refuse, before any run, an analysis that is past a limit."""
        planned, limit = self.planned_runs(problem), min(self.max_runs or 10**12, self.most_runs)
        if planned > limit:
            raise ProblemError(
                f"{self!r} would take {planned:,} runs for one analysis, and the limit is "
                f"{limit:,}. Lower its settings, or use the adaptive method."
            )
