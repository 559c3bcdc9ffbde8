"""The runs that the adaptive method learns from, and its stand-in at any moment."""

import contextlib
from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.checks.probes import axis_probes
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term, on_points, term
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation, ModelItself, StandIn
from rbdo.study.study import Study
from rbdo.surrogate.standin import SURVIVAL, Surrogate

_CUT = 2.5
_MOST_TRAINING = 2500
_CHEAP_CALL = 0.003


class _Learned(Approximation):
    """Where runs of the model fail, and are to be counted, every condition holds."""

    otherwise = "unconfirmed"

    def operand(self, statistic: Term) -> Term:
        if (
            statistic.op == "beta"
            and isinstance(self.standin, Surrogate)
            and self.standin.has_failures
        ):
            fails = term("below", term("output", value=SURVIVAL))
            statistic = term("beta", term("any", statistic.args[0], fails))
        return super().operand(statistic)

    def observed(self, statistic: Term, points: Array, outputs: Array) -> Array:
        if statistic.op == "beta" and isinstance(self.standin, Surrogate):
            outputs = self.standin.observed(points, outputs)
        return super().observed(statistic, points, outputs)


class Learner:
    """Fits stand-ins to the study's runs, whatever they were made for.

    Formulas cost nothing, so they need no stand-in. Nor does a vectorised model that has proved
    both hard to fit and cheap, unless the user has capped its runs.
    """

    def __init__(self, study: Study, tolerance: float, capped: bool) -> None:
        self.study = study
        self.tolerance = tolerance
        self.capped = capped
        self.dimensions = len(study.columns)
        self.samples_model = study.problem.model is None
        self._origin = study.first.centre[study.columns]

    @property
    def remaining(self) -> float:
        budget = self.study.runner.budget
        return np.inf if budget is None else budget - self.study.runner.runs

    def consider_sampling_the_model(self) -> bool:
        """Switch to the model itself if it is cheap. Returns whether that happened now."""
        runner = self.study.runner
        if (
            self.samples_model
            or self.capped
            or runner.failed
            or not self.study.problem.simulator.vectorized
        ):
            return False
        self.samples_model = runner.seconds < min(_CHEAP_CALL * runner.calls, 1e-4 * runner.runs)
        if self.samples_model:
            runner.budget = None
            self.study.say("the model is hard to fit but cheap, so it is sampled directly")
        return self.samples_model

    def _distances(self, state: State, x: Array) -> Array:
        """How far each run lies from a design, in standard deviations, by its furthest argument."""
        study, random = self.study, len(self.study.random_columns)
        found = (x - state.centre[study.columns]) / state.spreads[study.columns]
        found[:, :random] = state.margins.select(study.random_columns).to_normal(x[:, :random])
        return np.abs(found).max(axis=1)

    def cover(self, state: State, travel: Array) -> None:
        """Where there are too few runs near a design, make a cut through it and add a few more.

        `travel` is how far each design variable that the model reads directly is varied.
        """
        near = self._distances(state, self.study.runner.history()[0]) < 4
        if self.samples_model or near.sum() > 2 * self.dimensions + 2:
            return
        inputs, rng = self.study.random_columns, self.study.rng
        axes = axis_probes(state.count, inputs, _CUT)
        cut = np.tile(state.centre, (len(axes), 1))
        cut[:, : state.count] = np.where(
            axes, state.margins.from_normal(axes), cut[:, : state.count]
        )
        steps = np.diag(travel)[self.direct_variables(state)]
        moved = [self._shifted(state, step).centre for step in (*steps, *-steps)]
        scattered = 1.4 * quasi_normal(2 + min(self.dimensions // 2, 20), state.count, rng)
        pairs = zip(
            self.nearby(state, len(scattered), travel), np.clip(scattered, -3, 3), strict=True
        )
        points = np.vstack(
            [state.centre, cut, *moved, *(near.points(u[None]) for near, u in pairs)]
        )
        with contextlib.suppress(OutOfRuns):  # a budget too small for this still gets an answer
            self.study.run(points[: int(min(len(points), self.remaining + 1))])

    def direct_variables(self, state: State) -> Array:
        """Which design variables change what the model is given, other than through an input."""
        movable = self.study.space.design.lower < self.study.space.design.upper
        return state.fixed_by_design[self.study.direct_columns - state.count].any(axis=0) & movable

    def _shifted(self, state: State, step: Array) -> State:
        """The design moved by a step, or back by half of it where a bound is in the way."""
        lower, upper = self.study.space.design.lower, self.study.space.design.upper
        blocked = (
            np.abs(np.clip(state.design + step, lower, upper) - state.design) < np.abs(step) / 2
        )
        for share in (1.0, 0.5, 0.1):
            with contextlib.suppress(ProblemError):
                moved = state.design + share * np.where(blocked, -step / 2, step)
                return self.study.state(np.clip(moved, lower, upper))
        return state

    def nearby(self, state: State, count: int, travel: Array) -> list[State]:
        """Designs that differ in the direct variables. Runs there teach the slopes by those."""
        direct = self.direct_variables(state)
        if not direct.any():
            return [state] * count
        steps = np.tanh(quasi_normal(count, len(direct), self.study.rng)) * travel * direct
        return [self._shifted(state, step) for step in steps]

    def approximation(
        self, state: State, statistics: Sequence[Term], everywhere: bool = False
    ) -> Approximation:
        """A stand-in for the neighbourhood of a design, or for `everywhere`, from the runs so far."""
        standin: StandIn = ModelItself(self.study.peek)
        if not self.samples_model:
            x, y = self.study.runner.history()
            distances = self._distances(state, x)
            count = np.clip(
                ((distances < 9) | everywhere).sum(), 6 * self.dimensions + 20, _MOST_TRAINING
            )
            kept = np.sort(np.argsort(distances, kind="stable")[:count])
            pinned = np.append(state.margins.pinned, np.zeros(len(state.fixed), bool))[
                self.study.columns
            ]
            standin = Surrogate(self.study.columns, x[kept], y[kept], self._origin, pinned)
            standin.prepare(self._ranked(state, statistics, x[kept], y[kept]))
        return _Learned(self.study, state, standin, self.tolerance)

    def _ranked(self, state: State, statistics: Sequence[Term], x: Array, y: Array) -> list[int]:
        """The outputs that the statistics read, those that came nearest to failing first."""
        points = np.tile(state.centre, (len(x), 1))
        points[:, self.study.columns] = x
        recent, nearness = slice(len(x) // 2, None), dict[int, float]()
        for statistic in statistics:
            for part in statistic.args[0].parts("below", "not_above") or statistic.args:
                values = np.nan_to_num(on_points(part, points[recent], y[recent].T))
                gap = (
                    np.abs(values).min() / (values.std() + 1e-300)
                    if statistic.op == "beta"
                    else 0.0
                )
                for column in part.columns("output"):
                    nearness[column] = min(gap, nearness.get(column, np.inf))
        return sorted(nearness, key=nearness.__getitem__)
