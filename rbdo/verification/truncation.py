"""Test on the model whether the modes that a random field leaves out change the statistics.

A few points are run three times: as the study has the field, and with one sample of the missing
modes added and subtracted. The even part of the change is a bias, as of a minimum. The odd part is
scatter that the study lacks, as of the value at one point.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.estimators.cubature import Scatter, order_of
from rbdo.estimators.lines import REACH
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import MOMENTS, Term, on_points, substitute, term
from rbdo.inputs.shapes import normal_density
from rbdo.problem.formula_model import FormulaModel
from rbdo.statistics.prediction import Prediction
from rbdo.study.study import Study

TRUNCATED = "the modes that a random field leaves out change it, so raise that field's modes"
UNTESTED = (
    "no run could test the modes that a random field leaves out, so raise that field's modes, "
    "or max_runs if that is the cause"
)

_WHOLE = 0.999  # of a field's variance; the rest moves a probability of 1e-3 by half a percent
_POINTS, _CHEAP_POINTS = 4, 64  # each costs three runs
_HARMLESS = 0.5  # of what the tolerance allows, which leaves most of it to the interval
_STANDARD_ERRORS = 2


def with_truncation(
    prediction: Prediction, findings: Mapping[Term, VerifiedEstimate]
) -> dict[Term, VerifiedEstimate]:
    """The findings, with a doubt and a wider interval for each that the missing modes change."""
    study, found = prediction.approximation.study, dict(findings)
    cut = [name for name, b in study.space.bases.items() if (b**2).sum(axis=1).mean() < _WHOLE]
    modes = {int(column) for name in cut for column in study.space.places[name]}
    statistics = [s for s in findings if modes & _columns_behind(study, s) and not found[s].doubt]
    if not statistics:
        return found
    is_cheap = prediction.approximation.is_exact or prediction.approximation.resamples
    count = _CHEAP_POINTS if is_cheap else _POINTS
    if study.is_by_hand or study.is_offline or study.remaining < 3 * count:
        return found | {s: replace(found[s], doubt=UNTESTED) for s in statistics}
    rng = np.random.default_rng([study.seed, 6])
    points = prediction.inputs.points(_test_points(prediction, statistics, count, rng))
    rests = {name: study.space.remainder(name, count, rng) for name in cut}
    for statistic, values in _three_ways(prediction, statistics, points, rests).items():
        finding, change = found[statistic], _change(prediction, statistic, *values)
        if not change <= _room(prediction, statistic, finding):
            value = finding.value.within(finding.value.error + np.nan_to_num(change, nan=np.inf))
            found[statistic] = replace(finding, value=value, doubt=TRUNCATED)
    return found


def _columns_behind(study: Study, statistic: Term) -> set[int]:
    formula = statistic.args[0]
    return {*formula.columns("point"), *(study.columns.tolist() if formula.parts("output") else ())}


def _test_points(
    prediction: Prediction, statistics: list[Term], count: int, rng: np.random.Generator
) -> Array:
    """Standard normals about the places that decide each statistic, in turn."""
    u = quasi_normal(count, prediction.inputs.count, rng)
    if prediction.approximation.resamples:  # it knows of no such places
        return u
    ranked = [s for s in statistics if not prediction.is_far(s)] or statistics
    for row, statistic in zip(u, ranked * count, strict=False):
        if statistic.op in MOMENTS:
            centres = prediction.response(statistic).centres
        else:
            centres = prediction.event(statistic).domain.centres(abs(prediction.level(statistic)))
        if len(centres) and (centre := centres[rng.integers(len(centres))]).any():
            row += centre * (1 - row @ centre / (centre @ centre))
    return u


def _three_ways(
    prediction: Prediction, statistics: list[Term], points: Array, rests: Mapping[str, Array]
) -> dict[Term, Array]:
    """Each operand at the points (columns), without the `rests`, plus them and minus them (rows)."""
    study = prediction.approximation.study
    space, model, signs = study.space, study.problem.simulator, (0.0, 1.0, -1.0)
    rests = {name: np.vstack([sign * rest for sign in signs]) for name, rest in rests.items()}
    wide = np.hstack([np.tile(points, (len(signs), 1)), *rests.values()])
    ranks = (value.args[0] for name in rests for value in space.derived[name].flat)
    whole = {r: term("add", r, term("point", value=k)) for k, r in enumerate(ranks, space.width)}

    def at_wide(formula: Term, outputs: Array) -> Array:
        return on_points(substitute(formula, whole), wide, outputs)

    outputs = np.empty(0)
    if isinstance(model, FormulaModel):
        outputs = np.array([at_wide(formula, outputs) for formula in model.outputs])
    elif any(statistic.args[0].parts("output") for statistic in statistics):
        x = np.column_stack([at_wide(formula, outputs) for formula in study.arguments.terms])
        outputs = study.evaluator.aside(study.arguments.with_remainders(x, rests)).T
    outputs = prediction.approximation.with_survival(outputs.T).T if len(outputs) else outputs
    return {
        s: at_wide(prediction.approximation.operand(s), outputs).reshape(len(signs), -1)
        for s in statistics
    }


def _change(
    prediction: Prediction, statistic: Term, cut: Array, plus: Array, minus: Array
) -> float:
    """How far the missing modes may move a statistic, to first order in their bias and variance."""
    even, odd = (plus + minus) / 2 - cut, (plus - minus) / 2
    bias = abs(even.mean()) + _STANDARD_ERRORS * even.std(ddof=1) / np.sqrt(len(even))
    variance = np.mean(odd**2) + even.var()
    if statistic.op == "mean" or bias == variance == 0:
        return float(bias)
    mean, std, _ = _scatter(prediction, statistic, cut)
    if statistic.op == "variance":
        return float(variance + 2 * std * even.std())
    if statistic.op == "moment":
        order, size = order_of(statistic), abs(mean) + std
        return float(order * size ** (order - 2) * (size * bias + (order - 1) * variance / 2))
    value = prediction.estimators[statistic].value.value
    index = min(abs(value), REACH) if statistic.op == "beta" else special.ndtri(statistic.value)
    shift = bias + max(abs(index), 1) * (np.sqrt(std**2 + variance) - std)
    return float(shift / (std + 1e-300) if statistic.op == "beta" else shift)


def _scatter(prediction: Prediction, statistic: Term, sample: Array) -> Scatter:
    """For a probability or a quantile, the std is how fast the operand changes in that tail."""
    if prediction.approximation.resamples:
        return Scatter(sample.mean(), sample.std(), np.abs(sample).mean())
    if statistic.op in MOMENTS:
        return prediction.response(statistic).scatter
    event = prediction.event(statistic)
    density = event.crossings.densities.sum()
    slope = normal_density(event.value.value) / density if density else event.domain.slope
    return Scatter(0.0, slope or event.domain.slope, 0.0)


def _room(prediction: Prediction, statistic: Term, finding: VerifiedEstimate) -> float:
    """The change that does no harm. A probability that is far from its limit has more."""
    room = _HARMLESS * float(np.ptp(finding.accepted)) / 2
    if prediction.is_far(statistic):
        to_spare = abs(finding.value.value - prediction.level(statistic)) - finding.value.error
        return max(room, _HARMLESS * to_spare)
    return room
