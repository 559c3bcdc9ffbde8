"""What stands in for evidence when a study may make no run: errors on rows that were held out."""

from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.lines import REACH
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.formulas.wording import labels_of, worded
from rbdo.loop.loop import Aim
from rbdo.methods.adaptive_surrogate import AdaptiveApproximation, as_points, scales
from rbdo.methods.method import Method
from rbdo.statistics.prediction import Prediction
from rbdo.study.study import Study
from rbdo.verification.fresh_runs import Evidence, Residuals

FROM_KNOWN = (
    "This rests on the known runs alone, so its error is only cross-validated. "
    "Raise max_runs to confirm it on the model."
)
NO_FRESH_RUN = "no fresh run has tested it"
_REFIT = 3.0  # standard deviations from a design, past which other rows may be the nearest
_BULK = 1.2  # standard deviations; thirty random rows reach past this on both sides, mostly
_LEAST_BEYOND = 2  # rows that must lie as far out as a failure region, to show its shape


def settle(study: Study, method: Method, aim: Aim, evidence: Evidence) -> None:
    """The loop of a study with no run: one surrogate, on which the design moves until it settles."""
    approximation = method.approximate(study, aim.inputs, aim.statistics, bool(aim.travel))
    errors = CrossValidation()
    errors.comparisons = evidence.comparisons
    while True:
        prediction = aim.move(approximation, errors)
        if aim.is_met(errors.findings(prediction, aim.settled)) or aim.settled:
            return
        if study.distance(approximation.anchor, aim.inputs) > _REFIT:
            approximation = method.approximate(study, aim.inputs, aim.statistics, True)


class CrossValidation(Evidence):
    """Bounds each statistic as if the surrogate were off everywhere by twice its held-out error."""

    def findings(self, prediction: Prediction, probed: bool = True) -> dict[Term, VerifiedEstimate]:
        found = super().findings(prediction, False)
        for statistic in prediction.fitted if probed else ():
            true, guess = self._held_out(prediction, statistic)
            typical = np.full(len(true), np.sqrt(np.mean((true - guess) ** 2)))
            self._residuals[statistic] = Residuals(prediction.inputs, typical)
            value = self._bound(prediction, statistic) or found[statistic].value
            del self._residuals[statistic]
            found[statistic] = replace(found[statistic], value=value, doubt=NO_FRESH_RUN)
            _warn_if_outside(prediction, statistic, true)
        return found

    def _held_out(self, prediction: Prediction, statistic: Term) -> tuple[Array, Array]:
        """A statistic's operand in each row, as it is and as the other rows predict it."""
        learnt = prediction.approximation
        assert isinstance(learnt, AdaptiveApproximation)
        surrogate = learnt.surrogate
        points = as_points(learnt.study, prediction.inputs, surrogate.x)
        predicted = surrogate.held_out(statistic.args[0].columns("output"))
        true, guess = (learnt.observed(statistic, points, y) for y in (surrogate.y, predicted))
        self.comparisons[statistic] = true, guess
        return true, guess


def _warn_if_outside(prediction: Prediction, statistic: Term, operands: Array) -> None:
    """`operands` are the statistic's in each row."""
    if statistic in prediction.levels and prediction.is_far(statistic):
        return
    study, inputs = prediction.approximation.study, prediction.inputs
    x, (centre, spreads, _) = study.training()[0], scales(study, inputs)
    name = worded(statistic.args[0], labels_of(study.binder.names))
    if statistic.op in ("beta", "quantile"):
        event = prediction.event(statistic)
        u = event.domain.centres(min(abs(event.value.value), REACH))
        what, sites = f"The failure region of {name}", study.arguments(inputs.points(u))
        ways = (sites - centre) / spreads
        beyond = (((x - centre) / spreads) @ ways.T >= (ways**2).sum(axis=1)).sum(axis=0).min()
    else:
        u = _BULK * np.vstack([np.eye(inputs.count), -np.eye(inputs.count)])
        what, sites = f"Much of the scatter of {name}", study.arguments(inputs.points(u))
        least = prediction.tail(statistic).quantile if statistic.op == "cvar" else -np.inf
        beyond = (operands >= least).sum()
    if beyond < _LEAST_BEYOND or ((sites < x.min(axis=0)) | (sites > x.max(axis=0))).any():
        study.warn(
            f"{what} lies outside the known runs. The surrogate extrapolates there, so the "
            "cross-validated error may be far too small. Allow fresh runs, or add runs there."
        )
