"""Frozen records as JSON and back, by the declared types of their fields.

A field may be a number, text, an enum, an array, a `Term`, an `InputsAtDesign`, another such record
(or one of a direct subclass) or named tuple, a tuple, list or mapping of these, or any of them or
None. A function, or a field that is marked `TRANSIENT`, comes back as None.
"""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign

TRANSIENT = {"transient": True}
"""The metadata of a field that is only a cache. Its readers work it out again where it is None."""
_CLASS = "its class"
_hints = cache(get_type_hints)


def _is_function(value: Any) -> bool:
    return callable(value) and not is_dataclass(value)


class Codec:
    """A term is stored as its place among the `terms`, which encoding extends."""

    def __init__(self, terms: Sequence[Term], inputs_at: Callable[[Array], InputsAtDesign]) -> None:
        self._terms = {term: k for k, term in enumerate(terms)}
        self._inputs_at = cache(lambda design: inputs_at(np.array(design, dtype=float)))

    def encoded(self, value: Any) -> Any:
        match value:
            case Enum():
                return value.name
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray():
                content = base64.b64encode(value.tobytes()).decode()
                return {"dtype": value.dtype.str, "shape": value.shape, "content": content}
            case Term():
                return self._terms.setdefault(value, len(self._terms))
            case InputsAtDesign():
                return [*value.design.tolist(), *value.case.tolist()]
            case Mapping():
                return [[self.encoded(key), self.encoded(item)] for key, item in value.items()]
            case list() | tuple():
                return [self.encoded(item) for item in value]
        if not is_dataclass(value):
            raise TypeError(f"A checkpoint cannot hold a {type(value).__name__}. See {__name__}.")
        kept = {f.name: getattr(value, f.name) for f in fields(value) if f.metadata != TRANSIENT}
        found = {
            name: None if _is_function(part) else self.encoded(part) for name, part in kept.items()
        }
        return found | {_CLASS: type(value).__name__}

    def decoded(self, data: Any, kind: Any, generic: type | None = None) -> Any:
        """`generic` is the type that a type variable in `kind` stands for."""
        kind = generic if isinstance(kind, TypeVar) else kind
        origin, arguments = get_origin(kind) or kind, get_args(kind)
        if data is None:
            return None
        if isinstance(data, dict) and data.keys() == {"dtype", "shape", "content"}:
            flat = np.frombuffer(base64.b64decode(data["content"]), data["dtype"])
            return flat.reshape(data["shape"]).copy()
        if origin is UnionType or NoneType in arguments:
            return self.decoded(data, next(one for one in arguments if one is not NoneType))
        if origin is Term:
            return list(self._terms)[data]
        if origin is InputsAtDesign:
            return self._inputs_at(tuple(data))
        if isinstance(origin, type) and issubclass(origin, Enum):
            return origin[data]
        if is_dataclass(origin) and isinstance(origin, type):
            own = {one.__name__: one for one in origin.__subclasses__()}.get(data[_CLASS], origin)
            hints, names = _hints(own), data.keys() - {_CLASS}
            return own(**{name: self.decoded(data[name], hints[name], generic) for name in names})
        return self._collection(data, origin, arguments) if isinstance(data, list) else data

    def _collection(self, data: list[Any], origin: Any, arguments: tuple[Any, ...]) -> Any:
        if origin in (Mapping, dict, Any):  # of all collections, only a mapping may be of any type
            of_key, of_item = arguments or (Any, Any)
            return {self.decoded(key, of_key): self.decoded(item, of_item) for key, item in data}
        if hasattr(origin, "_fields"):
            return origin(*map(self.decoded, data, _hints(origin).values()))
        if not arguments:
            raise TypeError(f"A checkpoint needs the type of the items of a {origin.__name__}.")
        kinds = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(data)
        return (list if origin is list else tuple)(map(self.decoded, data, kinds))
