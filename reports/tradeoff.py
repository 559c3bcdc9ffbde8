"""The figure of a sweep."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbdo.reports.style import BLUE, RED, legend, panels, titled
from rbdo.results.outcome import Sweep


def tradeoff_figure(sweep: Sweep) -> Figure:
    """The objective over the parameter; for a robust design, also the mean against the scatter."""
    statistics = sweep.points[0].statistics
    robust = [
        name[5:-1]
        for name in statistics
        if name.startswith("mean(") and f"std({name[5:]}" in statistics
    ][:1]
    figure, (first, *others) = panels(1 + len(robust), height=3.8)
    values = np.array(sweep.values)
    _points(first, sweep, values.tolist(), [point.objective for point in sweep.points])
    if values.min() > 0 and values.max() >= 100 * values.min():
        first.set_xscale("log")
    titled(first, "Best objective", sweep.parameter)
    for axes, name in zip(others, robust, strict=True):
        std, mean = (
            [point.statistics.get(f"{kind}({name})", np.nan) for point in sweep.points]
            for kind in ("std", "mean")
        )
        _points(axes, sweep, std, mean)
        titled(axes, "Mean against scatter", f"std({name})", f"mean({name})")
    return figure


def _points(axes: Axes, sweep: Sweep, x: list[float], y: list[float]) -> None:
    good, at = np.array([point.status == "optimal" for point in sweep.points]), np.array([x, y])
    lines = axes.plot(*at[:, good], "o-", color=BLUE)
    lines += axes.plot(*at[:, ~good], "X", color=RED, markersize=9)
    if not good.all():
        legend(axes, lines, ["confirmed", "not confirmed"])
