"""HTML, plots and CSV, from a saved result alone."""

from rbdo.reports.draft import draft_page
from rbdo.reports.figures import figures as all_figures
from rbdo.reports.files import write, write_overlay
from rbdo.reports.notebook import notebook_outcome, notebook_statement
from rbdo.reports.summary import banner, headline
from rbdo.reports.tables import tables as all_tables

__all__ = [
    "all_figures",
    "all_tables",
    "banner",
    "draft_page",
    "headline",
    "notebook_outcome",
    "notebook_statement",
    "write",
    "write_overlay",
]
