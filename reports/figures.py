"""Every figure of a result, by name."""

from matplotlib.figure import Figure

from rbdo.reports import evidence, history
from rbdo.reports.causes import plane_figure
from rbdo.reports.fits import paper_figure
from rbdo.reports.markup import illustration, joined
from rbdo.reports.pictures import picture_figure
from rbdo.reports.ranges import range_figure
from rbdo.reports.tradeoff import designs_figure, front_figure, tradeoff_figure
from rbdo.results.outcome import Outcome, Result, Sweep


class _Figures(dict[str, Figure]):
    """A notebook shows them all, each with its name."""

    def _repr_html_(self) -> str:
        return str(joined(illustration(name, figure, name) for name, figure in self.items()))


def figures(outcome: Outcome) -> dict[str, Figure]:
    """Those that its data allow."""
    details, about, found = outcome.details, outcome.about, _Figures()
    if isinstance(outcome, Sweep):
        found["tradeoff"] = (front_figure if outcome.objectives else tradeoff_figure)(outcome)
        found["variables"] = designs_figure(outcome)
    if outcome.pictures:
        found["picture"] = picture_figure(outcome.pictures)
    if details.histograms:
        found["distributions"] = evidence.distribution_figure(details.histograms, about)
    if details.ranges:
        found["ranges"] = range_figure(details.ranges, about)
    if details.planes:
        found["runs"] = plane_figure(details.planes, about)
    if details.comparisons:
        found["check"] = evidence.check_figure(details.comparisons)
    if outcome.fits:
        found["fits"] = paper_figure(outcome.fits, about)
    if evidence.telling(details.sensitivities):
        found["sensitivities"] = evidence.sensitivity_figure(details, about)
    if details.shares:
        found["sobol"] = evidence.sobol_figure(details, about)
    if isinstance(outcome, Result):
        found["history"] = history.history_figure(outcome)
        found["variables"] = history.variables_figure(outcome)
        if details.landscape:
            found["path"] = history.path_figure(outcome, details.landscape)
    return found
