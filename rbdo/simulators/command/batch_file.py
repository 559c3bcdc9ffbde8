"""Start a batch file so that its arguments stay text. Windows runs each one through cmd.exe."""

import os
import re
import sys
from collections.abc import Sequence

from rbdo.errors import ProblemError

_PLAIN = re.compile(r"[\w.:/\\+-]+", re.ASCII)
# Quotes disarm & and |, but not these. No escape for % outlasts a batch file's `call` of another.
_ACTIVE = re.compile(r'["%\r\n]')


def is_batch_file(program: str) -> bool:
    return sys.platform == "win32" and program.lower().endswith((".bat", ".cmd"))


def require_passable(words: Sequence[str]) -> None:
    for word in words:
        if found := _ACTIVE.search(word):
            raise ProblemError(
                f"command: a batch file cannot be run with {word!r}, since cmd.exe would act on "
                f"its {found[0]!r}. rbdo quotes each word itself. Leave that sign out, rename the "
                "file or folder that has it, or put the text in a template."
            )


def through_cmd(words: Sequence[str]) -> str:
    """The command line. Python's own quoting suits programs, and would leave & to cmd.exe."""
    require_passable(words)
    cmd = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{cmd}" /d /v:off /s /c "{" ".join(map(_quoted, words))}"'


def _quoted(word: str) -> str:
    """A last backslash is doubled, or a program that gets the word would take the quote for text."""
    return word if _PLAIN.fullmatch(word) else '"' + re.sub(r"(\\+)\Z", r"\1\1", word) + '"'
