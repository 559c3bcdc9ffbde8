"""The adaptive method's surrogate model, for a stochastic model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.execution.dataset import Status
from rbdo.formulas.terms import Term
from rbdo.inputs.seed import SEED
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.distance import argument_scales
from rbdo.study.noisy_runs import NoisyApproximation
from rbdo.study.study import Study
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.surrogate.noisy_surrogate import NoisySurrogate
from rbdo.surrogate.settings import FitSettings


@dataclass(frozen=True)
class NoisyRegression:
    """Fits the latest runs wherever they lie, since a slope shows through noise only over a distance."""

    tolerance: float
    settings: FitSettings = field(default_factory=FitSettings)
    most_runs: int = 3000

    def needs_refit(self, fitted: Approximation, inputs: InputsAtDesign, converged: bool) -> bool:
        assert isinstance(fitted, NoisyApproximation)
        return len(fitted.study.evaluator.history) > fitted.runs_seen

    def fit(
        self,
        study: Study,
        inputs: InputsAtDesign,
        statistics: Sequence[Term],
        moving: bool,
        forms: Forms = NO_FORMS,
    ) -> Approximation:
        runs = study.training()
        study.evaluator.require_sound(runs.y)
        runs = runs[runs.status == Status.OK][-self.most_runs :]
        surrogate = NoisySurrogate(
            study.arguments,
            runs.x,
            runs.y,
            study.arguments(study.first.centre[None])[0],
            argument_scales(study, inputs).positive,
            replace(self.settings, seed=study.seed),
            forms,
            study.arguments.places(SEED)[0],
        )
        for column in np.unique([c for s in statistics for c in s.args[0].columns("output")]):
            surrogate.law(int(column))
        return NoisyApproximation(study, inputs, surrogate, self.tolerance)
