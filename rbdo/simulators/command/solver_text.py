"""The text of a solver's files, whatever their encoding."""

from pathlib import Path

from rbdo.errors import ModelError


def decoded(data: bytes) -> str:
    """Bytes of an unknown code page pass through unchanged."""
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="surrogateescape")


def written_text(path: Path) -> str:
    """What a run wrote, fit to search and to print."""
    if not path.is_file():
        raise ModelError(f"It wrote no {path.name}.")
    text = decoded(path.read_bytes()).encode(errors="replace").decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")  # progress lines end in a lone return
