"""Digests that change when a model does, so that stored runs are never taken for another's."""

import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})


def digest(*parts: Any) -> str:
    """A digest of plain data, of files given as paths, and of functions with what they read."""
    found = hashlib.sha256()
    for piece in _pieces(parts, {}):
        found.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        found.update(b"\0")
    return found.hexdigest()


def users_file(module: Any) -> Path | None:
    """A module's file, unless it is part of Python, of rbdo or of an installed library."""
    file = getattr(module, "__file__", None)
    name = getattr(module, "__name__", "")
    installed = not file or file.startswith(_LIBRARIES) or "site-packages" in file
    return None if installed or name.partition(".")[0] == "rbdo" else Path(str(file))


def _is_users(owner: Any) -> bool:
    name = getattr(owner, "__module__", None)
    return (
        name == "__main__" or name not in sys.modules or users_file(sys.modules[name]) is not None
    )


def _pieces(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (repr(value.shape), value.tobytes())
    elif isinstance(value, Path):
        if value.is_file():
            with value.open("rb") as file:
                yield hashlib.file_digest(file, "sha256").digest()
    elif id(value) not in seen:
        seen[id(value)] = value
        yield str(getattr(value, "__qualname__", type(value).__qualname__))
        for part in _parts(value):
            yield from _pieces(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, ModuleType):
        return [users_file(value)]
    if isinstance(value, FunctionType):
        cells = [
            cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)[-8:]
        ]
        read = (
            [value.__globals__.get(name) for name in _names(value.__code__)]
            if _is_users(value)
            else []
        )
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *read]
    if isinstance(value, type):
        return [part for part in vars(value).values() if callable(part)] if _is_users(value) else []
    own = _is_users(type(value)) or type(value).__module__.startswith("rbdo.problems")
    return [type(value), getattr(value, "__dict__", None)] if own else []


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]
