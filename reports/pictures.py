"""The problem's own pictures, on one colour scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rbdo.reports.style import ShownFigure, literal
from rbdo.results.picture import Picture


def picture_figure(pictures: Sequence[Picture]) -> Figure:
    every = np.concatenate([np.asarray(picture.values) for picture in pictures])
    scale = Normalize(min(np.nanmin(every), 0), np.nanmax(every))
    width, height = np.ptp(np.asarray(pictures[0].points), axis=0)
    figure = ShownFigure(
        figsize=(6.4, np.clip(2.7 * height / (width or 1) + 0.6, 2, 3.3)), layout="constrained"
    )
    panels = figure.subplots(1, len(pictures), sharex=True, sharey=True, squeeze=False)[0]
    titles = ["First design", "Final design"] if len(pictures) > 1 else ["Design"]
    for axes, picture, title in zip(panels, pictures, titles, strict=True):
        shapes = np.asarray(picture.points)[np.asarray(picture.cells)]
        values = np.asarray(picture.values)
        drawn: Collection
        if shapes.shape[1] == 2:
            widths = 0.5 + 6 * np.abs(values) / (np.abs(every).max() or 1)
            drawn = LineCollection(list(shapes), linewidths=widths, capstyle="round")
        else:
            drawn = PolyCollection(shapes, edgecolors="face", linewidths=0.3, rasterized=True)
        drawn.set(array=values, norm=scale, cmap="viridis")
        axes.add_collection(drawn)
        axes.set(aspect="equal", title=title)
        axes.autoscale()
        axes.set_axis_off()
    figure.colorbar(drawn, ax=panels, shrink=0.8).set_label(literal(pictures[0].label, 28))
    return figure
