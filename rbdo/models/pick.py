"""Outputs picked from a solver's text by pattern."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.models.solver_text import written_text

STDOUT = "stdout.txt"
_FINITE = r"(?:\d*\.\d+[ED] \d\d(?!\d)|(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3})?)"
# How C, Fortran and Windows print a broken value. It must match, or an older one would stand in.
_NOT_FINITE = r"(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?)"
_BROKEN = rf"(?i:1\.#\w+(?:[-+]\d+)?|(?<![a-z]){_NOT_FINITE}(?![a-z])|\*\*+)"
_NUMBER = f"[-+]?(?:{_BROKEN}|{_FINITE})"
# It starts after no part of a number, unless with its own sign in the next fixed-width column.
_WHOLE_NUMBER = rf"(?:(?<![\w.#+-])|(?<![\d.][eEdD])(?=[-+]\d*\.))(?!0x)(?>{_NUMBER})"
_BROKEN_WORD = rf"(?<![\w*])(?!\*\*[^*])[-+]?{_BROKEN}"
_LABEL = re.compile(r"((?:(?!\{number\}).)*[=:])(?: |\\s|[*+])*\{number\}")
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

    def _compiled(self, number: str, broken: int | None = None) -> re.Pattern[str]:
        """The expression. If `broken` is given, the `{number}` of that place must be no number."""
        # Solvers pad numbers to a width, so the blanks before one come and go with its size.
        padded = re.sub(r"(?<!\?)([=:]) (?=\{number\})", r"\1[ \\t]*", self.pattern)
        first, *rest = padded.replace(" {number}", r" [ \t]*{number}").split("{number}")
        parts = [
            f"({_BROKEN_WORD if k == broken else number}){part}" for k, part in enumerate(rest)
        ]
        return re.compile("".join([first, *parts]).replace("−", "-"), re.MULTILINE)

    def read(self, folder: Path) -> Any:
        text = written_text(folder / self.file).replace("−", "-")
        whole = self._compiled(_WHOLE_NUMBER)
        found = [match for match in self._compiled(_NUMBER).finditer(text) if not _is_banner(match)]
        if not found:
            raise ModelError(f"Nothing in {self.file} matches {self.pattern!r}.")
        # A greedy `.*` would leave only a number's last digit, and `\D*` would take its sign.
        found = [
            whole.match(text, match.start()) or match
            for match in (found if self.every else found[-1:])
        ]
        values = np.array([[self._number(m, k + 1) for k in range(whole.groups)] for m in found])
        if np.isfinite(values).all():
            self._require_none_skipped(found)
            self._require_none_later(found[-1])
        values = values[:, 0] if whole.groups == 1 else values
        return values if self.every else values[0]

    def _require_none_skipped(self, found: list[re.Match[str]]) -> None:
        """A loose pattern can run past a broken value, to the next number."""
        for place in range(self.pattern.count("{number}")):
            broken = self._compiled(_NUMBER, place)
            for match in found:
                if broken.match(match.string, match.start(), match.end()):
                    raise ModelError(
                        f"The pattern ran past a value that is no number, in {match[0][:200]!r}."
                    )

    def _require_none_later(self, last: re.Match[str]) -> None:
        """After `tip = 3`, a line such as `tip = ERROR` means that 3 is not the result."""
        label = _LABEL.match(self.pattern)
        with suppress(re.error):  # the label may end inside a group
            if label and re.search(r"(?<!\\)[^\W\d_]", label[1]):
                start = r"\b" if label[1][0].isalpha() else ""
                unanswered = re.compile(rf"{start}{label[1]}(?!\s*{_NUMBER}).*", re.MULTILINE)
                if later := unanswered.search(last.string, last.end()):
                    raise ModelError(f"{self.file} ends with no number: {later[0][-200:]!r}.")

    def _number(self, match: re.Match[str], group: int) -> float:
        text, (before, after) = match[group] or "", _around(match, group)
        line = before + text + after
        if "," in line and "," not in re.sub(r"\{\d*,\d*\}", "", self.pattern):
            middle = len(before + text) - len(text.lstrip(" +-"))
            for figures in re.finditer(r"\d(?:[\d.,]*\d)?", line):
                if figures.start() <= middle < figures.end() and _WITH_COMMA.fullmatch(figures[0]):
                    raise ModelError(
                        f"{self.file} has {figures[0]}, with a decimal or thousands comma. Have the "
                        "solver print plain numbers (LC_ALL=C). If the comma parts two values, put "
                        "it in the pattern."
                    )
        if re.fullmatch(r"[ED]|[eEdD][-+]", after) and "." in text:
            raise ModelError(f"{self.file} breaks off in a number: {line.strip()!r}.")
        try:
            return float(re.sub(r"(?<=[\d.])(?=[-+]\d{3}$)|[ED] |[dD]", "e", text.strip()))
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
