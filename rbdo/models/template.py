"""Input decks with fields such as `{{load}}`, `{{area[3]:10}}` or `{{modulus:12.5E}}`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.formulas.syntax import canonical

_FIELD = re.compile(r"\{\{(.*?)\}\}")
_PARTS = re.compile(
    r"\s*(\w+)\s*(?:\[([\d,\s]+)\])?\s*(?::\s*([<>]?\+?(\d{0,3})(\.\d{1,2})?([eEfFgGd]?)))?\s*"
)


class Template:
    """A field with only a width holds as many digits as fit. A number that overflows is an error."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names = list(
            dict.fromkeys(canonical(self._parts(f)[1]) for f in _FIELD.finditer(text))
        )

    def _parts(self, field: re.Match[str]) -> re.Match[str]:
        parts = _PARTS.fullmatch(field[1])
        if not parts:
            line = self.text.count("\n", 0, field.start()) + 1
            raise ProblemError(
                f"Line {line}: {field[0]} is no field. Write {{{{name}}}}, {{{{name[0]}}}}, "
                "{{name:10}} for a width, or {{name:12.5E}} for a format."
            )
        return parts

    def fill(self, values: Mapping[str, Any]) -> str:
        known = {canonical(name): value for name, value in values.items()}

        def text(field: re.Match[str]) -> str:
            name, index, spec, width, digits, kind = self._parts(field).groups("")
            where = tuple(int(k) for k in re.findall(r"\d+", index))
            try:
                value = float(np.asarray(known[canonical(name)])[where].item())
            except (IndexError, ValueError):
                shape = np.shape(known[canonical(name)])
                raise ModelError(
                    f"{field[0]} is not one number of {name}, whose shape is {shape}."
                ) from None
            if digits or kind:
                found = format(round(value) if kind == "d" else value, spec)
            else:
                found = format(
                    _fitted(value, int(width or 30)), f"{'<' if '<' in spec else '>'}{width}"
                )
            if width and len(found) > int(width):
                raise ModelError(f"{value!r} does not fit the field {field[0]}. Widen it.")
            return found

        return _FIELD.sub(text, self.text)


def _fitted(value: float, width: int) -> str:
    """The most exact form within a width. It keeps its decimal point, which Fortran needs."""
    forms = [
        repr(value),
        *(f"{value:#.{digits}{kind}}" for digits in range(16, -1, -1) for kind in "fE"),
    ]
    forms = [re.sub(r"E([+-])0", r"E\1", form) for form in forms if "." in form]
    fitting = [
        form
        for form in forms
        if len(form) <= width and abs(float(form) - value) <= abs(value) / 100
    ]
    return min(fitting, key=lambda form: abs(float(form) - value), default=repr(value))
