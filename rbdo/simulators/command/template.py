"""Input decks with fields such as `{{load}}`, `{{area[3]:10}}` or `{{modulus:12.5E}}`."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError
from rbdo.formulas.syntax import canonical
from rbdo.simulators.model import Seed

_MOST_COLUMNS = 20  # CalculiX silently drops the rest of a number
_FIELD = re.compile(r"([-+]?)(\{\{(.*?)\}\})([eEdD][-+]?\d{1,3}(?![\w.]))?")
_PARTS = re.compile(
    r"\s*([\w.]+)\s*(?:\[([\d,\s]+)\])?\s*(?::\s*([<>]?)(\+?)(\d{0,3})(?:\.(\d{1,2}))?([eEfFgGd]?))?\s*"
)
# After a name, a bracket or another dash, a dash may be a hyphen, an operator or a comment mark.
_NO_SIGN_FOLLOWS = re.compile(r"(?:(?<![\w.])[^\W\d]\w*|[-+)\]])\Z")
_VALUE_FOLLOWS = re.compile(r"(?:^|[,;:=(\[])\s*\Z")
_POWER = re.compile(r" *(?:\*\*|\^) *[-\d.({]")


class Template:
    """A field with only a width holds as many digits as fit. A number that overflows is an error."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._fields = {found.start(): _Field.at(found) for found in _FIELD.finditer(text)}
        self.names = list(dict.fromkeys(field.name for field in self._fields.values()))

    def fill(self, values: Mapping[str, Any]) -> str:
        known = {canonical(name): value for name, value in values.items()}
        return _FIELD.sub(lambda found: self._fields[found.start()].filled(known), self.text)

    def coarse_fields(self, samples: Sequence[Mapping[str, Any]]) -> list[str]:
        """The fields that round by over 2 % of their value's scatter, or 0.1 % of a fixed value."""
        known = [{canonical(name): value for name, value in one.items()} for one in samples]
        coarse = []
        for field in dict.fromkeys(self._fields.values()):
            with suppress(ModelError):  # the run itself reports it
                values = np.array([field.value(one) for one in known])
                written = np.array([field.number(value) for value in values.tolist()], float)
                allowed = 0.02 * values.std() if np.ptp(values) else 0.001 * abs(values[0])
                if np.abs(written - values).max() > allowed:
                    coarse.append(field.text)
        return list(dict.fromkeys(coarse))


@dataclass(frozen=True)
class _Field:
    """A field, with the text around it that a solver reads as part of the same number."""

    text: str
    name: str
    index: tuple[int, ...]
    padding: str  # "<", ">", or "0" for zeros on the left
    plus: str
    width: int
    digits: int | None
    kind: str
    dash: str  # the "-" or "+" right before it, if any
    takes_sign: bool  # that dash is the number's own sign
    may_be_operand: bool  # as in `a -{{x}}`, where some sign must remain
    columns: int  # what is left for the number, of those that solvers read
    suffix: str  # the `E3` of `{{x}}E3`; after a fixed width it is the next column's text
    has_power: bool  # as in `{{x}}**2`

    @classmethod
    def at(cls, found: re.Match[str]) -> "_Field":
        deck, dash = found.string, found[1]
        name, index, align, plus, width, digits, kind = _parts(found).groups("")
        before = deck[deck.rfind("\n", 0, found.start()) + 1 : found.start()]
        suffix = found[4] or ""
        has_power = not width and bool(_POWER.match(deck, found.end()))
        takes_sign = bool(dash) and not has_power and not _NO_SIGN_FOLLOWS.search(before)
        # CalculiX drops blanks, so even the sign in `- {{x}}` takes one of its columns.
        stray_sign = not takes_sign and (before + dash).rstrip().endswith(("-", "+"))
        return cls(
            text=found[2],
            name=canonical(name),
            index=tuple(int(k) for k in re.findall(r"\d+", index)),
            padding="<" if align == "<" else "0" if width.startswith("0") else ">",
            plus=plus,
            width=int(width or 0),
            digits=int(digits) if digits else None,
            kind=kind,
            dash=dash,
            takes_sign=takes_sign,
            may_be_operand=not _VALUE_FOLLOWS.search(before),
            columns=_MOST_COLUMNS - stray_sign - (0 if width else len(suffix)),
            suffix=suffix,
            has_power=has_power,
        )

    def value(self, known: Mapping[str, Any]) -> float:
        try:
            return float(np.asarray(known[self.name])[self.index].item())
        except (IndexError, ValueError):
            shape = np.shape(known[self.name])
            raise ModelError(
                f"{self.text} is not one number of {self.name}, whose shape is {shape}."
            ) from None

    def filled(self, known: Mapping[str, Any]) -> str:
        """What replaces the field, its dash and its suffix."""
        if isinstance(known[self.name], Seed) and not self.kind:
            return replace(self, kind="d").filled(known)
        number = self.number(self.value(known))
        if self.width and self.takes_sign:
            return self._padded(self._signed(number), self.width + 1) + self.suffix
        if self.width:
            return self.dash + self._padded(number, self.width) + self.suffix
        number = _with_exponent(number, self.suffix)
        if self.takes_sign:
            return self._signed(number)
        return self.dash + (f"({number})" if self.has_power and number[0] == "-" else number)

    def number(self, value: float) -> str:
        """The value as text, short enough for the field and for the solver."""
        if self.takes_sign:  # the sign goes into the dash's column
            sign, size = "-" * (math.copysign(1, value) < 0), abs(value)
            found = self._shortened(size, self.columns - 1, "")
        else:
            sign, found = "", self._shortened(value, self.columns, self.plus)
        if not found or 0 < self.width < len(found):
            cure = "Widen it."
            if self.kind == "d" and not found:
                cure = f"Solvers read at most {_MOST_COLUMNS} columns; leave out the d."
            raise ModelError(f"{value!r} does not fit the field {self.text}. {cure}")
        return sign + found

    def _shortened(self, value: float, columns: int, plus: str) -> str:
        """The value in the field's format, less the digits beyond `columns`; "" if it cannot be."""
        if not math.isfinite(value):
            return repr(value)
        if self.kind == "d":
            whole = format(round(value), f"{plus}d")
            return whole if len(whole) <= columns else ""
        if self.digits is None and not self.kind:
            return _fitted(value, min(self.width or columns, columns), plus)
        digits = "" if self.digits is None else f".{self.digits}"
        asked = format(value, f"{plus}{digits}{self.kind}")
        return asked if len(asked) <= columns else _fitted(float(asked), columns, plus)

    def _signed(self, number: str) -> str:
        """The dash and the number's own sign as one sign, since no solver reads `--2`."""
        if (self.dash == "-") != number.startswith("-"):
            return "-" + number.removeprefix("-")
        keeps_plus = self.plus or self.dash == "+" or self.may_be_operand
        return ("+" if keeps_plus else "") + number.removeprefix("-")

    def _padded(self, number: str, width: int) -> str:
        if self.padding == "0":  # zeros count as columns of the number, and blanks do not
            number = number.zfill(min(width, self.columns))
        return number.ljust(width) if self.padding == "<" else number.rjust(width)


def _parts(found: re.Match[str]) -> re.Match[str]:
    parts = _PARTS.fullmatch(found[3])
    if not parts:
        line = found.string.count("\n", 0, found.start()) + 1
        raise ProblemError(
            f"Line {line}: {found[2]} is no field. Write {{{{name}}}}, {{{{name[0]}}}}, "
            "{{name:10}} for a width, or {{name:12.5E}} for a format."
        )
    return parts


def _with_exponent(number: str, suffix: str) -> str:
    """A number and the deck's exponent after it, with one exponent between them."""
    mantissa, _, own = number.upper().partition("E")
    if own and suffix:
        return f"{mantissa}{suffix[0]}{int(own) + int(suffix[1:]):+d}"
    return number + suffix


def _fitted(value: float, width: int, plus: str) -> str:
    """The most exact form within a width, or "" if none is within 1 % of the value.

    It keeps its decimal point, which Fortran needs.
    """
    forms = [
        format(value, plus),
        *(f"{value:{plus}#.{digits}{kind}}" for digits in range(16, -1, -1) for kind in "fE"),
    ]
    forms = [re.sub(r"E([+-])0", r"E\1", form) for form in forms if "." in form]
    fitting = [
        form
        for form in forms
        if len(form) <= width and abs(float(form) - value) <= abs(value) / 100
    ]
    return min(fitting, key=lambda form: abs(float(form) - value), default="")
