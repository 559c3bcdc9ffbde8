"""The strategy that looks over the whole design box, for the basins that are worth a search.

Each round screens many designs on one surrogate of all the runs, and finds its local optima. Runs
then go to the contenders, for a modest gain and for bolder ones. It confirms nothing.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import cycle, islice

import numpy as np
from scipy.spatial import distance

from rbdo.acquisition.rule import Batch, Needs, Request
from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term
from rbdo.loop.codec import TRANSIENT
from rbdo.loop.stopping import StopReason
from rbdo.loop.strategy import Round, Strategy, StrategyState, Verify
from rbdo.optimization.basins import Basins, scales_of
from rbdo.optimization.contenders import Option, ranked
from rbdo.optimization.design_box import DesignBox
from rbdo.optimization.screened_designs import ScreenedDesigns
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.progress_report import ProgressReport
from rbdo.study.study import Study


@dataclass(frozen=True)
class ExplorationSettings:
    """Runs are counted as a base, so many for each design variable, and for each other argument.

    Gains are shares of the objective's range, and lengths are shares of the box.
    """

    first_runs: tuple[int, int, int] = (6, 5, 2)
    most_runs: tuple[int, int, int] = (15, 24, 5)
    share_of_budget: float = 0.5
    rounds: int = 14
    """That the runs after the first are spread over, unless a batch is wider."""
    screened: int = 384
    most_optima: int = 8
    gains: tuple[float, ...] = (0.05, 0.3, 1.0)
    apart: float = 0.08
    """Runs of one round are no nearer to each other."""
    known: float = 0.01
    """An optimum whose error is less gets no more runs."""
    until_feasible: bool = False
    """Whether any design that meets the limits will do."""


FOR_A_FEASIBLE_DESIGN = ExplorationSettings(
    first_runs=(0, 8, 0), most_runs=(4, 12, 1), rounds=4, until_feasible=True
)


@dataclass(frozen=True, kw_only=True)
class ExplorationState(StrategyState):
    first_run: int
    last_run: int
    optima: tuple[Option, ...] = ()
    """Those of the latest surrogate, the best first."""
    visited: tuple[Array, ...] = ()
    """The designs that runs have been made at."""
    visits: tuple[Option, ...] = ()
    """And those that are next."""
    basins: Basins | None = field(default=None, metadata=TRANSIENT)


@dataclass(frozen=True)
class Exploration(Strategy[ExplorationState]):
    """`at_once` runs can go at once."""

    study: Study
    goal: Goal
    box: DesignBox
    first: ExplorationState
    settings: ExplorationSettings
    at_once: int

    @property
    def statistics(self) -> Sequence[Term]:
        return self.goal.statistics

    def start(self) -> ExplorationState:
        return self.first

    def step(
        self, state: ExplorationState, approximation: Approximation, verify: Verify
    ) -> tuple[ExplorationState, Prediction]:
        screening, settings = ScreenedDesigns(self.goal, approximation), self.settings
        designs = [*self.box.spread(settings.screened, self.study.rng), *self._near(state.optima)]
        basins = Basins(screening, self.box, scales_of(screening.options(designs[:128], False)))
        options = basins.options([self.first.inputs.design, *designs, *state.visited])
        starts = [*state.optima[: settings.most_optima // 2], *basins.starts(options)]
        optima = basins.optima([one.design for one in starts[: 3 * settings.most_optima // 2]])
        state = replace(state, optima=tuple(optima[: settings.most_optima]), basins=basins)
        wanted = min(self._width, state.last_run - self.study.evaluator.runs) * bool(optima)
        visits = islice(self._visits(state, basins, options), max(wanted, 0))
        prediction = Prediction.at(approximation, state.inputs, [])
        prediction.memo[ExplorationState] = state = replace(state, visits=tuple(visits))
        return state, prediction

    def stop(self, now: Round[ExplorationState]) -> StopReason | None:
        return None if now.state.visits else StopReason.EXPLORED

    def proceed(self, now: Round[ExplorationState]) -> tuple[ExplorationState, Needs]:
        visited = (*now.state.visited, *(option.design for option in now.state.visits))
        return replace(now.state, visited=visited), {}

    def report(self, now: Round[ExplorationState]) -> ProgressReport:
        return ProgressReport(
            runs_wanted=None,
            line=f"exploring     {len(now.state.optima)} optima in sight   runs {now.runs}",
        )

    @property
    def _width(self) -> int:
        runs = self.first.last_run - self.first.first_run
        return max(runs // self.settings.rounds, self.at_once, 3)

    def _near(self, optima: Sequence[Option]) -> Array:
        """Designs about each optimum, where a better one is likelier than elsewhere."""
        places = np.reshape([self.box.places(one.design) for one in optima], (-1, self.box.count))
        places = np.repeat(places, self.settings.screened // 24, axis=0)
        moves = self.settings.apart * 2 * self.study.rng.standard_normal(places.shape)
        return self.box.designs(np.clip(places + moves, 0, 1))

    def _visits(
        self, state: ExplorationState, basins: Basins, options: list[Option]
    ) -> Iterator[Option]:
        """By turns an optimum that is not yet known, and the likeliest design for one of the gains."""
        best, scales, settings = state.optima[0], basins.scales, self.settings
        is_feasible = not basins.merit(best).violation
        if settings.until_feasible and is_feasible:
            return
        options = [one for one in options if np.isfinite(one.values).all() and np.any(one.errors)]
        doubted = [
            one
            for one in ranked(state.optima, best, scales)
            if (one.errors / scales)[np.append(True, (one.values > -one.errors)[1:])].max()
            > settings.known
        ]
        turn = len(state.visited) % len(settings.gains)
        gains = np.roll(settings.gains, turn)
        lists = [
            own
            for gain in gains
            for own in (doubted, ranked(options, best.favoured(gain * scales[0]), scales))
        ]
        taken = list[Array]()
        for own in islice(cycle(lists), 4 * self._width):
            for option in own:
                place = self.box.places(option.design)
                if not taken or distance.cdist([place], taken, "chebyshev").min() > settings.apart:
                    taken.append(place)
                    yield option
                    break


@dataclass(frozen=True)
class Visits:
    """The acquisition rule of an exploration: one run at each design that it wants to visit."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        state: ExplorationState = request.prediction.memo[ExplorationState]
        assert state.basins is not None
        screening, rng = state.basins.screening, request.prediction.study.rng
        return batch.with_training_points(
            np.array([screening.decisive_point(o, rng) for o in state.visits])
        )


@dataclass(frozen=True)
class AtDesigns:
    """The initial design of an exploration: one run at each of some designs, with random inputs."""

    designs: Array

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        found = [np.empty((0, study.space.width))]
        normals = quasi_normal(max(len(self.designs), 1), inputs.count, study.rng)
        for design, u in zip(self.designs, np.clip(normals, -2.5, 2.5), strict=False):
            with suppress(ProblemError):
                found.append(study.inputs_at(design).points(u[None]))
        return np.vstack(found)
