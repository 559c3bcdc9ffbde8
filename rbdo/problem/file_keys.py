"""The checks that every key of a problem file passes."""

from collections.abc import Iterable
from typing import Any

from rbdo.errors import ProblemError, suggest

_KINDS = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}


def typed(key: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise ProblemError(f"{key} must be {_KINDS[kind]}, not {value!r}.")
    return value


def table(
    key: str, value: Any, known: Iterable[str], required: Iterable[str] = ()
) -> dict[str, Any]:
    names = list(known)
    for name in typed(key, value, dict):
        if name not in names:
            raise ProblemError(
                f"{key}{'.' * bool(key)}{name}: this key is unknown. {suggest(name, names)}"
            )
    for name in required:
        if name not in value:
            raise ProblemError(f"{key}: the key {name!r} is missing. Add it.")
    return value


def texts(key: str, value: Any) -> list[str]:
    return [typed(f"Each item of {key}", item, str) for item in typed(key, value, list)]
