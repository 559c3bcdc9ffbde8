"""Measurements against their fitted families: on probability paper, and by their answers."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure
from scipy import special

from rbdo.reports.markup import Html, joined, shown, table, tag
from rbdo.reports.names import with_unit
from rbdo.reports.style import COLOURS, legend, panels, titled
from rbdo.results.fits import DataFit
from rbdo.results.parts import Provenance
from rbdo.results.text import number

_MOST_PANELS = 12
_SHARES = [0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]


def paper_figure(fits: Sequence[DataFit], about: Provenance) -> Figure:
    figure, found = panels(min(len(fits), _MOST_PANELS), columns=2, height=3.6)
    for axes, fit in zip(found, fits, strict=False):
        handles = axes.plot(fit.values, fit.ranks, "o", color="black", markersize=3, mfc="none")
        for family, colour, dashes in zip(fit.families, COLOURS, _DASHES, strict=False):
            handles += axes.plot(family.quantiles, fit.curve_ranks, color=colour, linestyle=dashes)
        used, *rivals = (family.name for family in fit.families)
        legend(axes, handles, [_counted(fit), f"{used} ({_used(fit)})", *rivals])
        axes.set_yticks(special.ndtri(_SHARES), [f"{100 * share:g} %" for share in _SHARES])
        titled(axes, fit.input, with_unit("value", about.unit(fit.input)), "share below the value")
    return figure


def _counted(fit: DataFit) -> str:
    return f"{fit.count:,} values" + f", {fit.censored:,} censored" * bool(fit.censored)


def _used(fit: DataFit) -> str:
    return "predictive, used" if fit.is_uncertain else "used"


def rival_tables(fits: Sequence[DataFit]) -> Html:
    return joined([*_more_tests(fits), *map(_rival_table, fits)])


def _more_tests(fits: Sequence[DataFit]) -> Iterator[Html]:
    if not fits or not (fewness := fits[0].fewness):
        return
    is_plain = not all(fit.is_uncertain for fit in fits)
    words = "Estimated: what twice as many tests would give, if they scatter as these do."
    if fewness.cost is not None and is_plain:
        words += f" Allowing for how few the values are would {_moved(fewness.cost)}."
    if fewness.saving is not None:
        words += f" Twice as many would {'then ' * is_plain}likely {_moved(fewness.saving)}."
    yield tag("p", words)
    head = ["As fitted (used)", "Allowing for few values" + " (used)" * (not is_plain)]
    first = int(not is_plain)
    rows = [
        [label, *(shown(value, digits=3) for value in values[first:])]
        for label, values in fewness.answers.items()
    ]
    yield table(["At this design", *head[first:], "With twice as many"], rows)


def _moved(change: float) -> str:
    if not change:
        return "leave the objective as it is"
    return f"{'raise' if change > 0 else 'lower'} the objective by about {number(abs(change), 2)}"


def _rival_table(fit: DataFit) -> Html:
    used, *rivals = fit.families
    if not rivals:
        return tag("p", f"No other family fits {fit.input} nearly as well as {used.name}.")
    rows = [["AIC above the best", *(shown(round(family.aic, 1)) for family in fit.families)]]
    rows += [
        [label, *(shown(family.answers.get(label), digits=4) for family in fit.families)]
        for label in used.answers
    ]
    return table([fit.input, f"{used.name} (used)", *(rival.name for rival in rivals)], rows)
