"""Search for the best design, again from another start if need be."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import special

from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term
from rbdo.loop.stopping import StopReason
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.adaptive_surrogate import AdaptiveSurrogate
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.merit import Merit
from rbdo.optimization.subproblem import Driver
from rbdo.postprocess.pictures import draw
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.details import Details
from rbdo.results.outcome import Outcome, Result
from rbdo.strategies.discrete_search import DiscreteSearch, DiscreteState
from rbdo.strategies.trust_region_search import TrustRegionSearch, first_state
from rbdo.study.goal import Goal
from rbdo.verification.warnings import check_warnings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.fixed_design import estimated
from rbdo.workflow.initial import initial_values
from rbdo.workflow.search_endings import BLIND, Ending, Search, best_iterate, ending_of, stopped
from rbdo.workflow.search_result import result_of
from rbdo.workflow.session import Session

_MOST_RESTARTS = 2
_OTHER_STARTS = 8  # designs across the box, for each of the first two variables
_NEARER = 0.7  # a new start must cut the violation to this share


def optimum(
    session: Session,
    driver: Driver,
    name: str,
    start: InputsAtDesign,
    whole: Callable[[Result], Outcome],
) -> Result:
    """The result of a search from `start`. `name` is the driver's.

    A draft of it is written as part of the `whole` outcome.
    """
    study, method, searches = session.study, session.method, list[Search]()
    _require_a_search(session)
    warnings, settings = study.warn_of_setup(), method.search_settings(study)

    def draft() -> Outcome | None:
        if not best_iterate(searches).status:  # its draft was written before the resume
            return None
        found = result_of(session, name, searches, stopped(session, searches, UNFINISHED), warnings)
        return whole(replace(found, _details=Details))

    try:
        session.open(first_state(study, start, settings))
        goal, endings = _with_initial_values(session, warnings), list[Ending]()
        study.evaluator.budget = method.budget(study, len(goal.statistics))
        for _ in range(1 + _MOST_RESTARTS):
            searches.append(search := session.loop(_strategy(session, goal, start, driver)))
            if (reason := session.run(search, draft)) is StopReason.OUT_OF_RUNS:
                raise OutOfRuns
            endings.append(ending := ending_of(session, search, reason))
            stuck = ending.constraints.local
            if reason is not StopReason.INFEASIBLE or not (other := _better_start(session, stuck)):
                break
            start = other
        ending = min(endings, key=_merit)
    except (OutOfRuns, KeyboardInterrupt) as stop:
        ending = _cut_short(session, searches, stop)
    final = ending.constraints.local
    if not settings.sees_scatter and final.goal.objective.parts("variance"):
        warnings.append(BLIND)
    with suppress(OutOfRuns):
        warnings += check_warnings(
            final.prediction, ending.constraints.estimates, ending.status == "optimal"
        )
    found = result_of(session, name, searches, ending, warnings)
    ends = [found.history[0].design, found.design]
    return replace(found, pictures=draw(study.problem, ends, warnings))


def _require_a_search(session: Session) -> None:
    if (design := session.study.space.design).discrete and not isinstance(session.method, Adaptive):
        raise ProblemError(
            f"{session.method!r} cannot choose among the allowed values of "
            f"{design.names[design.is_discrete.argmax()]}. Use Adaptive(), the default method."
        )


def _strategy(
    session: Session, goal: Goal, start: InputsAtDesign, driver: Driver
) -> TrustRegionSearch[Any]:
    study, settings = session.study, session.method.search_settings(session.study)
    first = first_state(study, start, settings)
    if not study.space.design.discrete:
        return TrustRegionSearch(study, goal, first, driver, settings)
    own = DiscreteState(**{field.name: getattr(first, field.name) for field in fields(first)})
    return DiscreteSearch(study, goal, own, driver, settings)


def _merit(ending: Ending) -> Merit:
    """A search that did not end infeasible is the last, and the best."""
    is_infeasible = ending.status == "infeasible"
    return Merit.of(float(is_infeasible), ending.constraints.local.violations * is_infeasible)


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


def _cut_short(session: Session, searches: list[Search], stop: BaseException) -> Ending:
    session.interrupted = isinstance(stop, KeyboardInterrupt)
    if any(search.state.strategy.iterates for search in searches):
        reason = StopReason.INTERRUPTED if session.interrupted else StopReason.OUT_OF_RUNS
        return ending_of(session, searches[-1], reason, searches)
    if session.interrupted:
        raise stop
    raise ProblemError(
        f"max_runs = {session.method.max_runs} is too few for a first analysis. Raise it."
    ) from None


def _better_start(session: Session, stuck: LocalModel) -> InputsAtDesign | None:
    """Look over the whole design box for a design much nearer to feasible."""
    study, here, design, starts = session.study, stuck.inputs.design, stuck.inputs.space.design, []
    if study.is_offline or not isinstance(session.method, Adaptive):
        return None
    lower = np.where(np.isfinite(design.lower), design.lower, here - design.sizes(here))
    upper = np.where(np.isfinite(design.upper), design.upper, here + design.sizes(here))
    for rank in quasi_normal(_OTHER_STARTS * min(len(design), 2), len(design), study.rng):
        with suppress(ProblemError):
            starts.append(
                study.inputs_at(design.allowed(lower + (upper - lower) * special.ndtr(rank)))
            )
    approximation, surrogate = stuck.prediction.approximation, session.method.parts(study).surrogate
    if starts and isinstance(surrogate, AdaptiveSurrogate):
        study.run(np.array([start.centre for start in starts]))
        everywhere = replace(surrogate, within=np.inf)
        approximation = everywhere.fit(study, stuck.inputs, stuck.goal.statistics, True)
    plain = replace(stuck, corrections={})
    violations = [plain.at(start.design, approximation).violations.sum() for start in starts]
    is_nearer = min(violations, default=np.inf) < _NEARER * stuck.violations.sum()
    return starts[np.argmin(violations)] if is_nearer else None
