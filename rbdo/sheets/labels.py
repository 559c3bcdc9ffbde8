"""What the columns that are not read say of a row: whether it is labelled like the others."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.numerals import readings
from rbdo.sheets.words import has_no_value

_MOST_COLUMNS = 8
_NUMBER = "#"
_USUAL = 0.6  # the share of its rows, down to the last such, that make a column's pattern


@dataclass(frozen=True)
class Labels:
    """For each row: whether it breaks a column's pattern, keeps a count going, or has a lone note."""

    is_odd: Array
    is_numbered: Array
    has_note: Array


def labels_of(cells: list[list[str]], places: Sequence[int]) -> Labels:
    """By patterns such as 1, 2, 3 or S1, S2, S3 or A, A, B, in the columns not at `places`."""
    is_odd, is_numbered, has_note = np.zeros((3, len(cells)), dtype=bool)
    for at in sorted(set(range(len(cells[0]))) - set(places))[:_MOST_COLUMNS]:
        column = [row[at] for row in cells]
        shapes = list(map(_shape, column))
        repeats = Counter(shapes)
        is_lone = np.array([repeats[shape] == 1 for shape in shapes])
        is_blank = np.array([not shape for shape in shapes])
        # Labels of another series, such as B1 after A9, are usual too.
        is_series = ~is_lone & [shape == _NUMBER or "9" in shape for shape in shapes]
        if _is_pattern(is_series):
            counts = _NUMBER not in repeats or _rises(column)
            # A blank beside a value may only mean that another column of values is shorter.
            is_odd |= ~is_series & (counts | ~is_blank)
            is_numbered |= is_series & counts
        elif at == 0 and _is_pattern(~is_lone & ~is_blank):
            is_odd |= is_lone & (np.arange(len(cells)) > np.flatnonzero(~is_lone & ~is_blank)[-1])
        elif _is_pattern(~is_lone):
            has_note |= is_lone
    return Labels(is_odd, is_numbered & ~is_odd, has_note)


def _shape(cell: str) -> str:
    """The same for 7, 20b and 0.5, and for S1 and S12."""
    plain = re.sub(r"(?<=\d)[a-z*]$", "", cell)
    return _NUMBER if readings(plain) else "" if has_no_value(cell) else re.sub(r"\d+", "9", plain)


def _is_pattern(is_usual: Array) -> bool:
    at = np.flatnonzero(is_usual)
    return len(at) >= max(2, len(is_usual) / 4) and len(at) > _USUAL * (at[-1] + 1 - at[0])


def _rises(column: list[str]) -> bool:
    steps = np.diff([min(found.values()) for cell in column if (found := readings(cell))])
    return 2 * (steps > 0).sum() > len(steps) and bool(
        (steps == np.median(steps)).mean() > 0.5 or (steps > 0).all()
    )
