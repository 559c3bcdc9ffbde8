"""How far a surrogate doubts its own prediction at a design where the model has not run."""

import numpy as np

from rbdo.acquisition.sensitivity_runs import decisive
from rbdo.arrays import Array
from rbdo.estimators.lines import COARSE, REACH
from rbdo.estimators.value import reliability_index
from rbdo.formulas.terms import Term
from rbdo.optimization.local_model import LocalModel
from rbdo.statistics.prediction import Prediction

_POINTS, _DEVIATIONS = 16, 2.0


def surrogate_doubts(local: LocalModel) -> Array:
    """How much lower the objective and each constraint may be, in the driver's units."""
    summary, ranges = local.summary, {}
    for statistic in local.prediction.fitted:
        value, doubt = summary.values[statistic].value, _doubt(local.prediction, statistic)
        ranges[statistic] = value - doubt, value + doubt
    return np.array([summary.swing(formula, ranges)[0] for formula in local.goal.driven])


def _doubt(prediction: Prediction, statistic: Term) -> float:
    """The change of a statistic, if its response were off everywhere as where it is decided."""
    inputs, value = prediction.inputs, prediction.estimators[statistic].value.value
    points = inputs.points(decisive(prediction, statistic, _POINTS, np.random.default_rng(0)))
    low, high = prediction.approximation.band(statistic, points, np.full(1, _DEVIATIONS))
    off = float(np.nan_to_num(high - low).mean() / 2)
    if statistic.op == "variance":
        return off * (off + 2 * np.sqrt(abs(value)))
    if statistic.op != "beta":
        return off
    event = prediction.event(statistic)
    masses = (
        event.cross(inputs, event.lines, COARSE, shift).masses(event.domain.sign).sum()
        for shift in (-off, off)
    )
    return float(np.ptp(np.clip([reliability_index(mass) for mass in masses], -REACH, REACH)) / 2)
