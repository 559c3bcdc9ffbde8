"""The probes of one study: which are still to be made, and which surprised the surrogate."""

import numpy as np
from scipy import special
from scipy.spatial import distance

from rbdo.acquisition.half_spaces import Frame, missing_probes
from rbdo.arrays import Array
from rbdo.estimators.cubature import order_of
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.statistics.candidates import ZONE
from rbdo.statistics.prediction import Prediction

LOSS_REACH = 4.5
"""A moment is probed this far, for losses as rare as three in a million."""
FLAT_REACH = 6.0
"""And this far, one in a billion, while no run has seen its response change."""
_LEAST_REACH, _MOST_REACH = 3.2, 7.0
_OF_A_TAIL = 1e-3  # a cvar is probed for losses so much rarer than its tail, if that is further
_POSSIBLE = 3.0  # standard deviations of the surrogate
_SUSPECT = np.geomspace(1, 10, 11)  # the same; beside a kink its errors are far from normal
_SUSPECTS = 256  # candidates
_STEADY = 1e-3  # of its mean: the scatter by which a response with less is judged
_STALE = 1.5  # times the reach; a probe that lies further out says little about this design
_CLEAR = 2 * ZONE  # standard deviations; a larger miss is no mere shift of a known surface


def probes_due(prediction: Prediction) -> Array:
    """The standard normal points that must be run before the fitted statistics can be trusted."""
    study, statistics = prediction.approximation.study, prediction.fitted
    if not statistics or not len(study.random_columns):
        return np.empty((0, prediction.inputs.count))
    reach = max(_reach(prediction, s) for s in statistics)
    key = reach, len(study.probes)
    if key not in prediction.probes_due:
        prediction.probes_due[key] = _missing(prediction, statistics, reach)
    return prediction.probes_due[key]


def _missing(prediction: Prediction, statistics: list[Term], reach: float) -> Array:
    study = prediction.approximation.study

    def is_telling(u: Array) -> Array:
        if not len(u):
            return np.ones(0, dtype=bool)
        points = prediction.inputs.points(u)
        return np.any([_is_ordinary(prediction, s, points) for s in statistics], axis=0)

    frame, leanings = Frame(prediction.inputs.joint, study.random_columns), None
    if study.wants_slopes and prediction.approximation.learns:
        domains = [prediction.event(s).domain for s in statistics if s.op not in MOMENTS]
        directions = [domain.regions[0].direction for domain in domains]
        leanings = np.reshape(directions, (-1, prediction.inputs.count))
    # A surrogate that sees nothing nearby may only be poor. So look there first, where models run.
    for stage in (LOSS_REACH, reach) if reach > LOSS_REACH + ZONE / 2 else (reach,):
        due = missing_probes(frame, stage, _made(prediction, stage)[1], is_telling, leanings)
        if len(due):
            break
    return due


def _is_ordinary(prediction: Prediction, statistic: Term, points: Array) -> Array:
    """Where no failure or great loss is predicted. A probe that met one clears no half-space."""
    if statistic.op not in MOMENTS:
        event = prediction.event(statistic)
        return (event.margin(points) >= 0) == (event.domain.sign > 0)
    if not prediction.approximation.learns:  # its polynomial says little so far out
        return np.ones(len(points), dtype=bool)
    values = prediction.surface(statistic)(points)
    return ~_matters(prediction, statistic, _loss(prediction, statistic, values))


def suspect(prediction: Prediction, statistic: Term) -> Array:
    """A probe where the surrogate is least sure that there is no other mode, or none if it is sure.

    A mode that is narrower than a half-space can lie between the probes that are due.
    """
    study, inputs = prediction.approximation.study, prediction.inputs
    if statistic.op in MOMENTS or prediction.is_far(statistic) or not len(study.random_columns):
        return np.empty((0, inputs.count))
    event, frame = prediction.event(statistic), Frame(inputs.joint, study.random_columns)
    u = _reach(prediction, statistic) * frame.directions(_SUSPECTS, study.rng)
    points, sign = inputs.points(u), event.domain.sign
    margin, known = event.margin(points), np.array([r.direction for r in event.domain.regions])
    nearer = event.margin(inputs.points(u + ZONE * known[(u @ known.T).argmax(axis=1)]))
    gaps = distance.cdist(u, u[sign * margin <= 0]).min(axis=1, initial=np.inf)
    limit = prediction.surface(statistic)(points) - margin
    low, high = prediction.approximation.band(statistic, points, _SUSPECT)
    doubts = ((low < limit) != (high < limit)).sum(axis=0) * (sign * nearer > 0) * (gaps > ZONE)
    return u[[doubts.argmax()] * bool(doubts.any())]


def _reach(prediction: Prediction, statistic: Term) -> float:
    """The index beyond which a mode adds less than the tolerance."""
    if statistic.op in MOMENTS:
        flat = FLAT_REACH * is_flat(prediction, statistic)
        return min(max(flat, _loss_reach(statistic)), _MOST_REACH)
    index = abs(prediction.event(statistic).value.value)
    index = abs(prediction.levels.get(statistic, index))
    reach = -special.ndtri(prediction.approximation.tolerance * special.ndtr(-index))
    return float(np.clip(reach, _LEAST_REACH, _MOST_REACH))


def _loss_reach(statistic: Term) -> float:
    if statistic.op != "cvar":
        return LOSS_REACH
    return max(LOSS_REACH, float(-special.ndtri(_OF_A_TAIL * (1 - statistic.value))))


def is_flat(prediction: Prediction, statistic: Term) -> bool:
    """Whether no run has seen any change in the outputs behind a statistic."""
    outputs = prediction.approximation.study.training()[1]
    return not np.ptp(outputs[:, statistic.args[0].columns("output")], axis=0).any()


def _made(prediction: Prediction, reach: float) -> tuple[Array, Array]:
    """The probes that bear on this design: as points, and as its standard normals."""
    inputs, study = prediction.inputs, prediction.approximation.study
    points, direct = study.probes, study.direct_columns
    u = np.nan_to_num(inputs.joint.to_normal(points[:, : inputs.count]), nan=np.inf)
    near = (np.abs(points - inputs.centre)[:, direct] < inputs.spreads[direct]).all(axis=1)
    ranks = np.nan_to_num(np.abs(inputs.margins.to_normal(points[:, : inputs.count])), nan=np.inf)
    near &= ranks.max(axis=1, initial=0) < _STALE * reach
    return points[near], u[near]


def surprises(prediction: Prediction, statistic: Term) -> Array:
    """The probes, as standard normals, at which the model does what the surrogate rules out."""
    points, u = _made(prediction, _MOST_REACH / _STALE + ZONE)
    if not len(u):
        return u
    true, predicted = prediction.observed(statistic, points), prediction.surface(statistic)(points)
    if statistic.op in MOMENTS:
        return u[_is_loss(prediction, statistic, true, predicted)]
    event = prediction.event(statistic)
    margin, sign = event.margin(points), event.domain.sign
    seen = np.nan_to_num(margin + (true - predicted), nan=-np.inf) < 0
    at_mean = abs(event.margin(prediction.inputs.centre[None])[0])
    is_ruled_out = sign * margin >= min(at_mean / 2, _CLEAR * event.domain.slope)
    return u[(seen == (sign > 0)) & is_ruled_out]


def upsets(prediction: Prediction, statistic: Term, u: Array) -> Array:
    """Those of some probes that did not fail, but came far nearer to it than seemed possible."""
    if statistic.op in MOMENTS:
        return u[:0]
    points, domain = prediction.inputs.points(u), prediction.event(statistic).domain
    (low,), (high,) = prediction.approximation.band(statistic, points, np.array([_POSSIBLE]))
    nearest = low if domain.sign > 0 else high
    beyond = domain.sign * (nearest - prediction.observed(statistic, points))
    return u[beyond > _CLEAR * domain.slope]


def _is_loss(prediction: Prediction, statistic: Term, true: Array, predicted: Array) -> Array:
    """Where the surrogate misses most of a value that matters."""
    residuals, size = true - predicted, _loss(prediction, statistic, true)
    offset = residuals[np.abs(residuals).argmin()] * (len(true) > 1)
    missed = np.abs(residuals - offset)
    if statistic.op == "cvar":  # sites test the tail that is predicted, so only more of it is news
        missed = size - _loss(prediction, statistic, predicted + offset)
    return _matters(prediction, statistic, missed) & (missed > size / 2)


def _loss(prediction: Prediction, statistic: Term, values: Array) -> Array:
    if statistic.op == "cvar":
        return prediction.tail(statistic).excess(values)
    return np.abs(values - prediction.response(statistic).scatter.mean)


def _matters(prediction: Prediction, statistic: Term, losses: Array) -> Array:
    """Which losses at probes would pass the tolerance, if they began one zone further in."""
    (mean, std, _), order = prediction.response(statistic).scatter, order_of(statistic)
    carried = losses**order * special.ndtr(ZONE - _loss_reach(statistic))
    return carried > prediction.approximation.tolerance * max(std, _STEADY * abs(mean)) ** order
