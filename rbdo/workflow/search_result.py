"""The `Result` of one or more searches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import Term, constant, statistics_of, term
from rbdo.formulas.wording import worded
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.trust_region import is_projection
from rbdo.postprocess.design_point import causes
from rbdo.postprocess.deterministic import deterministic_optimum
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.landscape import details
from rbdo.postprocess.modes import Asked, Modes
from rbdo.postprocess.provenance import provenance, spent
from rbdo.postprocess.run_table import run_table
from rbdo.postprocess.units import unit_warnings
from rbdo.problem.problem import OBJECTIVES
from rbdo.results.details import Details
from rbdo.results.outcome import Result
from rbdo.results.parts import ConstraintResult, Iteration
from rbdo.results.text import named
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.workflow.search_endings import Ending, Search, iterates_of, status_of
from rbdo.workflow.session import Session

_SUFFIX = re.compile(
    r"( \(part \d+\))?(, element .*\])?$"
)  # what a goal adds to a constraint's text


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
    modes, (aims, limits) = Modes(explorer, judged.summary), _asked(study, goal)
    labelled = {one.label: one.formula for one in aims} | {
        c.formula: c.left for c in goal.constraints
    }
    if status == "stopped":
        aims, asked = [], []
    else:
        caused = [replace(row, modes=modes.of([q])) for row, q in zip(caused, limits, strict=True)]
        urgent = sorted(worst, key=lambda k: (constraints[k].satisfied, -judged.excess[k]))
        asked = [*aims, *(limits[k] for k in urgent)]

    def detailed() -> Details:
        # The adaptive surrogate was fitted to all the runs near the path. Others know only their own.
        knows_path = explorer.approximation.is_learnt
        shown = iterates[:1] if knows_path else iterates
        start, *later = (status_of(session, last, iterate).local for iterate in shown)
        patches = [final] if knows_path else [start, *later, final]
        compared = last.parts.verifier.comparisons(last.state.evidence, final.prediction)
        found = details(
            judged,
            explorer,
            constraints,
            start,
            [one.inputs for one in iterates],
            patches,
            compared,
            modes,
            asked,
        )
        if status == "stopped":  # its surrogate may have next to no runs near this design
            return replace(found, nominals=[])
        if status != "optimal":
            return found
        return replace(found, deterministic=deterministic_optimum(explorer, goal))

    warnings += [warning for warning in unit_warnings(study) if warning not in warnings]
    check_runs = study.evaluator.runs - last.state.strategy.runs_before_check
    return Result(
        status=status,
        message=message + "".join(_also_binding(constraints, goal, worst, explorer)),
        design=history[-1].design,
        objective=history[-1].objective,
        objective_error=errors[0],
        objectives=[*map(judged.summary.value, goal.objectives)],
        objective_errors=errors[: len(goal.objectives)],
        constraints=_stated(caused, goal, worst, explorer),
        statistics=_objective_statistics(study, judged, own),
        worst_case=explorer.worst_case(own),
        modes=modes.of(aims),
        **(causes(explorer.design_point, explorer.means, [aims[0].formula]) if aims else {}),
        _details=detailed,
        _breakdowns=lambda: modes.breakdowns(asked),
        history=history,
        check_runs=check_runs * (status != "stopped"),
        warnings=warnings,
        _table=run_table(study),
        _explorer=explorer,
        pictures=[],
        about=provenance(study, session.method, driver, labelled),
        **spent(study),
    )


def _asked(study: Study, goal: Goal) -> tuple[list[Asked], list[Asked]]:
    """The objectives and the constraints, each with the text that it is from."""
    problem = study.problem
    labels = OBJECTIVES[1:] if goal.objectives else OBJECTIVES[:1]
    sign = constant(1 if problem.maximize is None else -1)
    aims = [
        Asked(label, text, formula, term("multiply", sign, formula))
        for label, text, formula in zip(labels, problem.objectives, goal.stated, strict=False)
    ]
    limits = [
        Asked(c.formula, _SUFFIX.sub("", c.formula), c.excess, c.excess) for c in goal.constraints
    ]
    return aims, limits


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


def _also_binding(
    rows: Sequence[ConstraintResult], goal: Goal, worst: Sequence[int], explorer: Explorer
) -> Iterator[str]:
    for k, (row, constraint) in enumerate(zip(rows, goal.constraints, strict=True)):
        if goal.cases and k not in worst and row.active:
            case = explorer.worst_case(statistics_of([constraint.excess]))
            yield f" {quoted(row.formula)} also binds at {named(case)}."


def _objective_statistics(
    study: Study, status: ConstraintStatus, statistics: Sequence[Term]
) -> dict[str, float]:
    labels, found = study.labels, dict[str, float]()
    for statistic in (s for s in statistics if s.op in ("mean", "variance")):
        name, value = worded(statistic.args[0], labels), status.summary.value(statistic)
        is_mean = statistic.op == "mean"
        found[f"{'mean' if is_mean else 'std'}({name})"] = value if is_mean else abs(value) ** 0.5
    return found
