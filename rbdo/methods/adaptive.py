"""The default method, which chooses its own runs and confirms its answers on the model."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from rbdo.acquisition.coarse_samples import CoarseSamples, FewRuns, IfAided
from rbdo.acquisition.exploration import HalfSpaceProbes, MissedModeFollowUp, UFunctionProbes
from rbdo.acquisition.initial_design import StarDesign
from rbdo.acquisition.noisy_samples import NoisySamples, ScatteredDesign
from rbdo.acquisition.reachable import BudgetForecast
from rbdo.acquisition.rule import NARROW
from rbdo.acquisition.sample_size import GrowingRounds
from rbdo.acquisition.sensitivity_runs import SensitivityRuns
from rbdo.acquisition.verification_samples import VerificationSamples
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.loop.parts import Parts
from rbdo.methods.adaptive_surrogate import AdaptiveSurrogate, NoSurrogate
from rbdo.methods.coarse_surrogate import CoarseAided
from rbdo.methods.method import Method
from rbdo.methods.noisy_surrogate import NoisyRegression
from rbdo.optimization.local_model import SamplingSettings
from rbdo.problem.discrete_design import require_continuous
from rbdo.problem.problem import Problem
from rbdo.strategies.fixed_design import FixedDesignSettings
from rbdo.strategies.search_state import FOR_A_FIXED_SURROGATE, FOR_NOISE, SearchSettings
from rbdo.study.study import Study
from rbdo.verification.cross_validation import CrossValidation
from rbdo.verification.fresh_runs import FreshRuns
from rbdo.verification.noisy_runs import NoisyRuns
from rbdo.verification.truncation import TruncationTest

MAX_BATCH = 1000
_REFIT_OFFLINE = 3.0  # standard deviations from a design, past which other known runs are nearer
_MOST_NOISY = 50  # statistics, each of which takes its own runs and a tenth of a second a round
# One run with derivatives teaches the slope by every input, so fewer steer and start a test.
_WITH_DERIVATIVES = VerificationSamples(
    GrowingRounds(steering_growth=0.06, steering_per_input=0, least_steering=2),
    first_for_averages=1,
)
# What a coarse model leaves is mostly ripple, which refits do not reduce, so rounds may be larger.
_WITH_COARSE_RUNS = replace(_WITH_DERIVATIVES, round_size=GrowingRounds(growth=0.3))


@dataclass(frozen=True, repr=False)
class Adaptive(Method):
    """The default method. It chooses its own runs, and confirms its answers on the model.

    It fits a *surrogate*, a sparse polynomial and a Gaussian process, to all runs so far. The runs
    that confirm one surrogate train the next, so every check is on unseen points and no run is
    wasted.

    Parameters
    ----------
    tolerance
        The relative error allowed, at 95 % confidence.
    max_runs
        The most runs to spend. By default 600, plus 100 for each of the model's first 40 arguments
        and 10 for each further one, plus 20 for each statistic. With 0, the answer comes from
        `known` runs alone, and is never trusted.
    batch
        How many runs can go at once; by default, as many as there are workers. Wide batches need
        fewer rounds and more runs. The result depends on the batch, as it does on the seed.
    cheap
        Whether the model is vectorized and so quick that millions of runs are no matter. It is then
        sampled itself, with no surrogate.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda x: {"y": x.prod()}, inputs={"x": rbdo.Normal(mean=0, std=1, size=2)}
    ... )
    >>> found = rbdo.analyze(problem, "variance(y)", method=rbdo.Adaptive(tolerance=0.02))
    >>> round(found["variance(y)"].value, 1), found.status
    (1.0, 'trusted')
    """

    tolerance: float = 0.05
    max_runs: int | None = None
    _: KW_ONLY
    batch: int | None = None
    cheap: bool = False
    least_runs: ClassVar[int] = 0
    revision: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batch is not None:
            require_integer("batch", self.batch, 1, MAX_BATCH)
        require_choice("value of cheap", self.cheap, (True, False))

    def _batch(self, study: Study) -> int:
        return self.batch or min(study.workers, MAX_BATCH)

    def parts(self, study: Study) -> Parts:
        if self._samples_model(study):
            return Parts(NoSurrogate(self.tolerance), FreshRuns(truncation=TruncationTest(64)))
        surrogate = AdaptiveSurrogate(self.tolerance)
        if study.is_offline:
            return Parts(replace(surrogate, refit_beyond=_REFIT_OFFLINE), CrossValidation())
        if study.problem.stochastic:
            return self._for_noise(study)
        probes, sensitivity = HalfSpaceProbes(all_at_once=study.uses_derivatives), SensitivityRuns()
        samples = _WITH_DERIVATIVES if study.uses_derivatives else VerificationSamples()
        usual = Parts(
            surrogate,
            FreshRuns(probes),
            acquisition=(probes, UFunctionProbes(), samples, MissedModeFollowUp(), sensitivity),
            initial_design=StarDesign(least_runs=self._batch(study)),
            at_once=sensitivity.beside(self._batch(study), len(study.direct_columns)),
            checkpoints=True,
        )
        if not study.problem.coarse:
            return usual
        aided = probes, UFunctionProbes(), _WITH_COARSE_RUNS, MissedModeFollowUp()
        return replace(
            usual,
            surrogate=CoarseAided(self.tolerance),
            acquisition=(IfAided(aided, usual.acquisition), CoarseSamples()),
            initial_design=FewRuns(self._batch(study)),
        )

    def exploration_parts(self, study: Study) -> Parts:
        parts = self.parts(study)
        surrogate = parts.surrogate
        if isinstance(surrogate, AdaptiveSurrogate):
            surrogate = replace(surrogate, within=np.inf)
        return replace(parts, surrogate=surrogate, at_once=self._batch(study))

    def _for_noise(self, study: Study) -> Parts:
        return Parts(
            NoisyRegression(self.tolerance),
            NoisyRuns(),
            acquisition=(BudgetForecast(), HalfSpaceProbes(), NoisySamples()),
            initial_design=ScatteredDesign(self._batch(study)),
            at_once=self._batch(study),
            checkpoints=True,
        )

    def analysis_settings(self, study: Study) -> FixedDesignSettings:
        if study.problem.stochastic:  # a few more rounds would not sharpen a gradient
            return FixedDesignSettings(slope_rounds=0)
        return FixedDesignSettings(most_rounds=0) if study.is_offline else FixedDesignSettings()

    def search_settings(self, study: Study) -> SearchSettings:
        if self._samples_model(study):
            return FOR_A_FIXED_SURROGATE
        if study.problem.stochastic:
            return FOR_NOISE
        # With no fresh runs, or at the values of a catalogue that have none, nothing would correct it.
        is_rough = not (study.is_offline or study.space.design.discrete)
        settings = SearchSettings(sampling=SamplingSettings(is_rough=is_rough))
        return replace(settings, most_checks=0) if study.is_offline else settings

    def is_wide(self, study: Study) -> bool:
        return self._batch(study) > NARROW

    @property
    def uses_derivatives(self) -> bool:
        return not self.cheap

    @property
    def replaces_runs(self) -> bool:
        return True

    def planned_runs(self, problem: Problem) -> int:
        if problem.stochastic:
            return 500
        return 30 if problem.has_derivatives else 30 + 10 * sum(problem.dimensions)

    def solve_cost(self, problem: Problem) -> tuple[int, int]:
        if problem.has_derivatives:
            return 25, 150
        count = sum(problem.dimensions)
        if problem.stochastic:
            return 200, 600 + 100 * count
        return 10 + 8 * count, 40 + 20 * count

    def require_affordable(self, problem: Problem) -> None:
        """It answers within any budget, and says how far to trust that."""
        if (self.cheap or self.max_runs == 0) and (problem.stochastic or problem.coarse):
            raise ProblemError(
                f"{self!r} fits nothing to fresh runs, which a stochastic or a coarse model needs. "
                "Leave out cheap=True and max_runs=0."
            )
        if problem.space.intervals and (self.max_runs == 0 or problem.stochastic or problem.coarse):
            raise ProblemError(
                "The worst case of an interval is found by fresh runs of one repeatable model. Leave "
                "out stochastic=True, coarse and max_runs=0, or give the worst value itself."
            )
        if self.cheap:
            require_continuous(problem, repr(self))
        if self.cheap and not (problem.simulator.vectorized and self.max_runs is None):
            raise ProblemError(
                "cheap=True runs the model millions of times. It needs a problem with "
                "vectorized=True, and no max_runs."
            )

    def _samples_model(self, study: Study) -> bool:
        return self.cheap or study.problem.model is None

    def budget(self, study: Study, statistics: int) -> int | None:
        if self._samples_model(study):
            return None
        if study.problem.stochastic and statistics > _MOST_NOISY:
            raise ProblemError(
                f"There are {statistics:,} statistics, and of a stochastic model rbdo can follow "
                f"{_MOST_NOISY}. Limit the chance that any fails, as in probability(max(y) > 1)."
            )
        if self.max_runs is not None:
            return self.max_runs
        count = len(study.columns)
        return study.evaluator.runs + 600 + 90 * min(count, 40) + 10 * count + 20 * statistics

    def advice(self, study: Study) -> str:
        if study.problem.stochastic:
            return "Raise max_runs or the tolerance: half the error takes four times the runs."
        quick = study.problem.simulator.vectorized and not self._samples_model(study)
        return (
            "Raise max_runs or the tolerance, return each failure mode as a response of its own, "
            "or make the model smoother, as by tighter solver tolerances."
        ) + (
            " If millions of runs are no matter, use Adaptive(cheap=True)." * quick
            + " If a run does not repeat itself, give the problem stochastic=True."
            * study.is_by_hand
        )
