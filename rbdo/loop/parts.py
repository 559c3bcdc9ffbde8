"""The parts that the loop is made of, beside its strategy. A method is one choice of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from rbdo.acquisition.initial_design import InitialDesign, NoInitialDesign
from rbdo.acquisition.rule import AcquisitionRule
from rbdo.acquisition.verification_samples import VerificationSamples
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.verification.verifier import Verifier


class SurrogateModel(Protocol):
    def fit(
        self,
        study: Study,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        moving: bool,
        forms: Forms = NO_FORMS,
    ) -> Approximation:
        """Fit a surrogate near a design. `moving` says that other designs will be asked about.

        One with a fixed plan has the study's evaluator make the runs of that plan. One that
        learns may start from the `forms` of the approximation before it.
        """

    def needs_refit(self, fitted: Approximation, inputs: InputsAtDesign, converged: bool) -> bool:
        """Whether the next round, at this design, takes a new approximation."""


@dataclass(frozen=True)
class Parts:
    surrogate: SurrogateModel
    verifier: Verifier
    acquisition: tuple[AcquisitionRule, ...] = ()
    """They are asked in this order, and each sees what those before it proposed."""
    initial_design: InitialDesign = field(default_factory=NoInitialDesign)
    at_once: int = 1
    """How many probes and verification samples can run at once."""
    checkpoints: bool = False
    """Whether to store the loop's state before each refit. That pays if refits are slow to repeat."""

    def among_runs(self) -> "Parts":
        """For a loop that starts where earlier ones have taught the surrogate already."""
        rules = tuple(
            replace(rule, first_for_averages=1) if isinstance(rule, VerificationSamples) else rule
            for rule in self.acquisition
        )
        return replace(self, acquisition=rules, initial_design=NoInitialDesign())
