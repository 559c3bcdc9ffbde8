"""Recognise units, beside a column's name or in a row below it. They are never converted."""

import re
from collections.abc import Sequence

from rbdo.numerals import readings
from rbdo.sheets.words import is_error

_ONE = (
    r"(?:[pnuµμmcdhkKMG]?(?:m|g|s|N|Pa|J|W|V|A|K|Hz|L|l|t|T|F|C|Ω|Ohm|Wh|Nm|Nmm|Ns|mol|rad|bar)"
    r"|(?i:[kmg]pa|[km]n|k?nm|nmm|mm|cm|kgf?|lb[fms]?|kips?|[kp]si|psf|in|inch|ft|mph|kn?ots?|rpm"
    r"|sec|min|hr?s?|days?|years?|deg(?:rees?)?[ _]?[cf]?|°[cf]?|tons?|tonnes?|cycles|ppm|dB|%|‰"
    r"|percent|newtons?|met(?:er|re)s?|seconds?|hours?|usd|eur|[$€£]))"
    r"(?:(?:\^|\*\*)?-?[1-4]|⁻?[¹²³⁴])?"
)
_PLAIN = re.compile(rf"(?:1/)?{_ONE}(?:[ */·._-]{_ONE}){{0,4}}")
_BRACKETS = r"\[(?![\d, ]+\])[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}|<[^<>]*>"
_AT_END = re.compile(rf"(?:{_BRACKETS})$")
_JOINT = re.compile(r" *[/:] *|, +| in |_in_|[ _]+")
_SUBSCRIPT = re.compile(r"(?i:min|in)|[ghltACFLT]\d?|[sN]\d")  # stress_min is no stress in minutes
_RULE = re.compile(r"[-–—=:+ ]*")
_LONGEST = 200  # characters


def is_bracketed(cell: str) -> bool:
    """As [kN] is. Neither an index, as [0], nor an accountant's negative, as (12.5), is."""
    found = len(cell) <= _LONGEST and _AT_END.match(cell)
    return bool(found) and (cell == "(1)" or not readings(cell[1:-1]))


def is_unit(cell: str) -> bool:
    return is_bracketed(cell) or bool(_PLAIN.fullmatch(cell.removeprefix("in ")))


def without_unit(cell: str) -> str:
    """The name in a header such as force [N], force / N, force in N or force_N."""
    if len(cell) > _LONGEST:
        return cell
    if (found := _AT_END.search(cell)) and found.start():
        return (
            cell[: found.start()]
            .rstrip(" /_")
            .removesuffix(" in")
            .removesuffix("," * (", " in cell))
        )
    for joint in _JOINT.finditer(cell, 1):
        unit = cell[joint.end() :]
        if _PLAIN.fullmatch(unit) and (joint[0].strip(" _,:") or not _SUBSCRIPT.fullmatch(unit)):
            return cell[: joint.start()]
    return cell


def is_units_row(cells: list[str], header: list[str], places: Sequence[int]) -> bool:
    """Whether a row below a header holds units or a rule. The columns at `places` are read."""
    filled = [cell for cell in cells if not _RULE.fullmatch(cell)]
    others = [cell for cell in filled if not is_unit(cell)]
    has_unit = len(others) < len(filled)
    if any(is_error(c) or (re.search(r"\d", c) and not (c == "1" and has_unit)) for c in others):
        return False
    if len(filled) > sum(map(bool, header)) + 1:
        return False
    # With no unit that is known, the row might be the true header, below a title.
    is_one_word = len(cells) == 1 and not re.search(r"[,;|\s]", cells[0])
    return has_unit or not others or len(places) > 1 or is_one_word
