"""Digests that change when a model does, so that stored runs are never taken for another's."""

import ast
import contextlib
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})
# Their objects are data, such as tables and splines. Others, such as loggers, hold passing state.
_DATA_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "sklearn",
    "pint",
    "array",
    "decimal",
    "fractions",
)


def digest(*parts: Any) -> str:
    """A digest of plain data, of files given as paths, and of functions with what they read."""
    found = hashlib.sha256()
    for piece in _pieces(parts, {}):
        found.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        found.update(b"\0")
    return found.hexdigest()


def with_neighbours(file: Path) -> list[Path]:
    """A Python file, and those in its folder that it imports, directly or not."""
    found: dict[Path, None] = {}

    def visit(source: Path) -> None:
        if source.is_file() and source not in found:
            found[source] = None
            for place in _imported(source, file.parent):
                visit(place.with_name(f"{place.name}.py"))
                visit(place / "__init__.py")

    visit(file)
    return list(found)


def _imported(source: Path, folder: Path) -> Iterator[Path]:
    """Where each module that a file imports would lie, were it in `folder`."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # a solver's script may be for another Python
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            home = source.parents[level - 1] if level else folder
            package = home.joinpath(*(getattr(node, "module", None) or "").split("."))
            yield package
            yield from (package.joinpath(*alias.name.split(".")) for alias in node.names)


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
        file = users_file(value)
        return list(with_neighbours(file)) if file else [None]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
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
        members = [p for n, p in vars(value).items() if callable(p) or not n.startswith("__")]
        return [*members, *filter(_is_users, value.__bases__)] if _is_users(value) else []
    return _object_parts(value)


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
        return [value.__wrapped__]
    if _is_users(kind) or kind.__module__.startswith("rbdo.problems") or kind is SimpleNamespace:
        return [kind, object.__getstate__(value)]
    if kind.__module__.startswith("rbdo.") and callable(getattr(kind, "fingerprint", None)):
        return [value.fingerprint()]
    if kind.__module__.partition(".")[0] in _DATA_LIBRARIES and not _is_random_state(kind):
        with contextlib.suppress(Exception):
            return [value.__reduce_ex__(4)[1:3]]
    return []


def _is_random_state(kind: type) -> bool:
    """SciPy's distributions hold NumPy's global generator, which each process seeds anew."""
    return kind.__module__.startswith("numpy.random")


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]
