"""Where else a search should start: in the basins that an exploration of the whole box finds."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.loop.stopping import StopReason
from rbdo.methods.adaptive import Adaptive
from rbdo.optimization.basins import Basins
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.contenders import Option, contenders, priced
from rbdo.optimization.design_box import DesignBox
from rbdo.optimization.local_model import LocalModel, SamplingSettings
from rbdo.optimization.predicted_errors import predicted_errors
from rbdo.optimization.subproblem import Driver, best_step
from rbdo.optimization.trust_region import valid_box
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.parts import Optimum
from rbdo.strategies.exploration import (
    AtDesigns,
    Exploration,
    ExplorationSettings,
    ExplorationState,
    Visits,
)
from rbdo.study.goal import Goal
from rbdo.verification.sampling import NoCheck
from rbdo.workflow.search_endings import Ending
from rbdo.workflow.session import Session

_REFINED = 0.05  # of a variable's size: how far a finer sample may move a screened optimum
_NEARER = 0.7  # with no feasible design in sight, a new start must cut the violation to this share
_MOST_LISTED = 6


class OtherStarts:
    """It explores once. After each search, it compares the basins anew on all the runs."""

    def __init__(
        self, session: Session, goal: Goal, driver: Driver, settings: ExplorationSettings
    ) -> None:
        self._session, self._study, self._settings = session, session.study, settings
        self._goal, self._driver = goal, driver
        self._box = DesignBox.about(self._study.space.design, self._study.first.design)
        self._state: ExplorationState | None = None
        self._refined: dict[Option, LocalModel] = {}
        self._starts: list[Array] = []

    def next(self, endings: list[Ending], best: Ending | None) -> InputsAtDesign | None:
        """The likeliest basin to beat the `best` of the searches so far, if any may."""
        basins = self._explored([ending.constraints.local.inputs.design for ending in endings])
        options = self._unsearched(basins, endings)
        if best:
            local = best.constraints.local
            target = Option.of(
                local, local.inputs.design, local.driven, best.status != "infeasible"
            )
            violation = basins.merit(target).violation
            options = [
                one
                for one in contenders(
                    options, target.favoured(best.constraints.allowances[0] / 4), basins.scales
                )
                if basins.merit(one).violation <= _NEARER * violation
            ]
        if not options:
            return None
        self._starts.append((options[0] if best else min(options, key=basins.merit)).design)
        return self._study.inputs_at(self._starts[-1])

    def optima(self, endings: list[Ending], best: Ending) -> list[Optimum]:
        """The others that meet the limits, the best first."""
        if not (self._state and (basins := self._state.basins)):
            return []
        met = [(one.constraints.local, one.status) for one in endings if one.status != "infeasible"]
        options = (o for o in self._unsearched(basins, endings) if not basins.merit(o).violation)
        met += [(self._refined[option], "estimated") for option in options]
        seen, found = [best.constraints.local.inputs.design], list[Optimum]()
        for local, status in sorted(met, key=lambda pair: pair[0].driven[0]):
            if not any(basins.are_one(design := local.inputs.design, other) for other in seen):
                seen.append(design)
                objective = local.summary.value(local.goal.stated[0])
                found.append(Optimum(self._study.space.design.named(design), objective, status))
        return found

    def _unsearched(self, basins: Basins, endings: list[Ending]) -> list[Option]:
        searched = [*self._starts, *(one.constraints.local.inputs.design for one in endings)]
        return [o for o in self._refined if not any(basins.are_one(o.design, d) for d in searched)]

    def _explored(self, ends: list[Array]) -> Basins:
        session, study, settings = self._session, self._study, self._settings
        designs = np.empty((0, len(study.first.design)))
        runs = study.evaluator.runs
        assert isinstance(session.method, Adaptive)
        parts = session.method.exploration_parts(study)
        last_run = runs
        if not session.has_explored and parts.acquisition:
            counts = np.array([1, self._box.count, max(len(study.arguments) - self._box.count, 0)])
            most = int(min(counts @ settings.most_runs, settings.share_of_budget * study.remaining))
            designs = self._box.hypercube(
                max(min(counts @ settings.first_runs, most), 1), study.rng
            )
            last_run, session.has_explored = runs + most, True
        optima = self._state.optima if self._state else ()
        first = ExplorationState(
            study.first,
            False,
            False,
            1.0,
            first_run=runs,
            last_run=last_run,
            optima=optima,
            visited=(*ends, *designs),
        )
        strategy = Exploration(study, self._goal, self._box, first, settings, parts.at_once)
        parts = replace(
            parts, verifier=NoCheck(), acquisition=(Visits(),), initial_design=AtDesigns(designs)
        )
        if session.run(loop := session.loop(strategy, parts)) is StopReason.OUT_OF_RUNS:
            raise OutOfRuns
        self._state = state = loop.state.strategy
        assert state.basins is not None
        self._refined = {}
        for option in state.optima[:_MOST_LISTED]:
            with suppress(ProblemError):  # a distribution may be invalid near by
                self._refine(option, state.basins)
        return state.basins

    def _refine(self, option: Option, basins: Basins) -> None:
        """Judge a screened optimum again, as a search would."""
        inputs, design = self._study.inputs_at(option.design), self._study.space.design
        local = LocalModel.first(
            self._goal, basins.screening.approximation, inputs, SamplingSettings()
        )
        widths = _REFINED * design.sizes(option.design) * ~design.is_discrete
        step = best_step(local, valid_box(inputs, widths), self._driver)
        local = step.local
        status = ConstraintStatus(local, {s.term: s.judged(s.value) for s in local.prediction})
        found = Option.of(local, step.design, local.driven, step.feasible)
        self._refined[
            replace(found, errors=priced(predicted_errors(local), status.multipliers))
        ] = local
