"""Small builders of HTML. Whatever is not marked as Html is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import Any

from matplotlib.figure import Figure

from rbdo.reports.style import rendered
from rbdo.results.text import number

_LONG = 48  # characters


class Html(str):
    """Text that is markup already."""


def joined(parts: Iterable[Any]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, *content: Any, **attributes: str) -> Html:
    """An element. An attribute's underscores become hyphens, and a last one is dropped."""
    listed = "".join(
        f' {k.rstrip("_").replace("_", "-")}="{escape(v)}"' for k, v in attributes.items()
    )
    return Html(f"<{name}{listed}>{joined(content)}</{name}>")


def shown(value: Any, source: str = "", digits: int = 5) -> Html:
    """A number. `source` is its place in result.json."""
    return tag(
        "span",
        number(value, digits),
        class_="number",
        **({"data_source": source} if source else {}),
    )


def note(text: str) -> Html:
    return tag("p", text, class_="note") if text else Html()


def bar(share: float) -> Html:
    return tag("span", f"{100 * share:.1f} %", class_="share", style=f"--share: {share:.1%}")


class Formula(str):
    """A row's first cell. A long one gets a line to itself, and so leaves the others their room."""


def _row(cells: Sequence[Any]) -> Html:
    first, *others = cells
    if not (isinstance(first, Formula) and len(first) > _LONG):
        return tag("tr", *(tag("td", cell) for cell in cells))
    above = tag("tr", tag("td", first, colspan=str(len(cells))), class_="above")
    return joined([above, _row(["", *others])])


def table(
    heading: Sequence[Any], rows: Sequence[Sequence[Any]], most: int = 12, rest: str = "more"
) -> Html:
    """A table. Rows past `most` are folded away."""

    def whole(some: Sequence[Sequence[Any]]) -> Html:
        head = (
            tag("thead", tag("tr", *(tag("th", cell) for cell in heading))) if any(heading) else ""
        )
        body = tag("tbody", *map(_row, some))
        return tag("div", tag("table", head, body), class_="scrolls")

    if len(rows) <= most + 2:
        return whole(rows)
    return joined(
        [
            whole(rows[:most]),
            tag("details", tag("summary", f"{len(rows) - most} {rest}"), whole(rows[most:])),
        ]
    )


def embedded(figure: Figure) -> str:
    """The figure as an address that holds it."""
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()


def illustration(name: str, figure: Figure | None, caption: str) -> Html:
    if figure is None:
        return Html()
    image = Html(f'<img alt="{escape(caption)}" src="{embedded(figure)}">')
    return tag("figure", image, tag("figcaption", caption), id=name)


def section(title: str, *content: Any) -> Html:
    """A titled part, or nothing if it would be empty."""
    return tag("section", tag("h2", title), *content) if any(content) else Html()


def document(title: str, *body: Any) -> str:
    """A whole page, which its policy bars from running scripts and from using the network."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = Html(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
    )
    style = Html(resources.files("rbdo.reports").joinpath("report.css").read_text(encoding="utf-8"))
    parts = (
        tag("head", head, tag("title", title), tag("style", style)),
        tag("body", tag("h1", title), *body),
    )
    return f"<!doctype html>\n{tag('html', *parts, lang='en')}\n"
