"""Find a sheet's header, and its separator."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from rbdo.errors import ProblemError
from rbdo.numerals import readings
from rbdo.sheets.names import PARAMETER, places_of
from rbdo.sheets.rows import BLANKS, COMMENT_MARKS, HEAD_LINES, Row, rows_of
from rbdo.sheets.units import is_bracketed, is_units_row


def find_header(
    lines: list[str], separators: Sequence[str], names: Sequence[str]
) -> tuple[str, Row]:
    """The row with most of the names. A title may have one too, but has no number below it."""
    best: dict[int, tuple[int, bool, str, list[str]]] = {}
    for separator in separators:
        for (number, cells), rest in headlike(_head(lines, separator)):
            places = list(places_of(cells, names).values())
            below = next((row for row in rest if not is_units_row(row, cells, places)), [])
            if separator == BLANKS:
                cells = _spaced_names(cells, lines[number - 1], below)
                places = list(places_of(cells, names).values())
            if not cells:
                continue
            # With no name found, the row that looks most like a header serves for the message.
            under = [cell for at, cell in enumerate(below) if at in places or not places]
            has_numbers = any(map(readings, under)) and not any(below[len(cells) :])
            count, had_numbers = best.get(number, (-1, False))[:2]
            if len(places) > count or (len(places) == count and has_numbers > had_numbers):
                best[number] = len(places), has_numbers, separator, cells
    if not best:
        raise ProblemError(f"It has no header. Add a row that names the column {names[0]!r}.")

    def merit(number: int) -> tuple[int, bool, int, int]:
        count, has_numbers, _, cells = best[number]
        return count, has_numbers, -number if has_numbers else len(cells), number

    start = max(best, key=merit)
    return best[start][2], (start, best[start][3])


def _head(lines: list[str], separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(ProblemError):
        rows += rows_of(lines[:HEAD_LINES], separator, strict=False)
    return rows


def headlike(rows: list[Row]) -> Iterator[tuple[Row, list[list[str]]]]:
    """Each row that may be a header, with the rows below it that are no comments."""
    legend: dict[str, str] = {}  # Workbench says above its header what P1 stands for
    for k, (number, cells) in enumerate(rows):
        if readings(cells[0]) or any(cells == earlier for _, earlier in rows[:k]):
            continue
        named = {found[1]: cell for cell in cells if (found := PARAMETER.fullmatch(cell))}
        legend |= named
        if named and any(named.keys() & later for _, later in rows[k + 1 :]):
            continue
        rest = [row for _, row in rows[k + 1 :]]
        rest = [row for row in rest if row[0] not in COMMENT_MARKS] or rest
        cells = [legend.get(cell, cell) for cell in cells]
        if cells[0] in COMMENT_MARKS and _lacks_a_column(cells, rest):
            cells = cells[1:]
        yield (number, cells), rest


def _lacks_a_column(header: list[str], rows: list[list[str]]) -> bool:
    """Whether a header's leading # only marks a comment. It may also head the rows' numbers."""
    labels = [row[0] for row in rows if readings(row[0])]
    counts = len(labels) > 1 and labels in (
        [str(k + first) for k in range(len(labels))] for first in (0, 1)
    )
    return all(len(row) < len(header) for row in rows) and not counts


def _spaced_names(words: list[str], line: str, below: list[str]) -> list[str]:
    """The names in a header that blanks separate, one for each cell below. None in a sentence."""
    if not any(map(readings, below)):
        return []
    if len(below) > 1 and below[0] in COMMENT_MARKS:
        below = below[1:]
    joined: list[str] = []
    for word in words:
        is_open = joined and len(re.findall(r"[(\[]", joined[-1])) > len(
            re.findall(r"[)\]]", joined[-1])
        )
        if joined and (
            is_open or word[:1] in "([" or is_bracketed(word) or "/" in (word, joined[-1][-1:])
        ):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    aligned = re.split(r"\s{2,}|\t", line.strip().lstrip("#%!/").strip())
    unmarked = joined[1:] if joined and joined[0] in COMMENT_MARKS else joined
    return next((own for own in (joined, unmarked, aligned) if len(own) == len(below)), [])
