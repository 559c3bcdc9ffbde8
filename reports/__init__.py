"""HTML, plots and CSV, from a saved result alone."""

from rbdo.reports.files import write

__all__ = ["write"]
