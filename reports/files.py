"""Write a result's report and tables into a folder."""

import base64
import io
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from rbdo.reports.pictures import picture_figure
from rbdo.reports.tables import as_csv, tables
from rbdo.results.outcome import Outcome, Result
from rbdo.results.stored import write_whole


def write(outcome: Outcome, folder: Path) -> Path:
    """Write the CSV tables and `report.html`, and return the latter's path."""
    for name, table in tables(outcome).items():
        write_whole(folder / f"{name}.csv", as_csv(table))
    figures = [_history(outcome)] if isinstance(outcome, Result) else []
    figures += [picture_figure(outcome.pictures)] if outcome.pictures else []
    picture = "".join(map(_embedded, figures))
    page = f"<!doctype html><meta charset=utf-8><pre>{escape(repr(outcome))}</pre>{picture}"
    write_whole(folder / "report.html", page)
    return folder / "report.html"


def _history(result: Result) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot([row.objective for row in result.history], "o-")
    left.set(xlabel="iteration", ylabel="objective")
    for k, constraint in enumerate(result.constraints):
        if constraint.is_probability:
            right.semilogy([row.constraints[k] for row in result.history], "o-")
            right.axhline(constraint.limit, linestyle="--")
    right.set(xlabel="iteration", ylabel="failure probability")
    return figure


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg")
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="history" src="data:image/svg+xml;base64,{data}">'
