"""Plain curves in a grid of panels, for the papers' figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def curve_figure(title: str, plots: Sequence[Any]) -> Figure:
    """Each plot has a `title`, named `curves` over `x`, their axis `across`, and `logarithmic`."""
    columns = min(len(plots), 2)
    rows = -(-len(plots) // columns)
    figure = Figure(figsize=(5.5 * columns, 3.6 * rows + 0.4), layout="constrained")
    figure.suptitle(title, size=10)
    for k, plot in enumerate(plots, 1):
        axes = figure.add_subplot(rows, columns, k)
        for name, values in plot.curves.items():
            x = np.arange(len(values)) if plot.x is None else plot.x
            axes.plot(x, values, "o" if name.startswith("crude") else ".-", mfc="none", label=name)
        axes.set(
            title=plot.title, xlabel=plot.across, yscale="log" if plot.logarithmic else "linear"
        )
        axes.legend(fontsize=8)
    return figure
