"""What differs between consoles and shells."""

import io
import shlex
import sys
from collections.abc import Sequence


def prepare_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console may lack a letter of a user's name


def for_the_shell(words: Sequence[str]) -> str:
    """A command that the user can paste."""
    return shlex.join(words)
