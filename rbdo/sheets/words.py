"""What people and programs write in the place of a number, or to say how a run went."""

import re

from rbdo.numerals import readings

_BLANK = re.compile(r"[-–—]*|n[./]?a\.?|none|null|<na>|missing", re.IGNORECASE)
_ERROR = re.compile(
    r"fail(ed|ure)?|error|err:\d+|\*{3,}"  # Fortran writes stars for a number that is too wide
    r"|[-+]?([qs]?nan(\(\w*\))?|inf(inity)?|∞|1[.,]#[a-z]+\d*)"
    r"|#[¡¿]?[^\W\d][\w/]*[!?]|#[^\W\d][./]?[^\W\d]",  # a spreadsheet's, in any language
    re.IGNORECASE,
)
_WENT_WELL = re.compile(
    r"no?|nein|non|nee|nej|nie|false|falsch|faux|falso|f|ok(ay)?|pass(ed)?|success(ful)?|succeeded"
    r"|done|fine|good|valid|converged|completed?|finished|solved|not failed|no (failure|error)s?"
    r"|[✓✔]|nan|#n/a",
    re.IGNORECASE,
)
_WENT_WRONG = re.compile(
    r"^lost|^skip|fail|error|diverg|crash|abort|kill|time.?out|timed out|licen[cs]e"
    r"|(no|not|non|un).?converg",
    re.IGNORECASE,
)
_YES = ("1", "1.0", "x", "y", "yes", "true", "ja", "wahr", "oui", "vrai", "si", "sí")


def is_error(cell: str) -> bool:
    """Whether a cell says that its number could not be computed."""
    return bool(_ERROR.fullmatch(cell))


def has_no_value(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell)) or is_error(cell)


def denies_failure(cell: str) -> bool:
    """Whether a cell in the column `failed` says that the run did not fail."""
    word = cell.rstrip(".!")
    return bool(_BLANK.fullmatch(word) or _WENT_WELL.fullmatch(word)) or (
        0 in readings(cell).values()
    )


def names_failure(cell: str) -> bool:
    """Whether a remark plainly says that a run went wrong."""
    return bool(_WENT_WRONG.search(cell)) and not denies_failure(cell)


def affirms_failure(cell: str) -> bool:
    """The same in the column `failed`, where a yes is enough."""
    return cell.casefold() in _YES or names_failure(cell)
