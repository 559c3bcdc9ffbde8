"""What a notebook shows of a problem and of a result."""

from collections.abc import Mapping

from rbdo.reports.markup import Html, tag
from rbdo.reports.statement import statement_tables
from rbdo.reports.summary import banner, headline
from rbdo.results.outcome import Outcome

# The report's own sheet would restyle the whole notebook. No colour here assumes a light theme.
_STYLE = Html(
    "div.rbdo table { margin: 4px 0 10px; table-layout: auto; }"
    "div.rbdo table th, div.rbdo table td { text-align: left; padding: 2px 14px 2px 0; }"
    ".rbdo .verdict { border-left: 8px solid #888; padding: 4px 10px; margin-bottom: 8px; }"
    ".rbdo .good { border-color: #0072b2; } .rbdo .bad { border-color: #d55e00; }"
    ".rbdo .no { color: #d55e00; font-weight: bold; } .rbdo .note { opacity: 0.75; }"
    ".rbdo .number { white-space: nowrap; }"
)


def _cell(*content: str) -> str:
    return str(tag("div", tag("style", _STYLE), *content, class_="rbdo"))


def notebook_outcome(outcome: Outcome) -> str:
    return _cell(banner(outcome), headline(outcome))


def notebook_statement(
    title: str, statement: Mapping[str, Mapping[str, str]], units: Mapping[str, str]
) -> str:
    return _cell(tag("h2", title or "Problem"), statement_tables(statement, units))
