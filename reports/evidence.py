"""Figures of how the responses scatter, what drives them, and how well the surrogate fits."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rbdo.reports.names import named, spelt_out
from rbdo.reports.style import BLUE, GREY, LIMIT, ORANGE, literal, panels, titled
from rbdo.results.details import Comparison, Details, Histogram, Sensitivity
from rbdo.results.parts import Provenance
from rbdo.results.text import number

_MOST_INPUTS = 12


def distribution_figure(histograms: Sequence[Histogram], about: Provenance) -> Figure:
    figure, found = panels(len(histograms))
    drawn: dict[str, Any] = {}
    for axes, histogram in zip(found, histograms, strict=True):
        edges, final = histogram.edges, "final design" if histogram.first else "density"
        if histogram.first:
            drawn["first design"] = axes.stairs(histogram.first, edges, color=ORANGE, linewidth=1.5)
        drawn[final] = axes.stairs(histogram.final, edges, color=BLUE, fill=True, alpha=0.6)
        far = [limit for limit in histogram.limits if not edges[0] <= limit <= edges[-1]]
        for limit in set(histogram.limits) - set(far):
            drawn["limit"] = axes.axvline(limit, **LIMIT)
        titled(
            axes,
            named(about, histogram.response),
            f"the limit, {number(far[0])}, is far outside" if far else "",
        )
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=6)
    _key(found[0], list(drawn.values()), list(drawn))
    return figure


def _key(axes: Axes, handles: list[Any], labels: list[str]) -> None:
    axes.figure.legend(
        handles, labels, loc="outside upper center", ncols=3, fontsize=9, frameon=False
    )


def _paired_bars(
    axes: Axes, names: Sequence[str], series: dict[str, Sequence[float]], keyed: bool
) -> str:
    """Two bars for each of the strongest inputs. Returns a note if others were left out."""
    values = np.array(list(series.values()))
    known = ~np.isnan(values).all(axis=0)
    if known.any():  # an empty bar would read as no effect
        names, values = list(compress(names, known)), values[:, known]
    values = np.nan_to_num(values)
    strengths = np.round(np.abs(values).max(axis=0) / (np.abs(values).max() or 1), 4)
    order = np.argsort(-strengths, kind="stable")[:_MOST_INPUTS]
    rows = np.arange(len(order))
    bars: list[Any] = [
        axes.barh(rows - 0.2, values[0, order], 0.38, color=BLUE),
        axes.barh(rows + 0.2, values[1, order], 0.38, color=ORANGE),
    ]
    axes.set_yticks(rows, [literal(names[k], 24, 1) for k in order])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.invert_yaxis()
    if keyed:
        _key(axes, bars, list(series))
    return f" (top {len(order)} of {len(names)})" if len(order) < len(names) else ""


def _height(inputs: int) -> float:
    return 1.6 + 0.2 * min(inputs, _MOST_INPUTS)


def sensitivity_figure(details: Details, about: Provenance) -> Figure:
    drawn = max(np.count_nonzero(~np.isnan(one.by_mean)) for one in details.sensitivities)
    figure, found = panels(len(details.sensitivities), columns=2, height=_height(int(drawn)))
    for place, (axes, one) in enumerate(zip(found, details.sensitivities, strict=True)):
        # A probability's change is told in per cent of its rarer outcome.
        rarer = min(one.value, 1 - one.value) if one.is_probability else 0.0
        factor = (10 if one.value <= 0.5 else -10) / rarer if rarer > 0 else 0.1
        series = {
            "mean up by 0.1 std": (factor * np.array(one.by_mean)).tolist(),
            "std down by 10 %": (-factor * np.array(one.by_std)).tolist(),
        }
        note = _paired_bars(axes, details.inputs, series, not place)
        titled(axes, spelt_out(about, one.quantity))
        axes.set_xlabel(literal(_change_of(one, about) + note, 64, 3))
    return figure


def _change_of(one: Sensitivity, about: Provenance) -> str:
    """What a panel's bars measure."""
    if one.is_probability and 0 < one.value <= 0.5:
        return f"change of this probability, in % of its {number(one.value, 2)}"
    if one.is_probability and one.value < 1:
        rest = number(1 - one.value, 2)
        return f"change of 1 − probability (a yield's rejects), in % of its {rest}"
    unit = about.unit(one.quantity.partition(", after ")[0])
    return f"change from {number(one.value, 4)}, in {unit or 'its own units'}"


def sobol_figure(details: Details) -> Figure:
    figure, found = panels(len(details.shares), height=_height(len(details.inputs)))
    for place, (axes, one) in enumerate(zip(found, details.shares, strict=True)):
        note = _paired_bars(
            axes,
            details.inputs,
            {"alone": one.first, "with its interactions": one.total},
            not place,
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        titled(axes, one.response, f"share of its variance{note}")
    return figure


def check_figure(comparisons: Sequence[Comparison]) -> Figure:
    figure, found = panels(len(comparisons))
    for axes, one in zip(found, comparisons, strict=True):
        errors = np.subtract(one.stand_in, one.model) / (one.scatter or 1.0)
        axes.plot(np.arange(1, len(errors) + 1), errors, "o", color=BLUE, markersize=4)
        axes.axhline(0, color=GREY, linewidth=0.8)
        reach = max(1.2 * np.abs(np.nan_to_num(errors)).max(), 0.05)
        axes.set_ylim(-reach, reach)
        axes.locator_params(axis="x", integer=True)
        titled(axes, one.quantity, "unseen point", "surrogate less model, in stds")
    return figure
