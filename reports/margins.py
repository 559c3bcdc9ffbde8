"""A design as a reviewer without statistics reads it: at the means, and against no margin at all."""

from rbdo.reports.markup import Html, joined, note, shown, table, tag
from rbdo.reports.names import is_maximized, named, spelt_out
from rbdo.results.outcome import Outcome, Result
from rbdo.results.text import number

_MOST_VARIABLES = 6  # that a sentence lists


def nominal_table(outcome: Outcome) -> Html:
    rows = [
        [
            named(outcome.about, one.response),
            shown(one.value, digits=4),
            ", ".join(map(number, one.limits)) or "–",
        ]
        for one in outcome.details.nominals
    ]
    if not rows:
        return Html()
    words = (
        "An input that is discrete, a field, or has a parameter that scatters is at its median, "
        "and so is a stochastic model's own scatter."
    ) * outcome.details.has_medians
    listed = table(["response", "at the means (estimate)", "limit"], rows, 6, "more responses")
    return tag("div", tag("h3", "Responses at the means"), listed, note(words), class_="whole")


def cost_of_reliability(outcome: Outcome) -> Html:
    if not isinstance(outcome, Result) or (plain := outcome.details.deterministic) is None:
        return Html()
    about = outcome.about
    unit = f" {about.unit('objective')}".rstrip()
    cost = (outcome.objective - plain.objective) * (-1 if is_maximized(about) else 1)
    roughly = "about " * (not plain.is_exact)
    percent = 100 * cost / abs(plain.objective) if plain.objective else 0
    share = f", or {number(percent, 2)} % of the deterministic optimum" * bool(percent)
    verdict = f"Reliability costs {roughly}{number(cost, 3)}{unit}{share}."
    if cost <= max(outcome.objective_error or 0, 1e-4 * abs(outcome.objective)):
        verdict = "Reliability costs next to nothing here."
    moved = [
        f"{variable.name} = {number(value, 4)}"
        for variable, value in zip(about.variables, plain.design, strict=True)
        if len(plain.design) <= _MOST_VARIABLES and variable.name != spelt_out(about, "objective")
    ]
    centres = "means or medians" if outcome.details.has_medians else "means"
    words = [
        f" With the inputs at their {centres} and no margin, {spelt_out(about, 'objective')} could be ",
        roughly,
        shown(plain.objective, "details.deterministic.objective", 4),
        unit,
        f", at {', '.join(moved)}" * bool(moved),
        ". That is not a safe design.",
        " It is an estimate from the surrogate, which the model has not checked."
        * (not plain.is_exact),
        " It lies outside the runs, so it may be far off." * plain.is_far,
    ]
    return joined([tag("h3", "What reliability costs"), tag("p", tag("b", verdict), *words)])
