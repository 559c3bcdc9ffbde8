"""Digests that change when a model does, so that stored runs are never taken for another's."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from rbdo.simulators.bytecode import attribute_names, names_used, names_written, neighbours_imported
from rbdo.simulators.neighbours import users_file, with_neighbours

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
_open_models = ContextVar[tuple[int, ...]]("open_models", default=())
_as_formerly = ContextVar("as_formerly", default=False)


class Digest(str):
    """A digest, with that of each file that went into it."""

    files: dict[Path, bytes]


@dataclass(frozen=True)
class Snapshot:
    """A file as it was at one time."""

    path: Path
    content: bytes

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        return cls(path.absolute(), file_digest(path))


def digest(*parts: Any) -> Digest:
    """A digest of plain data, of files given as paths, and of functions with what they read."""
    found, files = hashlib.sha256(), dict[Path, bytes]()
    for piece in _pieces(parts, {}, files):
        found.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        found.update(b"\0")
    text = Digest(found.hexdigest())
    text.files = files
    return text


@contextlib.contextmanager
def former_digests() -> Iterator[None]:
    """Digests as older stores hold them, in which `a.b` also reads a global variable `b`."""
    token = _as_formerly.set(True)
    try:
        yield
    finally:
        _as_formerly.reset(token)


def in_former_digests() -> bool:
    return _as_formerly.get()


def file_digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def with_contents(paths: Sequence[Path]) -> list[Path]:
    """Files, and folders with all that they hold but for logs and caches."""
    found: list[Path] = []
    for path in paths:
        inside = [file for file in path.rglob("*") if not file.name.endswith((".log", ".pyc"))]
        if in_former_digests():
            found += [path, *sorted(inside)]
        else:  # Windows would sort without regard to case; ~$ marks a file that Office has open
            inside = [file for file in inside if not file.name.startswith("~$")]
            found += [path, *sorted(inside, key=lambda file: file.parts)]
    return found


def _is_users(owner: Any) -> bool:
    name = getattr(owner, "__module__", None)
    return (
        name == "__main__" or name not in sys.modules or users_file(sys.modules[name]) is not None
    )


def _pieces(
    value: Any, seen: dict[int, tuple[int, Any]], files: dict[Path, bytes]
) -> Iterator[str | bytes]:
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        files |= value.files if isinstance(value, Digest) else {}
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (repr(value.shape), value.tobytes())
    elif isinstance(value, Path):
        if value.is_file():
            yield from _pieces(Snapshot.of(value), seen, files)
    elif isinstance(value, Snapshot):
        files[value.path] = value.content
        yield value.content
    elif id(value) not in seen:
        seen[id(value)] = (len(seen), value)
        yield str(getattr(value, "__qualname__", type(value).__qualname__))
        for part in _parts(value):
            yield from _pieces(part, seen, files)
    elif not isinstance(value, ModuleType) and not (isinstance(value, tuple) and not value):
        yield f"again {seen[id(value)][0]}"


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
        return _function_parts(value)
    if isinstance(value, type):
        members = [p for n, p in vars(value).items() if callable(p) or not n.startswith("__")]
        return [*members, *filter(_is_users, value.__bases__)] if _is_users(value) else []
    return _object_parts(value)


def _function_parts(function: FunctionType) -> list[Any]:
    code = function.__code__
    held = zip(code.co_freevars, function.__closure__ or (), strict=True)
    named = [(name, cell.cell_contents) for name, cell in held if "empty" not in repr(cell)[-8:]]
    imported: list[Path] = []
    if _is_users(function):
        unread = set() if in_former_digests() else attribute_names(code)
        named += [
            (n, None if n in unread else function.__globals__.get(n)) for n in names_used(code)
        ]
        written = names_written(code)
        named = [
            (n, v)
            for n, v in named
            if not (isinstance(v, Path) and (n in written or v.suffix == ".log"))
        ]
        imported = neighbours_imported(code)
    values = [value for _, value in named]
    return [code, function.__defaults__, function.__kwdefaults__, *values, *imported]


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
        return [value.__wrapped__]
    if _is_users(kind) or kind.__module__.startswith("rbdo.problems") or kind is SimpleNamespace:
        return [kind, object.__getstate__(value)]
    if kind.__module__.startswith("rbdo.") and callable(getattr(kind, "fingerprint", None)):
        return _model_parts(value)
    if kind.__module__.partition(".")[0] in _DATA_LIBRARIES and not _is_random_state(kind):
        with contextlib.suppress(Exception):
            return [value.__reduce_ex__(4)[1:3]]
    return []


def _model_parts(model: Any) -> list[Any]:
    """A model's own function may refer back to the model."""
    if id(model) in _open_models.get():
        return []
    token = _open_models.set((*_open_models.get(), id(model)))
    try:
        return [model.fingerprint()]
    finally:
        _open_models.reset(token)


def _is_random_state(kind: type) -> bool:
    """SciPy's distributions hold NumPy's global generator, which each process seeds anew."""
    return kind.__module__.startswith("numpy.random")
