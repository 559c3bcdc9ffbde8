"""The figures of a sweep or a front."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbdo.reports.history import MOST_PANELS, colour_map, variable_panels
from rbdo.reports.links import mark
from rbdo.reports.names import is_maximized, named, with_unit
from rbdo.reports.style import BLUE, GREY, LIMIT, RED, legend, literal, panels, titled
from rbdo.reports.tables import flat_design
from rbdo.results.outcome import Sweep
from rbdo.results.text import number

_WIDE = 100  # the ratio of values from which an axis is logarithmic
_MOST_NUMBERED = 15


def tradeoff_figure(sweep: Sweep) -> Figure:
    """The objective over the parameter; for a robust design, also the mean against the scatter."""
    statistics = sweep.points[0].statistics
    robust = [
        name[5:-1]
        for name in statistics
        if name.startswith("mean(") and f"std({name[5:]}" in statistics
    ][:1]
    figure, (first, *others) = panels(1 + len(robust), height=3.8)
    _points(first, sweep, sweep.values, [point.objective for point in sweep.points])
    _scale(first.set_xscale, sweep.values)
    titled(first, f"Best {named(sweep.about, 'objective')}", named(sweep.about, sweep.parameter))
    _explain(first, sweep)
    for axes, name in zip(others, robust, strict=True):
        std, mean = (
            [point.statistics.get(f"{kind}({name})", np.nan) for point in sweep.points]
            for kind in ("std", "mean")
        )
        _points(axes, sweep, std, mean)
        titled(axes, "Mean against scatter", f"std({name})", f"mean({name})")
    return figure


def front_figure(front: Sweep) -> Figure:
    """The second objective over the first, each with its interval."""
    figure, (axes,) = panels(1, height=4.2)
    x, y = np.array([point.objectives for point in front.points], dtype=float).T.tolist()
    errors = np.array([point.objective_errors for point in front.points], dtype=float).T
    _scale(axes.set_xscale, x)
    _scale(axes.set_yscale, y)
    _points(axes, front, x, y)
    across, up = np.where(np.isfinite(errors), errors, np.nan)
    axes.errorbar(x, y, up, across, fmt="none", ecolor=GREY, elinewidth=1, capsize=3, zorder=1.5)
    if len(x) <= _MOST_NUMBERED:
        for place, at in enumerate(zip(x, y, strict=True), 1):
            axes.annotate(str(place), at, (6, 6), textcoords="offset points", size=8)
    axes.margins(0.08)
    better = "higher" if is_maximized(front.about) else "lower"
    titled(axes, f"The front: {better} is better in both")
    first, second = (
        with_unit(f, front.about.unit(f"objective {k}")) for k, f in enumerate(front.objectives, 1)
    )
    axes.set(xlabel=literal(first, 70), ylabel=literal(second, 50))
    _explain(axes, front)
    return figure


def designs_figure(sweep: Sweep) -> Figure:
    """Each design variable from point to point; as a colour map when there are many."""
    variables = sweep.about.variables
    values = np.array([flat_design(point.design) for point in sweep.points]).T
    places = list(range(1, len(sweep.points) + 1))
    # A front's points go by the numbers that its figure and its table give them.
    across, x = ("point", places) if sweep.objectives else (sweep.parameter, sweep.values)
    if len(variables) > MOST_PANELS:
        figure, axes = colour_map(variables, values)
        ticks = range(0, len(x), -(-len(x) // 8))
        axes.set_xticks(ticks, [number(x[k], 3) for k in ticks])
        titled(axes, "Design variables", across)
        return figure
    figure, grid = variable_panels(len(variables))
    for axes, variable, row in zip(grid, variables, values, strict=True):
        _points(axes, sweep, x, row.tolist(), size=4)
        if sweep.objectives:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        else:
            _scale(axes.set_xscale, x)
        # The axis fits the change, not the bounds, but must not make one out of rounding.
        bounds = [end for end in (variable.lower, variable.upper) if end is not None]
        span = np.ptp(bounds) if len(bounds) == 2 else np.abs(row).max()
        room = max(0.1 * np.ptp(row), 0.01 * min(span, np.abs(row).max() or span)) or 1
        axes.set_ylim(row.min() - room, row.max() + room)
        for bound in bounds:
            axes.axhline(bound, zorder=1.5, **LIMIT)
        titled(axes, named(sweep.about, variable.name), across)
    return figure


def _scale(choose: Callable[..., Any], values: Sequence[float]) -> None:
    positive = [value for value in values if 0 < value < np.inf]
    if not positive or max(positive) < _WIDE * min(positive) or any(v < 0 for v in values):
        return
    if 0 in values:  # as a probability may be, at the safe end
        choose("symlog", linthresh=10 ** np.floor(np.log10(min(positive))))
    else:
        choose("log")


def _points(
    axes: Axes, sweep: Sweep, x: Sequence[float], y: Sequence[float], size: float = 6
) -> None:
    good, at = np.array([point.status == "optimal" for point in sweep.points]), np.array([x, y])
    axes.plot(*at[:, good], "o-", color=BLUE, markersize=size)
    axes.plot(*at[:, ~good], "X", color=RED, markersize=1.5 * size)
    mark(axes, x, y)


def _explain(axes: Axes, sweep: Sweep) -> None:
    if any(point.status != "optimal" for point in sweep.points):
        legend(axes, list(axes.lines)[:2], ["confirmed", "not confirmed"])
