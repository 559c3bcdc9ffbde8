"""A search's reason to stop, as the status and the message that a user reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rbdo.estimators.verified import INCURABLE, Doubt
from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import STATISTICS, Term
from rbdo.loop.loop import Loop
from rbdo.loop.stopping import StopReason
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.iterate import Iterate
from rbdo.optimization.local_model import LocalModel
from rbdo.postprocess.blocking import what_blocks
from rbdo.postprocess.optimality import optimality
from rbdo.results.text import rounded
from rbdo.strategies.discrete_search import DiscreteSearch
from rbdo.strategies.search_review import SearchReview
from rbdo.strategies.trust_region_search import TrustRegionSearch
from rbdo.verification.cross_validation import FROM_KNOWN
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.session import Session

Search = Loop[Any]
"""A loop whose strategy is a `TrustRegionSearch`."""

BLIND = (
    "A first-order univariate surrogate cannot see how a shift of the design changes a response's "
    "scatter, so the objective's scatter term was measured but not steered."
)
_CONFIRMED = "The design has converged, and the model itself confirms each constraint."
_INFEASIBLE = (
    "No design was found that meets the constraints; this is the nearest. {} Widen the bounds, "
    "relax a limit, or try another start. Check too that each probability's condition describes "
    "failure, and that the inputs scatter as you meant, in the units that the model takes."
)
_NO_ROOM = (
    "The constraints are met only within their tolerance, which left the objective no room. "
    "Widen the bounds, or relax a limit."
)
_DRIVER_FAILED = "The driver did not converge, so a better design may exist. Try the other driver."


class Ending(NamedTuple):
    status: str
    message: str
    constraints: ConstraintStatus


def ending_of(
    session: Session, search: Search, reason: StopReason, searches: Sequence[Search] = ()
) -> Ending:
    """One that was cut short ends at the best design of all the `searches`."""
    study, strategy = session.study, strategy_of(search)
    advice, rounds = session.method.advice(study), strategy.settings.most_rounds
    resume = (
        "To go on from here, repeat it with --resume, or resume=True."
        if study.evaluator.store
        else "To be able to resume a study, store its runs with out=."
    )
    resume += _runs_to_go(session)
    causes = {
        StopReason.INTERRUPTED: f"It was interrupted. {resume}",
        StopReason.OUT_OF_RUNS: f"It ran out of runs. {resume} {advice}",
        StopReason.NOT_CONVERGED: f"It did not settle in {rounds} iterations. {advice}",
    }
    if reason in causes:
        return stopped(session, searches or [search], causes[reason])
    assert search.latest is not None
    review = strategy.review(search.latest)
    if reason is StopReason.INFEASIBLE:
        return Ending("infeasible", _INFEASIBLE.format(what_blocks(review.status)), review.status)
    if reason is not StopReason.CONFIRMED:
        return Ending("unconfirmed", _trouble(reason, review, advice), review.status)
    prediction = search.latest.prediction
    sentences = [_CONFIRMED, *[prediction.approximation.assumed] * bool(prediction.fitted)]
    if isinstance(strategy, DiscreteSearch):
        sentences.append(optimality(strategy, search.latest.state, review.status.local))
    return Ending("optimal", " ".join(sentences), review.status)


def _trouble(reason: StopReason, review: SearchReview, advice: str) -> str:
    status, goal = review.status, review.status.local.goal

    def why(formula: Term) -> str:
        """Advice on runs is left out where they would not help."""
        own = [status.estimates[s].doubt for s in formula.parts(*STATISTICS)]
        if lasting := [doubt for doubt in own if doubt in INCURABLE]:
            return f": {lasting[0]}."
        doubts = [one.doubt for one in status.estimates.values() if one.doubt]
        return f": {doubts[0]}. {advice}" if doubts else f". {advice}"

    match reason:
        case StopReason.OBJECTIVE_UNKNOWABLE | StopReason.OBJECTIVE_UNCONFIRMED:
            return f"The model does not confirm the objective{why(goal.objective)}"
        case StopReason.CONSTRAINT_UNCONFIRMED:
            first = goal.constraints[status.confirmed.argmin()]
            return f"The model does not confirm {quoted(first.formula)}{why(first.excess)}"
        case StopReason.COSTLY_BACK_OFF:
            tolerance = status.local.prediction.approximation.tolerance
            return (
                "The design is safe, but the surrogate is so rough that it keeps a margin worth "
                f"{review.tolerances.back_off_cost(status) * tolerance:.1%} of the objective. {advice}"
            )
    return {
        StopReason.UNCHECKED: FROM_KNOWN,
        StopReason.BLIND_TO_SCATTER: f"{BLIND} {advice}",
        StopReason.NO_ROOM: _NO_ROOM,
        StopReason.WORSE_CASE: f"The design is not safe over the intervals: {Doubt.WORSE_CASE}.",
        StopReason.DRIVER_FAILED: _DRIVER_FAILED,
    }[reason]


def stopped(session: Session, searches: Sequence[Search], cause: str) -> Ending:
    """At the best design that the model has been run at."""
    best = best_iterate(searches)
    message = "This is the best design so far, unchecked."
    cause += _runs_to_go(session) * (cause == UNFINISHED)
    message += " Its objective is only roughly known, and may be far off." * best.merit.is_rough
    constraints = replace(status_of(session, searches[-1], best), is_final=False)
    return Ending("stopped", f"{message} {cause}", constraints)


def _runs_to_go(session: Session) -> str:
    """What is left of the method's usual range. A study that is past it may well take as long again."""
    study = session.study
    if study.problem.model is None or study.is_offline:
        return ""
    (low, high), spent = session.method.solve_cost(study.problem), study.evaluator.runs
    likely = rounded(max(low - spent, low / 4))  # most studies end near the low end
    most = rounded(max(high - spent, spent, 2 * likely))
    return f" Expect about {likely:,} more runs, but allow for {rounded(spent + most):,} in all."


def strategy_of(search: Search) -> TrustRegionSearch[Any]:
    assert isinstance(search.strategy, TrustRegionSearch)
    return search.strategy


def iterates_of(searches: Sequence[Search]) -> list[Iterate]:
    return [iterate for search in searches for iterate in search.state.strategy.iterates]


def best_iterate(searches: Sequence[Search]) -> Iterate:
    """Of equals, such as those whose objective is only roughly known, it is the latest.

    A search that followed fewer worst cases than the last does not count.
    """
    begun = [(len(strategy_of(s).goal.cases), s) for s in searches if s.state.strategy.iterates]
    whole = [search for cases, search in begun if cases == begun[-1][0]]
    return min(reversed(iterates_of(whole)), key=lambda iterate: iterate.merit)


def status_of(session: Session, search: Search, iterate: Iterate) -> ConstraintStatus:
    """For one from a checkpoint, that is its estimates on a surrogate that is fitted anew."""
    if iterate.status:
        return iterate.status
    strategy, inputs = strategy_of(search), iterate.inputs
    fitted = search.parts.surrogate.fit(session.study, inputs, strategy.statistics, True)
    local = LocalModel.first(strategy.goal, fitted, inputs, strategy.settings.sampling)
    estimates = {
        s: replace(one, value=replace(one.value, slopes=local.prediction[s].value.slopes))
        for s, one in iterate.estimates.items()
    }
    return ConstraintStatus(local, estimates)
