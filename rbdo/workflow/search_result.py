"""The `Result` of one or more searches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbdo.formulas.terms import Term, statistics_of
from rbdo.formulas.wording import worded
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.trust_region import is_projection
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.landscape import details
from rbdo.postprocess.provenance import provenance, spent
from rbdo.postprocess.run_table import run_table
from rbdo.results.details import Details
from rbdo.results.outcome import Result
from rbdo.results.parts import ConstraintResult, Iteration
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.workflow.search_endings import Ending, Search, iterates_of, status_of
from rbdo.workflow.session import Session


def result_of(
    session: Session, driver: str, searches: Sequence[Search], ending: Ending, warnings: list[str]
) -> Result:
    study, last, (status, message, judged) = session.study, searches[-1], ending
    final, goal, iterates = judged.local, judged.local.goal, iterates_of(searches)
    is_replaced = len(iterates) > 1 and is_projection(iterates[-1].inputs, final.inputs)
    passed = iterates[:-1] if is_replaced else iterates
    rows = [(one.inputs, one.objective, one.constraints, one.runs) for one in passed]
    worst = goal.worst_copies(judged.summary.value)
    sides = [judged.summary.value(goal.constraints[k].left) for k in worst]
    rows.append((final.inputs, judged.summary.value(goal.stated[0]), sides, study.evaluator.runs))
    history = [
        Iteration(k, study.space.design.named(inputs.design), objective, values, runs)
        for k, (inputs, objective, values, runs) in enumerate(rows)
    ]
    # The price of a limit would be in units of a compromise between two objectives.
    constraints = judged.results(status in ("optimal", "unconfirmed") and not goal.objectives)
    errors = [error if error < np.inf else None for error in map(judged.error_of, goal.stated)]
    own = goal.worst_objective(judged.summary.value)
    binding = [goal.constraints[k].excess for k in worst if constraints[k].active]
    explorer = Explorer.of(final.prediction, statistics_of([*binding, *own, *goal.statistics]))
    caused = constraints if status == "stopped" else explorer.with_causes(constraints, goal)

    def detailed() -> Details:
        # The adaptive surrogate was fitted to all the runs near the path. Others know only their own.
        knows_path = explorer.approximation.is_learnt
        shown = iterates[:1] if knows_path else iterates
        start, *later = (status_of(session, last, iterate).local for iterate in shown)
        patches = [final] if knows_path else [start, *later, final]
        compared = last.parts.verifier.comparisons(last.state.evidence, final.prediction)
        return details(
            judged,
            explorer,
            constraints,
            start,
            [one.inputs for one in iterates],
            patches,
            compared,
        )

    check_runs = study.evaluator.runs - last.state.strategy.runs_before_check
    return Result(
        status=status,
        message=message,
        design=history[-1].design,
        objective=history[-1].objective,
        objective_error=errors[0],
        objectives=[*map(judged.summary.value, goal.objectives)],
        objective_errors=errors[: len(goal.objectives)],
        constraints=_stated(caused, goal, worst, explorer),
        statistics=_objective_statistics(study, judged, own),
        worst_case=explorer.worst_case(own),
        _details=detailed,
        history=history,
        check_runs=check_runs * (status != "stopped"),
        warnings=warnings,
        _table=run_table(study),
        _explorer=explorer,
        pictures=[],
        about=provenance(study, session.method, driver),
        **spent(study),
    )


def _stated(
    rows: Sequence[ConstraintResult], goal: Goal, worst: Sequence[int], explorer: Explorer
) -> list[ConstraintResult]:
    """Each constraint in its `worst` case. It is confirmed only if it is in all of them."""
    found = [
        replace(
            rows[k], worst_case=explorer.worst_case(statistics_of([goal.constraints[k].excess]))
        )
        for k in worst
    ]
    for k, (row, constraint) in enumerate(zip(rows, goal.constraints, strict=True)):
        if k != worst[at := k if constraint.copy_of is None else constraint.copy_of]:
            own = found[at] if row.satisfied or not found[at].satisfied else row
            both = None if row.multiplier is None else row.multiplier + (found[at].multiplier or 0)
            found[at] = replace(
                found[at], satisfied=own.satisfied, verdict=own.verdict, multiplier=both
            )
    return found


def _objective_statistics(
    study: Study, status: ConstraintStatus, statistics: Sequence[Term]
) -> dict[str, float]:
    labels, found = study.labels, dict[str, float]()
    for statistic in (s for s in statistics if s.op in ("mean", "variance")):
        name, value = worded(statistic.args[0], labels), status.summary.value(statistic)
        is_mean = statistic.op == "mean"
        found[f"{'mean' if is_mean else 'std'}({name})"] = value if is_mean else abs(value) ** 0.5
    return found
