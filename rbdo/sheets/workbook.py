"""Choose the worksheet of a workbook, and read it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from rbdo.errors import ProblemError, located, suggest
from rbdo.sheets.address import address_of, split_address
from rbdo.sheets.grid import Grid, grid_of
from rbdo.sheets.names import bare_name, places_of
from rbdo.sheets.package import Package, Tab, opened
from rbdo.sheets.sheet import Sheet
from rbdo.sheets.worksheet import column_of, header_of, lone_column, table_of

_MOST_LISTED = 20

_Fitness = Callable[[Grid], int]
"""0 for a worksheet that lacks what is wanted. Among the others, the highest is taken."""


def workbook_table(
    path: Path, wanted: Sequence[str], optional: Sequence[str], telling: Sequence[str]
) -> Sheet:
    """A worksheet that also has the `telling` columns, or their elements, is preferred."""

    def fitness(grid: Grid) -> int:
        header = header_of(grid, [*wanted, *optional])
        if header is None or not header.columns.keys() >= set(wanted):
            return 0
        bases = [bare_name(cell).partition("[")[0] for cell in header.cells.values()]
        return 1 + header.has_numbers + 2 * (len(places_of(bases, telling)) == len(telling))

    names = ", ".join(map(repr, wanted[:5])) + ", ..." * (len(wanted) > 5)
    address, grid = _chosen(path, fitness, f"the column{'s' * (len(wanted) > 1)} {names}")
    with located(str(address)):
        sheet = table_of(grid, address, wanted, optional)
    return _calculated(sheet, wanted)


def workbook_column(path: Path) -> Sheet:
    """The only column of numbers, which needs no header."""
    address, grid = _chosen(
        path, lambda g: lone_column(g) is not None, "just one column of numbers"
    )
    with located(str(address)):
        sheet = column_of(grid, address)
    return _calculated(sheet, [""])


def _calculated(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """Refuses a formula with no value now, before its row can be taken for a summary."""
    for name in names:
        sheet.texts(name)
    return sheet


def _chosen(path: Path, fitness: _Fitness, wanted: str) -> tuple[Path, Grid]:
    file, name = split_address(path)
    with located(str(path)), opened(file) as package:
        tab, grid = (_named(package, name), None) if name else _best(package, file, fitness, wanted)
        if grid is None or not grid.is_whole:
            grid = grid_of(package, tab)
        if not grid.rows:
            raise ProblemError(
                f"This worksheet is empty. The workbook has {_listed(package.tabs)}."
            )
    return address_of(file, tab.name), grid


def _named(package: Package, name: str) -> Tab:
    found = [tab for tab in package.tabs if tab.name == name] or [
        tab for tab in package.tabs if tab.name.strip().casefold() == name.strip().casefold()
    ]
    tabs = [tab for tab in package.tabs if tab.has_cells]
    if not found:
        hint = suggest(name, [tab.name for tab in tabs])
        hint = f" {hint}" * hint.endswith("?")
        raise ProblemError(f"There is no worksheet {name!r}, only {_listed(tabs)}.{hint}")
    if not found[0].has_cells:
        raise ProblemError(f"{name!r} is a chart, and has no cells. Name one of {_listed(tabs)}.")
    return found[0]


def _best(package: Package, file: Path, fitness: _Fitness, wanted: str) -> tuple[Tab, Grid]:
    """A hidden worksheet is often an old copy, so it is read only if it is named."""
    tabs = [tab for tab in package.tabs if tab.has_cells]
    heads = {tab: grid_of(package, tab, only_head=True) for tab in tabs if not tab.is_hidden}
    heads = {tab: head for tab, head in heads.items() if head.rows}
    scores = {tab: fitness(head) for tab, head in heads.items()}
    best = [tab for tab, score in scores.items() if score and score == max(scores.values())]
    if len(best) > 1:
        raise ProblemError(
            f"Several worksheets have {wanted}: {_listed(best)}. {_name_one(file, best[0])}"
        )
    if best:
        return best[0], heads[best[0]]
    for tab in (tab for tab in tabs if tab.is_hidden):
        if fitness(grid_of(package, tab, only_head=True)):
            raise ProblemError(
                f"No visible worksheet has {wanted}, but the hidden {tab.name!r} does. "
                + _name_one(file, tab)
            )
    if len(heads) == 1:  # reading it shows what it lacks
        return next(iter(heads.items()))
    if not heads:
        raise ProblemError(f"No visible worksheet holds anything. It has {_listed(package.tabs)}.")
    raise ProblemError(
        f"No worksheet has {wanted}. It has {_listed(tabs)}. Correct the header, or learn what one "
        f"lacks: {_name_one(file, next(iter(heads)))}"
    )


def _listed(tabs: Sequence[Tab]) -> str:
    names = [f"{tab.name!r}{' (hidden)' * tab.is_hidden}" for tab in tabs[:_MOST_LISTED]]
    return ", ".join(names) + ", ..." * (len(tabs) > _MOST_LISTED) or "none"


def _name_one(file: Path, tab: Tab) -> str:
    return f'Name the one to read, as in "{file.name}#{tab.name}".'
