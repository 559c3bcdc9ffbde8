"""Outputs picked from a solver's text by pattern."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.models.solver_text import written_text

STDOUT = "stdout.txt"
_FINITE = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3})?"
# How C, Fortran and Windows print a broken value. It must match, or an older one would stand in.
_NOT_FINITE = r"(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?)"
_BROKEN = rf"(?i:1\.#\w+(?:[-+]\d+)?|(?<![a-z]){_NOT_FINITE}(?![a-z])|\*\*+)"
_NUMBER = f"[-+]?(?:{_BROKEN}|{_FINITE})"
# It starts after no part of a number, unless with its own sign in the next fixed-width column.
_WHOLE_NUMBER = rf"(?:(?<![\w.#+-])|(?<![\d.][eEdD])(?=[-+]\d*\.))(?!0x)(?>{_NUMBER})"
_BANNER = re.compile(r"\s*(?:\*{31,}|\*.*[^\W\d_]{4}.*)\s*")
_WITH_COMMA = re.compile(r"\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+")


@dataclass(frozen=True)
class Pick:
    """An output in a text file: the groups of a regular expression, in which `{number}` is a group
    that matches any number. It is the last match or, with `every`, an array of all matches."""

    pattern: str
    file: str = STDOUT
    every: bool = False

    def __post_init__(self) -> None:
        try:
            groups = self._compiled(_NUMBER).groups
        except (re.error, AttributeError) as error:
            raise ProblemError(
                f"The pattern {self.pattern!r} is no regular expression: {error}."
            ) from None
        if not groups:
            raise ProblemError(
                f"The pattern {self.pattern!r} must mark its number, with {{number}}."
            )

    def _compiled(self, number: str) -> re.Pattern[str]:
        return re.compile(self.pattern.replace("{number}", f"({number})"), re.MULTILINE)

    def read(self, folder: Path) -> Any:
        text, whole = written_text(folder / self.file), self._compiled(_WHOLE_NUMBER)
        found = [match for match in self._compiled(_NUMBER).finditer(text) if not _is_banner(match)]
        if not found:
            raise ModelError(f"Nothing in {self.file} matches {self.pattern!r}.")
        # A greedy `.*` would leave only a number's last digit, and `\D*` would take its sign.
        found = [
            whole.match(text, match.start()) or match
            for match in (found if self.every else found[-1:])
        ]
        values = np.array([[self._number(m, k + 1) for k in range(whole.groups)] for m in found])
        values = values[:, 0] if whole.groups == 1 else values
        return values if self.every else values[0]

    def _number(self, match: re.Match[str], group: int) -> float:
        text, (before, after) = match[group] or "", _around(match, group)
        line = before + text + after
        if "," in line and "," not in self.pattern:
            middle = len(before + text) - len(text.lstrip(" +-"))
            for figures in re.finditer(r"\d(?:[\d.,]*\d)?", line):
                if figures.start() <= middle < figures.end() and _WITH_COMMA.fullmatch(figures[0]):
                    raise ModelError(
                        f"{self.file} has {figures[0]}, with a decimal or thousands comma. Have the "
                        "solver print plain numbers (LC_ALL=C). If the comma parts two values, put "
                        "it in the pattern."
                    )
        try:
            return float(re.sub(r"(?<=[\d.])(?=[-+]\d{3}$)|[dD]", "e", text.strip()))
        except ValueError:
            raise ModelError(
                f"The pattern picked {text!r}, which is no number, from {line.strip()!r}."
            ) from None


def _around(match: re.Match[str], group: int) -> tuple[str, str]:
    """The text just before and just after a group, on its line."""
    start, end = match.span(group)
    return (
        match.string[max(start - 80, 0) : start].rpartition("\n")[2],
        match.string[end : end + 80].partition("\n")[0],
    )


def _is_banner(match: re.Match[str]) -> bool:
    """Whether the match is only the stars of a rule or a heading, and so no overflowed field."""
    if set(match[0].strip()) != {"*"}:
        return False
    before, after = _around(match, 1)
    return bool(_BANNER.fullmatch(before + match[1] + after))
