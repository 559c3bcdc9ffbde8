"""Read TOML as people really save it: any usual encoding, accented keys, a word processor's quotes."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from rbdo.errors import ProblemError, comma_cure
from rbdo.texts import first_bytes, plain_text, western

MAX_BYTES = 1_000_000
_PIECES = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)'''
    r"|[“„](?P<curly>[^“”\n]*)[”“]|‘(?P<single>[^’\n]*)’"
    r"|(?P<word>[\w-]+)|(?P<point>(?<![\w.\"'])\.(?=\d)|(?<=\d)\.(?![\w\"']))"
    r"|(?P<space>[^\S\n])|(?P<minus>[−–])"
)
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?(\d+),(\d+)|\[[^\[\]\n]*?(?<![\d.,])(\d+),(\d+)[,;]\s")
# Runs of high bytes mean another script's code page; such pairs mean UTF-8 mixed in.
_NOT_WESTERN = re.compile(r"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
_CURES = [
    (r"^\s*```", "Remove the lines of backticks that came with the copy."),
    (r"\\", "In a path, write / for \\, or put it in single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
    (r"\{[^}]*$", "A table in braces must end on the line where it starts."),
    (r"=\s*[^\W\d]|=\s*[\d.]+\s*[*/+^(]", 'Put text and formulas in quotes, as in "d - 1".'),
    (r"\d\s*%", "Write a fraction, such as 0.05 for 5 %."),
]


def read_toml(path: Path) -> dict[str, Any]:
    data = first_bytes(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ProblemError(
            f"A problem file may have {MAX_BYTES:,} bytes. Keep bulk data in the model."
        )
    text = _PIECES.sub(_plain, plain_text(data, _from_code_page))
    code = _PIECES.sub(
        lambda piece: "\n" * piece[0].count("\n") + '""' if piece["kept"] else piece[0], text
    )
    if comma := _DECIMAL_COMMA.search(code):
        whole, fraction = (group for group in comma.groups() if group)
        line = code.count("\n", 0, comma.end() - 1) + 1
        raise ProblemError(f"Line {line}: {comma_cure(whole, fraction)}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError("Its brackets nest too deep. Flatten them.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        cure = next((cure for sign, cure in _CURES if re.search(sign, shown[:500])), "")
        if "overwrite" in str(error) or "twice" in str(error) or "Duplicate" in str(error):
            cure = "That name is given twice. Keep one."
        raise ProblemError(
            f"{error}: {shown.strip()[:100]!r} is not valid TOML. {cure}".rstrip()
        ) from None


def _from_code_page(data: bytes) -> str:
    code = _PIECES.sub(lambda piece: "" if piece[0][0] == "#" else piece[0], data.decode("latin-1"))
    with suppress(UnicodeDecodeError):  # only comments are in another encoding
        return code.encode("latin-1").decode("utf-8")
    if foreign := _NOT_WESTERN.search(code):
        line = code.count("\n", 0, foreign.start()) + 1
        raise ProblemError(f"Line {line} is in an encoding that cannot be told. Save it as UTF-8.")
    return western(data)


def _plain(piece: re.Match[str]) -> str:
    """One piece of the file as strict TOML has it. Text in plain quotes and comments stay."""
    kind, text = str(piece.lastgroup), piece[0]
    if kind in ("curly", "single"):
        return f"'{piece[kind]}'" if "'" not in piece[kind] else f'"{piece[kind]}"'
    if kind == "word":
        is_key = piece.string[piece.end() : piece.end() + 200].lstrip()[:1] in ("=", ".", "]")
        return f'"{text}"' if is_key and not text.isascii() else text
    if kind == "point":
        return "0." if piece.string[piece.end() : piece.end() + 1].isdigit() else ".0"
    return {"space": " ", "minus": "-"}.get(kind, text)
