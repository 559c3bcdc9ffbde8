"""Find a table among a worksheet's cells, and make it a sheet like any other."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from openpyxl.utils import get_column_letter

from rbdo.errors import ProblemError
from rbdo.numerals import is_meant_as_number, readings
from rbdo.sheets.body import body_of, without_comments
from rbdo.sheets.formula_rows import summary_cells
from rbdo.sheets.grid import MAX_CELLS, TOO_LARGE, Grid
from rbdo.sheets.header import headlike
from rbdo.sheets.names import places_of, require_columns, require_distinct
from rbdo.sheets.one_column import NOT_ONE_COLUMN
from rbdo.sheets.rows import CELLS, DATE, HEAD_LINES, RECALCULATE, UNCALCULATED, Row, named_rows
from rbdo.sheets.sheet import Sheet
from rbdo.sheets.units import is_units_row
from rbdo.sheets.words import is_error


@dataclass(frozen=True)
class Header:
    """Its row, its cells by column, and the column of each name that it has."""

    number: int
    cells: dict[int, str]
    columns: dict[str, int]
    has_numbers: bool


def header_of(grid: Grid, names: Sequence[str]) -> Header | None:
    """The row with most of the names. A title may have one too, but has no number below it."""
    head = {number: dict(cells) for number, cells in islice(grid.rows.items(), HEAD_LINES)}
    for left, top, _, bottom in grid.merged:  # a name may span the tiers of a header
        if (name := head.get(top, {}).get(left)) and not _is_number(name):
            for number in (number for number in head if top < number <= bottom):
                head[number][left] = name
    used = sorted(set().union(*head.values()))
    # A blank leads each row, since the first column need not belong to the table.
    rows = [(n, ["", *(cells.get(column, "") for column in used)]) for n, cells in head.items()]
    found = []
    for (number, cells), rest in headlike(rows):
        places = places_of(cells, names)
        read = list(places.values()) or range(len(cells))
        below = (row for row in rest if any(row[at] and not is_error(row[at]) for at in read))
        first = next((row for row in below if not _is_units(row, cells, list(read))), None)
        has_numbers = first is not None and any(_is_number(first[at]) for at in read)
        is_words = not any(map(_is_number, cells))
        size = sum(map(bool, cells)) * (not places or not has_numbers)
        header = Header(
            number,
            {column: cell for column, cell in zip(used, cells[1:], strict=True) if cell},
            {name: used[at - 1] for name, at in places.items()},
            has_numbers,
        )
        found.append(((len(places), has_numbers, is_words, size, -number), header))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def lone_column(grid: Grid) -> int | None:
    """The one column of numbers, if little more than titles and labels stands beside it."""
    head = [cell for cells in islice(grid.rows.values(), HEAD_LINES) for cell in cells.items()]
    filled = Counter(column for column, _ in head)
    for column, count in Counter(c for c, cell in head if _is_number(cell)).most_common(1):
        if all(own < 0.8 * count for other, own in filled.items() if other != column):
            others = Counter(c for c, cell in head if c != column and _is_number(cell))
            return column if max(others.values(), default=0) < count / 2 else None
    return None


def table_of(grid: Grid, path: Path, wanted: Sequence[str], optional: Sequence[str]) -> Sheet:
    names = [*wanted, *optional]
    if (header := header_of(grid, names)) is None:
        raise ProblemError(f"It has no header. Add a row that names the column {names[0]!r}.")
    if UNCALCULATED in header.cells.values() and not header.columns.keys() >= set(wanted):
        raise ProblemError(f"Row {header.number} has a formula with no stored value. {RECALCULATE}")
    block = _block(grid, header)
    columns = sorted({*block, *header.cells})
    cells = [header.cells.get(column, "") for column in columns]
    places = {name: columns.index(column) for name, column in header.columns.items()}
    require_columns(f"The header in row {header.number}", cells, places, wanted)
    require_distinct(f"Row {header.number}", cells, places)
    _require_single_columns(grid, header, wanted)
    rows, doubts = _rows(grid, header, block, columns)
    body, more = body_of([(header.number, cells), *rows], len(cells), CELLS, [*places.values()])
    doubts += [*more, *_doubts(grid, header, body, wanted)]
    return Sheet(path, CELLS, places, body, cells, [f"{path}: {doubt}" for doubt in doubts])


def column_of(grid: Grid, path: Path) -> Sheet:
    """The only column, whatever stands above its first number."""
    if (column := lone_column(grid)) is None:
        raise ProblemError(NOT_ONE_COLUMN)
    cells = {number: row[column] for number, row in grid.rows.items() if column in row}
    first = next((n for n, cell in cells.items() if readings(cell) or cell is UNCALCULATED), 0)
    # A mistyped first value is no title.
    while is_meant_as_number(cell := cells.get(first - 1, "")) or is_error(cell):
        first -= 1
    header = Header(first - 1, {}, {"": column}, True)
    columns = _block(grid, header)
    rows, doubts = _rows(grid, header, columns, columns)
    body, more = without_comments(rows, [at := columns.index(column)])
    doubts += [*more, *_doubts(grid, header, body, [""])]
    return Sheet(path, CELLS, {"": at}, body, [""] * len(columns), [f"{path}: {d}" for d in doubts])


def _is_number(cell: str) -> bool:
    return cell is not DATE and bool(readings(cell) or is_meant_as_number(cell))


def _is_units(row: list[str], header: list[str], places: list[int]) -> bool:
    """Judged without the notes that may stand beside a table."""
    own = [at for at, cell in enumerate(header) if cell]
    if len(own) == 1 and sum(map(bool, row)) > 1:  # a title, above the true header
        return False
    return is_units_row([row[at] for at in own], [header[at] for at in own], places)


def _block(grid: Grid, header: Header) -> list[int]:
    """The columns that no empty column parts from those that are read."""
    used = set(header.cells).union(*(c for n, c in grid.rows.items() if n > header.number))
    found = set(header.columns.values())
    for column in header.columns.values():
        for step in (-1, 1):
            beside = column + step
            while beside in used and beside not in found:
                found.add(beside)
                beside += step
    return sorted(found)


def _require_single_columns(grid: Grid, header: Header, wanted: Sequence[str]) -> None:
    names = {header.columns[name]: name for name in wanted}
    for left, top, right, bottom in grid.merged:
        if left in names and left < right and top <= header.number <= bottom:
            below = (cells for number, cells in grid.rows.items() if number > bottom)
            if any(left < c <= right and readings(row[c]) for row in below for c in row):
                raise ProblemError(
                    f"Row {top}: {names[left]!r} is merged over the columns "
                    f"{get_column_letter(left)} to {get_column_letter(right)}. Unmerge it, and "
                    "give each column a name of its own."
                )


def _rows(
    grid: Grid, header: Header, block: list[int], columns: list[int]
) -> tuple[list[Row], list[str]]:
    """Those below the header with a cell in the block, less summaries; and what was in doubt."""
    read, inside = set(header.columns.values()), set(block)
    rows = {n: c for n, c in grid.rows.items() if n > header.number and not inside.isdisjoint(c)}
    if len(rows) * len(columns) > 5 * MAX_CELLS:
        raise ProblemError(TOO_LARGE)
    sums, doubts = summary_cells(grid.sums, header.cells, header.number), []
    # A row may hold a run, and a summary in a column beside it.
    summaries = [
        number
        for number in sorted({number for number, column in sums if column in inside} & rows.keys())
        if not any(
            (readings(cell) or is_error(cell) or cell is UNCALCULATED)
            and (number, column) not in sums
            for column, cell in rows[number].items()
            if column in read
        )
    ]
    for number in summaries:
        del rows[number]
    if summaries:
        doubts.append(
            f"Passed over {named_rows(summaries)} as a summary, with formulas over other rows. If "
            "a row is data, enter its values in the place of its formulas."
        )
    if filled := _fill_merged(grid, rows, read):
        doubts.append(
            f"Gave {named_rows(filled)} the value of a merged cell that starts in a row above. "
            "Unmerge it, and fill in each row, to end the doubt."
        )
    # A few notes that stand apart from the table say nothing of the rows beside them.
    for column in set(columns) - inside:
        if 2 * sum(column in cells for cells in rows.values()) > len(rows):
            inside.add(column)
    taken = [column if column in inside else 0 for column in columns]
    return [(n, [cells.get(c, "") for c in taken]) for n, cells in rows.items()], doubts


def _fill_merged(grid: Grid, rows: dict[int, dict[int, str]], read: set[int]) -> list[int]:
    """A merged cell serves each row that has a value of its own. It never makes a further one."""
    filled = set()
    for left, top, _, bottom in grid.merged:
        if left in read and left in rows.get(top, ()):
            for number in range(top + 1, min(bottom, next(reversed(rows))) + 1):
                if (cells := rows.get(number)) and left not in cells and not read.isdisjoint(cells):
                    rows[number] = cells | {left: rows[top][left]}
                    filled.add(number)
    return sorted(filled)


def _doubts(grid: Grid, header: Header, body: list[Row], wanted: Sequence[str]) -> Iterator[str]:
    numbers, read = {number for number, _ in body}, set(header.columns.values())
    if hidden := [n for n in sorted(grid.hidden & numbers) if not read.isdisjoint(grid.rows[n])]:
        yield (
            f"Took {named_rows(hidden)} for data, though hidden or filtered out. Delete a row to "
            "leave it out, or show it to end the doubt."
        )
    if grid.may_be_stale and read & {*grid.computed, *grid.zeros}:
        yield f"Its formulas are calculated only on demand, so they may be out of date. {RECALCULATE}"
    for name in wanted:
        column = header.columns[name]
        place = f"column {name!r}" if name else "the column"
        zeros = sorted(numbers.intersection(grid.zeros.get(column, ())))
        if zeros and (grid.awaits_calculation or (column not in grid.computed and len(zeros) > 1)):
            yield (
                f"In {place}, the formulas in {named_rows(zeros)} give 0, and may never have been "
                f"calculated. {RECALCULATE}"
            )
        heading = (grid.rows.get(header.number + k, {}).get(column, "") for k in (0, 1))
        if column in grid.percentages and any("%" in cell for cell in heading):
            yield f"In {place}, a cell that shows 5% is read as 0.05, whatever its header says."
