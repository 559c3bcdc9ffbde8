"""Why it fails: design points with their importance shares, and the runs around a limit state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rbdo.reports.markup import Html, joined, shown, table, tag
from rbdo.reports.style import BLUE, GREY, LIMIT, RED, panels, titled
from rbdo.reports.tables import by_urgency
from rbdo.results.details import Plane
from rbdo.results.outcome import Analysis, Outcome, Result
from rbdo.results.text import number

_MOST_TABLES, _MOST_ROWS = 4, 8
_MOST_FOLDED = 100

Cause = tuple[str, Mapping[str, Any], Mapping[str, Any]]
"""A formula, its design point and its importance shares."""


def _causes(outcome: Outcome) -> Iterator[Cause]:
    """The most urgent first."""
    if isinstance(outcome, Result):
        for c in (outcome.constraints[k] for k in by_urgency(outcome)):
            yield c.formula, c.design_point, c.importance
    for formula, e in outcome.items() if isinstance(outcome, Analysis) else ():
        for index in np.ndindex(np.shape(e.value)):
            point, shares = (
                {name: np.asarray(values, dtype=float)[index] for name, values in part.items()}
                for part in (e.design_point, e.importance)
            )
            yield f"{formula} {list(index)}" if index else formula, point, shares


def cause_tables(outcome: Outcome) -> Html:
    found = [c for c in _causes(outcome) if any(np.isfinite(v).any() for v in c[2].values())]
    parts = [
        tag("div", tag("h3", formula), _cause_table(point, shares))
        for formula, point, shares in found[:_MOST_TABLES]
    ]
    more = len(found) - len(parts)
    note = tag("p", f"result.json holds {more} more.", class_="note") if more else ""
    return joined([tag("div", *parts, class_="pairs"), note]) if parts else Html()


def _cause_table(point: Mapping[str, Any], shares: Mapping[str, Any]) -> Html:
    rows: list[tuple[str, Any, float]] = []
    for name, values in point.items():
        share = np.asarray(shares.get(name, -1.0))  # a computed input has none, and comes last
        if share.shape == np.shape(values):
            rows += [
                (f"{name}{list(at) or ''}", shown(np.asarray(values)[at]), float(share[at]))
                for at in np.ndindex(share.shape)
            ]
        else:
            rows.append(
                (name, f"{number(np.min(values))} to {number(np.max(values))}", float(share))
            )
    rows.sort(key=lambda row: -round(row[2], 4))
    cells = [[name, value, _bar(share)] for name, value, share in rows[:_MOST_FOLDED]]
    return table(["input", "design point", "importance"], cells, _MOST_ROWS, "more inputs")


def _bar(share: float) -> Html:
    if share < 0:
        return tag("span", "computed", class_="note")
    return tag("span", f"{100 * share:.1f} %", class_="share", style=f"--share: {share:.1%}")


def plane_figure(planes: Sequence[Plane]) -> Figure:
    figure, found = panels(len(planes), columns=2, height=3.9)
    drawn: dict[str, Any] = {}
    for axes, plane in zip(found, planes, strict=True):
        drawn |= _draw(axes, plane)
    figure.legend(
        drawn.values(), drawn, loc="outside upper center", ncols=3, fontsize=9, frameon=False
    )
    return figure


def _draw(axes: Axes, plane: Plane) -> dict[str, Any]:
    margin = np.ma.masked_invalid(plane.margin)
    drawn: dict[str, Any] = {"limit state": Line2D([], [], **LIMIT)}
    if margin.count() and margin.min() < 0 < margin.max():
        axes.contourf(plane.x, plane.y, margin, [margin.min(), 0], colors=RED, alpha=0.1)
        axes.contour(plane.x, plane.y, margin, [0], colors=RED, linestyles="--", linewidths=1.2)
    runs, beyond = np.reshape(plane.runs, (-1, 2)), np.array(plane.beyond, dtype=bool)
    marks: dict[str, tuple[Any, dict[str, Any]]] = {
        "run of the coarse model": (plane.coarse_runs, {"marker": ".", "color": GREY, "ms": 2}),
        "run within the limit": (runs[~beyond], {"marker": "o", "color": BLUE, "ms": 3.5}),
        "run beyond it": (runs[beyond], {"marker": "x", "color": RED, "ms": 5}),
        "means": ([plane.centre], {"marker": "P", "color": "black", "mec": "white", "ms": 10}),
        "design point": (
            [plane.design_point],
            {"marker": "*", "color": "black", "mec": "white", "ms": 16},
        ),
    }
    for label, (points, style) in marks.items():
        if len(points):
            (drawn[label],) = axes.plot(*np.transpose(points), linestyle="", **style)
    axes.set(xlim=(plane.x[0], plane.x[-1]), ylim=(plane.y[0], plane.y[-1]))
    titled(axes, plane.formula, *plane.inputs)
    return drawn
