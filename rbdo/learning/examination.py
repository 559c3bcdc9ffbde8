"""One round of the adaptive method: check a stand-in on fresh runs, then learn from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rbdo.arrays import Array, draw_by_weight
from rbdo.checks.inspection import NEAR, Inspection
from rbdo.estimators.finding import Finding
from rbdo.estimators.points import spread_out
from rbdo.estimators.tails import IndexTrack, QuantileTrack
from rbdo.estimators.value import Track, Value, reliability_index
from rbdo.formulas.terms import Term
from rbdo.learning.doubt import Doubt, moment_doubt, tail_doubt, uncertain
from rbdo.learning.learner import Learner
from rbdo.study.approximation import Approximation
from rbdo.surrogate.standin import Surrogate


def doubt_about(
    approximation: Approximation, statistic: Term, track: Track, level: float | None
) -> Doubt:
    """What the stand-in's own uncertainty could hide of one statistic."""
    surrogate, state, rng = approximation.standin, approximation.anchor, approximation.study.rng
    operand = approximation.operand(statistic)
    if not isinstance(surrogate, Surrogate) or not operand.parts("output"):
        return Doubt(0.0, np.empty((0, state.count)), np.empty(0))
    if not isinstance(track, IndexTrack | QuantileTrack):
        return moment_doubt(uncertain(surrogate, operand), statistic, state, rng)
    offset = track.value.value if isinstance(track, QuantileTrack) else 0.0
    tail = track.exceedance if isinstance(track, QuantileTrack) else track
    index, matters = abs(tail.value.value), 6.5 if level is None else abs(level)
    least = special.ndtr(-min(index, matters)) * approximation.tolerance / 3
    margin = uncertain(surrogate, operand, tail.survey.sign)
    return tail_doubt(margin, tail, offset, least, index < matters + NEAR, rng)


def merged(checked: Finding, statistic: Term, track: Track, doubt: Doubt) -> Finding:
    """The refitted stand-in's value, with an interval that also spans the check and the doubt."""
    new, old = track.value, checked.value
    (low, high), gap = old.interval or (-np.inf, np.inf), new.value - old.value
    if checked.bound:
        own = new.interval or (new.value, new.value)
        low, high = min(low, own[0]), max(high, own[1])
    else:
        low, high = (
            new.value - np.hypot(old.value - low, gap),
            new.value + np.hypot(high - old.value, gap),
        )
    if isinstance(track, IndexTrack):
        sign = track.survey.sign
        worst = sign * min(
            sign * (end := low if sign > 0 else high),
            reliability_index(special.ndtr(-sign * end) + doubt.size),
        )
        low, high = (worst, high) if sign > 0 else (low, worst)
    else:
        size = doubt.size
        if isinstance(track, QuantileTrack):
            size /= track.exceedance.crossings.densities.sum() or np.inf
        low, high = low - size, high + size
    accepted = checked.accepted[0] + gap, checked.accepted[1] + gap
    return replace(checked, value=Value(new.value, new.slopes, (low, high)), accepted=accepted)


def lessons(
    doubts: Mapping[Term, Doubt], count: int, taken: Array, rng: np.random.Generator
) -> Array:
    """Up to `count` standard normal points for each doubt, where it is largest and far apart."""
    found = taken[:0]
    for doubt in doubts.values():
        if doubt.weights.sum() > 0:
            candidates = doubt.u[draw_by_weight(doubt.weights, 4 * count, rng)]
            found = np.vstack(
                [found, candidates[spread_out(candidates, count, np.vstack([taken, found]))]]
            )
    return found


def follow_surprises(inspection: Inspection) -> bool:
    """Run the way back from where the model failed unexpectedly. Returns whether it did anywhere."""
    found = np.vstack([inspection.u[:0], *(inspection.surprises(s)[:3] for s in inspection.tracks)])
    inspection.study.run(inspection.state.points(np.vstack([s * found[:6] for s in (0.55, 0.78)])))
    return bool(len(found))


def learn_slopes(
    learner: Learner, inspection: Inspection, statistics: Sequence[Term], count: int, travel: Array
) -> float:
    """Run the model at other values of the direct variables.

    Returns the stand-in's error there, as a share of the change that it predicted.
    """
    state, approximation, worst = inspection.state, inspection.approximation, 0.0
    if learner.samples_model or not learner.direct_variables(state).any() or not statistics:
        return worst
    points = inspection.at_other_designs(statistics, learner.nearby(state, count, travel))
    outputs, unmoved = learner.study.run(points), points.copy()
    unmoved[:, state.count :] = state.fixed
    for k, statistic in enumerate(statistics[: len(points)]):
        operand, own = approximation.operand(statistic), slice(k, None, len(statistics))
        true, surface = (
            approximation.observed(statistic, points[own], outputs[own]),
            approximation.surface(operand),
        )
        predicted, scatter = surface(points[own]), inspection.scatter(statistic)[1]
        change = np.linalg.norm(predicted - surface(unmoved[own])) + 0.02 * scatter + 1e-300
        worst = max(worst, float(np.linalg.norm(true - predicted) / change))
    return worst
