"""Write reports, tables and figures into a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from rbdo.errors import require_choice
from rbdo.reports.figures import figures
from rbdo.reports.history import overlay_figure
from rbdo.reports.links import address
from rbdo.reports.page import overlay_page, page
from rbdo.reports.style import rendered
from rbdo.reports.tables import as_csv, runs_csv, tables
from rbdo.results.outcome import Outcome, Result, Sweep
from rbdo.results.runs import RUNS_FILE
from rbdo.results.stored import write_whole


def write(outcome: Outcome, folder: Path, formats: Sequence[str] = ()) -> Path:
    """Write the tables, `report.html`, and each figure in some `formats`. Returns the report's path."""
    if runs := outcome._table_if_any():
        write_whole(folder / RUNS_FILE, runs_csv(runs))
    for name, table in tables(outcome).items():
        write_whole(folder / f"{name}.csv", as_csv(table))
    # A killed sweep's points have no pages, and a report rebuilt elsewhere has none beside it.
    places = range(1, len(outcome.points) + 1) if isinstance(outcome, Sweep) else ()
    linked = all((folder / name).exists() for name in ("result.json", *map(address, places)))
    write_whole(folder / "report.html", page(outcome, linked))
    if formats:
        _export(figures(outcome), folder, formats)
    return folder / "report.html"


def write_overlay(results: Mapping[str, Result], folder: Path, formats: Sequence[str] = ()) -> Path:
    """Write `overlay.html`, which sets several results side by side."""
    write_whole(folder / "overlay.html", overlay_page(results))
    _export({"overlay": overlay_figure(results)}, folder, formats)
    return folder / "overlay.html"


def _export(drawn: Mapping[str, Figure], folder: Path, formats: Sequence[str]) -> None:
    for kind in formats:
        require_choice("figure format", kind, ("svg", "pdf", "png"))
        for name, figure in drawn.items():
            write_whole(folder / "figures" / f"{name}.{kind}", rendered(figure, kind))
