"""Links from a sweep's report to the pages of its points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbdo.reports.markup import Html, embedded, tag
from rbdo.reports.tables import flat_design, objectives_of
from rbdo.results.outcome import Result, Sweep
from rbdo.results.text import number, with_error

_MARK = "points"
_RADII = 3.0, 9.0  # of a link, in typographic points
_MOST_VARIABLES = 12  # in a tooltip


def address(place: int) -> str:
    """Of the page of a point, counted from 1."""
    return f"point-{place}/report.html"


def mark(axes: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    """Note where a panel shows each point of the sweep, in their order."""
    axes.plot(x, y, visible=False, gid=_MARK)


def linked_illustration(name: str, figure: Figure | None, caption: str, sweep: Sweep) -> Html:
    """Links in an image are dead, so they lie over it, in an SVG of the page's own."""
    if figure is None:
        return Html()
    source = embedded(figure)  # first, since drawing settles the layout
    size = 72 * figure.get_size_inches()
    tips = [_tooltip(sweep, place, point) for place, point in enumerate(sweep.points, 1)]
    links = []
    for line in (one for axes in figure.axes for one in axes.lines if one.get_gid() == _MARK):
        shares = (line.get_transform() - figure.transFigure).transform(line.get_xydata())
        links += _links(np.abs([0, 1] - shares) * size, tips)
    width, height = (f"{length:g}" for length in size)
    drawing = tag(
        "svg",
        tag("image", href=source, width=width, height=height),
        *links,
        viewBox=f"0 0 {width} {height}",
        width=f"{width}pt",
        role="group",
        aria_label=caption,
    )
    hint = tag("span", " Click a point to open its report." * bool(links), class_="screen")
    return tag("figure", drawing, tag("figcaption", caption, hint), id=name)


def _links(centres: np.ndarray, tips: list[str]) -> list[Html]:
    links = []
    for k in np.flatnonzero(np.isfinite(centres).all(axis=1)).tolist():
        # A link shrinks where it would cover its neighbour.
        gaps = np.hypot(*(np.delete(centres, k, axis=0) - centres[k]).T)
        radius = np.clip(np.nanmin([np.inf, *gaps]) / 2, *_RADII)
        x, y = centres[k]
        spot = tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=f"{radius:.1f}")
        links.append(tag("a", tag("title", tips[k]), spot, href=address(k + 1)))
    return links


def _tooltip(sweep: Sweep, place: int, point: Result) -> str:
    lines = [f"Point {place}: {point.status}"]
    if not sweep.objectives:
        lines.append(f"{sweep.parameter} = {number(sweep.values[place - 1])}")
    both = zip(sweep.objectives or ["objective"], objectives_of(point), strict=False)
    lines += [f"{name} = {with_error(*pair)}" for name, pair in both]
    design = zip(point.about.variables, flat_design(point.design), strict=True)
    sizes = [f"{variable.name} = {number(value, 4)}" for variable, value in design]
    more = ["..."] * (len(sizes) > _MOST_VARIABLES)
    return "\n".join([*lines, *sizes[:_MOST_VARIABLES], *more])
