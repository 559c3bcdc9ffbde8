"""Numbers as spreadsheets write them: with a decimal point or comma, and marks for thousands."""

import math
import re
from collections.abc import Iterable

_GAPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_SIGNS = str.maketrans("−–dD０１２３４５６７８９．－", "--ee0123456789.-")  # Fortran writes 1.5D+03
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MEANT_AS_NUMBER = re.compile(r"[-+.,]*\d[-+.,\d]*\s*\S*|\D*\d+[.,]\d+\D*|[<>~≈≤≥$€£=]+\s*\d.*")
OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 400  # characters; the largest float has 309 digits


class Exact(str):
    """The text of a number that was stored as one. It has one value, and shows no decimal mark."""

    __slots__ = ()


def readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark with which it is a finite number."""
    if isinstance(cell, Exact):
        return dict.fromkeys(".,", float(cell))
    if len(cell) > _LONGEST:
        return {}
    text = _GAPS.sub("", cell).translate(_SIGNS)
    found = {
        mark: float(text.replace(OTHER_MARK[mark], "").replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def is_ambiguous(cell: str) -> bool:
    """Whether it has two readings, as 1.950 has."""
    if isinstance(cell, Exact):
        return False
    return len(cell) < 9 and bool(_AMBIGUOUS.fullmatch(cell.translate(_SIGNS)))


def is_meant_as_number(cell: str) -> bool:
    """Whether it looks like a number, if perhaps mistyped or with a unit."""
    return bool(_MEANT_AS_NUMBER.fullmatch(cell[:80]))


def last_digit(cell: str, mark: str) -> float:
    """The size of the last digit of a number that has this decimal mark."""
    digits, _, exponent = cell.translate(_SIGNS).lower().partition("e")
    return float(f"1e{int(exponent or 0) - len(digits.partition(mark)[2])}")


def sure_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    return {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}
