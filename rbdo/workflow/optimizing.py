"""Search for the best design, again from another start if need be."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rbdo.errors import OutOfRuns, ProblemError, require_choice
from rbdo.estimators.value import Value
from rbdo.estimators.verified import Doubt
from rbdo.formulas.terms import Term
from rbdo.loop.stopping import StopReason
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.method import Method
from rbdo.optimization.merit import Merit
from rbdo.optimization.subproblem import Driver
from rbdo.optimization.worst_case import FollowedCases
from rbdo.postprocess.pictures import draw
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.results.details import Details
from rbdo.results.outcome import Outcome, Result
from rbdo.results.parts import Optimum
from rbdo.results.text import number
from rbdo.strategies.discrete_search import DiscreteSearch, DiscreteState
from rbdo.strategies.exploration import FOR_A_FEASIBLE_DESIGN, ExplorationSettings
from rbdo.strategies.search_state import SearchSettings
from rbdo.strategies.trust_region_search import TrustRegionSearch, first_state
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.study.worst_goal import Starts, at_its_worst
from rbdo.verification.warnings import check_warnings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.fixed_design import estimated
from rbdo.workflow.initial import initial_values
from rbdo.workflow.other_starts import OtherStarts
from rbdo.workflow.search_endings import (
    BLIND,
    Ending,
    Search,
    best_iterate,
    ending_of,
    stopped,
)
from rbdo.workflow.search_result import result_of
from rbdo.workflow.session import Session

SCOPES = "local", "global"
_MOST_RESTARTS, _MOST_EXCHANGES = 2, 12
# Beside so many cases, a worse one takes the place of another within this share of an interval.
_ENOUGH_CASES, _ONE_PEAK = 3, 0.1


@dataclass(frozen=True)
class Task:
    """What a search is after, and how far it looks. By default, the stated goal's nearest optimum.

    A point of a front has a goal and settings of its own, and may need no initial design.
    """

    scope: str = "local"
    goal: Callable[[Goal], Goal] = lambda stated: stated
    settings: Callable[[SearchSettings], SearchSettings] = lambda usual: usual
    has_runs_near: bool = False


def optimum(
    session: Session,
    driver: Driver,
    name: str,
    start: InputsAtDesign,
    whole: Callable[[Result], Outcome],
    task: Task,
) -> Result:
    """The result of a search from `start`. `name` is the driver's.

    A draft of it is written as part of the `whole` outcome.
    """
    study, method, searches = session.study, session.method, list[Search]()
    _require_a_search(session)
    warnings, settings = study.warn_of_setup(), task.settings(method.search_settings(study))
    is_global, others = task.scope == "global", list[Optimum]()

    def draft() -> Outcome | None:
        if not best_iterate(searches).status:  # its draft was written before the resume
            return None
        found = result_of(session, name, searches, stopped(session, searches, UNFINISHED), warnings)
        return whole(replace(found, _details=Details))

    def searched(start: InputsAtDesign) -> Ending:
        """It goes on for as long as worse cases of the intervals turn up."""
        cases: Starts | None = {}
        while cases is not None:
            parts = method.parts(study).among_runs() if task.has_runs_near or cases else None
            own = at_its_worst(goal, study.space, cases)
            searches.append(
                search := session.loop(_strategy(study, own, start, driver, settings), parts)
            )
            if (reason := session.run(search, draft)) is StopReason.OUT_OF_RUNS:
                raise OutOfRuns
            ending = ending_of(session, search, reason)
            cases = _with_worse_cases(ending, len(searches))
            start = ending.constraints.local.inputs
            if cases:
                study.say("Another part of the intervals is worse, so a new search follows it too")
        lengths.append(len(searches))
        return ending

    endings, lengths = list[Ending](), list[int]()
    try:
        if not (is_global or task.has_runs_near):
            session.open(first_state(study, start, settings))
        goal = task.goal(_with_initial_values(session, warnings))
        study.evaluator.budget = method.budget(study, len(goal.statistics))
        starts = OtherStarts(
            session, goal, driver, ExplorationSettings() if is_global else FOR_A_FEASIBLE_DESIGN
        )
        endings.append(searched((is_global and starts.next([], None)) or start))
        while True:
            ending = min(endings, key=_merit)
            looks_on = is_global or (ending.status == "infeasible" and _can_explore(session))
            other = looks_on and starts.next(endings, ending)
            if not other or len(endings) > _MOST_RESTARTS:
                break
            endings.append(searched(other))
        if is_global:
            others = starts.optima(endings, ending)
            ending = ending._replace(message=f"{ending.message} {_scope(others, bool(other))}")
    except (OutOfRuns, KeyboardInterrupt) as stop:
        ending = _cut_short(session, searches, endings, stop)
    final, session.ended = ending.constraints.local, ending.constraints
    if not settings.sees_scatter and final.goal.objective.parts("variance"):
        warnings.append(BLIND)
    with suppress(OutOfRuns):
        warnings += check_warnings(
            final.prediction, ending.constraints.estimates, ending.status == "optimal"
        )
    if later := [k for k, one in enumerate(endings) if one.constraints is ending.constraints]:
        del searches[lengths[later[0]] :]  # the history leads to the design that is returned
    found = result_of(session, name, searches, ending, warnings)
    study.say(_last_line(found))
    ends = [found.history[0].design, found.design]
    return replace(found, other_optima=others, pictures=draw(study.problem, ends, warnings))


def _last_line(found: Result) -> str:
    """The last iteration's line tells of the design before its final move onto the limits."""
    open_limits = sum(not one.satisfied for one in found.constraints)
    return f"{found.status:<15}objective {number(found.objective, 6):<11} runs {found.runs:<6}" + (
        f"{open_limits} constraint(s) not confirmed" if open_limits else "constraints met"
    )


def _with_worse_cases(ending: Ending, searches: int) -> Starts | None:
    """The cases for another search, if this one ended at a worse one than it followed."""
    local, estimates = ending.constraints.local, ending.constraints.estimates.values()
    if searches > _MOST_EXCHANGES or all(one.doubt is not Doubt.WORSE_CASE for one in estimates):
        return None
    followed = FollowedCases.of(local.goal.cases, local.goal.levels, local.prediction)
    found = {local.goal.cases[k].row: list(own) for k, own in followed.held.items()}
    for row, (values, *_) in followed.worse.items():
        gaps = followed.worst.gaps(values, found[row])
        place = (
            gaps.argmin() if gaps.min() < _ONE_PEAK and len(gaps) >= _ENOUGH_CASES else len(gaps)
        )
        found[row][place : place + 1] = [values]
    return found


def require_scope(scope: str, problem: Problem, method: Method) -> None:
    require_choice("value of search", scope, SCOPES)
    if problem.space.intervals and (scope == "global" or len(problem.objectives) > 1):
        raise ProblemError(
            "Neither a global search nor a front can take each design at its worst over an "
            "interval. Solve from several starts or sweep a limit, or give the worst value itself."
        )
    if scope == "local":
        return
    if not isinstance(method, Adaptive):
        raise ProblemError(
            f"{method!r} knows the model only near one design, so its search cannot be global. "
            "Use Adaptive(), the default method."
        )
    design = problem.space.design
    for k in np.flatnonzero(np.isinf(design.upper - design.lower)):
        raise ProblemError(
            f"A global search looks between the bounds, and {design.names[k]} lacks one. Give it "
            "a lower and an upper bound at which the model still runs."
        )


def _require_a_search(session: Session) -> None:
    if (design := session.study.space.design).discrete and not isinstance(session.method, Adaptive):
        raise ProblemError(
            f"{session.method!r} cannot choose among the allowed values of "
            f"{design.names[design.is_discrete.argmax()]}. Use Adaptive(), the default method."
        )


def _can_explore(session: Session) -> bool:
    study = session.study
    return isinstance(session.method, Adaptive) and not (study.is_offline or study.space.intervals)


def _scope(others: list[Optimum], has_contender: bool) -> str:
    met = (
        f"{len(others)} other optim{'um' if len(others) == 1 else 'a'}"
        if others
        else "no other optimum"
    )
    return (
        f"A search of the whole design box met {met}. That is no proof that none is better."
        + " One of them is too close to call." * has_contender
    )


def _strategy(
    study: Study, goal: Goal, start: InputsAtDesign, driver: Driver, settings: SearchSettings
) -> TrustRegionSearch[Any]:
    first = first_state(study, start, settings)
    if not study.space.design.discrete:
        return TrustRegionSearch(study, goal, first, driver, settings)
    own = DiscreteState(**{field.name: getattr(first, field.name) for field in fields(first)})
    return DiscreteSearch(study, goal, own, driver, settings)


def _merit(ending: Ending) -> Merit:
    """A design that the model has not confirmed must not displace one that it has."""
    local = ending.constraints.local
    violation = local.violations.sum() * (ending.status == "infeasible")
    return Merit(float(violation), ending.status != "optimal", float(local.driven[0]))


def _with_initial_values(session: Session, warnings: list[str]) -> Goal:
    study, method = session.study, session.method

    def estimate(start: InputsAtDesign, terms: list[Term]) -> tuple[Mapping[Term, Value], bool]:
        if not isinstance(method, Adaptive):  # the search's first plan of runs is then the same one
            plan = method.parts(study).surrogate.fit(study, start, terms, True)
            return plan.estimate(terms), False
        found = estimated(session, start, terms)
        session.evidence = session.evidence.only_probes()
        warnings.extend(f"At the starting design: {warning}" for warning in found.warnings)
        return found.values, found.trusted.issuperset(terms)

    goal = Goal.of(study)
    if not session.initial.keys() >= {part for f in goal.formulas for part in f.parts("initial")}:
        start = study.inputs_at(study.space.design.start)
        session.initial = initial_values(goal.formulas, start, estimate)[0]
    return goal.with_known(session.initial)


def _cut_short(
    session: Session, searches: list[Search], endings: list[Ending], stop: BaseException
) -> Ending:
    session.interrupted = isinstance(stop, KeyboardInterrupt)
    if (best := min(endings, key=_merit, default=None)) and best.status == "optimal":
        cause = "was interrupted" if session.interrupted else "ran out of runs"
        return best._replace(message=f"{best.message} The search for a better one {cause}.")
    if any(search.state.strategy.iterates for search in searches):
        reason = StopReason.INTERRUPTED if session.interrupted else StopReason.OUT_OF_RUNS
        return ending_of(session, searches[-1], reason, searches)
    if session.interrupted:
        raise stop
    raise ProblemError(
        f"max_runs = {session.method.max_runs} is too few for a first analysis. Raise it."
    ) from None
