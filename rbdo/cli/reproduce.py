"""The `reproduce` command."""

from collections.abc import Sequence
from pathlib import Path

from rbdo.errors import require_choice
from rbdo.problems.reproduction import TABLES
from rbdo.problems.reproduction.table import Table
from rbdo.reports.curves import curve_figure
from rbdo.reports.style import rendered
from rbdo.reports.tables import as_csv
from rbdo.results.stored import write_whole
from rbdo.results.text import aligned, number

_HEADING = [
    "quantity",
    "printed",
    "ours",
    "reference",
    "runs",
    "paper's runs",
    "must be within",
    "",
]


def reproduce(names: Sequence[str], folder: Path) -> int:
    """Print each table, and write it and its curves. Returns 1 if any row is out of tolerance."""
    for name in names:
        require_choice("example", name, TABLES)
    rows = []
    for name in names or TABLES:
        table = TABLES[name]()
        rows += table.rows
        print(f"{name}: {_as_text(table)}\n", flush=True)
        cells = [[*vars(row).values(), row.holds] for row in table.rows]
        write_whole(folder / f"{name}.csv", as_csv([[*vars(table.rows[0]), "holds"], *cells]))
        if table.plots:
            write_whole(
                folder / f"{name}.png", rendered(curve_figure(table.title, table.plots), "png")
            )
    held = sum(row.holds for row in rows)
    print(f"{held} of {len(rows)} rows hold. The tables and curves are in {folder}.")
    return int(held < len(rows))


def _as_text(table: Table) -> str:
    notes, lines = list(dict.fromkeys(row.note for row in table.rows if row.note)), [_HEADING]
    for row in table.rows:
        target = row.printed if row.judge == "printed" else row.reference
        allowed = f"{100 * row.tolerance:g} %"
        if row.scale > abs(target or 0):
            allowed = number(row.tolerance * row.scale, 2)
        mark = f" [{notes.index(row.note) + 1}]" if row.note else ""
        values = map(number, (row.printed, row.ours, row.reference, row.runs, row.printed_runs))
        lines.append(
            [
                row.quantity,
                *values,
                f"{allowed} of {row.judge}",
                ("ok" if row.holds else "OUTSIDE") + mark,
            ]
        )
    footer = [
        f"  Reference: {table.reference}.",
        *(f"  [{k}] {note}" for k, note in enumerate(notes, 1)),
    ]
    return "\n".join([table.title, aligned(lines), *footer])
