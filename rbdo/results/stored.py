"""Dataclasses to JSON and back, and files that are never left half written."""

import contextlib
import errno
import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from rbdo.errors import ProblemError, write_cure

_PAUSES = (0.01, 0.05, 0.15, 0.3, 0.5)  # seconds


def encode(value: Any) -> Any:
    """Plain JSON data. A number that is not finite becomes null."""
    if is_dataclass(value):
        return {f.name: encode(getattr(value, f.name)) for f in fields(value) if f.name[0] != "_"}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def decode(kind: Any, data: Any) -> Any:
    """The inverse of `encode`, led by type annotations. Unknown keys are passed over."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union) and arguments[1:] == (type(None),):
        return None if data is None else decode(arguments[0], data)
    if is_dataclass(kind) and isinstance(kind, type):
        hints = get_type_hints(kind)
        return kind(
            **{k: decode(hints[k], v) for k, v in data.items() if k in hints and k[0] != "_"}
        )
    if origin is list:
        return [decode(arguments[0], item) for item in data]
    if origin in (dict, Mapping):
        return {key: decode(arguments[1], item) for key, item in data.items()}
    if kind is float:
        return math.nan if data is None else float(data)
    if isinstance(data, list):
        array = np.array(data)
        return array if array.dtype.kind in "iuf" else array.astype(float)
    return data


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        if path.is_dir():  # Windows would only deny access
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        once_free(path, lambda: os.replace(partial, path))
    except OSError as error:
        raise ProblemError(f"Cannot write {path}: {error.strerror}. {write_cure(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def once_free(path: Path, change: Callable[[], None]) -> None:
    """Replace or remove a file, which Windows refuses while any program has it open.

    A browser or a virus scanner lets go in a moment. A spreadsheet does not.
    """
    for pause in _PAUSES:
        try:
            return change()
        except PermissionError as error:
            if not (hasattr(error, "winerror") and os.access(path, os.W_OK)):
                raise
            time.sleep(pause)
    raise ProblemError(
        f"Cannot replace {path}: another program, such as Excel, has it open, or you may not change "
        "it. Close it there, and repeat the command. Stored runs are kept, and --resume uses them."
    )
