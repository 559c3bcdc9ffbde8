"""The verifier of a study that may make no run: errors on known runs that were held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.lines import REACH
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.formulas.wording import worded
from rbdo.statistics.event import EventStatistic
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.statistics.tail_mean import TailMean
from rbdo.study.distance import argument_scales
from rbdo.study.fitted_runs import AdaptiveApproximation, as_points
from rbdo.verification.sampling import NoCheck
from rbdo.verification.verifier import Evidence

FROM_KNOWN = (
    "This rests on the known runs alone, so its error is only cross-validated. "
    "Raise max_runs to confirm it on the model."
)


@dataclass(frozen=True)
class CrossValidation(NoCheck):
    """Bounds each statistic as if the surrogate were off everywhere by its k-fold error."""

    safety: float = 2.0
    """Times the root mean square of that error."""
    bulk: float = 1.2
    """Standard deviations. Thirty random rows mostly reach past this on both sides."""
    least_beyond: int = 2
    """Rows that must lie as far out as a failure region, to show its shape."""

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        return {s.term: self._estimate(prediction, s, converged) for s in prediction}

    def _estimate(
        self, prediction: Prediction, statistic: Statistic, converged: bool
    ) -> VerifiedEstimate:
        if not statistic.is_fitted:
            return statistic.judged(statistic.value)
        unknown = replace(statistic.judged(statistic.value.within(np.inf)), doubt=Doubt.TOO_FEW)
        if not converged:
            return unknown
        true, predicted = self._held_out(prediction, statistic)
        error = np.sqrt(np.mean((true - predicted) ** 2))
        value = unknown.value if np.isnan(error) else statistic.bound(self.safety * error)
        return replace(unknown, value=value, doubt=Doubt.NO_FRESH_RUN)

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        for statistic in prediction.fitted:
            if statistic.limit is None or not statistic.is_far():
                self._warn_if_outside(statistic, self._held_out(prediction, statistic)[0])
        return estimates

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return {s.term: self._held_out(prediction, s) for s in prediction.fitted}

    def _held_out(self, prediction: Prediction, statistic: Statistic) -> Array:
        """A statistic's operand in each row, as it is and as the other rows predict it: (2, n)."""
        fitted, term = prediction.approximation, statistic.term
        assert isinstance(fitted, AdaptiveApproximation)
        if (self, term) not in prediction.memo:
            surrogate = fitted.surrogate
            points = as_points(fitted.study, prediction.inputs, surrogate.x)
            outputs = surrogate.y, surrogate.held_out(term.args[0].columns("output"))
            prediction.memo[self, term] = np.array(
                [fitted.observed(term, points, y) for y in outputs]
            )
        return prediction.memo[self, term]

    def _warn_if_outside(self, statistic: Statistic, operands: Array) -> None:
        """`operands` are the statistic's in each row."""
        study, inputs = statistic.approximation.study, statistic.inputs
        x, (centre, spreads, _) = study.training().x, argument_scales(study, inputs)
        name = worded(statistic.term.args[0], study.labels)
        if isinstance(statistic, EventStatistic):
            u = statistic.event.domain.centres(min(abs(statistic.event.value.value), REACH))
            what, places = f"The failure region of {name}", study.arguments(inputs.points(u))
            ways = (places - centre) / spreads
            beyond = (((x - centre) / spreads) @ ways.T >= (ways**2).sum(axis=1)).sum(axis=0).min()
        else:
            u = self.bulk * np.vstack([np.eye(inputs.count), -np.eye(inputs.count)])
            what, places = f"Much of the scatter of {name}", study.arguments(inputs.points(u))
            least = statistic.tail.quantile if isinstance(statistic, TailMean) else -np.inf
            beyond = (operands >= least).sum()
        if (
            beyond < self.least_beyond
            or ((places < x.min(axis=0)) | (places > x.max(axis=0))).any()
        ):
            study.warn(
                f"{what} lies outside the known runs. The surrogate extrapolates there, so the "
                "cross-validated error may be far too small. Allow fresh runs, or add runs there."
            )
