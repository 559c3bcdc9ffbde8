"""Tell a workbook from text, and find the worksheet that a path such as runs.xlsx#March names."""

import os
from pathlib import Path

from rbdo.errors import ProblemError
from rbdo.texts import first_bytes

SAVE_AS = "Open it in a spreadsheet program, and save it as .xlsx or CSV."
DAMAGED = (
    "The workbook is damaged, or was not saved or copied whole. Get it again, or let Excel repair "
    "it and save it anew."
)
_ZIP, _COMPOUND = b"PK", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_SEARCHED = 50_000_000  # bytes


def split_address(path: Path) -> tuple[Path, str | None]:
    """The file, and its worksheet if one is named. Either name may hold a # of its own."""
    if not os.path.exists(path):
        for at in (at for at, letter in enumerate(path.name) if letter == "#" and at):
            if os.path.isfile(file := path.parent / path.name[:at]):
                return file, path.name[at + 1 :] or None
    return path, None


def address_of(file: Path, worksheet: str) -> Path:
    return Path(f"{file}#{worksheet}")


def is_workbook(path: Path) -> bool:
    """By its content, whatever it is called. It refuses the kinds that cannot be read."""
    file, worksheet = split_address(path)
    if not os.path.isfile(file):  # a pipe can be read only once
        return False
    start = first_bytes(file, 512)
    if start.startswith((_ZIP + b"\x03\x04", _ZIP + b"\x05\x06")):
        return True
    if start.startswith(_COMPOUND):
        if _ENCRYPTED in first_bytes(file, _SEARCHED):
            raise ProblemError(
                "The workbook is protected by a password or a sensitivity label. Save a copy with "
                "neither (in Excel: File, Info, Protect Workbook), and name that."
            )
        raise ProblemError(f"It has the old format .xls, or a password. {SAVE_AS} Set no password.")
    if file.suffix.lower() in (".xls", ".xlsx", ".xlsm", ".fods"):
        if start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            raise ProblemError(f"It holds HTML or XML, and is no Excel workbook. {SAVE_AS}")
        if not start or (b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff"))):
            raise ProblemError(DAMAGED)
    if worksheet is not None:
        raise ProblemError(f"{file.name} is text, and has no worksheets. Name just the file.")
    return False
