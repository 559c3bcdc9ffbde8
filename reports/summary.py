"""The first screen of a report: the verdict, the design and its constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdo.reports.links import address
from rbdo.reports.markup import Html, joined, shown, table, tag
from rbdo.reports.tables import by_urgency, estimate_table, flat_design, objectives_of
from rbdo.results.outcome import Analysis, Outcome, Result, Sweep
from rbdo.results.parts import ConstraintResult
from rbdo.results.prices import price
from rbdo.results.text import number

_VERDICTS = {
    "optimal": ("good", "✓ Optimal, and confirmed on the model"),
    "trusted": ("good", "✓ Confirmed on the model"),
    "unchecked": ("neutral", "? Not checked on the model"),
    "unconfirmed": ("bad", "✗ NOT CONFIRMED: do not rely on this result"),
    "infeasible": ("bad", "✗ INFEASIBLE: this design does not meet its constraints"),
    "stopped": ("bad", "✗ STOPPED EARLY: this design has not been checked"),
}
_SIGNS = {"<=": "≤", ">=": "≥", "==": "="}


def banner(outcome: Outcome) -> Html:
    kind, words = _VERDICTS[outcome.status]
    cost = [
        " ",
        shown(outcome.runs, "runs"),
        " runs of the model, ",
        shown(outcome.about.seconds, digits=2),
        " s.",
    ]
    warnings = list(outcome.warnings)
    if outcome.coarse_runs:
        cost[3:3] = [shown(outcome.coarse_runs, "coarse_runs"), " of the coarse model, "]
    if outcome.lost_runs:
        cost += [" Runs that were lost, and replaced: ", shown(outcome.lost_runs, "lost_runs"), "."]
    if counted := len(outcome.failed_runs) - outcome.lost_runs:
        warnings.append(
            f"{counted} runs of the model failed, and count as failures."
            if counted > 1
            else "One run of the model failed, and counts as a failure."
        )
    verdict = tag("div", tag("strong", words), outcome.message, *cost, class_=f"verdict {kind}")
    return joined(
        [verdict, *(tag("p", tag("b", "Warning: "), text, class_="warning") for text in warnings)]
    )


def _flagged(good: bool, text: str) -> Html:
    return joined([f"✓ {text}"]) if good else tag("span", f"✗ {text}", class_="no")


def _error(value: float, error: float | None) -> Html:
    if error is None:
        return Html("not checked")
    return Html("exact") if error <= 1e-7 * abs(value) else joined(["± ", shown(error, digits=2)])


def _objective_rows(result: Result) -> list[list[Any]]:
    start = shown(result.history[0].objective, "history.0.objective")
    if not result.objectives:
        return [[tag("b", "objective"), start, tag("b", shown(result.objective, "objective")), ""]]
    goal = result.about.statement.get("goal", {})
    formulas = goal.get("minimize", goal.get("maximize", "")).split(" against ")
    names = [f": {formula}" for formula in formulas] if len(formulas) == 2 else ["", ""]
    return [
        [
            joined([tag("b", f"objective {k + 1}"), names[k]]),
            "–" if k else start,  # the history holds only the first
            tag("b", shown(value, f"objectives.{k}")),
            tag("span", _error(value, error), class_="note"),
        ]
        for k, (value, error) in enumerate(objectives_of(result))
    ]


def design_table(result: Result) -> Html:
    first, final = (flat_design(row.design) for row in (result.history[0], result.history[-1]))
    rows = _objective_rows(result)
    for variable, before, after in zip(result.about.variables, first, final, strict=True):
        ends = {"lower": variable.lower, "upper": variable.upper}
        at = [
            f"at {side} bound"
            for side, end in ends.items()
            if end is not None and np.isclose(after, end, 1e-6, 0)
        ]
        rows.append(
            [variable.name, shown(before), shown(after), tag("span", *at[:1], class_="note")]
        )
    return table(["", "first", "final", ""], rows, most=11, rest="more variables")


def _interval(constraint: ConstraintResult, source: str) -> Html:
    if constraint.interval is None:
        return Html("not checked")
    low, high = constraint.interval
    if low == high:
        return Html("exact")
    if constraint.is_probability and low < high / 100:
        return joined(["at most ", shown(high, f"{source}.interval.1", 2)])
    digits = int(
        np.clip(2 + np.nan_to_num(np.log10(max(abs(low), abs(high)) / (high - low))), 3, 6)
    )
    return joined(
        [
            shown(low, f"{source}.interval.0", digits),
            " to ",
            shown(high, f"{source}.interval.1", digits),
        ]
    )


def constraint_table(result: Result) -> Html:
    rows = []
    for k in by_urgency(result):
        c, source = result.constraints[k], f"constraints.{k}"
        limit = joined([_SIGNS[c.sense], " ", shown(c.limit, f"{source}.limit")])
        first = shown(
            result.history[0].constraints[k],
            f"history.0.constraints.{k}",
            2 if c.is_probability else 4,
        )
        state = "active" if c.active and c.satisfied else "slack" if c.satisfied else "–"
        value = tag("b", shown(c.value, f"{source}.value", 4))
        rows.append(
            [
                c.formula,
                limit,
                first,
                value,
                _interval(c, source),
                _flagged(c.satisfied, c.verdict),
                state,
            ]
        )
    heading = [
        "constraint",
        "limit",
        "first (estimate)",
        "final",
        "95 % interval",
        "by the model",
        "state",
    ]
    return (
        table(heading, rows, most=6, rest="more constraints, further from their limits")
        if rows
        else Html()
    )


def price_table(result: Result) -> Html:
    """What tightening each active constraint would change, to first order."""
    rows = [
        [
            c.formula,
            cost.step,
            "+" * (cost.change > 0) + number(cost.change, 3),
            cost.share_of(result.objective),
        ]
        for c in (result.constraints[k] for k in by_urgency(result))
        if (cost := price(c))
    ]
    heading = ["active constraint", "price of", "change of the objective, about", "that is"]
    return table(heading, rows) if rows else Html()


def estimates_table(analysis: Analysis) -> Html:
    rows = [
        [
            formula,
            tag("b", shown(value)),
            shown(error, digits=2),
            _flagged(trusted, "confirmed" if trusted else "not confirmed"),
        ]
        for formula, value, error, trusted in estimate_table(analysis)[1:]
    ]
    return table(["formula", "value", "± at 95 %", "by the model"], rows)


def results_table(results: Mapping[str, Result], key: str) -> Html:
    """Several results, one row each."""
    rows = [
        [
            name,
            _flagged(r.status == "optimal", r.status),
            shown(r.objective),
            shown(r.runs),
            shown(flat_design(r.design), digits=4),
        ]
        for name, r in results.items()
    ]
    return table([key, "status", "objective", "runs", "design"], rows, most=30)


def points_table(sweep: Sweep, linked: bool = False) -> Html:
    """One row for each point. If `linked`, its name leads to its page."""
    rows = []
    for place, (value, point) in enumerate(zip(sweep.values, sweep.points, strict=True), 1):
        name, objectives = f"{value:g} (point {place})", [shown(point.objective)]
        if sweep.objectives:
            name, objectives = f"point {place}", []
            for pair in objectives_of(point):
                objectives += [shown(pair[0]), _error(*pair)]
        rows.append(
            [
                tag("a", name, href=address(place)) if linked else name,
                _flagged(point.status == "optimal", point.status),
                *objectives,
                shown(point.runs),
                number(flat_design(point.design), 4),
            ]
        )
    key = "" if sweep.objectives else sweep.parameter
    both = [cell for formula in sweep.objectives for cell in (formula, "at 95 %")]
    heading = [key, "status", *(both or ["objective"]), "runs", "design"]
    return tag("div", table(heading, rows, most=30), class_="designs")


def optima_table(result: Result) -> Html:
    """The other optima that a global search met."""
    rows = []
    for k, one in enumerate(result.other_optima):
        is_estimate = one.status == "estimated"
        rows.append(
            [
                joined(
                    ["about " * is_estimate, shown(one.objective, f"other_optima.{k}.objective")]
                ),
                "? estimated, not checked"
                if is_estimate
                else _flagged(one.status == "optimal", one.status),
                ", ".join(f"{name} = {number(value, 4)}" for name, value in one.design.items()),
            ]
        )
    heading = ["objective", "by the model", "design"]
    return joined([tag("h3", "Other optima"), table(heading, rows)]) if rows else Html()


def headline(outcome: Outcome) -> Html:
    """The tables that answer the question. A notebook shows these."""
    if isinstance(outcome, Result):
        parts = design_table, constraint_table, price_table, optima_table
        return joined(part(outcome) for part in parts)
    if isinstance(outcome, Sweep):
        return points_table(outcome)
    assert isinstance(outcome, Analysis)
    return estimates_table(outcome)
