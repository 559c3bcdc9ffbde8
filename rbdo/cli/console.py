"""What differs between consoles and shells."""

import codecs
import errno
import io
import os
import re
import shlex
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress

_SPELLED = {"±": "+/-", "≤": "<=", "≥": ">=", "×": "x", "−": "-", "–": "-", "…": "..."}
_PLAIN = re.compile(r"[\w.:/\\=+-]+")
_SHELLS = {"cmd": "cmd", "powershell": "powershell", "pwsh": "powershell", "bash": "sh", "sh": "sh"}


def prepare_streams() -> None:
    """A sign that a stream lacks is spelled out, and a letter that it lacks does no harm."""
    codecs.register_error("rbdo-spelled", lambda error: _spelled(error, "ascii"))
    codecs.register_error("rbdo-spelled-or-utf-8", lambda error: _spelled(error, "utf-8"))
    is_chosen = os.environ.get("PYTHONIOENCODING") or sys.flags.utf8_mode
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if sys.platform == "win32" and not (stream.isatty() or is_chosen):
            # PowerShell, `more` and Notepad each expect another code page, and agree only on ASCII.
            stream.reconfigure(encoding="ascii", errors="rbdo-spelled-or-utf-8")
        else:
            stream.reconfigure(errors="rbdo-spelled")


def _spelled(error: UnicodeError, encoding: str) -> tuple[bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_SPELLED))
    return text.encode(encoding, "replace"), error.end


def is_broken_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(1).st_mode)
    return isinstance(error, BrokenPipeError)


def for_the_shell(words: Sequence[str]) -> str:
    """A command that the user can paste."""
    return joined(words, _windows_shell() if sys.platform == "win32" else "sh")


def joined(words: Sequence[str], shell: str) -> str:
    """`shell` is sh, cmd or powershell. The last two get the same line where one suits both."""
    if shell == "sh":
        return shlex.join(words)
    quoted = _for_powershell if shell == "powershell" else _for_cmd
    return " ".join(word if _PLAIN.fullmatch(word) else quoted(word) for word in words)


def _for_cmd(word: str) -> str:
    """Quotes do not stop %NAME%, but no variable is named "NAME". Backslashes double before one."""
    parts = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", part) for part in word.split("%"))
    return "%".join('"' + part.replace('"', '""') + '"' for part in parts)


def _for_powershell(word: str) -> str:
    """It takes curly quotes for straight ones."""
    if re.search('[$`"“”„]', word):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
    return f'"{word}"'


def _windows_shell() -> str:
    """The nearest one above this process."""
    import psutil

    with suppress(psutil.Error, OSError):  # the system may not tell their names
        for parent in psutil.Process().parents():
            if shell := _SHELLS.get(parent.name().lower().removesuffix(".exe")):
                return shell
    return "cmd"
