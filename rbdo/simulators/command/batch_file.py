"""Start a batch file so that its arguments stay text. Windows runs each one through cmd.exe."""

import os
import re
import sys
from collections.abc import Sequence

from rbdo.errors import ProblemError

_PLAIN = re.compile(r"[\w.:/\\+-]+", re.ASCII)


def is_batch_file(program: str) -> bool:
    return sys.platform == "win32" and program.lower().endswith((".bat", ".cmd"))


def require_passable(words: Sequence[str]) -> None:
    for word in words:
        if re.search(r'["\r\n]', word):
            raise ProblemError(
                f"command: a batch file cannot be given {word!r}, since cmd.exe would act on its "
                "quotes or line ends. Leave them out: rbdo quotes each word. Or put the text in a "
                "template."
            )


def through_cmd(words: Sequence[str]) -> tuple[str, dict[str, str]]:
    """A command line, and the variables that it needs.

    Quotes disarm & and |, but not %. So such words go in variables, which cmd.exe expands only once.
    """
    parts, variables = [], {}
    for k, word in enumerate(words):
        if _PLAIN.fullmatch(word):
            parts.append(word)
        elif word:
            # A program that the batch file hands it to would take \" for a quote in the text.
            variables[f"RBDO_WORD_{k}"] = re.sub(r"(\\+)\Z", r"\1\1", word)
            parts.append(f'"%RBDO_WORD_{k}%"')
        else:
            parts.append('""')
    cmd = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{cmd}" /d /v:off /s /c "{" ".join(parts)}"', variables
