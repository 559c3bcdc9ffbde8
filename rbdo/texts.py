"""The text of a file that a person saved, in any usual encoding."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from rbdo.errors import ProblemError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        if isinstance(error, PermissionError) and os.path.isfile(path):
            raise ProblemError(
                f"It cannot be read: {error.strerror}. Close it in any program that holds it, or "
                "get permission to read it."
            ) from None
        raise ProblemError(f"It cannot be read: {error.strerror}.") from None
    except ValueError:
        raise ProblemError("It cannot be read: no file can have this name.") from None


def western(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def plain_text(data: bytes, legacy: Callable[[bytes], str] = western) -> str:
    """The text, with one kind of line end. `legacy` decodes what is not Unicode."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and 8 * data[:256].count(0) > len(data[:256]):  # a stray NUL is no UTF-16
        marked = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise ProblemError("It is not a text file. Save it as UTF-8.") from None
        text = legacy(data)
    text = re.sub(r"\r+\n", "\n", text).replace("\r", "\n")
    return unicodedata.normalize("NFC", text).strip("\ufeff\x1a")
