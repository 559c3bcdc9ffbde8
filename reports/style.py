"""The look that all figures share, and how they are written out."""

import io
import textwrap
import warnings
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The colours of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#666666"
COLOURS = [BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#000000"]
MARKERS = "osD^vPX"
LIMIT: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1.2}


class ShownFigure(Figure):
    """One that a notebook displays. It does that for a plain one only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def literal(text: str, width: int = 42, lines: int = 2) -> str:
    """A user's text as a label: wrapped, and never read as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    if lines == 1 and len(printable) > width:  # a name has no blanks, and its end tells it apart
        printable = f"{printable[: (width - 1) // 2]}…{printable[-(width // 2) :]}"
    return textwrap.fill(printable, width, max_lines=lines, placeholder=" ...").replace("$", r"\$")


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of panels, as wide as the page unless it holds only one."""
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = ShownFigure(figsize=(9.6 if columns > 1 else 6.0, height * rows), layout="constrained")
    found = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in found:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=8)
        axes.grid(color="#e8e8e8", linewidth=0.6)
        axes.set_axisbelow(True)
        for label in (axes.xaxis, axes.yaxis):
            label.label.set_fontsize(9)
            label.offsetText.set_fontsize(8)
    return figure, found


def titled(axes: Axes, title: str, across: str = "", up: str = "") -> None:
    axes.set_title(literal(title), size=9.5)
    axes.set(xlabel=literal(across), ylabel=literal(up, 30))


def legend(axes: Axes, handles: list[Any], labels: list[str], **options: Any) -> None:
    """Labels are given outright, since Matplotlib would drop one that starts with an underscore."""
    axes.legend(handles, [literal(f" {label}", 50, 1) for label in labels], fontsize=8, **options)


def rendered(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The figure as "svg", "pdf" or "png". In SVG, text stays text."""
    image = io.BytesIO()
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rbdo"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            image, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None
        )
    return image.getvalue()
