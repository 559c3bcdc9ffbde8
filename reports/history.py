"""Figures of how a search went."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from rbdo.reports.names import named
from rbdo.reports.style import (
    BLUE,
    COLOURS,
    GREY,
    LIMIT,
    MARKERS,
    ORANGE,
    RED,
    legend,
    literal,
    panels,
    titled,
)
from rbdo.reports.tables import by_urgency, flat_design
from rbdo.results.details import Landscape
from rbdo.results.outcome import Result
from rbdo.results.parts import Variable

MOST_PANELS = 12  # of design variables
_MOST_NAMED = 50  # rows of a colour map
_MOST_CONSTRAINTS = 9
_LEVEL = 1e-3  # of an objective


def _by_iteration(axes: Axes, title: str) -> None:
    titled(axes, title, "iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _values(result: Result, k: int) -> np.ndarray:
    return np.array([row.constraints[k] for row in result.history])


def _constraint(axes: Axes, result: Result, k: int, **style: Any) -> None:
    constraint, values = result.constraints[k], _values(result, k)
    if constraint.is_probability:
        # A probability near 1 is read by its complement, and one far below its limit sits on the floor.
        likely = constraint.limit > 0.5
        limit, values = (1 - constraint.limit, 1 - values) if likely else (constraint.limit, values)
        axes.plot(np.maximum(values, limit * 1e-4), markersize=4, **style)
        axes.set_ylabel("1 − probability" if likely else "probability")
        if values.min() < limit * 1e-4:
            axes.annotate(
                "or less",
                (values.argmin(), limit * 1e-4),
                (3, 4),
                textcoords="offset points",
                size=7,
            )
        axes.axhline(limit, **LIMIT)
        axes.set_yscale("log")
        axes.plot([0, 0], [limit / 4, limit * 4], "k", alpha=0)  # so that a decade gets its label
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.plot(values, markersize=4, **style)
        axes.axhline(constraint.limit, **LIMIT)


def _together(axes: Axes, result: Result, places: list[int]) -> None:
    """Many constraints in one panel, each scaled so that 0 is its limit and above 0 is broken."""
    for k in places:
        constraint, values = result.constraints[k], _values(result, k)
        gaps = (values - constraint.limit) / (np.abs(values).max() + abs(constraint.limit) or 1)
        if constraint.is_probability and 0 < constraint.limit <= 0.5:
            gaps = np.log10(np.maximum(values / constraint.limit, 1e-4)) / 4
        axes.plot(-gaps if constraint.sense == ">=" else gaps, color=BLUE, alpha=0.4, linewidth=0.8)
    axes.axhline(0, **LIMIT)
    axes.set_yticks([0], ["limit"])
    _by_iteration(axes, f"The other {len(places)} constraints (above is broken)")


def history_figure(result: Result) -> Figure:
    """The objective, the runs, and each constraint against its limit."""
    shown, rest = np.split(np.array(by_urgency(result), dtype=int), [_MOST_CONSTRAINTS])
    figure, (objective, *others, runs) = panels(2 + len(shown) + bool(len(rest)))
    if len(rest):
        _together(others.pop(), result, rest.tolist())
    values = [row.objective for row in result.history]
    objective.plot(values, "o-", color=BLUE, markersize=4)
    if np.ptp(values) < (room := _LEVEL * abs(values[-1])):  # or rounding would look like a change
        objective.set_ylim(values[-1] - 2 * room, values[-1] + 2 * room)
    label = "objective 1" if result.objectives else "objective"
    _by_iteration(objective, f"{label.capitalize()}: {named(result.about, label)}")
    for axes, k in zip(others, shown, strict=True):
        _by_iteration(axes, result.constraints[k].formula)
        _constraint(axes, result, k, color=BLUE, marker="o")
    runs.plot([row.runs for row in result.history], "o-", color=GREY, markersize=4)
    runs.set_ylim(bottom=0)
    _by_iteration(runs, "Runs of the model")
    return figure


def variables_figure(result: Result) -> Figure:
    """Each design variable between its bounds; as a colour map when there are many."""
    variables = result.about.variables
    values = np.array([flat_design(row.design) for row in result.history]).T
    if len(variables) > MOST_PANELS:
        figure, own = colour_map(variables, values)
        _by_iteration(own, "Design variables")
        return figure
    figure, axes = variable_panels(len(variables))
    for own, variable, row in zip(axes, variables, values, strict=True):
        own.plot(row, "o-", color=BLUE, markersize=3)
        for bound in (variable.lower, variable.upper):
            if bound is not None:
                own.axhline(bound, **LIMIT)
        _by_iteration(own, named(result.about, variable.name))
    return figure


def variable_panels(count: int) -> tuple[Figure, list[Axes]]:
    return panels(count, columns=5 if count in (9, 10) else 4, height=1.9)


def colour_map(variables: list[Variable], values: np.ndarray) -> tuple[Figure, Axes]:
    """A row of `values` for each variable, coloured by its place between the bounds."""
    rows = list(zip(variables, values, strict=True))
    lower = np.array([row.min() if v.lower is None else v.lower for v, row in rows])
    upper = np.array([row.max() if v.upper is None else v.upper for v, row in rows])
    ticks = range(0, len(variables), -(-len(variables) // _MOST_NAMED))
    figure, (axes,) = panels(1, height=max(4.5, 0.8 + 0.135 * len(ticks)))
    image = axes.imshow(
        (values - lower[:, None]) / np.maximum(upper - lower, 1e-300)[:, None],
        aspect="auto",
        vmin=0,
        vmax=1,
    )
    axes.set_yticks(ticks, [literal(variables[k].name, 30, 1) for k in ticks])
    axes.grid(False)
    figure.colorbar(image, label="0 at the lower bound, 1 at the upper")
    return figure, axes


def path_figure(result: Result, landscape: Landscape) -> Figure:
    """The path of two design variables, over the objective and the feasible region."""
    figure, (axes,) = panels(1, height=4.6)
    x, y, objective = landscape.x, landscape.y, np.array(landscape.objective)
    if np.nanmax(objective) > np.nanmin(objective):
        axes.clabel(axes.contour(x, y, objective, colors="#999999", linewidths=0.6), fontsize=7)
    for excess in map(np.array, landscape.excesses.values()):
        if np.nanmax(excess) > 0:
            axes.contourf(x, y, excess, [0, np.nanmax(excess)], colors=ORANGE, alpha=0.25)
        if np.nanmax(excess) > 0 > np.nanmin(excess):
            axes.contour(x, y, excess, [0], colors=RED, linewidths=1.2)
    path = np.array([flat_design(row.design) for row in result.history]).T
    (line,) = axes.plot(*path, "o-", color=BLUE, markersize=4, clip_on=False)
    (start,) = axes.plot(*path[:, 0], "s", color="black", clip_on=False)
    (end,) = axes.plot(*path[:, -1], "*", color="black", markersize=14, clip_on=False)
    handles = [line, start, end, Patch(color=ORANGE, alpha=0.25)]
    legend(
        axes,
        handles,
        ["path", "first", "final", "breaks a limit"],
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    across, up = (named(result.about, v.name) for v in result.about.variables)
    titled(axes, "Path over contours of the objective", across, up)
    axes.grid(False)
    return figure


def overlay_figure(results: Mapping[str, Result]) -> Figure:
    """Several histories in one figure: the objective, and the constraints that they share."""
    first = next(iter(results.values()))
    shared = [
        first.constraints[k].formula
        for k in by_urgency(first)
        if all(
            any(c.formula == first.constraints[k].formula for c in r.constraints)
            for r in results.values()
        )
    ][:4]
    figure, (objective, *others, cost) = panels(2 + len(shared), height=3.2)
    aims = {named(result.about, "objective") for result in results.values()}
    _by_iteration(objective, f"Objective: {aims.pop()}" if len(aims) == 1 else "Objective")
    titled(cost, "Objective by runs of the model", "runs")
    for place, result in enumerate(results.values()):
        style: dict[str, Any] = {
            "color": COLOURS[place % len(COLOURS)],
            "marker": MARKERS[place % len(MARKERS)],
        }
        values = [row.objective for row in result.history]
        objective.plot(values, markersize=4, **style)
        cost.plot([max(row.runs, 1) for row in result.history], values, markersize=4, **style)
        for axes, formula in zip(others, shared, strict=True):
            _by_iteration(axes, formula)
            _constraint(
                axes, result, [c.formula for c in result.constraints].index(formula), **style
            )
    spent = [max(row.runs, 1) for result in results.values() for row in result.history]
    cost.set_xscale("log" if max(spent) > 30 * min(spent) else "linear")
    legend(objective, list(objective.lines), list(results))
    return figure
