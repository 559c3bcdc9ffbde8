"""Search for the best design, and say what came of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import STATISTICS, Term
from rbdo.formulas.wording import labels_of, worded
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.adaptive_surrogate import learn
from rbdo.methods.method import Method
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.iterate import Iterate
from rbdo.optimization.local_model import LEVEL, LocalModel
from rbdo.optimization.subproblem import Driver
from rbdo.optimization.trust_region import TrustRegion
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.landscape import details
from rbdo.postprocess.optimality import optimality
from rbdo.postprocess.pictures import draw
from rbdo.postprocess.provenance import provenance, spent
from rbdo.postprocess.run_table import run_table
from rbdo.problem.discrete_design import discrete_and_read
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.details import Details
from rbdo.results.outcome import Outcome, Result
from rbdo.results.parts import Iteration
from rbdo.strategies.discrete_search import ChoiceSearch
from rbdo.strategies.fixed_design import estimated
from rbdo.strategies.trust_region_search import (
    MAX_ITERATIONS,
    MOST_CAUTION,
    Search,
    is_nudge,
    travel_in,
)
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.verification.by_choice import EvidenceByChoice
from rbdo.verification.cross_validation import FROM_KNOWN
from rbdo.verification.fresh_runs import ASSUMED, INCURABLE, Evidence
from rbdo.verification.truncation import with_truncation
from rbdo.verification.undefined import undefined_warnings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.initial import initial_values
from rbdo.workflow.session import pursue

_MOST_RESTARTS = 2
_LOOKOUTS = 8  # designs across the box, for each of the first two variables
_NEARER = 0.7  # a new start must cut the violation to this share
_CONFIRMED = "The design has converged, and the model itself confirms each constraint."
_INFEASIBLE = (
    "No design was found that meets the constraints; this is the nearest. Widen the bounds, relax "
    "a limit, or try another start. Check too that each probability's condition describes failure, "
    "and that the inputs scatter as you meant, in the units that the model takes."
)
_BLIND = (
    "A first-order univariate surrogate cannot see how a shift of the design changes a response's "
    "scatter, so the objective's scatter term was measured but not steered."
)


class Ending(NamedTuple):
    status: str
    message: str
    verdict: ConstraintStatus


def optimum(
    study: Study,
    method: Method,
    driver: Driver,
    name: str,
    start: InputsAtDesign,
    evidence: Evidence,
    whole: Callable[[Result], Outcome],
) -> Result:
    """The result of a search from `start`. `name` is the driver's.

    A draft of it is written as part of the `whole` outcome.
    """
    kind = Search
    if study.space.design.discrete:
        _require_adaptive(study, method)
        kind, read = ChoiceSearch, discrete_and_read(study.problem)
        evidence = EvidenceByChoice(read) if read.any() else evidence
    warnings, searches = study.warn_of_setup(), list[Search]()

    def draft() -> Outcome | None:
        if not _best_visit(searches).is_live:  # its draft was written before the resume
            return None
        ending = _stopped(searches, method, UNFINISHED)
        found = _result(study, method, name, searches, ending, warnings)
        return whole(replace(found, _details=Details))

    try:
        method.open(study, start, travel_in(TrustRegion(start), start))
        goal = _with_initial_values(study, method, warnings)
        method.set_budget(study, len(goal.statistics))
        endings: list[Ending] = []
        while len(searches) <= _MOST_RESTARTS:
            searches.append(search := kind(study, goal, start, method.tolerance, driver))
            pursue(study, method, search, evidence, draft)
            if search.settled and not search.stuck:
                tested = with_truncation(search.verdict.local.prediction, search.verdict.findings)
                search.verdict = replace(search.verdict, findings=tested)
            endings.append(ending := _ending(search, method))
            if ending.status != "infeasible" or not (other := _better_start(ending.verdict.local)):
                break
            start = other
        ending = min(endings, key=_shortfall)
    except (OutOfRuns, KeyboardInterrupt) as stop:
        ending = _cut_short(study, method, searches, stop)
    final = ending.verdict.local
    if method.is_blind_to_scatter and final.goal.objective.parts("variance"):
        warnings.append(_BLIND)
    values = {statistic: f.value.value for statistic, f in ending.verdict.findings.items()}
    with suppress(OutOfRuns):
        approximation = final.prediction.approximation
        warnings += undefined_warnings(approximation, final.inputs, values, final.goal.levels)
    final.prediction.approximation.comparisons = evidence.comparisons
    found = _result(study, method, name, searches, ending, warnings)
    ends = [found.history[0].design, found.design]
    return replace(found, pictures=draw(study.problem, ends, warnings))


def _shortfall(ending: Ending) -> tuple[bool, float]:
    return ending.status == "infeasible", ending.verdict.local.violations.sum()


def _require_adaptive(study: Study, method: Method) -> None:
    if not isinstance(method, Adaptive):
        design = study.space.design
        raise ProblemError(
            f"{method!r} cannot choose among the allowed values of "
            f"{design.names[design.is_discrete.argmax()]}. Use Adaptive(), the default method."
        )


def _with_initial_values(study: Study, method: Method, warnings: list[str]) -> Goal:
    def approximate(inputs: InputsAtDesign, statistics: list[Term]) -> Approximation:
        if not method.confirms:  # the search's first plan of runs is then the same one
            return method.approximate(study, inputs, statistics, True)
        found = estimated(study, method, inputs, statistics)
        warnings.extend(f"At the starting design: {warning}" for warning in found.warnings)
        return found

    goal = Goal.of(study)
    if not study.initial.keys() >= {part for f in goal.formulas for part in f.parts("initial")}:
        start = study.inputs_at(study.space.design.start)
        study.initial = initial_values(goal.formulas, start, approximate)[0]
    return goal.with_known(study.initial)


def _ending(search: Search, method: Method) -> Ending:
    verdict, advice = search.verdict, method.advice(search.study)
    if not search.settled:
        cause = f"It did not settle in {MAX_ITERATIONS} iterations. {advice}"
        return _stopped([search], method, cause)
    if search.stuck and verdict.violated.any():
        return Ending("infeasible", _INFEASIBLE, verdict)
    local, doubts = verdict.local, [f.doubt for f in verdict.findings.values() if f.doubt]
    why = f": {doubts[0]}" if doubts else ""
    of_objective = [verdict.findings[s].doubt for s in local.goal.objective.parts(*STATISTICS)]
    caution = search.caution(verdict)
    is_level = np.abs(local.jacobian[0]) @ search.region.widths < LEVEL * abs(local.driven[0])
    if search.study.is_offline:
        trouble = FROM_KNOWN
    elif lasting := [doubt for doubt in of_objective if doubt in INCURABLE]:  # it ended the search
        trouble = f"The model does not confirm the objective: {lasting[0]}."
    elif not verdict.confirmed.all():
        first = local.goal.constraints[verdict.confirmed.argmin()]
        own = [verdict.findings[s].doubt for s in first.excess.parts(*STATISTICS)]
        lasting = [doubt for doubt in own if doubt in INCURABLE]
        why = f": {lasting[0]}." if lasting else f"{why}. {advice}"
        trouble = f"The model does not confirm {quoted(first.formula)}{why}"
    elif not search.knows_objective(verdict):
        trouble = f"The model does not confirm the objective{why}. {advice}"
    elif caution > MOST_CAUTION:
        trouble = (
            "The design is safe, but the surrogate is so rough that it keeps a margin worth "
            f"{caution * method.tolerance:.1%} of the objective. {advice}"
        )
    elif method.is_blind_to_scatter and local.goal.objective.parts("variance") and is_level:
        trouble = f"{_BLIND} {advice}"
    elif not search.step.feasible:
        trouble = (
            "The constraints are met only within their tolerance, which left the objective no room. "
            "Widen the bounds, or relax a limit."
        )
    elif not search.step.stationary:
        trouble = "The driver did not converge, so a better design may exist. Try the other driver."
    else:
        sentences = [_CONFIRMED, *[ASSUMED] * bool(local.prediction.fitted)]
        sentences += [optimality(search)] if isinstance(search, ChoiceSearch) else []
        return Ending("optimal", " ".join(sentences), verdict)
    return Ending("unconfirmed", trouble, verdict)


def _cut_short(study: Study, method: Method, searches: list[Search], stop: BaseException) -> Ending:
    study.interrupted = isinstance(stop, KeyboardInterrupt)
    if not any(search.visits for search in searches):
        if study.interrupted:
            raise stop
        raise ProblemError(
            f"max_runs = {method.max_runs} is too few for a first analysis. Raise it."
        ) from None
    if study.interrupted:
        cause = "It was interrupted." + " --resume goes on from here." * bool(study.evaluator.store)
    else:
        cause = f"It ran out of runs. {method.advice(study)}"
    return _stopped(searches, method, cause)


def _best_visit(searches: list[Search]) -> Iterate:
    """Of equals, such as those whose objective is only roughly known, it is the latest."""
    visits = [visit for search in searches for visit in search.visits]
    return min(reversed(visits), key=lambda visit: visit.merit)


def _stopped(searches: list[Search], method: Method, cause: str) -> Ending:
    """The best design that the model has been run at."""
    best, search = _best_visit(searches), searches[-1]
    message = "This is the best design so far, unchecked."
    message += " Its objective is only roughly known, and may be far off." * best.is_rough
    verdict = best.verdict(search.study, method, search.goal)
    return Ending("stopped", f"{message} {cause}", replace(verdict, is_final=False))


def _better_start(stuck: LocalModel) -> InputsAtDesign | None:
    """Look over the whole design box for a design much nearer to feasible."""
    approximation, here = stuck.prediction.approximation, stuck.inputs.design
    study, design, states = approximation.study, stuck.inputs.space.design, []
    if study.is_offline or not (approximation.learns or approximation.is_exact):
        return None
    lower = np.where(np.isfinite(design.lower), design.lower, here - design.sizes(here))
    upper = np.where(np.isfinite(design.upper), design.upper, here + design.sizes(here))
    for rank in quasi_normal(_LOOKOUTS * min(len(design), 2), len(design), study.rng):
        with suppress(ProblemError):
            states.append(
                study.inputs_at(design.allowed(lower + (upper - lower) * special.ndtr(rank)))
            )
    if states and approximation.learns:
        study.run(np.array([inputs.centre for inputs in states]))
        statistics = stuck.goal.statistics
        approximation = learn(study, stuck.inputs, statistics, approximation.tolerance, np.inf)
    plain = replace(stuck, corrections={})
    violations = [plain.at(inputs.design, approximation).violations.sum() for inputs in states]
    is_nearer = min(violations, default=np.inf) < _NEARER * stuck.violations.sum()
    return states[np.argmin(violations)] if is_nearer else None


def _result(
    study: Study,
    method: Method,
    driver: str,
    searches: list[Search],
    ending: Ending,
    warnings: list[str],
) -> Result:
    status, message, verdict = ending
    final, goal = verdict.local, verdict.local.goal
    visits = [visit for search in searches for visit in search.visits]
    passed = (
        visits[:-1] if len(visits) > 1 and is_nudge(visits[-1].inputs, final.inputs) else visits
    )
    rows = [(visit.inputs, visit.objective, visit.constraints, visit.runs) for visit in passed]
    sides = [verdict.summary.value(constraint.left) for constraint in goal.constraints]
    rows.append((final.inputs, verdict.summary.value(goal.objective), sides, study.evaluator.runs))
    history = [
        Iteration(k, study.space.design.named(inputs.design), objective, values, runs)
        for k, (inputs, objective, values, runs) in enumerate(rows)
    ]
    constraints = verdict.results(priced=status in ("optimal", "unconfirmed"))
    explorer = Explorer(final.prediction.approximation, final.inputs)

    def detailed() -> Details:
        # A surrogate that learns was fitted to all the runs near the path. Others know only their own.
        learns = final.prediction.approximation.learns
        shown = visits[:1] if learns else visits
        start, *later = (visit.verdict(study, method, goal).local for visit in shown)
        patches = [final] if learns else [start, *later, final]
        return details(verdict, constraints, start, [visit.inputs for visit in visits], patches)

    return Result(
        status=status,
        message=message,
        design=history[-1].design,
        objective=history[-1].objective,
        objective_error=verdict.objective_error if verdict.objective_error < np.inf else None,
        constraints=constraints if status == "stopped" else explorer.with_causes(constraints, goal),
        statistics=_objective_statistics(study, verdict),
        _details=detailed,
        history=history,
        check_runs=(study.evaluator.runs - searches[-1].runs_before_check) * (status != "stopped"),
        warnings=warnings,
        _table=run_table(study),
        _explorer=explorer,
        pictures=[],
        about=provenance(study, method, driver),
        **spent(study),
    )


def _objective_statistics(study: Study, verdict: ConstraintStatus) -> dict[str, float]:
    labels, found = labels_of(study.binder.names), dict[str, float]()
    for statistic in verdict.local.goal.objective.parts("mean", "variance"):
        name, value = worded(statistic.args[0], labels), verdict.summary.value(statistic)
        is_mean = statistic.op == "mean"
        found[f"{'mean' if is_mean else 'std'}({name})"] = value if is_mean else abs(value) ** 0.5
    return found
