"""What an approximation says of some statistics at one design."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy import special

from rbdo.arrays import Array, Surface
from rbdo.estimators.cubature import MomentEstimator
from rbdo.estimators.tail_mean import TailMeanEstimator
from rbdo.estimators.tails import Effort, IndexEstimator, QuantileEstimator
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import MOMENTS, Term, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation

NEGLIGIBLE = 6.4
"""A probability beyond this index, under 1e-10, needs only a bound."""
NEAR = 0.4
"""An index so little past its limit may truly break it."""
_SURELY_BROKEN = -4.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """`estimators` are the method's own estimates. `levels` are the indices at which limits bind.

    `probes_due` keeps the probes that it still needs, by their reach and the number made so far.
    """

    approximation: Approximation
    inputs: InputsAtDesign
    estimators: Mapping[Term, Estimator]
    levels: Mapping[Term, float]
    probes_due: dict[tuple[float, int], Array] = field(default_factory=dict)
    _sampled: dict[Term, Estimator] = field(default_factory=dict)
    _responses: dict[Term, MomentEstimator] = field(default_factory=dict)

    @property
    def fitted(self) -> list[Term]:
        """The statistics that rest on a surrogate, and so need runs to confirm them."""
        exact = self.approximation.is_exact
        return [s for s in self.estimators if s.args[0].parts("output") and not exact]

    def surface(self, statistic: Term) -> Surface:
        """What a statistic is of, on the surrogate."""
        return self.approximation.surface(self.approximation.operand(statistic))

    def observed(self, statistic: Term, points: Array) -> Array:
        """The same on the model, at points that have been run."""
        return self.approximation.observed(statistic, points, self.approximation.study.run(points))

    def sampled(self, statistic: Term) -> Estimator:
        """The statistic of the surrogate itself. A method's formula may only approximate that."""
        estimator = self.estimators[statistic]
        if isinstance(estimator, IndexEstimator | QuantileEstimator | MomentEstimator):
            return estimator
        if statistic not in self._sampled:
            effort = Effort(level=self.levels.get(statistic))
            self._sampled[statistic] = self.approximation.sample(statistic, self.inputs, effort)
        return self._sampled[statistic]

    def event(self, statistic: Term) -> IndexEstimator:
        """The event behind a probability or a quantile."""
        estimator = self.sampled(statistic)
        estimator = estimator.exceedance if isinstance(estimator, QuantileEstimator) else estimator
        assert isinstance(estimator, IndexEstimator)
        return estimator

    def response(self, statistic: Term) -> MomentEstimator:
        """The distribution of the response behind a moment or a quantile."""
        estimator = self.estimators[statistic]
        if isinstance(estimator, MomentEstimator):
            return estimator
        if statistic not in self._responses:
            moment = statistic if statistic.op in MOMENTS else term("mean", *statistic.args)
            surface, seed = self.surface(statistic), self.approximation.seed
            estimator = MomentEstimator(surface, moment, self.inputs, seed, 2 * Effort.size)
            self._responses[statistic] = estimator
        return self._responses[statistic]

    def tail(self, statistic: Term) -> TailMeanEstimator:
        """The tail behind a cvar."""
        estimator = self.sampled(statistic)
        assert isinstance(estimator, TailMeanEstimator)
        return estimator

    def is_on_a_plateau(self, statistic: Term) -> bool:
        """Whether a quantile is a value that the response keeps over a whole region."""
        if statistic.op != "quantile":
            return False
        share = special.ndtr(-self.event(statistic).value.value)
        return abs(share - statistic.value) > min(statistic.value, 1 - statistic.value) / 4

    def level(self, statistic: Term) -> float:
        """The index at which a probability stops to matter, on the side of its rare outcome."""
        index = self.estimators[statistic].value.value
        return self.levels.get(statistic, NEGLIGIBLE if index > 0 else -NEGLIGIBLE)

    def is_far(self, statistic: Term, by: float = NEAR) -> bool:
        """Whether a probability lies so far from its level that a bound will do."""
        if statistic.op != "beta":
            return False
        level, index = self.level(statistic), self.estimators[statistic].value.value
        return not _SURELY_BROKEN < (index if level > 0 else -index) < abs(level) + by
