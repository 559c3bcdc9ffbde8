"""Check all the statistics of one design, sharing fresh runs among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy import special

from rbdo.arrays import Array, draw_by_weight
from rbdo.checks.probes import axis_probes, bulk_sample, far_probes
from rbdo.checks.surface import SurfaceCheck
from rbdo.estimators.finding import Finding, accepted_range, correction
from rbdo.estimators.lines import COARSE, draw_lines
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.tails import Effort, IndexTrack, QuantileTrack
from rbdo.estimators.value import Track, Value
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation

_FURTHEST = 7.0
_SAFETY = 2.0
NEAR = 0.4
"""A limit surface is checked if its index is at most this far past where it binds."""
_NO_VALUE = "some runs have no value, so moments and quantiles are unknown"
HIDDEN_REGION = "the model fails where its stand-in is sure that it does not"


class Inspection:
    """Runs the model near one design, and compares it with the stand-in behind `tracks`.

    `levels` gives the index at which a probability matters. One far from its level needs only a
    bound, which few runs settle.
    """

    def __init__(
        self,
        approximation: Approximation,
        state: State,
        tracks: Mapping[Term, Track],
        levels: Mapping[Term, float],
    ) -> None:
        self.approximation = approximation
        self.study = approximation.study
        self.state = state
        self.tracks = tracks
        self.levels = levels
        self.surfaces: dict[Term, SurfaceCheck] = {}
        for statistic, track in tracks.items():
            if isinstance(track, QuantileTrack):
                self.surfaces[statistic] = SurfaceCheck(track.exceedance, self.study.rng)
            elif isinstance(track, IndexTrack) and self._is_near(statistic):
                self.surfaces[statistic] = SurfaceCheck(track, self.study.rng)
        self.moments = [s for s in tracks if s.op in MOMENTS and s.args[0].parts("output")]
        self.u = np.empty((0, state.count))
        self.outputs: Array | None = None
        self._bulk_rows, self._bulk_weights = np.empty(0, dtype=int), np.empty(0)
        self._own_rows: dict[Term, Array] = {}
        self._bounds: dict[tuple[Term, float], Value] = {}

    def _is_near(self, statistic: Term) -> bool:
        index, level = self.tracks[statistic].value.value, self.levels.get(statistic)
        if level is None:
            return abs(index) < _FURTHEST
        return -4 < np.copysign(1, level) * index < abs(level) + NEAR

    @property
    def points(self) -> Array:
        return self.state.points(self.u)

    def sample(self, counts: Mapping[Term, int]) -> None:
        """Run about so many more fresh points for each statistic, all in one batch."""
        counts = {s: n for s, n in counts.items() if n > 0 and s.args[0].parts("output")}
        drawn = {s: self._draw(s, count) for s, count in counts.items() if s.op not in MOMENTS}
        bulk = max((count for s, count in counts.items() if s.op in MOMENTS), default=0)
        u, weights = self.u[:0], np.empty(0)
        if bulk:
            u, weights = bulk_sample(bulk, self.state.count, self.study.rng)
        *rows, bulk_rows = self._run([*drawn.values(), u])
        self._bulk_rows = np.append(self._bulk_rows, bulk_rows)
        self._bulk_weights = np.append(self._bulk_weights, weights)
        for statistic, own in zip(drawn, rows, strict=True):
            self._own_rows[statistic] = np.append(self._own_rows.get(statistic, own[:0]), own)
            if statistic in self.surfaces and len(own):
                true, predicted = self.compare(statistic, own)
                self.surfaces[statistic].add(true - predicted)

    def at_other_designs(self, statistics: Sequence[Term], states: Sequence[State]) -> Array:
        """One point at each of some designs nearby, of the kind that each statistic in turn needs."""
        rng, found = self.study.rng, [np.empty((0, self.state.space.width))]
        bulk = bulk_sample(max(len(states), 1), self.state.count, rng)[0]
        for statistic, state, u in zip(cycle(statistics), states, bulk, strict=False):
            if statistic in self.surfaces:
                track = self.surfaces[statistic].track
                crossings = track.cross(state, draw_lines(track.survey, 32, 1, rng), COARSE)
                if len(crossings.t):
                    u = crossings.u[draw_by_weight(crossings.densities, 1, rng)[0]]
            elif statistic.op not in MOMENTS:
                u = self._draw(statistic, 1)[0]
            found.append(state.points(u[None]))
        return np.vstack(found)

    def count(self, statistic: Term) -> int:
        """How many points have been run for a statistic."""
        return len(
            self._bulk_rows if statistic.op in MOMENTS else self._own_rows.get(statistic, ())
        )

    def _draw(self, statistic: Term, count: int) -> Array:
        if statistic in self.surfaces:
            return self.surfaces[statistic].draw(count)
        track = self.tracks[statistic]
        assert isinstance(track, IndexTrack)
        # The surface is too far away to matter. Go towards it, as far as the level does matter.
        level = self.levels.get(statistic, track.survey.sign * (_FURTHEST - 1))
        t = abs(level) + 0.5 if level * track.survey.sign > 0 else 1.0
        lines = draw_lines(track.survey, 64, 1, self.study.rng)
        picks = self.study.rng.choice(len(lines.feet), count)
        return lines.points(picks, t + 0.3 * self.study.rng.standard_normal(count))

    def probe(self, count: int, most_axes: int) -> None:
        """Run the model far from the known failure regions."""
        if not any(s.args[0].parts("output") for s in self.tracks):
            return
        checks = self.surfaces.values()
        indices = [*self.levels.values(), *(check.track.value.value for check in checks)]
        if any(
            s.op == "beta" and s not in self.surfaces and s not in self.levels for s in self.tracks
        ):
            indices.append(_FURTHEST - 1)
        reach = float(np.clip(np.abs(indices).max(initial=0) + 0.7, 3.2, _FURTHEST))
        axes = axis_probes(self.state.count, self.study.random_columns, reach)
        axes = self._unexpected(self.study.rng.permutation(axes))[:most_axes]
        far = far_probes(count, reach, np.concatenate([self.u, axes]), self.study.rng)
        self._run([axes, self._unexpected(far)])

    def _unexpected(self, u: Array) -> Array:
        """Leave out points that every condition is already known to fail at."""
        if not len(u) or any(statistic.op != "beta" for statistic in self.tracks):
            return u
        points = self.state.points(u)
        common = [
            track.survey.sign * track.margin(points) > 0
            for track in self.tracks.values()
            if isinstance(track, IndexTrack)
        ]
        return u[np.any(common, axis=0)]

    def _run(self, batches: Sequence[Array]) -> list[Array]:
        u = np.concatenate(batches)
        rows = len(self.u) + np.arange(len(u))
        if len(u):
            outputs = self.study.run(self.state.points(u))
            self.outputs = outputs if self.outputs is None else np.vstack([self.outputs, outputs])
            self.u = np.vstack([self.u, u])
        return np.split(rows, np.cumsum([len(batch) for batch in batches])[:-1])

    def compare(self, statistic: Term, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The statistic's operand on the model and on the stand-in, at the points run so far."""
        if self.outputs is None:
            return np.empty(0), np.empty(0)
        operand, points = self.approximation.operand(statistic), self.state.points(self.u[rows])
        true = self.approximation.observed(statistic, points, self.outputs[rows])
        return true, self.approximation.surface(operand)(points)

    def comparisons(self) -> dict[Term, tuple[Array, Array]]:
        """`compare` for each statistic that has points of its own."""
        rows = self._own_rows | dict.fromkeys(self.moments, self._bulk_rows)
        return {
            statistic: self.compare(statistic, own) for statistic, own in rows.items() if len(own)
        }

    @property
    def relevant(self) -> Array:
        """The points that were drawn for some statistic, without the probes."""
        return self.u[np.concatenate([self._bulk_rows, *self._own_rows.values()])]

    def roughness(self, statistic: Term) -> float:
        """The typical error of one point, as a multiple of the tolerance."""
        if statistic in self.moments:
            errors = np.nan_to_num(np.subtract(*self.compare(statistic, self._bulk_rows)))
            allowed = self.approximation.tolerance * self.scatter(statistic)[1] + 1e-300
            return float(np.sqrt(np.mean(errors**2)) / allowed) if len(errors) else 0.0
        check = self.surfaces[statistic]
        allowed = self.approximation.tolerance * special.ndtr(-abs(check.track.value.value))
        return float(np.sqrt(np.mean(check.swept**2)) / allowed) if len(check.swept) else 0.0

    def surprises(self, statistic: Term) -> Array:
        """The points where the rare outcome happened, far from anywhere it was predicted."""
        track = (
            self.surfaces[statistic].track if statistic in self.surfaces else self.tracks[statistic]
        )
        if not isinstance(track, IndexTrack) or self.outputs is None:
            return self.u[:0]
        true, predicted = self.compare(statistic)
        expected = track.survey.sign * track.margin(self.points)
        seen = expected + track.survey.sign * np.nan_to_num(true - predicted, nan=-np.inf)
        usual = abs(track.margin(self.state.centre[None])[0])
        return self.u[(seen < 0) & (expected > max(usual / 2, track.survey.slope))]

    def finding(self, statistic: Term) -> Finding:
        """What the runs so far say about a statistic."""
        if statistic.op in MOMENTS:
            return self._moment(statistic)
        if statistic.op == "quantile":
            found = self._quantile(statistic)
        else:
            near = statistic in self.surfaces
            value = self.tracks[statistic].value
            if statistic.args[0].parts("output"):
                value = self.surfaces[statistic].index() if near else self._bound(statistic)
            accepted = accepted_range(
                statistic, value.value, 0.0, 0.0, self.approximation.tolerance
            )
            found = Finding(value, accepted, bound=not near)
        return replace(found, doubt=HIDDEN_REGION) if len(self.surprises(statistic)) else found

    def scatter(self, statistic: Term) -> tuple[float, float]:
        """The rough mean and standard deviation of what a statistic is of."""
        u = quasi_normal(512, self.state.count, np.random.default_rng(0))
        values = self.approximation.surface(self.approximation.operand(statistic))(
            self.state.points(u)
        )
        return float(np.nanmean(values)), float(np.nanstd(values))

    def _moment(self, statistic: Term) -> Finding:
        predicted, (mean, std) = self.tracks[statistic].value, self.scatter(statistic)
        order, change, error, doubt = statistic.value or 1, 0.0, 0.0, ""
        if statistic in self.moments:
            change, error = 0.0, np.inf
            true, guess = self.compare(statistic, self._bulk_rows)
            if self.study.runner.failed or np.isnan(self.compare(statistic)[0]).any():
                doubt = _NO_VALUE
            elif len(true) > 1:
                if statistic.op == "variance":
                    mean += np.average(true - guess, weights=self._bulk_weights) / 2
                    true, guess, order = true - mean, guess - mean, 2
                change, error = correction(self._bulk_weights * (true**order - guess**order))
        value = predicted.value + change
        value = max(value, predicted.value / 10) if statistic.op == "variance" else value
        accepted = accepted_range(statistic, value, mean, std, self.approximation.tolerance)
        return Finding(
            Value(value, predicted.slopes).within(error + predicted.error), accepted, doubt
        )

    def _quantile(self, statistic: Term) -> Finding:
        predicted, check = self.tracks[statistic].value, self.surfaces[statistic]
        change, error = 0.0, 0.0
        if statistic.args[0].parts("output"):
            density = check.track.crossings.densities.sum()
            if density > 0:
                change, error = np.array(check.change()) / density
            else:  # the stand-in does not scatter, so any residual is the error
                error = np.abs(np.subtract(*self.compare(statistic))).max(initial=0)
        value = Value(predicted.value - change, predicted.slopes).within(error + predicted.error)
        doubt = _NO_VALUE if self.study.runner.failed else ""
        tolerance = self.approximation.tolerance
        return Finding(
            value,
            accepted_range(statistic, value.value, *self.scatter(statistic), tolerance),
            doubt,
        )

    def _bound(self, statistic: Term) -> Value:
        """The index if the margin were off everywhere by twice the worst residual seen."""
        track = self.tracks[statistic]
        assert isinstance(track, IndexTrack)
        own = self._own_rows.get(statistic, ())
        residuals = np.subtract(*self.compare(statistic, own if len(own) > 2 else slice(None)))  # type: ignore[arg-type]
        if len(residuals) < 3 or np.isnan(residuals).any():
            return track.value.within(np.inf)
        offset = track.survey.sign * _SAFETY * float(np.abs(residuals).max())
        if (statistic, offset) not in self._bounds:
            worst = track
            if abs(offset) > 0.01 * track.survey.slope:
                seed, effort = self.study.seed, Effort(64, 0.1, self.levels.get(statistic))
                worst = IndexTrack(lambda p: track.margin(p) - offset, self.state, seed, effort)
            error = abs(track.value.value - worst.value.value) + worst.value.error
            self._bounds[statistic, offset] = track.value.within(error)
        return self._bounds[statistic, offset]
