"""Exploration: *probes* that look for failure modes which the surrogate lacks."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from rbdo.acquisition.half_spaces import Frame, missing_probes
from rbdo.acquisition.rule import NARROW, Batch, Request
from rbdo.arrays import Array
from rbdo.statistics.event import EventStatistic
from rbdo.statistics.prediction import Prediction, one_of_each_group
from rbdo.statistics.settings import LOSS_RADIUS, ZONE
from rbdo.study.distance import point_distances

_MOST_RADIUS = 7.0


@dataclass(frozen=True)
class HalfSpaceProbes:
    """Probes until most half-spaces that could matter hold one. A verifier asks it if any are due."""

    all_at_once: bool = False
    """Whether a probe moves every input, since derivatives can tell which one caused a failure."""
    predicts_losses: bool = True
    """Whether the surrogate's losses are believed so far out. A fixed polynomial's are not."""
    stale: float = 1.5
    """Times the radius. An earlier design's probe that lies further out says little of this one."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        if request.converged:
            return batch.with_probes(self.due(request.prediction, request.probe_points))
        if request.nearly_converged and request.at_once > NARROW:  # this design may prove the last
            due = self.due(request.prediction, request.probe_points)
            return batch.with_probes(due[: request.at_once // 2])
        return batch

    def due(self, prediction: Prediction, probes: Array) -> Array:
        """The standard normals to run, beyond the points `probes`, before a statistic is trusted."""
        if not prediction.fitted or not len(prediction.study.random_columns):
            return np.empty((0, prediction.inputs.count))
        radius = max(statistic.exploration_radius for statistic in prediction.fitted)
        if (key := (self, radius, len(probes))) not in prediction.memo:
            prediction.memo[key] = self._missing(prediction, probes, radius)
        return prediction.memo[key]

    def _missing(self, prediction: Prediction, probes: Array, radius: float) -> Array:
        inputs, fitted = prediction.inputs, prediction.fitted

        def is_telling(u: Array) -> Array:
            """A probe that meets a known failure or loss clears no half-space."""
            if not len(u) or (not self.predicts_losses and any(s.is_average for s in fitted)):
                return np.ones(len(u), dtype=bool)
            found, points = np.zeros(len(u), dtype=bool), inputs.points(u)
            for statistic in sorted(fitted, key=lambda s: -abs(s.value.value)):  # the safest first
                if (found := found | statistic.is_ordinary(points)).all():
                    break
            return found

        frame, leanings = Frame(inputs.joint, prediction.study.random_columns), None
        if self.all_at_once:
            events = (s.event for s in one_of_each_group(fitted) if isinstance(s, EventStatistic))
            directions = [event.domain.regions[0].direction for event in events]
            leanings = np.reshape(directions, (-1, inputs.count))
        # A surrogate that sees nothing nearby may only be poor. So look there first, where models run.
        for stage in (LOSS_RADIUS, radius) if radius > LOSS_RADIUS + ZONE / 2 else (radius,):
            made = self._within(prediction, probes, self.stale * stage)[1]
            rng = prediction.study.same_rng()
            if len(due := missing_probes(frame, stage, made, is_telling, rng, leanings)):
                break
        return due

    def near(self, prediction: Prediction, probes: Array) -> tuple[Array, Array]:
        """The probes that bear on this design: as points, and as its standard normals."""
        if (key := (self, len(probes))) not in prediction.memo:
            prediction.memo[key] = self._within(
                prediction, probes, _MOST_RADIUS + self.stale * ZONE
            )
        return prediction.memo[key]

    def _within(self, prediction: Prediction, probes: Array, radius: float) -> tuple[Array, Array]:
        inputs = prediction.inputs
        by_inputs, by_design = point_distances(prediction.study, inputs, probes)
        near = probes[(by_inputs < radius) & (by_design < 1)]
        return near, np.nan_to_num(inputs.joint.to_normal(near[:, : inputs.count]), nan=np.inf)


@dataclass(frozen=True)
class UFunctionProbes:
    """One probe for each open event, where the surrogate is least sure that there is no other mode.

    That is the least of the learning function U (Echard, Gayton and Lemaire, 2011), away from the
    known modes. It finds modes that are narrower than a half-space.
    """

    candidates: int = 256
    sure: float = 10.0
    """No probe is made if U exceeds this. Beside a kink, a surrogate's errors are far from normal."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        if not (request.converged and len(request.prediction.study.random_columns)):
            return batch
        are_open = (
            s for s in request.prediction.fitted if s.term in request.needs and not s.is_far()
        )
        for statistic in one_of_each_group(are_open):
            if isinstance(statistic, EventStatistic):
                batch = batch.with_probes(self._least_sure(statistic))
        return batch

    def _least_sure(self, statistic: EventStatistic) -> Array:
        study, inputs, event = statistic.approximation.study, statistic.inputs, statistic.event
        directions = Frame(inputs.joint, study.random_columns).directions(
            self.candidates, study.rng
        )
        u, sign = statistic.exploration_radius * directions, event.domain.sign
        points = inputs.points(u)
        nearer = event.margin(inputs.points(u + ZONE * statistic.nearest_directions(u)))
        gaps = distance.cdist(u, u[sign * event.margin(points) <= 0]).min(axis=1, initial=np.inf)
        low, high = statistic.band(points, np.geomspace(1, self.sure, 11))
        threshold = statistic.threshold(points)
        unsure = ((low < threshold) != (high < threshold)).sum(axis=0)
        unsure *= (sign * nearer > 0) * (gaps > ZONE)
        return u[[unsure.argmax()] * bool(unsure.any())]


@dataclass(frozen=True)
class MissedModeFollowUp:
    """Runs on the way back from each probe that showed a missed mode, to find where it begins."""

    shares: tuple[float, ...] = (0.55, 0.78)
    """Of the way to the probe. A mode that began before half the way would have shown earlier."""
    most_followed: int = 4

    def propose(self, request: Request, batch: Batch) -> Batch:
        u = request.missed_modes[: self.most_followed]
        for share in self.shares if len(u) else ():
            batch = batch.with_training_points(batch.inputs.points(share * u))
        return batch
