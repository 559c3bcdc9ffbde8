"""How solvers print numbers, and the ways in which one can be taken for another."""

import re
from collections.abc import Iterator

# Fortran drops the E from an exponent of three digits. More figures after it make it a column.
_BARE_EXPONENT = r"[-+]\d{3}(?![\d.])"
_EXPONENT = r"[eEdD][-+]?\d+"
_FINITE = (
    rf"(?:\d*\.\d+[ED] \d\d(?!\d)"
    rf"|(?:\d+\.\d*|\.\d+)(?:{_EXPONENT}|{_BARE_EXPONENT})?|\d+(?:{_EXPONENT})?)"
)
# How C, Fortran and Windows print a broken value. It must match, or an older one would stand in.
_NOT_FINITE = r"(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?)"
_BROKEN = rf"(?i:1\.#\w+(?:[-+]\d+)?|(?<![a-z]){_NOT_FINITE}(?![a-z])|\*\*+)"
NUMBER = f"[-+]?(?:{_BROKEN}|{_FINITE})"
# It starts after no part of a number, unless with its own sign in the next fixed-width column.
WHOLE_NUMBER = rf"(?:(?<![\w.#+-])|(?<![\d.][eEdD])(?=[-+]\d*\.))(?!0x)(?>{NUMBER})"
BROKEN_WORD = rf"(?<![\w*])(?!\*\*[^*])[-+]?{_BROKEN}"

_LARGEST_EXPONENT = 324  # of a double
_MOST_MERGED = 6  # the components of a stress
_MANY_STARS = re.compile(r"\*{10,}")
_BANNER = re.compile(r"\s*(?:\*{31,}|\*.*[^\W\d_]{4}.*)\s*")
_WITH_COMMA = re.compile(r"\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+")
_TOUCHING = re.compile(rf"(?<![^\s=:])([^\W\d_]*+)((?>{NUMBER})++)(?!\S)")
_MAY_TOUCH = re.compile(r"[\d.][-+*]|\*[-+\d.]|[^\W\deEdD][-+\d*]|[eEdD]-\d*\.|\.[\d+eEdD-]+\.")
# Two points with a full column between them, which a date or a version does not have.
_RUN_TOGETHER = re.compile(rf"\.\d{{4,}}\.\d|\.\d*{_EXPONENT}\.\d")
_ENDS_IN_NUMBER = re.compile(r"(?:\d\.?|[\d.][eEdD][-+]?)\Z")
_GOES_ON = re.compile(
    r"\.?\d"  # the next column, with no sign to part them
    r"| ?[eEdDqQ][-+]\d| ?[x\u00d7\u00b7*] ?(?:10)?(?:\^|\*\*)"  # an exponent, spelt otherwise
    r"|['\u2019_\u00a0\u2009\u202f]\d{3}(?!\d)"  # a mark of thousands
)
_SIGNED_TAIL = re.compile(r"[-+]\d++(?!\.\d)")  # Nastran's 1.5-3, or a column of integers
_EXPONENT_OR_COLUMN = re.compile(r"\.\d+[-+]\d{3,4}\.")
_HAS_EXPONENT = re.compile(rf"\.\d*(?:{_EXPONENT}|{_BARE_EXPONENT})")


def value_of(text: str) -> float:
    """The number in a text that holds nothing else, or a ValueError."""
    bare = re.fullmatch(rf"([-+]?\d*\.\d*)({_BARE_EXPONENT})", text.strip())
    return float("e".join(bare.groups()) if bare else re.sub(r"[ED] |[dD]", "e", text.strip()))


def figures_with_comma(before: str, text: str, after: str) -> str:
    """The figures such as 1,5 or 1,234.5 that a text is part of, or ""."""
    middle = len(before + text) - len(text.lstrip(" +-"))
    for figures in re.finditer(r"\d(?:[\d.,]*\d)?", before + text + after):
        if figures.start() <= middle < figures.end() and _WITH_COMMA.fullmatch(figures[0]):
            return figures[0]
    return ""


def has_doubtful_exponent(before: str, text: str, after: str) -> bool:
    """Whether an exponent with no E could as well be the next column, or the other way round."""
    if bare := re.fullmatch(r"[-+]?(\d*)\.(\d*)[-+](\d{3})", text.strip()):
        is_e_format = len(bare[1]) <= 1 and bare[2] and int(bare[3]) <= _LARGEST_EXPONENT
        if not is_e_format:
            return True
    return _is_tangled(before.rpartition(" ")[2] + text + after.partition(" ")[0])


def _is_tangled(columns: str) -> bool:
    """Among numbers with exponents, the -105 of 1.25-1052.50E+00 may be one too."""
    return bool(_EXPONENT_OR_COLUMN.search(columns) and _HAS_EXPONENT.search(columns))


def starts_midway(before: str, text: str) -> bool:
    """Whether the figures before a text may belong to its number."""
    has_own_sign = text.startswith(("-", "+")) and not before.endswith(tuple("eEdD"))
    return not has_own_sign and bool(_ENDS_IN_NUMBER.search(before))


def unread_tail(text: str, after: str) -> str:
    """What follows a text and may belong to its number, or ""."""
    tail = _GOES_ON.match(after)
    if not tail and re.fullmatch(r"[-+]?\d*\.\d*", text.strip()):
        tail = _SIGNED_TAIL.match(after)
    return tail[0] if tail else ""


def partings(lines: list[str], labels: str) -> Iterator[list[tuple[str, bool]]]:
    """The ways to put blanks between touching columns: each line, and whether it is certain.

    A word that touches a number is parted from it only if it occurs in `labels`.
    """
    plain = [_parted(line, labels) if _MAY_TOUCH.search(line) else (line, True) for line in lines]
    if any(spaced != line for (spaced, _), line in zip(plain, lines, strict=True)):
        yield plain
    # The stars of overflowed fields merge, so a long row of them may stand for several columns.
    stars = {k for k, line in enumerate(lines) if _MANY_STARS.search(line) and not is_banner(line)}
    for count in range(2, _MOST_MERGED + 1) if stars else ():
        apart = " ".join(["**"] * count)
        yield [
            (_MANY_STARS.sub(apart, spaced), False) if k in stars else (spaced, certain)
            for k, (spaced, certain) in enumerate(plain)
        ]


def is_banner(line: str) -> bool:
    """Whether its stars are those of a rule or a heading, and so no overflowed field."""
    return bool(_BANNER.fullmatch(line))


def _parted(line: str, labels: str) -> tuple[str, bool]:
    certain = True

    def apart(token: re.Match[str]) -> str:
        nonlocal certain
        label, figures = token.groups()
        columns = list(re.finditer(NUMBER, figures))
        unsigned = any(column[0].startswith(".") for column in columns[1:])
        is_date = unsigned and not _RUN_TOGETHER.search(figures)
        if not re.search(r"[.*]", figures) or label not in labels or is_date:
            return token[0]
        goes_on = any(unread_tail(column[0], figures[column.end() :]) for column in columns)
        certain &= not (label or goes_on or _is_tangled(figures))
        return " ".join([label, *(column[0] for column in columns)]).lstrip()

    return _TOUCHING.sub(apart, line), certain
