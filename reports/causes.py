"""Where it would fail: design points with their importance shares, and the runs around a limit state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rbdo.reports.markup import Html, bar, joined, note, shown, table, tag
from rbdo.reports.names import OWN_SCATTER, input_name, named, spelt_out, with_unit
from rbdo.reports.style import BLUE, GREY, LIMIT, RED, panels, titled
from rbdo.reports.tables import by_urgency
from rbdo.results.details import Plane
from rbdo.results.outcome import Analysis, Outcome, Result
from rbdo.results.parts import Provenance
from rbdo.results.text import number

_MOST_TABLES, _MOST_ROWS = 4, 8
_MOST_FOLDED = 100
_MOST_LISTED = 6  # elements of an input that has one share; more are shown by their range


class _Cause(NamedTuple):
    """A formula's design point, and the shares, factors and means of the inputs there."""

    formula: str
    point: Mapping[str, Any]
    shares: Mapping[str, Any]
    factors: Mapping[str, Any]
    means: Mapping[str, Any]


def _causes(outcome: Outcome) -> Iterator[_Cause]:
    """The most urgent first."""

    def means(label: str) -> Mapping[str, Any]:
        return outcome.details.means.get(label) or outcome.details.means.get("", {})

    if isinstance(outcome, Result):
        label = "objective 1" if outcome.objectives else "objective"
        parts = outcome.design_point, outcome.importance, outcome.partial_factors
        yield _Cause(spelt_out(outcome.about, label), *parts, means(label))
        for c in (outcome.constraints[k] for k in by_urgency(outcome)):
            yield _Cause(
                c.formula, c.design_point, c.importance, c.partial_factors, means(c.formula)
            )
    for formula, e in outcome.items() if isinstance(outcome, Analysis) else ():
        for index in np.ndindex(np.shape(e.value)):
            point, shares, factors = (
                {name: np.asarray(values, dtype=float)[index] for name, values in part.items()}
                for part in (e.design_point, e.importance, e.partial_factors)
            )
            own = means(f"{formula}{list(index) or ''}")
            yield _Cause(
                f"{formula} {list(index)}" if index else formula, point, shares, factors, own
            )


def cause_tables(outcome: Outcome) -> Html:
    found = [c for c in _causes(outcome) if any(np.isfinite(v).any() for v in c.shares.values())]
    parts = [
        tag("div", tag("h3", cause.formula), _cause_table(cause, outcome.about), class_="cause")
        for cause in found[:_MOST_TABLES]
    ]
    more = len(found) - len(parts)
    return joined([*parts, note(f"result.json holds {more} more." * bool(more))])


def _cause_table(cause: _Cause, about: Provenance) -> Html:
    rows: list[tuple[str, list[Any], float]] = []
    pooled: set[str] = set()
    for name, values in cause.point.items():
        share = np.asarray(
            cause.shares.get(name, -1.0)
        )  # a computed input has none, and comes last
        columns = [
            np.broadcast_to(np.asarray(own, dtype=float), np.shape(values))
            for own in (cause.means.get(name), values, cause.factors.get(name))
        ]
        if input_name(about, name) == OWN_SCATTER:
            rows.append((OWN_SCATTER, [np.nan] * 3, float(share)))
        elif share.shape == np.shape(values):
            rows += [
                (f"{name}{list(at) or ''}", [one[at] for one in columns], float(share[at]))
                for at in np.ndindex(share.shape)
            ]
        elif np.size(values) <= _MOST_LISTED:  # the columns of a table, which have one share in all
            for k, at in enumerate(np.ndindex(np.shape(values))):
                rows.append((f"{name}{list(at)}", [one[at] for one in columns], float(share)))
                if k and share >= 0:
                    pooled.add(rows[-1][0])
        else:
            rows.append((name, columns, float(share)))
    rows.sort(key=lambda row: -round(row[2], 4))
    cells = [
        [
            with_unit(name, about.unit(name)),
            *map(_spanned, numbers, (5, 5, 3)),
            bar(share)
            if share >= 0 and name not in pooled
            else tag("span", "counted above" if name in pooled else "computed", class_="note"),
        ]
        for name, numbers, share in rows[:_MOST_FOLDED]
    ]
    heading = [
        "input",
        "mean",
        "design point",
        "partial factor",
        "importance: share of the scatter",
    ]
    return table(heading, cells, _MOST_ROWS, "more inputs")


def _spanned(values: Any, digits: int) -> str:
    """A number, or the range of an array."""
    known = np.ravel(values)[np.isfinite(np.ravel(values))]
    if not len(known):
        return "–"
    low, high = (number(end, digits) for end in (known.min(), known.max()))
    return shown(known[0], digits=digits) if low == high else f"{low} to {high}"


def plane_figure(planes: Sequence[Plane], about: Provenance) -> Figure:
    figure, found = panels(len(planes), columns=2, height=3.9)
    drawn: dict[str, Any] = {}
    for axes, plane in zip(found, planes, strict=True):
        drawn |= _draw(axes, plane)
        titled(axes, spelt_out(about, plane.formula), *(named(about, n) for n in plane.inputs))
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
    return drawn
