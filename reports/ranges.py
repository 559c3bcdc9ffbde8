"""Worst cases, and each quantity over the intervals."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from rbdo.reports import names
from rbdo.reports.markup import Html, shown, table
from rbdo.reports.style import BLUE, LIMIT, RED, panels, titled
from rbdo.results.details import Range
from rbdo.results.outcome import Analysis, Outcome, Result
from rbdo.results.parts import Provenance
from rbdo.results.text import named

_DECADES = 1e-6  # of the worst probability, below which a curve is cut off


def range_figure(ranges: Sequence[Range], about: Provenance) -> Figure:
    figure, found = panels(len(ranges))
    for axes, one in zip(found, ranges, strict=True):
        axes.plot(one.at, one.values, color=BLUE)
        axes.plot(*one.worst, "o", color=RED, clip_on=False)
        if one.limit is not None:
            axes.axhline(one.limit, **LIMIT)
        if one.is_probability and one.worst[1] > 0:
            axes.set_yscale("log")
            axes.set_ylim(bottom=max(min(one.values), _DECADES * one.worst[1]) / 2)
        titled(axes, names.named(about, one.quantity), names.named(about, one.interval))
    return figure


def worst_case_table(outcome: Outcome) -> Html:
    if isinstance(outcome, Analysis):
        rows = [
            [formula, shown(one.least), shown(one.value), named(one.worst_case)]
            for formula, one in outcome.items()
            if one.worst_case
        ]
        return table(["formula", "least", "greatest", "greatest at"], rows) if rows else Html()
    if not isinstance(outcome, Result):
        return Html()
    cases = {f"objective: {names.spelt_out(outcome.about, 'objective')}": outcome.worst_case} | {
        c.formula: c.worst_case for c in outcome.constraints
    }
    rows = [[name, named(case)] for name, case in cases.items() if case]
    return table(["", "is worst at"], rows) if rows else Html()
