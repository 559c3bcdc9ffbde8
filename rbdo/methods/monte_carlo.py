"""Crude Monte Carlo on the model itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rbdo.errors import require_choice
from rbdo.estimators import linearised
from rbdo.estimators.cubature import Scatter
from rbdo.estimators.simulation import NEED_A_QUANTILE
from rbdo.estimators.tails import Effort
from rbdo.estimators.value import Estimator, Value, combined, reliability_index
from rbdo.estimators.verified import VerifiedEstimate, accepted_index, accepted_range
from rbdo.formulas.terms import Term, term
from rbdo.methods.estimating import MAX_SAMPLES, sample_size
from rbdo.methods.method import Method
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation, ModelItself
from rbdo.study.study import Study


@dataclass(frozen=True, repr=False)
class MonteCarlo(Method):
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
        return _Sampled(study, inputs, self, statistics, study.seed)


class _Sampled(Approximation):
    reach = linearised.REACH
    otherwise, resamples = "unconfirmed", True

    def __init__(
        self,
        study: Study,
        anchor: InputsAtDesign,
        method: MonteCarlo,
        statistics: Sequence[Term],
        seed: int,
    ) -> None:
        # A quantile passes over the sample twice, so those runs are kept.
        twice = any(s.op in NEED_A_QUANTILE for s in statistics)
        kept = twice or not study.problem.simulator.vectorized
        super().__init__(
            study, anchor, ModelItself(study.run if kept else study.sample), method.tolerance
        )
        self.method, self.seed = method, seed
        self._furthest_seen = reliability_index(min(10 / method.samples, 0.1))
        self._values: dict[Term, Value] = {}
        self.estimate(statistics)

    def operand(self, statistic: Term) -> Term:
        return statistic.args[0]

    def _scatter(self, statistic: Term) -> list[Term]:
        return [term("mean", *statistic.args), term("variance", *statistic.args)]

    def _size(self, statistic: Term) -> Term:
        return term("mean", term("abs", *statistic.args))

    def estimate(self, statistics: Sequence[Term]) -> dict[Term, Value]:
        new = [s for s in statistics if s not in self._values]
        wanted = [*new, *(moment for s in new for moment in self._scatter(s))]
        wanted = list(dict.fromkeys([*wanted, *(self._size(s) for s in new if s.op != "beta")]))
        differences = self.method.gradient == "differences"
        self._values |= self.simulate(wanted, self.method.samples, differences)
        self.trusted |= {statistic for statistic in new if self.finding(statistic).trusted}
        return {statistic: self._values[statistic] for statistic in statistics}

    def _is_unseen(self, statistic: Term) -> bool:
        return statistic.op == "beta" and abs(self._values[statistic].value) > self._furthest_seen

    def finding(self, statistic: Term) -> VerifiedEstimate:
        value = self._values[statistic]
        mean, variance = (self._values[s].value for s in self._scatter(statistic))
        if statistic.op == "beta":
            accepted = accepted_index(value.value, self.tolerance)
            return VerifiedEstimate(value, accepted, bound=self._is_unseen(statistic))
        size = abs(self._values[self._size(statistic)].value)
        scatter = Scatter(mean, np.sqrt(abs(variance)), size)
        return VerifiedEstimate(
            value, accepted_range(statistic, value.value, scatter, self.tolerance)
        )

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        value = self.estimate([statistic])[statistic]
        if self._is_unseen(statistic):  # the margin's mean over its scatter still points the way
            mean, variance = (self._values[s] for s in self._scatter(statistic))
            std = np.sqrt(abs(variance.value)) or 1.0
            index = np.copysign(max(abs(mean.value) / std, self._furthest_seen), value.value)
            value = combined(index, [mean, variance], [1 / std, -mean.value / (2 * std**3)])
        return linearised.linearised(value, self.anchor, inputs)

    def own_findings(
        self, statistics: Sequence[Term], inputs: InputsAtDesign
    ) -> dict[Term, VerifiedEstimate]:
        fresh = _Sampled(
            self.study, inputs, self.method, statistics, int(self.study.rng.integers(2**62))
        )
        return {statistic: fresh.finding(statistic) for statistic in statistics}
