"""What all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar

from rbdo.acquisition.exploration import HalfSpaceProbes
from rbdo.acquisition.rule import OnceConverged
from rbdo.acquisition.sample_size import EvenRounds
from rbdo.acquisition.verification_samples import VerificationSamples
from rbdo.errors import ProblemError, require_integer
from rbdo.formulas.terms import Term
from rbdo.loop.parts import Parts
from rbdo.problem.discrete_design import require_continuous
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.statistics.settings import MissedModeSettings
from rbdo.strategies.fixed_design import FixedDesignSettings
from rbdo.strategies.search_state import FOR_A_FIXED_SURROGATE, SearchSettings
from rbdo.study.approximation import Approximation
from rbdo.study.jumps import has_a_jump
from rbdo.study.study import Study
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.verification.fresh_runs import FreshRuns
from rbdo.verification.sampling import NoCheck

MAX_PLANNED_RUNS = 2_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """A choice of the loop's parts and of the strategies' tuning, under a name that users know.

    `tolerance` is the relative error that a check on the model accepts. `max_runs` caps the runs of
    one analysis or solve.
    """

    tolerance: float = 0.05
    max_runs: int | None = None
    most_runs: ClassVar[int] = MAX_PLANNED_RUNS
    least_runs: ClassVar[int] = 1
    unverified_status: ClassVar[str] = "unconfirmed"
    """That of an analysis whose estimates are not all trusted."""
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
            require_integer("max_runs", self.max_runs, self.least_runs, 10**12)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if not field.kw_only or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def uses_derivatives(self) -> bool:
        """Whether it learns from the derivatives of a model that has them."""
        return False

    @abstractmethod
    def planned_runs(self, problem: Problem) -> int:
        """The runs of one analysis, or the method's best guess of them."""

    @abstractmethod
    def parts(self, study: Study) -> Parts:
        """The loop's parts: in a search and, unless `analysis_parts` differ, at a fixed design."""

    def analysis_parts(self, study: Study) -> Parts:
        """Those at a fixed design."""
        return self.parts(study)

    @abstractmethod
    def analysis_settings(self, study: Study) -> FixedDesignSettings: ...

    @abstractmethod
    def search_settings(self, study: Study) -> SearchSettings: ...

    def is_wide(self, study: Study) -> bool:
        """Whether it makes so many runs at once that a lone first one would be a long wait."""
        return False

    @property
    def replaces_runs(self) -> bool:
        """Whether a run beside a lost one will do for it."""
        return self.samples_inputs

    def budget(self, study: Study, statistics: int) -> int | None:
        """The count of runs at which a loop for so many statistics must end, if it starts now."""
        return self.max_runs

    def advice(self, study: Study) -> str:
        """What to try when the model does not confirm a result."""
        more = " Raise max_runs if it is the cause." if self.max_runs else ""
        return f"Use the adaptive method, or more variates or a higher order.{more}"

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        """The usual range of a solve's runs."""
        return 4 * self.planned_runs(problem) + 40, 10 * self.planned_runs(problem) + 150

    def require_affordable(self, problem: Problem) -> None:
        """Refuse, before any run, an analysis that is past a limit, or that it cannot do."""
        if problem.coarse or (problem.stochastic and not self.samples_inputs):
            trait = "has a coarse model" if problem.coarse else "is stochastic"
            raise ProblemError(
                f"The problem {trait}, which {self!r} cannot allow for. Use the adaptive method."
            )
        if problem.call.withheld and problem.dimensions[1]:
            raise ProblemError(
                f"{self!r} finds slopes from runs with the same random numbers, and this model takes "
                "no seed. Give it one, or use the adaptive method."
            )
        for name in problem.space.intervals:
            raise ProblemError(
                f"{name} is an interval, and {self!r} cannot search one for its worst case. Use the "
                "adaptive method, or give the value that you know to be the worst."
            )
        for name in () if self.samples_inputs else problem.space.stepped:
            raise ProblemError(
                f"inputs.{name} is discrete, and {self!r} needs a "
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


@dataclass(frozen=True, kw_only=True, repr=False)
class FixedPlan(Method):
    """A method that is its own surrogate model, and plans its runs before it sees any.

    An analysis makes no other run. A search follows the plan anew about each design, and verifies
    the last one on fresh runs, which the surrogate does not learn from.
    """

    unverified_status: ClassVar[str] = "unchecked"

    @abstractmethod
    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        """Have the plan's runs made near a design. `moving` says that others will be asked about."""

    def fit(
        self,
        study: Study,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        moving: bool,
        forms: Forms = NO_FORMS,
    ) -> Approximation:
        return self.approximate(study, inputs, statistics, moving)

    def needs_refit(self, fitted: Approximation, inputs: InputsAtDesign, converged: bool) -> bool:
        return not (converged or fitted.covers(inputs))

    @property
    def is_blind_to_scatter(self) -> bool:
        """Whether its surrogate is linear, so that no shift of a mean changes a variance."""
        return False

    def parts(self, study: Study) -> Parts:
        probes = HalfSpaceProbes(predicts_losses=False)
        first_for_averages = 1 if study.uses_derivatives else VerificationSamples.first_for_averages
        samples = VerificationSamples(EvenRounds(), first_for_averages=first_for_averages)
        rules = OnceConverged(probes), OnceConverged(samples)
        outright = MissedModeSettings(near_miss=None)
        return Parts(self, FreshRuns(probes, follows_up=False, missed_mode=outright), rules)

    def analysis_parts(self, study: Study) -> Parts:
        return Parts(self, NoCheck())

    def analysis_settings(self, study: Study) -> FixedDesignSettings:
        return FixedDesignSettings(most_rounds=0)

    def search_settings(self, study: Study) -> SearchSettings:
        return replace(FOR_A_FIXED_SURROGATE, sees_scatter=not self.is_blind_to_scatter)
