"""What a function reads, writes and imports, as far as its code shows."""

import dis
import itertools
import re
from pathlib import Path
from types import CodeType

from rbdo.simulators.neighbours import module_files, with_neighbours

_WRITING = re.compile(r"[aw][bt+]{0,2}|write_text|write_bytes|touch|unlink")


def _with_inner(code: CodeType) -> list[CodeType]:
    inner = [part for part in code.co_consts if isinstance(part, CodeType)]
    return [code, *(deeper for part in inner for deeper in _with_inner(part))]


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for part in _with_inner(code) for step in dis.get_instructions(part)]


def names_used(code: CodeType) -> list[str]:
    return [name for part in _with_inner(code) for name in part.co_names]


def attribute_names(code: CodeType) -> set[str]:
    """The names that only ever follow a dot, and so mean no global variable."""
    named = [step for step in _steps(code) if step.opcode in dis.hasname]
    plain = {step.argval for step in named if not step.opname.endswith(("_ATTR", "_METHOD"))}
    return {step.argval for step in named} - plain


def names_written(code: CodeType) -> set[str]:
    """The names in `open(name, "a")`, `name.write_text(...)` and the like: logs, not data."""
    uses = [s for s in _steps(code) if s.argval != "open"]
    return {
        use.argval
        for use, after in itertools.pairwise(uses)
        if use.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
        and after.opname in ("LOAD_CONST", "LOAD_METHOD", "LOAD_ATTR")
        and _WRITING.fullmatch(str(after.argval))
    }


def neighbours_imported(code: CodeType) -> list[Path]:
    """The neighbours that a function imports only when it runs."""
    folder = Path(code.co_filename).absolute().parent
    places = [
        folder.joinpath(*s.argval.split(".")) for s in _steps(code) if s.opname == "IMPORT_NAME"
    ]
    sources = [file for place in places for file in module_files(place)]
    return [file for source in sources for file in with_neighbours(source)]
