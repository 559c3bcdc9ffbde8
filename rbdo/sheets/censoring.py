"""A column that says which tests were stopped, so that their values are only known to be exceeded."""

import re
from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.numerals import readings
from rbdo.sheets.rows import named_rows

_YES = re.compile(r"x|y(es)?|t(rue)?|j|ja|wahr|oui|vrai|s[iíì]|sim|vero|verdadero|waar|[✓✔☑☒×*+]")
_NO = re.compile(r"[-–—]*|no?|f(alse)?|nein|falsch|non|faux|n[ãa]o|nee|nej|falso|onwaar|☐")
_STOPPED = re.compile(
    r"run.?outs?|ro|(right.?)?censored|c|suspen(ded|sions?)|susp|s|stopped|surviv(ed|ors?)"
    r"|intact|running|(still|un|not|no|did not).?(running|fail(ed|ure)?|broken|break)|dnf"
    r"|durchl(ä|ae)ufer|zensiert|abgebrochen|>=?|≥"
)
_FAILED = re.compile(
    r"fail(ed|ures?|s)?|broken?|break|fractured?|ruptured?|cracked|exact|observed|events?|dead|died"
    r"|(un|not ?)censored|bruch|gebrochen|ausfall|ausgefallen|="
)
_SILENT = re.compile(r"status|state|results?|outcome|delta|δ")  # statisticians put 1 for a failure
_CURE = "Write 'runout' where the test was stopped, and 'failed' where it was not."


def censored_flags(
    header: str, cells: Sequence[str], rows: Sequence[int], has_value: Array
) -> tuple[Array, list[str]]:
    """The flag of each row that has a value, and what was in doubt."""
    words = [cell.casefold().strip(" .!") for cell in cells]
    meanings = [_meaning(word) for word in words]
    for k, meaning in enumerate(meanings):
        place = f"Row {rows[k]}, column {header!r}"
        if has_value[k] and meaning is None:
            raise ProblemError(f"{place}: {cells[k][:40]!r} is no flag. {_CURE}")
        if not has_value[k] and meaning in ("yes", "stopped"):
            # To pass over the survivors would bias the fit.
            raise ProblemError(f"{place}: this stopped test has no value. Give the one it reached.")
    kept = np.flatnonzero(has_value).tolist()
    used, title = {meanings[k] for k in kept if words[k]}, header.casefold()
    blanks, doubts = [rows[k] for k in kept if not words[k]], []
    if blanks and "failed" in used:
        raise ProblemError(f"Column {header!r} has no flag in {named_rows(blanks)}. {_CURE}")
    if blanks and any(meanings[k] == "no" and words[k] for k in kept):
        doubts.append(f"Took {named_rows(blanks)}, with no flag in {header!r}, as not censored.")
    if blanks and not used:
        doubts.append(f"Column {header!r} is empty, so no value is taken as censored.")
    if "yes" in used or used == {"no"}:
        if _FAILED.fullmatch(title) or (_names(_FAILED, title) and not _names(_STOPPED, title)):
            raise ProblemError(
                f"A yes in column {header!r} seems to mark a failure, but censored marks the tests "
                f"that were stopped. {_CURE}"
            )
        if _names(_SILENT, title) and not _names(_STOPPED, title):
            doubts.append(f"Took a yes or a 1 in column {header!r} for a stopped test. {_CURE}")
    return np.array([meanings[k] in ("yes", "stopped") for k in kept], dtype=bool), doubts


def _names(pattern: re.Pattern[str], title: str) -> bool:
    words = re.findall(r"[^\W_]{3,}|δ", title)
    return any(pattern.fullmatch(word) for word in (title, *words))


def _meaning(word: str) -> str | None:
    if numbers := set(readings(word).values()):
        return "yes" if 1 in numbers else "no" if 0 in numbers else None
    patterns = {"yes": _YES, "no": _NO, "stopped": _STOPPED, "failed": _FAILED}
    return next((name for name, pattern in patterns.items() if pattern.fullmatch(word)), None)
