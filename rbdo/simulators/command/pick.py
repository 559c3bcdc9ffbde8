"""Outputs picked from a solver's text by pattern."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.simulators.command import listing
from rbdo.simulators.command.listing import BROKEN_WORD, NUMBER, WHOLE_NUMBER
from rbdo.simulators.command.solver_text import written_text

STDOUT = "stdout.txt"
_LABEL = re.compile(r"((?:(?!\{number\}).)*[=:])(?: |\\s|[*+])*\{number\}")
_COUNTS_COLUMNS = re.compile(r"(?:(?<!\\)\.|\])\{\d+\}|(?<!\\)\.\.")
_ENDS_OPEN = re.compile(r"(?:^|(?<!\\)[*+?]|,\d*\})\)*\Z")
_GROUP = "rbdo_number_"

_Matches = list[re.Match[str]]


@dataclass(frozen=True)
class Pick:
    """Where a `Command` finds one response, in the text that its program writes.

    Parameters
    ----------
    pattern
        A regular expression, in which `{number}` marks the value. Several marks or groups make an
        array.
    file
        The file to read, in the run's folder. By default, the standard output.
    every
        Whether to make an array of all matches. By default the last one counts.

    Examples
    --------
    >>> import sys
    >>> import rbdo
    >>> program = [sys.executable, "-c", "print('tip = 1.0'); print('tip = 1.5D+02')"]
    >>> solver = rbdo.Command(program, outputs={"tip": rbdo.Pick("tip = {number}")})
    >>> float(solver()["tip"])
    150.0
    """

    pattern: str
    file: str = STDOUT
    every: bool = False

    def __post_init__(self) -> None:
        try:
            groups = self._compiled(NUMBER).groups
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
        padded = padded.replace("{number}$", r"{number}[ \t]*$")
        first, *rest = padded.replace(" {number}", r" [ \t]*{number}").split("{number}")
        parts = [
            f"(?P<{_GROUP}{k}>{BROKEN_WORD if k == broken else number}){part}"
            for k, part in enumerate(rest)
        ]
        return re.compile("".join([first, *parts]).replace("−", "-"), re.MULTILINE)

    def read(self, folder: Path) -> Any:
        text = written_text(folder / self.file).replace("−", "-")
        found = self._with_touching_columns(self._matches(text), text)
        if not found:
            raise ModelError(f"Nothing in {self.file} matches '{self.pattern}'.")
        groups = range(1, found[0].re.groups + 1)
        values = np.array([[self._number(match, group) for group in groups] for match in found])
        if np.isfinite(values).all():
            self._require_whole(found)
            self._require_none_skipped(found)
            self._require_none_later(found[-1])
        values = values[:, 0] if len(groups) == 1 else values
        return values if self.every else values[0]

    def _wanted(self, matches: Iterable[re.Match[str]]) -> _Matches:
        found = [match for match in matches if not _is_banner(match)]
        return found if self.every else found[-1:]

    def _matches(self, text: str) -> _Matches:
        # A greedy `.*` would leave only a number's last digit, and `\D*` would take its sign.
        whole, found = self._compiled(WHOLE_NUMBER), []
        for loose in self._wanted(self._compiled(NUMBER).finditer(text)):
            found.append(match := whole.match(text, loose.start()) or loose)
            if re.fullmatch(r"[-+]\d+", text[match.end() : loose.end()]):
                raise self._unclear(match, match.re.groups)
        return found

    def _with_touching_columns(self, found: _Matches, text: str) -> _Matches:
        """Columns that touch can hide a line from a pattern, or make it count them wrongly."""
        if _COUNTS_COLUMNS.search(self.pattern):
            return found
        lines, rows, whole = text.split("\n"), _by_line(found), self._compiled(WHOLE_NUMBER)
        first = 0 if self.every else max(rows, default=0)
        for parting in listing.partings(lines, self.pattern):
            spaced, certain = zip(*parting, strict=True)
            for row, matches in _by_line(whole.finditer("\n".join(spaced))).items():
                span = slice(row, row + matches[-1][0].count("\n") + 1)
                apart = self._wanted(matches)
                if row >= first and apart and list(spaced[span]) != lines[span]:
                    agree = _texts(rows.setdefault(row, apart)) == _texts(apart)
                    if not agree or (rows[row] is apart and not all(certain[span])):
                        raise self._unclear_line(lines[span][-1])
        return self._wanted(match for row in sorted(rows) for match in rows[row])

    def _require_whole(self, found: _Matches) -> None:
        """Refuse a number that may be a piece of one, unless the pattern itself cuts it there."""
        parts, counts = self.pattern.split("{number}"), _COUNTS_COLUMNS.search(self.pattern)
        places = {found[0].re.groupindex[f"{_GROUP}{k}"]: k for k in range(len(parts) - 1)}
        for match in found:
            for group, text in enumerate(match.groups(), 1):
                (before, after), place = _around(match, group), places.get(group)
                tail = listing.unread_tail(text, after)
                if place is None:  # a group of the user's own
                    is_cut = bool(tail) and not counts and match.end(group) == match.end()
                else:
                    is_cut = bool(tail) and not _provides_for(tail, parts[place + 1 :])
                    if listing.starts_midway(before, text):
                        is_cut |= bool(_ENDS_OPEN.search(parts[place]))
                if is_cut or (not counts and listing.has_doubtful_exponent(before, text, after)):
                    raise self._unclear(match, group)

    def _unclear(self, match: re.Match[str], group: int) -> ModelError:
        before, after = _around(match, group)
        return self._unclear_line(before + (match[group] or "") + after)

    def _unclear_line(self, line: str) -> ModelError:
        return ModelError(
            f"{self.file} has {line.strip()[:200]!r}, where it is unclear where a number starts or "
            "ends. Have the solver print plain numbers with blanks between them, or pick fixed "
            "columns by their widths, as in '^.{8}(.{8})'."
        )

    def _require_none_skipped(self, found: _Matches) -> None:
        """A loose pattern can run past a broken value, to the next number."""
        for place in range(self.pattern.count("{number}")):
            broken = self._compiled(NUMBER, place)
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
                unanswered = re.compile(rf"{start}{label[1]}(?!\s*{NUMBER}).*", re.MULTILINE)
                if later := unanswered.search(last.string, last.end()):
                    raise ModelError(f"{self.file} ends with no number: {later[0][-200:]!r}.")

    def _number(self, match: re.Match[str], group: int) -> float:
        text, (before, after) = match[group] or "", _around(match, group)
        line = before + text + after
        may_hold_comma = "," in line and "," not in re.sub(r"\{\d*,\d*\}", "", self.pattern)
        if may_hold_comma and (figures := listing.figures_with_comma(before, text, after)):
            raise ModelError(
                f"{self.file} has {figures}, with a decimal or thousands comma. Have the solver "
                "print plain numbers (LC_ALL=C). If the comma parts two values, put it in the "
                "pattern."
            )
        if re.fullmatch(r"[ED]|[eEdD][-+]", after) and "." in text:
            raise ModelError(f"{self.file} breaks off in a number: {line.strip()!r}.")
        try:
            return listing.value_of(text)
        except ValueError:
            raise ModelError(
                f"The pattern picked {text!r}, which is no number, from {line.strip()!r}."
            ) from None


def _where_it_stops(label: str, text: str) -> str:
    """For a pattern that steps through a table: its longest start that matches, and what follows."""
    steps = [found.start() for found in re.finditer(r"\\[sS]|\(\?:| ", label)]
    for end in reversed([*steps[1:], len(label)] if re.search(r"\\[sS]", label) else []):
        with suppress(re.error):
            if found := [*re.finditer(label[:end], text)]:
                following = text[found[-1].end() :][:60]
                return f" It matches as far as '{label[:end]}', and then comes {following!r}."
    return ""


def mismatch_hint(pick: Pick, folder: Path) -> str:
    """Words for the usual mistakes in a pattern that matches nothing, if one of them fits."""
    if not (folder / pick.file).is_file():
        return ""
    text, label = written_text(folder / pick.file), pick.pattern.partition("{number}")[0].strip()
    if pick._compiled(NUMBER).search(text):
        return ""
    if stop := _where_it_stops(label, text):
        return stop
    words = re.findall(r"(?<!\\)[^\W\d_]{2,}", label)
    lines = [
        line.strip()
        for line in text.split("\n")
        if words and words[0].casefold() in line.casefold()
    ]
    nearest = f" The nearest line is {lines[-1][:200]!r}." if lines else ""
    is_literal = label in text and re.search(r"[(\[*+?|$^]", label)
    return nearest + " Put a backslash before each bracket, *, + or ? that it prints." * bool(
        is_literal
    )


def _provides_for(tail: str, parts: list[str]) -> bool:
    """Whether the rest of a pattern, split at each `{number}`, spells out the text that follows."""
    if len(parts) > 1 and tail[0] in "-+" and re.fullmatch(r"(?:(?: |\\s)\*)?", parts[0]):
        return True
    first = tail.lstrip(" ")[0]
    return parts[0].lstrip("[ ").startswith(("\\." if first == "." else first, re.escape(first)))


def _by_line(matches: Iterable[re.Match[str]]) -> dict[int, _Matches]:
    """The matches by the number of the line on which they start."""
    found: dict[int, _Matches] = {}
    row = counted = 0
    for match in matches:
        row, counted = row + match.string.count("\n", counted, match.start()), match.start()
        found.setdefault(row, []).append(match)
    return found


def _texts(matches: _Matches) -> list[tuple[str, ...]]:
    return [match.groups() for match in matches]


def _around(match: re.Match[str], group: int) -> tuple[str, str]:
    """The text just before and just after a group, on its line."""
    start, end = match.span(group)
    return (
        match.string[max(start - 80, 0) : start].rpartition("\n")[2],
        match.string[end : end + 80].partition("\n")[0],
    )


def _is_banner(match: re.Match[str]) -> bool:
    if set(match[0].strip()) != {"*"}:
        return False
    before, after = _around(match, 1)
    return listing.is_banner(before + match[1] + after)
