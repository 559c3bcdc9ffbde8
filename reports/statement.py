"""The problem as it was stated, and what it takes to repeat the study."""

from collections.abc import Mapping

from rbdo.reports.markup import Html, table, tag
from rbdo.reports.names import with_unit
from rbdo.results.outcome import Outcome, Sweep
from rbdo.results.text import number

_NAMED = "parameters", "design", "inputs", "responses"


def statement_tables(statement: Mapping[str, Mapping[str, str]], units: Mapping[str, str]) -> Html:
    parts = []
    for name, section in statement.items():
        rows = [
            [with_unit(key, units.get(key, "") * (name in _NAMED)), text]
            for key, text in section.items()
            if text
        ]
        parts += [tag("h3", name.capitalize()), table(["", ""], rows)]
    return tag("div", *parts, class_="statement")


def whole_statement(outcome: Outcome) -> Html:
    about, statement = outcome.about, dict(outcome.about.statement)
    if isinstance(outcome, Sweep) and not outcome.objectives:
        swept = {outcome.parameter: "swept: " + ", ".join(map(number, outcome.values))}
        statement["parameters"] = statement.get("parameters", {}) | swept
    how = {
        "method": method_in_words(about.method),
        "driver": about.driver or "",
        "seed": str(about.seed),
    }
    how["versions"] = ", ".join(f"{name} {version}" for name, version in about.versions.items())
    return statement_tables({**statement, "to repeat it": how}, about.units)


def method_in_words(call: str) -> str:
    """A method's name, and then the options that are set."""
    name, _, options = call.removesuffix(")").partition("(")
    stated = [one.replace("=", " ") for one in options.split(", ") if not one.endswith("=None")]
    return ", ".join(filter(None, [name, *stated]))
