"""What a probability and a quantile share: an event, and the limit state that bounds it.

The error in the event's probability is an integral over the strip between the true and the
predicted limit state. Lines through the predicted one measure it where the operand is smooth, as
in line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004). Elsewhere only the sign at a
node counts, as in metamodel-based importance sampling (Dubourg, Sudret and Deheeger, 2013).
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface, draw_by_weight
from rbdo.estimators.lines import Crossings, Lines, draw_lines
from rbdo.estimators.over_rows import RowIndexEstimator
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.rules import importance_rule
from rbdo.estimators.tails import IndexEstimator
from rbdo.inputs.shapes import normal_density, normal_mass
from rbdo.statistics.candidates import DEVIATIONS, Candidates, affordable_nodes
from rbdo.statistics.settings import LOSS_RADIUS, ZONE, CandidateSettings, MissedModeSettings
from rbdo.statistics.statistic import Statistic

HARMLESS = 0.1
"""Of the tolerance: what undefined values may add to a rare outcome."""
_RADII = 3.2, 7.0  # the least and the most, for exploration


class EventStatistic(Statistic):
    """A statistic that one event decides."""

    @property
    @abstractmethod
    def event(self) -> IndexEstimator:
        """The estimator of that event's reliability index."""

    @property
    def margin(self) -> Surface:
        """On the surrogate. It is negative where the event happens."""
        return self.event.margin

    @property
    def rare_side(self) -> float:
        """1 if the event is the rarer outcome, and else -1."""
        return self.event.domain.sign

    @property
    def spread(self) -> float:
        """The margin's typical change over one standard deviation."""
        return self.event.domain.slope

    @property
    def level(self) -> float:
        """The index at which the event stops to matter; 0 if it has none."""
        return 0.0

    @property
    @abstractmethod
    def has_candidates(self) -> bool:
        """Whether runs can go onto its limit state."""

    def candidates(
        self, group: Sequence[Self], settings: CandidateSettings, rng: np.random.Generator
    ) -> list[Candidates]:
        """On the limit state, and wherever else the surrogate may have the wrong sign."""
        if not self.has_candidates:
            return []
        if isinstance(self.event, RowIndexEstimator):
            return [self._about_the_limit_state(self.event.bandwidth, settings, rng)]
        on = self._on_the_limit_state(lambda found: found.are_smooth, settings, rng)
        for nodes in affordable_nodes(settings, self.inputs.count):
            off = self._off_the_limit_state(nodes, settings, rng)
            if off.are_dense(settings) or (len(on.u) and off.expected.sum() <= on.expected.sum()):
                break
        if not len(on.u) + len(off.u):  # it is steep, but sure of itself
            on = self._on_the_limit_state(lambda found: np.isfinite(found.t), settings, rng)
        count = len(on.u)

        def terms(picks: Array, true: Array, predicted: Array) -> Array:
            true = np.nan_to_num(true, nan=-np.inf)  # a failed run meets the condition
            found, own = np.empty(len(picks)), picks < count
            found[own] = on.terms(picks[own], true[own], predicted[own])
            found[~own] = off.terms(picks[~own] - count, true[~own], predicted[~own])
            return found

        u, defensive = np.concatenate([on.u, off.u]), np.append(on.defensive, off.defensive)
        return [Candidates(u, np.append(on.expected, off.expected), defensive, terms)]

    def _on_the_limit_state(
        self,
        keeps: Callable[[Crossings], Array],
        settings: CandidateSettings,
        rng: np.random.Generator,
    ) -> Candidates:
        """Where lines cross it. The residual over the slope is how far along its line the true
        limit state lies, and the term is the probability in between."""
        event = self.event
        lines = draw_lines(event.domain, settings.lines, 1, rng)
        kept = keeps(found := event.cross(self.inputs, lines, event.grid_for_many))
        u, t, slopes = found.u[kept], found.t[kept], found.slopes[kept]
        weights = found.lines.weights[found.line[kept]]

        def swept(picks: Array | slice, residuals: Array) -> Array:
            with np.errstate(over="ignore"):
                ends = t[picks], t[picks] + np.clip(-residuals / slopes[picks], -ZONE, ZONE)
            return -np.sign(residuals) * weights[picks] * normal_mass(*np.sort(ends, axis=0))

        low, high = self.band(self.inputs.points(u), np.ones(1))
        std, every = (high - low)[0] / 2, slice(None)
        expected = np.hypot(swept(every, std), swept(every, -std)) / np.sqrt(2)
        defensive = weights * normal_density(t)
        return Candidates(u, expected, defensive, lambda picks, true, own: swept(picks, true - own))

    def _about_the_limit_state(
        self, width: float, settings: CandidateSettings, rng: np.random.Generator
    ) -> Candidates:
        """For a margin that steps from row to row of a table. The term is the change in a node's
        chance of failure, if the limit state is blurred by a `width`."""
        centres = self.event.domain.centres(LOSS_RADIUS + ZONE)
        u, weights = importance_rule(centres, settings.nodes[0], rng)
        points = self.inputs.points(u)
        margins, (low, high) = np.nan_to_num(self.margin(points)), self.band(points, DEVIATIONS)

        def terms(picks: Array | slice, residuals: Array) -> Array:
            before, after = (special.ndtr(-(margins[picks] + by) / width) for by in (0, residuals))
            return weights[picks] * (after - before)

        shares, every = np.sqrt(normal_density(DEVIATIONS)), slice(None)
        ends = (terms(every, way * np.nan_to_num(high - low) / 2) for way in (-1, 1))
        expected = shares @ np.hypot(*ends) / np.sqrt(2)
        defensive = weights * normal_density(margins / width) + 1e-300
        return Candidates(
            u,
            expected,
            defensive,
            lambda picks, true, own: terms(picks, np.nan_to_num(true - own, nan=-np.inf)),
        )

    def _off_the_limit_state(
        self, nodes: int, settings: CandidateSettings, rng: np.random.Generator
    ) -> Candidates:
        """Nodes outside the zones of its smooth parts. They serve for jumps, flat regions and
        failed runs too."""
        u, weights = importance_rule(self.event.domain.centres(np.inf), nodes, rng)
        points = self.inputs.points(u)
        threshold = self.threshold(points[:1])
        low, high = self.band(points, DEVIATIONS)
        bands_on_one_side = ((low < threshold) == (high < threshold)).sum(axis=0)
        chances = np.array(settings.wrong_side)[bands_on_one_side]
        kept = np.flatnonzero(chances)
        kept = kept[~self._in_a_zone(u[kept])]

        def terms(picks: Array, true: Array, predicted: Array) -> Array:
            return weights[kept[picks]] * (1.0 * (true < threshold) - (predicted < threshold))

        return Candidates(u[kept], (weights * np.sqrt(chances))[kept], np.zeros(len(kept)), terms)

    def threshold(self, points: Array) -> Array:
        """The event is that the operand lies below this: 0, or a quantile."""
        return self.predicted(points) - self.event.margin(points)

    def _in_a_zone(self, u: Array) -> Array:
        """Which points lie within the zone of a smooth crossing, along their own line."""
        event, count, found = self.event, len(u), np.zeros(len(u), dtype=bool)
        if count:
            along, starts = self.nearest_directions(u), np.full(count, -ZONE)
            lines = Lines(u, along, starts, np.ones(count), np.zeros(count, dtype=int))
            crossings = event.cross(event.anchor, lines, ZONE * np.linspace(-1, 1, 3))
            found[crossings.line[crossings.are_smooth]] = True
        return found

    def nearest_directions(self, u: Array) -> Array:
        """For each point, the direction of the failure region that it leans to most."""
        directions = np.array([region.direction for region in self.event.domain.regions])
        return directions[(u @ directions.T).argmax(axis=1)]

    def approach(self, count: int, rng: np.random.Generator) -> Array:
        """On the way to a limit state that is too far off to visit, as far as its level."""
        domain = self.event.domain
        lines = draw_lines(domain, count, 1, rng)
        t = min(abs(self.level), LOSS_RADIUS) if self.level * domain.sign > 0 else 0.0
        return lines.points(rng.choice(len(lines.feet), count), t + rng.random(count))

    @property
    def centres(self) -> Array:
        return self.event.domain.centres(LOSS_RADIUS + ZONE)

    def integrand(self, operand: Array) -> Array:
        return 1.0 * ~(operand >= self.threshold(self.inputs.centre[None]))

    def decisive_points(self, count: int, rng: np.random.Generator) -> Array:
        """On the limit state, in proportion to the probability density there."""
        u, found = quasi_normal(count, self.inputs.count, rng), self.event.crossings
        return found.u[draw_by_weight(found.densities, count, rng)] if len(found.t) else u

    @property
    def exploration_radius(self) -> float:
        index = abs(self.event.value.value if self.limit is None else self.limit)
        return float(np.clip(-special.ndtri(self.tolerance * special.ndtr(-index)), *_RADII))

    def is_ordinary(self, points: Array) -> Array:
        return (self.margin(points) >= 0) == (self.rare_side > 0)

    def shows_missed_mode(self, points: Array, settings: MissedModeSettings) -> Array:
        """The rare outcome happened well clear of the predicted limit state, or came that much
        nearer than the surrogate allows."""
        true, predicted, sign = self.observed(points), self.predicted(points), self.rare_side
        margins = self.margin(np.vstack([self.inputs.centre, points]))
        at_mean, margin, clearance = abs(margins[0]), margins[1:], settings.clearance * self.spread
        fails = np.nan_to_num(margin + true - predicted, nan=-np.inf) < 0
        found = (fails == (sign > 0)) & (sign * margin >= min(at_mean / 2, clearance))
        if settings.near_miss is None:
            return found
        (low,), (high,) = self.band(points, np.array([settings.near_miss]))
        return found | (sign * ((low if sign > 0 else high) - true) > clearance)

    @property
    def operand_slope(self) -> float:
        """How fast the operand changes across the limit state, per standard deviation."""
        if scatter := self.approximation.sample_scatter(self.term):
            return scatter.std + 1e-300
        density = self.event.density
        slope = normal_density(self.event.value.value) / density if density else 0.0
        return float(slope or self.event.domain.slope)

    def _shift(self, index: float, bias: float, variance: float) -> float:
        """How far an error moves a limit state at this index, in the operand's units."""
        slope = self.operand_slope
        return float(bias + max(abs(index), 1) * (np.sqrt(slope**2 + variance) - slope))
