"""Where a run would test a statistic, and what its result says about the surrogate's error.

A statistic's error is a sum over sites. Sites are drawn by chance, in proportion to the error that
the surrogate expects at each. The error found at a site, over its chance, then estimates the sum.
docs/methods.md derives the three kinds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array, draw_by_weight
from rbdo.estimators.cubature import order_of
from rbdo.estimators.lines import Crossings, Lines, draw_lines
from rbdo.estimators.points import MOST_CELLS
from rbdo.estimators.rules import Rule, importance_rule
from rbdo.estimators.tails import IndexEstimator
from rbdo.formulas.terms import Term
from rbdo.inputs.shapes import normal_density, normal_mass
from rbdo.statistics.prediction import Prediction

ZONE = 1.0
"""How far, in standard deviations, a residual over a slope is believed to move the limit surface."""
_ONE = np.ones(1)
_LINES = 512
_NODES = 4096, 16_384, 65_536  # more, while too few lie in the doubtful band to stand for it
_ENOUGH = 150  # nodes in that band
_DEFENSIVE = 0.3  # the share of draws that ignore the surrogate's doubt, in case that is wrong
_STEEP = 5  # a crossing so much steeper than its zone is a jump
_DEVIATIONS = np.array([1.0, 2.0, 3.0])
_WRONG_SIDE = np.array([0.3, 0.05, 0.003, 0.0])  # chance of that, within each and beyond them all


@dataclass(frozen=True)
class Sites:
    """Standard normal points `u`, each with the error `expected` there and its `usual` share.

    `errors` takes some of them, with the true and the predicted operand at each.
    """

    u: Array
    expected: Array
    usual: Array
    errors: Callable[[Array, Array, Array], Array]

    @property
    def is_dense(self) -> bool:
        return bool(np.sum(_shares(self.expected) ** 2) < 1 / _ENOUGH and self.expected.any())

    @property
    def chances(self) -> Array:
        expected, usual = _shares(self.expected), _shares(self.usual)
        return _shares((1 - _DEFENSIVE) * expected + _DEFENSIVE * usual)


@dataclass(frozen=True)
class Draw:
    """Some sites, with the chance that each had."""

    sites: Sites
    picks: Array
    chances: Array

    @property
    def u(self) -> Array:
        return self.sites.u[self.picks]

    def corrections(self, true: Array, predicted: Array) -> Array:
        """Each run's own estimate of what the surrogate's statistic lacks."""
        return self.sites.errors(self.picks, true, predicted) / self.chances


def draw(sites: Sequence[Sites], count: int, rng: np.random.Generator) -> list[Draw]:
    """The same points for several statistics, whose sites lie at the same places."""
    chances, u = np.mean([own.chances for own in sites], axis=0), sites[0].u
    if not chances.sum():
        return []
    for _ in range(count if np.count_nonzero(chances) > count else 0):  # none need be drawn twice
        if chances.max() * count < 1 + _DEFENSIVE:
            break
        chances = _shares(np.minimum(chances, 1 / count))
    order = np.argsort(u @ rng.standard_normal(u.shape[1]))  # so that each stratum is a patch
    picks = order[draw_by_weight(chances[order], count, rng)]
    return [Draw(own, picks, chances[picks]) for own in sites]


def tail_sites(prediction: Prediction, statistic: Term, rng: np.random.Generator) -> Sites:
    """Sites for the probability of an event: on its limit surface, and wherever else the
    surrogate may be on the wrong side."""
    on = _on_the_surface(prediction, statistic, _is_smooth, rng)
    for nodes in _affordable_nodes(prediction):
        off = _off_the_surface(prediction, statistic, nodes, rng)
        if off.is_dense or (len(on.u) and off.expected.sum() <= on.expected.sum()):
            break
    if not len(on.u) + len(off.u):  # it is steep, but sure of itself
        on = _on_the_surface(prediction, statistic, lambda found: np.isfinite(found.t), rng)
    count = len(on.u)

    def errors(picks: Array, true: Array, predicted: Array) -> Array:
        true = np.nan_to_num(true, nan=-np.inf)  # an undefined run fails
        found, own = np.empty(len(picks)), picks < count
        found[own] = on.errors(picks[own], true[own], predicted[own])
        found[~own] = off.errors(picks[~own] - count, true[~own], predicted[~own])
        return found

    u, usual = np.concatenate([on.u, off.u]), np.append(on.usual, off.usual)
    return Sites(u, np.append(on.expected, off.expected), usual, errors)


def _on_the_surface(
    prediction: Prediction,
    statistic: Term,
    keeps: Callable[[Crossings], Array],
    rng: np.random.Generator,
) -> Sites:
    """Where lines cross a smooth limit surface. The residual over the slope is how far along its
    line the true surface lies, and the error is the probability in between."""
    event = prediction.event(statistic)
    found = event.cross(prediction.inputs, draw_lines(event.domain, _LINES, 1, rng), event.grid)
    kept = keeps(found)
    u, t, slopes = found.u[kept], found.t[kept], found.slopes[kept]
    weights = found.lines.weights[found.line[kept]]

    def swept(picks: Array | slice, residuals: Array) -> Array:
        with np.errstate(over="ignore"):
            ends = t[picks], t[picks] + np.clip(-residuals / slopes[picks], -ZONE, ZONE)
        return -np.sign(residuals) * weights[picks] * normal_mass(*np.sort(ends, axis=0))

    low, high = prediction.approximation.band(statistic, prediction.inputs.points(u), _ONE)
    spread, every = (high - low)[0] / 2, slice(None)
    expected = np.hypot(swept(every, spread), swept(every, -spread)) / np.sqrt(2)
    usual = weights * normal_density(t)
    return Sites(u, expected, usual, lambda picks, true, guess: swept(picks, true - guess))


def _off_the_surface(
    prediction: Prediction, statistic: Term, nodes: int, rng: np.random.Generator
) -> Sites:
    """Points outside the zones of a smooth surface. Only the sign counts there, so these serve
    for jumps, flat regions and failed runs too."""
    event, inputs = prediction.event(statistic), prediction.inputs
    u, weights = importance_rule(event.find_domain.centres(np.inf), nodes, rng)
    points = inputs.points(u)
    offset = prediction.surface(statistic)(points[:1]) - event.margin(points[:1])  # a quantile's
    low, high = prediction.approximation.band(statistic, points, _DEVIATIONS)
    chances = _WRONG_SIDE[((low < offset) == (high < offset)).sum(axis=0)]
    kept = np.flatnonzero(chances)
    kept = kept[~_in_a_zone(event, u[kept])]

    def errors(picks: Array, true: Array, predicted: Array) -> Array:
        return weights[kept[picks]] * (1.0 * (true < offset) - (predicted < offset))

    return Sites(u[kept], (weights * np.sqrt(chances))[kept], np.zeros(len(kept)), errors)


def _is_smooth(found: Crossings) -> Array:
    """Which crossings have a slope that says something about their zone."""
    step = ZONE / _STEEP * found.lines.directions[found.line]
    before, after = found.margin(found.u - step), found.margin(found.u + step)
    rise = np.minimum(np.abs(before), np.abs(after))
    return rise * _STEEP > np.abs(found.slopes) * ZONE / _STEEP


def _in_a_zone(event: IndexEstimator, u: Array) -> Array:
    """Which points lie within the zone of a smooth crossing, along their own line."""
    found = np.zeros(len(u), dtype=bool)
    if len(u):
        directions = np.array([region.direction for region in event.domain.regions])
        along, count = directions[(u @ directions.T).argmax(axis=1)], len(u)
        lines = Lines(u, along, np.full(count, -ZONE), np.ones(count), np.zeros(count, dtype=int))
        crossings = event.cross(event.anchor, lines, ZONE * np.linspace(-1, 1, 3))
        found[crossings.line[_is_smooth(crossings)]] = True
    return found


def moment_sites(
    prediction: Prediction, statistics: Sequence[Term], reach: float, rng: np.random.Generator
) -> list[Sites]:
    """Sites for some moments, in the bulk and in any tail that carries them, up to `reach`."""
    for nodes in _affordable_nodes(prediction):
        found = _moment_sites(prediction, statistics, reach, nodes, rng)
        is_heavy = [len(prediction.response(statistic).centres) for statistic in statistics]
        if all(sites.is_dense or not heavy for sites, heavy in zip(found, is_heavy, strict=True)):
            break
    return found


def _moment_sites(
    prediction: Prediction,
    statistics: Sequence[Term],
    reach: float,
    nodes: int,
    rng: np.random.Generator,
) -> list[Sites]:
    centres = np.vstack([prediction.response(statistic).centres for statistic in statistics])
    u, weights = importance_rule(centres, nodes, rng)
    furthest = max(reach, np.abs(centres).max(initial=0) + 2 * ZONE)
    kept = np.abs(prediction.inputs.joint.ranks(u)).max(axis=1) < furthest
    u, weights = u[kept], weights[kept]
    points = prediction.inputs.points(u)

    def sites(statistic: Term) -> Sites:
        if statistic.op == "cvar":
            return _tail_mean_sites(prediction, statistic, Rule(u, weights))
        response = prediction.response(statistic)
        order, mean = order_of(statistic), response.scatter.mean
        about = mean if statistic.op == "variance" else 0.0
        low, high = prediction.approximation.band(statistic, points, _DEVIATIONS)
        rate = order * np.maximum(np.abs(low[0] - about), np.abs(high[0] - about)) ** (order - 1)

        # The defensive draws go to the bulk and to every node. Twice as many go to what carries
        # the moment, and to where runs teach most.
        carried = np.abs((low[0] + high[0]) / 2 - mean) ** order * (len(response.centres) > 0)
        usual = weights / weights.sum() + 1 / len(u) + 2 * _shares(np.nan_to_num(weights * carried))
        usual += 2 * _shares(np.nan_to_num(weights * (high[0] - low[0])))

        def errors(picks: Array, true: Array, predicted: Array) -> Array:
            return weights[picks] * ((true - about) ** order - (predicted - about) ** order)

        # One run in a rare region can make a fit look exact, so doubt there is never nil.
        doubt = np.maximum(rate * _spread(low, high), prediction.approximation.tolerance * carried)
        return Sites(u, np.nan_to_num(weights * doubt), usual, errors)

    return [sites(statistic) for statistic in statistics]


def _tail_mean_sites(prediction: Prediction, statistic: Term, rule: Rule) -> Sites:
    """Sites for a cvar, where only the excess over the quantile counts."""
    (u, weights), excess = rule, prediction.tail(statistic).excess
    band = prediction.approximation.band(statistic, prediction.inputs.points(u), _DEVIATIONS)
    low, high = np.nan_to_num(excess(np.array(band)))
    # The defensive draws go alike to every node, to the tail, and to what carries its mean.
    usual = 1 / len(u) + _shares(weights * (high[0] > 0)) + _shares(weights * (low[0] + high[0]))

    def errors(picks: Array, true: Array, predicted: Array) -> Array:
        return weights[picks] * (excess(true) - excess(predicted))

    return Sites(u, np.nan_to_num(weights * _spread(low, high)), np.nan_to_num(usual), errors)


def _spread(low: Array, high: Array) -> Array:
    """A smooth response's spread is its first band's. A jump may show only in a wider one."""
    return ((high - low) / 2 * np.sqrt(_WRONG_SIDE[:-1, None] / _WRONG_SIDE[0])).max(axis=0)


def _affordable_nodes(prediction: Prediction) -> list[int]:
    return [_NODES[0], *(n for n in _NODES[1:] if n * prediction.inputs.count <= MOST_CELLS)]


def _shares(values: Array) -> Array:
    return values / (values.sum() or 1.0)
