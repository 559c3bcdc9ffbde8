"""Numbers as spreadsheets write them: with a decimal point or comma, and marks for thousands."""

import math
import re

_GAPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_SIGNS = str.maketrans("−–dD０１２３４５６７８９．－", "--ee0123456789.-")  # Fortran writes 1.5D+03
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}
OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 400  # characters; the largest float has 309 digits


def readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark with which it is a finite number."""
    if len(cell) > _LONGEST:
        return {}
    text = _GAPS.sub("", cell).translate(_SIGNS)
    found = {
        mark: float(text.replace(OTHER_MARK[mark], "").replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def sure_marks(cells: list[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    return {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}
