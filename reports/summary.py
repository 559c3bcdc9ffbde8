"""The first screen of a report: the verdict, the design and its constraints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from rbdo.reports.links import address
from rbdo.reports.markup import Formula, Html, joined, shown, table, tag
from rbdo.reports.modes import mode_tables
from rbdo.reports.names import is_maximized, named, objective_formulas, with_unit
from rbdo.reports.tables import by_urgency, estimate_table, flat_design, objectives_of
from rbdo.results.bounds import bound_reached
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
_FURTHEST = 6  # a reliability index past this rests on no run


def banner(outcome: Outcome) -> Html:
    kind, words = _VERDICTS[outcome.status]
    cost = [
        " ",
        shown(outcome.runs, "runs"),
        " runs of the model, ",
        shown(outcome.about.seconds, digits=2),
        " s.",
    ]
    if not outcome.about.has_model:
        cost[1:3] = ["Only formulas, so no run of a model, "]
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
    lines = tag("div", tag("strong", words)), tag("div", outcome.message, *cost)
    verdict = tag("div", *lines, class_=f"verdict {kind}")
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
    start, about = shown(result.history[0].objective, "history.0.objective"), result.about
    verb, rows = "maximize" if is_maximized(about) else "minimize", []
    for k, (value, error) in enumerate(objectives_of(result)):
        label = f"objective {k + 1}" if result.objectives else "objective"
        name = f": {verb} {named(about, label)}" * (label in objective_formulas(about))
        is_plain = not result.objectives and (error is None or error <= 1e-7 * abs(value))
        rows.append(
            [
                joined([tag("b", label), name]),
                "–" if k else start,  # the history holds only the first
                tag("b", shown(value, f"objectives.{k}" if result.objectives else "objective")),
                "" if is_plain else tag("span", _error(value, error), class_="note"),
            ]
        )
    return rows


def design_table(result: Result) -> Html:
    first, final = (flat_design(row.design) for row in (result.history[0], result.history[-1]))
    rows = _objective_rows(result)
    for variable, before, after in zip(result.about.variables, first, final, strict=True):
        side = bound_reached(variable, after)
        flag = "fixed" if variable.lower == variable.upper else f"at {side} bound"
        rows.append(
            [
                named(result.about, variable.name),
                shown(before),
                shown(after),
                tag("span", flag * bool(side), class_="note"),
            ]
        )
    listed = table(["", "first", "final", ""], rows, most=11, rest="more variables")
    return tag("div", listed, class_="figures")


def _index(value: float) -> Html:
    if math.isnan(value):
        return Html("–")
    if abs(value) > _FURTHEST:
        return Html(f"above {_FURTHEST}" if value > 0 else f"below −{_FURTHEST}")
    return tag("span", f"{value + 0.0:.2f}", class_="number")


def _index_and_target(c: ConstraintResult) -> Html:
    """Of failure, which is the event under an upper limit, and its opposite under a lower one."""
    if not c.is_probability:
        return Html("–")
    value, target = special.ndtri([c.value, c.limit]) * (1 if c.sense == ">=" else -1)
    # A surrogate that has missed a way to fail would show a large index here.
    return joined(
        ["unknown" if c.verdict == "unsettled" else _index(value), " (", _index(target), ")"]
    )


def _interval(constraint: ConstraintResult, source: str) -> Html:
    if constraint.interval is None:
        return Html("not checked")
    low, high = constraint.interval
    if low == high:
        return Html("exact")
    if constraint.is_probability and high - low > 0.99:
        return Html("unknown")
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
    rows, has_index = [], any(c.is_probability for c in result.constraints)
    for k in by_urgency(result):
        c, source = result.constraints[k], f"constraints.{k}"
        limit = joined([_SIGNS[c.sense], " ", shown(c.limit, f"{source}.limit")])
        limit = joined([limit, f" {result.about.unit(c.formula)}".rstrip()])
        first = shown(
            result.history[0].constraints[k],
            f"history.0.constraints.{k}",
            2 if c.is_probability else 4,
        )
        state = "active" if c.active and c.satisfied else "slack" if c.satisfied else "–"
        value = tag("b", shown(c.value, f"{source}.value", 4))
        rows.append(
            [
                Formula(c.formula),
                limit,
                first,
                value,
                _interval(c, source),
                *[_index_and_target(c)] * has_index,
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
        *["index β (target)"] * has_index,
        "by the model",
        "state",
    ]
    listed = table(heading, rows, most=6, rest="more constraints, further from their limits")
    return tag("div", listed, class_="figures") if rows else Html()


def price_table(result: Result) -> Html:
    """What tightening each active constraint would change, to first order."""
    rows = [
        [
            Formula(c.formula),
            cost.step,
            "+" * (cost.change > 0) + number(cost.change, 3),
            cost.share_of(result.objective),
        ]
        for c in (result.constraints[k] for k in by_urgency(result))
        if (cost := price(c))
    ]
    change = with_unit("change of the objective, about", result.about.unit("objective"))
    heading = ["active constraint", "price of", change, "share of the objective"]
    return tag("div", table(heading, rows), class_="figures") if rows else Html()


def _index_of_event(index: float | None, is_yield: bool) -> Html:
    """An analysis is not told whether a likely event is a failure or a pass."""
    if index is None:
        return Html("–")
    if is_yield:
        return joined([_index(-index), ", of the rejects"])
    return joined([_index(index), *["; as a yield, ", _index(-index)] * (index < 0)])


def estimates_table(analysis: Analysis, indices: Mapping[str, float] | None = None) -> Html:
    known = {label.replace(" [", "["): index for label, index in (indices or {}).items()}
    yields = {one.formula for one in analysis._ways_to_fail() if one.is_yield}

    def index(label: str, trusted: bool) -> Html:
        if label in known and not trusted and analysis.status == "unconfirmed":
            return Html("unknown")
        return _index_of_event(known.get(label), label in yields)

    rows = [
        [
            Formula(named(analysis.about, formula)),
            tag("b", shown(value)),
            shown(error, digits=2),
            *[index(formula.replace(" [", "["), trusted)] * bool(indices),
            _flagged(trusted, "confirmed" if trusted else "not confirmed"),
        ]
        for formula, value, error, trusted in estimate_table(analysis)[1:]
    ]
    heading = ["formula", "value", "± at 95 %", *["reliability index β"] * bool(indices)]
    return tag("div", table([*heading, "by the model"], rows), class_="figures")


def _design_in_words(result: Result) -> str:
    return ", ".join(f"{name} = {number(value, 4)}" for name, value in result.design.items())


def results_table(results: Mapping[str, Result], key: str) -> Html:
    """Several results, one row each."""
    rows = [
        [
            name,
            _flagged(r.status == "optimal", r.status),
            shown(r.objective),
            shown(r.runs),
            _design_in_words(r),
        ]
        for name, r in results.items()
    ]
    aims = {named(r.about, "objective") for r in results.values()}
    heading = [key, "status", aims.pop() if len(aims) == 1 else "objective", "runs", "design"]
    return tag("div", table(heading, rows, most=30), class_="designs")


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
                _design_in_words(point),
            ]
        )
    about, both = sweep.about, list[str]()
    for k, formula in enumerate(sweep.objectives, 1):
        both += [with_unit(formula, about.unit(f"objective {k}")), "at 95 %"]
    key = "" if sweep.objectives else named(about, sweep.parameter)
    heading = [key, "status", *(both or [named(about, "objective")]), "runs", "design"]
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
    heading = [named(result.about, "objective"), "by the model", "design"]
    return joined([tag("h3", "Other optima"), table(heading, rows)]) if rows else Html()


def headline(outcome: Outcome) -> Html:
    """The tables that answer the question. A notebook shows these."""
    if isinstance(outcome, Result):
        parts = design_table, constraint_table, mode_tables, price_table, optima_table
        return joined(part(outcome) for part in parts)
    if isinstance(outcome, Sweep):
        return points_table(outcome)
    assert isinstance(outcome, Analysis)
    return joined([estimates_table(outcome), mode_tables(outcome)])
