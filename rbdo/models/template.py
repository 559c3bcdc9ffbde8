"""Input decks with fields such as `{{load}}`, `{{area[3]:10}}` or `{{modulus:12.5E}}`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.formulas.syntax import canonical

_FREE_WIDTH = 20  # CalculiX silently drops what comes after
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
        return _FIELD.sub(lambda field: self._filled(field, known)[1], self.text)

    def coarse_fields(self, samples: Sequence[Mapping[str, Any]]) -> list[str]:
        """The fields that round by over 2 % of their value's scatter, or 0.1 % of a fixed value."""
        known = [{canonical(name): value for name, value in one.items()} for one in samples]
        coarse = []
        for field in {field[0]: field for field in _FIELD.finditer(self.text)}.values():
            with suppress(ModelError):  # the run itself reports it
                values, written = np.array([self._filled(field, one) for one in known], float).T
                allowed = 0.02 * values.std() if np.ptp(values) else 0.001 * abs(values[0])
                if np.abs(written - values).max() > allowed:
                    coarse.append(field[0])
        return coarse

    def _filled(self, field: re.Match[str], known: Mapping[str, Any]) -> tuple[float, str]:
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
            if "<" in spec:  # zeros after a number would change it
                spec = re.sub(r"^(<\+?)0+", r"\1", spec)
            found = format(round(value) if kind == "d" else value, spec.replace(">", ""))
        else:
            pad = str.ljust if "<" in spec else str.zfill if width.startswith("0") else str.rjust
            found = pad(_fitted(value, int(width or _FREE_WIDTH)), int(width or 0))
        if width and len(found) > int(width):
            raise ModelError(f"{value!r} does not fit the field {field[0]}. Widen it.")
        return value, found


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
