"""Figures of how the responses scatter, what drives them, and how well the surrogate fits."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import special

from rbdo.reports.names import input_name, named, spelt_out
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
    axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[float]], keyed: bool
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
    shown, names = telling(details.sensitivities), [input_name(about, n) for n in details.inputs]
    yields = {one.formula for one in details.breakdowns if one.is_yield}
    drawn = max(np.count_nonzero(~np.isnan(one.by_mean)) for one in shown)
    figure, found = panels(len(shown), columns=2, height=_height(int(drawn)))
    for place, (axes, one) in enumerate(zip(found, shown, strict=True)):
        series = {
            "mean up by 0.1 std": _changes(one, 0.1 * np.array(one.by_mean)),
            "std down by 10 %": _changes(one, -0.1 * np.array(one.by_std)),
        }
        note = _paired_bars(axes, names, series, not place)
        titled(axes, spelt_out(about, one.quantity))
        axes.set_xlabel(literal(_change_of(one, about, one.quantity in yields) + note, 64, 3))
    return figure


def telling(sensitivities: Sequence[Sensitivity]) -> list[Sensitivity]:
    """A probability of 0 or 1 has no change to show."""
    return [one for one in sensitivities if not one.is_probability or 0 < one.value < 1]


def _changes(one: Sensitivity, linear: Any) -> list[float]:
    """A probability's are in per cent of its rarer outcome.

    They go by way of its index, which is far more nearly linear. So none falls by over 100 %.
    """
    if not one.is_probability:
        return linear.tolist()
    rarer, sign = (one.value, 1) if one.value <= 0.5 else (1 - one.value, -1)
    rank = special.ndtri(rarer)
    moved = rank + sign * linear * np.sqrt(2 * np.pi) * np.exp(rank**2 / 2)
    return (100 * (special.ndtr(moved) / rarer - 1)).tolist()


def _change_of(one: Sensitivity, about: Provenance, is_yield: bool) -> str:
    """What a panel's bars measure."""
    if one.is_probability and one.value <= 0.5:
        return f"change in % of this probability, {number(one.value, 2)}"
    if one.is_probability:
        rest = "the rejects" if is_yield else "1 − probability"
        return f"change in % of {rest}, {number(1 - one.value, 2)}"
    unit = about.unit(one.quantity.partition(", after ")[0])
    return f"change from {number(one.value, 4)} {unit}".rstrip()


def sobol_figure(details: Details, about: Provenance) -> Figure:
    figure, found = panels(len(details.shares), height=_height(len(details.inputs)))
    for place, (axes, one) in enumerate(zip(found, details.shares, strict=True)):
        note = _paired_bars(
            axes,
            [input_name(about, name) for name in details.inputs],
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
