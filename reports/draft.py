"""The report of a study that has not ended."""

from rbdo.reports.markup import document
from rbdo.reports.page import page
from rbdo.reports.summary import banner, headline
from rbdo.results.outcome import Outcome


def draft_page(outcome: Outcome, with_figures: bool) -> str:
    if with_figures:
        return page(outcome)
    return document(outcome.about.title or "rbdo report", banner(outcome), headline(outcome))
