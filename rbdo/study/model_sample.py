"""Statistics from a random sample of the model itself, with no surrogate."""

from collections.abc import Sequence

import numpy as np

from rbdo.estimators import linearised
from rbdo.estimators.cubature import Scatter
from rbdo.estimators.effort import Effort
from rbdo.estimators.simulation import NEED_A_QUANTILE
from rbdo.estimators.undefined import Undefined
from rbdo.estimators.value import Estimator, Value, combined, reliability_index
from rbdo.formulas.terms import Term, is_condition, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation, ModelItself
from rbdo.study.study import Study

_LEAST_SEEN = 10  # samples; an event with fewer is only bounded


class ModelSample(Approximation):
    """With `differences`, gradients are by differences on the same sample, and else by scores."""

    reach = linearised.REACH

    def __init__(
        self,
        study: Study,
        anchor: InputsAtDesign,
        statistics: Sequence[Term],
        tolerance: float,
        samples: int,
        differences: bool,
        seed: int,
    ) -> None:
        # A quantile passes over the sample twice, so those runs are kept.
        twice = any(s.op in NEED_A_QUANTILE for s in statistics)
        run = study.run if twice or not study.problem.simulator.vectorized else study.sample
        super().__init__(study, anchor, ModelItself(run), tolerance, seed)
        self._samples, self._differences = samples, differences
        self._furthest_seen = reliability_index(min(_LEAST_SEEN / samples, 0.1))
        self._values: dict[Term, Value] = {}
        self.estimate(statistics)

    def again(self, inputs: InputsAtDesign, statistics: Sequence[Term]) -> "ModelSample":
        """An independent sample."""
        settings = self.tolerance, self._samples, self._differences
        return ModelSample(self.study, inputs, statistics, *settings, self.study.new_seed())

    def operand(self, statistic: Term) -> Term:
        return statistic.args[0]

    def estimate(self, statistics: Sequence[Term]) -> dict[Term, Value]:
        new = [s for s in statistics if s not in self._values]
        sizes = [_size(s) for s in new if not is_condition(s.args[0])]
        wanted = dict.fromkeys([*new, *(moment for s in new for moment in _moments(s)), *sizes])
        self._values |= self.simulate(list(wanted), self._samples, self._differences)
        return {statistic: self._values[statistic] for statistic in statistics}

    def is_unseen(self, statistic: Term) -> bool:
        """Whether it is a probability that too few samples have met."""
        is_index = is_condition(statistic.args[0])
        return is_index and abs(self._values[statistic].value) > self._furthest_seen

    def sample_scatter(self, statistic: Term) -> Scatter:
        mean, variance = (self._values[moment].value for moment in _moments(statistic))
        size = self._values[_size(statistic)].value if _size(statistic) in self._values else mean
        return Scatter(mean, np.sqrt(abs(variance)), abs(size))

    def undefined(self, statistic: Term, inputs: InputsAtDesign) -> Undefined | None:
        return self.undefined_in_samples.get(statistic)

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        value = self.estimate([statistic])[statistic]
        if self.is_unseen(statistic):  # the margin's mean over its scatter still points the way
            mean, variance = (self._values[moment] for moment in _moments(statistic))
            std = np.sqrt(abs(variance.value)) or 1.0
            index = np.copysign(max(abs(mean.value) / std, self._furthest_seen), value.value)
            value = combined(index, [mean, variance], [1 / std, -mean.value / (2 * std**3)])
        return linearised.linearised(value, self.anchor, inputs)


def _moments(statistic: Term) -> list[Term]:
    return [term("mean", *statistic.args), term("variance", *statistic.args)]


def _size(statistic: Term) -> Term:
    return term("mean", term("abs", *statistic.args))
