"""Decide whether the mark in a cell such as 1.950 is that of decimals or of thousands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.numerals import OTHER_MARK, is_ambiguous, readings, sure_marks

_NEAR = 1.0  # powers of ten; the other reading is then at least two away


@dataclass(frozen=True)
class Choice:
    """The decimal mark, or None if it cannot be told."""

    mark: str | None
    is_sure: bool = True


@dataclass(frozen=True)
class Evidence:
    """What a column says of those of its cells that have the mark `own`, and two readings.

    The other fields are decimal marks: those of the cells with one reading, the one that makes the
    size of the other cells, and the one that makes the size that was expected.
    """

    own: str
    sure: set[str]
    is_grouped: bool
    by_size: str | None
    by_expectation: str | None

    @property
    def marks(self) -> set[str]:
        """What this column suggests for the others."""
        return self.sure or {mark for mark in [self.by_expectation or self.by_size] if mark}

    def choice(self, in_sheet: set[str], separator: str) -> Choice:
        """Given the decimal marks that the whole sheet shows."""
        own, other = self.own, OTHER_MARK[self.own]
        if self.sure == {own}:
            return Choice(own, (self.by_expectation or self.by_size) != other)
        if self.by_expectation:
            return Choice(self.by_expectation, self.by_size in (None, self.by_expectation))
        if self.sure == {other}:
            return Choice(other if self.is_grouped or self.by_size == other else None)
        if self.sure:
            return Choice(self.by_size, False)
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        usual = {";": ",", ",": "."}.get(separator)
        if self.by_size == other:
            return Choice(other, own not in in_sheet and usual != own)
        if own in in_sheet:
            return Choice(own, other not in in_sheet or usual == own)
        if in_sheet or usual == other:
            return Choice(self.by_size, False)
        if usual == own:
            return Choice(own)
        return Choice(own if own == "." else self.by_size, False)


def evidence_of(cells: Sequence[str], expected: Array | float = np.nan) -> list[Evidence]:
    """One for each mark in doubt in a column. `expected` is the size of its values, or of each."""
    in_doubt = [k for k, cell in enumerate(cells) if is_ambiguous(cell)]
    if not in_doubt:
        return []
    plain = [cell for cell in cells if not is_ambiguous(cell)]
    sure = sure_marks(plain)
    is_grouped = any(OTHER_MARK[m] in cell for cell in plain for m in sure_marks([cell]))
    sizes = [abs(value) for cell in plain for value in readings(cell).values() if value]
    found = []
    for own in ".,":
        if at := [k for k in in_doubt if own in cells[k]]:
            small = np.abs([readings(cells[k])[own] for k in at])
            by_size = _nearer(own, small, np.median(sizes) if sizes else np.nan)
            # A few small values among many large ones are no sign of another mark.
            if own in sure and (len(sizes) < 3 or min(sizes) < 30 * small.max()):
                by_size = None
            by_expectation = _nearer(own, small, np.broadcast_to(expected, len(cells))[at])
            found.append(Evidence(own, sure, is_grouped, by_size, by_expectation))
    return found


def _nearer(own: str, small: Array, size: Array | float) -> str | None:
    """The decimal mark with which values are about of this size. With `own` they are `small`."""
    with np.errstate(divide="ignore"):
        powers = np.log10(np.abs(size) / small)
    if not (powers := powers[np.isfinite(powers)]).size:
        return None
    power = np.median(powers)
    return own if power <= _NEAR else OTHER_MARK[own] if power >= 3 - _NEAR else None
