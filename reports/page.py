"""The report: what the design is, whether it is safe, how sure that is, what drives it, and how
it was found."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from rbdo.reports import summary
from rbdo.reports.causes import cause_tables
from rbdo.reports.figures import figures
from rbdo.reports.fits import rival_tables
from rbdo.reports.history import overlay_figure
from rbdo.reports.links import linked_illustration
from rbdo.reports.margins import cost_of_reliability, nominal_table
from rbdo.reports.markup import (
    Html,
    document,
    illustration,
    joined,
    note,
    section,
    shown,
    table,
    tag,
)
from rbdo.reports.modes import mode_tables
from rbdo.reports.names import named
from rbdo.reports.ranges import worst_case_table
from rbdo.reports.statement import method_in_words, whole_statement
from rbdo.results.outcome import Analysis, Outcome, Result, Sweep
from rbdo.results.text import number

_CAPTIONS = {
    "picture": "The problem's own picture.",
    "distributions": "How each response scatters, on the surrogate. The dashed line is its limit.",
    "runs": "The runs in the two most important arguments of the model. The surrogate's limit "
    "state is drawn with the other inputs at the design point. Runs differ in those too, and in the "
    "design, so some lie on its other side.",
    "ranges": "Each quantity over an interval, on the surrogate, with any other interval in its worst "
    "case. The dot is the worst case, which the model checked. The figures below are drawn there.",
    "check": "The surrogate's error at points that it had not seen, in standard deviations of the "
    "response. These errors set the intervals above.",
    "fits": "The measurements on normal probability paper, with the family that was used and those "
    "that fit about as well. Beyond the outermost value, a curve is an assumption.",
    "sensitivities": "The effect of shifting each input, and of a tighter tolerance on it. Fields, "
    "discrete inputs and those that depend on others are left out.",
    "sobol": "Sobol indices: each input's share of a response's variance. They weigh all of its "
    "scatter, and importance only the tail at the limit, so the two differ where the response is "
    "curved or an input is skewed.",
    "history": "Each major iteration, as the surrogate saw it then. Dashed lines are limits.",
    "variables": "The design variables. Dashed lines are their bounds.",
    "path": "The feasible region is the surrogate's, and is reliable only near the final design.",
}
_SWEEP_CAPTIONS = {
    "tradeoff": "The best objective for each value of the parameter.",
    "variables": "The design at each value of the parameter. Any dashed line is a bound.",
}
_FRONT_CAPTIONS = {
    "tradeoff": "What each objective costs of the other. Bars are 95 % intervals. The line between "
    "the points only guides the eye.",
    "variables": "The design along the front. Any dashed line is a bound.",
}

_OPTIMA = (
    "The search met these too, and may have missed others. An estimated one comes from the "
    "surrogate alone: the model has checked neither its objective nor its constraints."
)
_CONFIRMED = (
    "Confirmed means that the whole interval is within the method's tolerance of the limit: by "
    "default, 5 % of an allowed probability, or of a response's scatter. β is the reliability index, "
    "−Φ⁻¹ of a probability of failure."
)
_CAUSES = (
    "The design point is the likeliest way to reach a limit, on the surrogate. An input's "
    "partial factor is its value there over its mean, and its importance is its share of the "
    "scatter that leads there. All are estimates. A mean of 0 has no factor."
)
_RIVALS = (
    "Each answer was estimated again on the final surrogate, one input at a time. The model has "
    "not checked these values."
)


def page(outcome: Outcome, linked: bool = False) -> str:
    """If `linked`, a sweep's points lead to their own pages, which a draft does not have yet."""
    drawn = figures(outcome)

    def figure(name: str) -> Html:
        return illustration(name, drawn.get(name), _CAPTIONS[name])

    if isinstance(outcome, Result):
        design = tag("div", tag("h3", "Design"), summary.design_table(outcome))
        limits = tag("h3", "Constraints") if outcome.constraints else ""
        top = [
            tag("div", design, figure("picture"), class_="side"),
            limits,
            summary.constraint_table(outcome),
        ]
        top.append(note(_CONFIRMED * any(c.satisfied and c.active for c in outcome.constraints)))
        top += [mode_tables(outcome), cost_of_reliability(outcome)]
        top += [summary.optima_table(outcome), note(_OPTIMA * bool(outcome.other_optima))]
    elif isinstance(outcome, Sweep):
        # Taken out, since a solve's figure of the same name has its place further down.
        top = _points(outcome, {name: drawn.pop(name, None) for name in _SWEEP_CAPTIONS}, linked)
    else:
        assert isinstance(outcome, Analysis)
        top = [tag("h3", "Estimates"), summary.estimates_table(outcome, outcome.details.indices)]
        top += [mode_tables(outcome), _design(outcome), figure("picture")]
    left_out, causes = outcome.details.left_out, cause_tables(outcome)
    return document(
        outcome.about.title or "rbdo report",
        summary.banner(outcome),
        *top,
        _caution(outcome),
        nominal_table(outcome),
        section("Over the intervals", worst_case_table(outcome), figure("ranges")),
        section(
            "How the responses scatter",
            figure("distributions"),
            note(f"{left_out} more responses are not drawn." * bool(left_out)),
        ),
        section(_question(outcome), note(_CAUSES * bool(causes)), causes, figure("runs")),
        section("How sure is this?", _assurance(outcome, linked), figure("check")),
        section(
            "Inputs from data",
            figure("fits"),
            rival_tables(outcome.fits),
            note(_RIVALS * any(fit.families[0].answers for fit in outcome.fits)),
        ),
        section("Failed runs", _failed_runs(outcome)),
        section(
            "What drives it?",
            summary.price_table(outcome) if isinstance(outcome, Result) else "",
            figure("sensitivities"),
            figure("sobol"),
        ),
        section("How did we get here?", figure("history"), figure("variables"), figure("path")),
        section("The problem as stated", whole_statement(outcome)),
    )


def overlay_page(results: Mapping[str, Result]) -> str:
    caption = "The histories together. Dashed lines are limits."
    methods = [
        [name, r.about.title, method_in_words(r.about.method), r.about.driver, r.about.seed]
        for name, r in results.items()
    ]
    return document(
        "Results compared",
        summary.results_table(results, "result"),
        illustration("overlay", overlay_figure(results), caption),
        section(
            "How each was found", table(["result", "problem", "method", "driver", "seed"], methods)
        ),
    )


def _caution(outcome: Outcome) -> Html:
    if outcome.status not in ("stopped", "unconfirmed") or not outcome.details.histograms:
        return Html()
    words = (
        "What follows comes from a surrogate that the model has not confirmed. It may be far off."
    )
    return tag("p", words, class_="warning")


def _question(outcome: Outcome) -> str:
    fails = isinstance(outcome, Result) and any(
        c.verdict == "violated" for c in outcome.constraints
    )
    return "Why does it fail?" if fails else "How could it fail?"


def _points(sweep: Sweep, drawn: Mapping[str, Figure | None], linked: bool) -> list[str]:
    tradeoff, designs = (
        linked_illustration(name, drawn[name], caption, sweep)
        if linked
        else illustration(name, drawn[name], caption)
        for name, caption in (_FRONT_CAPTIONS if sweep.objectives else _SWEEP_CAPTIONS).items()
    )
    points = joined([tag("h3", "Points"), summary.points_table(sweep, linked)])
    first = [tradeoff, points] if sweep.objectives else [points, tradeoff]
    return [*first, section("How the design changes", designs)]


def _design(outcome: Outcome) -> Html:
    rows = [[named(outcome.about, name), shown(value)] for name, value in outcome.design.items()]
    return joined([tag("h3", "At the design"), table(["", ""], rows)]) if rows else Html()


def _assurance(outcome: Outcome, linked: bool) -> Html:
    if isinstance(outcome, Sweep):
        pages = " Its own report is in point-1, point-2 and so on." * linked
        return tag("p", f"Each point marked as optimal was checked on the model by itself.{pages}")
    if outcome.status in ("unchecked", "stopped"):
        return tag(
            "p",
            "Nothing was checked on the model. An interval covers only sampling of the surrogate.",
        )
    spent: list[Any] = []
    if isinstance(outcome, Result) and outcome.check_runs:
        count = shown(outcome.check_runs, "check_runs")
        spent = ["Once the design had settled, its check took ", count, " more of the runs. "]
    return tag(
        "p",
        *spent,
        "A check runs the model itself at fresh points where each statistic is decided, and further "
        "out to look for other ways to fail. It is a sample: a failure region that no run came near "
        "stays unseen. All of it assumes that the model and the stated distributions are right.",
    )


def _failed_runs(outcome: Outcome) -> Html:
    rows = [
        [
            ", ".join(f"{name} = {number(value)}" for name, value in run.point.items()),
            run.reason[:600],
        ]
        for run in outcome.failed_runs[:500]
    ]
    more = note("result.json lists the others." * (len(outcome.failed_runs) > len(rows)))
    return joined([table(["point", "reason"], rows, most=8), more]) if rows else Html()
