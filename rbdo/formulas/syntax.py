"""Parse a formula into a tree.

The grammar is Python's arithmetic. It has its own parser so that `yield` and `lambda` can name
inputs, `^` is a power, and no part of a formula can reach a Python object.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from rbdo.errors import ProblemError, comma_cure

MAX_LENGTH = 100_000
MAX_DEPTH = 50
COMPARISONS = ("<=", ">=", "==", "<", ">")
KEYWORDS = ("and", "or", "not")

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d_]\w*)*"
_NAME = rf"{_DOTTED}(?::\w+(?:\.[^\W\d_]\w*)*)*"
# Directly within an index a colon makes a slice. Elsewhere it is part of a name, as in OpenMDAO.
_TOKEN, _TOKEN_IN_INDEX = (
    re.compile(
        r"(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
        rf"|(?P<name>{name})|(?P<sign>\*\*|<=|>=|==|[-+*/<>()\[\],:@])|(?P<other>\S)"
    )
    for name in (_NAME, _DOTTED)
)
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "≤": "<=", "≥": ">="}
    | {"²": "**2", "³": "**3"}
)
_CURES = {
    "=": "Compare with <=, >= or ==.",
    "&": "Write 'and'.",
    "|": (
        "For either of two events, write 'or'. For the probability of A given B, write "
        "probability(A and B) / probability(B)."
    ),
    "!": "Write 'not'.",
    "%": "Write a fraction, such as 0.05 for 5 %.",
    ".": "A dot only joins names of letters, digits and underscores; write sqrt(x), not np.sqrt(x).",
}


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "call", "list", "index", "slice", "omitted" or an operator."""

    kind: str
    children: tuple["Node", ...] = ()
    value: Any = None

    def names(self) -> Iterator[str]:
        """Every name that the formula reads."""
        if self.kind == "name":
            yield self.value
        for child in self.children:
            yield from child.names()


def canonical(name: str) -> str:
    """One spelling for names that look alike, the same that Python gives to arguments."""
    return unicodedata.normalize("NFKC", name)


def is_name(name: Any) -> bool:
    """Whether a formula can read it: `load`, `bars.load` or `aircraft:wing:span`."""
    if not isinstance(name, str) or name in KEYWORDS:
        return False
    whole = name.replace(".", "_").replace(":", "_")
    return name.isidentifier() or (whole.isidentifier() and bool(re.fullmatch(_NAME, name)))


def quoted(text: str) -> str:
    """A formula as messages show it."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def parse(text: str) -> Node:
    """The tree of a formula, or a ProblemError that points at the mistake."""
    if not isinstance(text, str):
        raise ProblemError(f"A formula is text in quotes, not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise ProblemError(
            f"A formula may have {MAX_LENGTH:,} characters, and this one has {len(text):,}. "
            "Move the work into a Python model."
        )
    return _Parser(text).formula()


def compared_sides(constraint: str) -> list[str]:
    """The formulas that a constraint compares, as written."""
    sides, depth = [""], 0
    for piece in re.split(r"([<>=]=|[<>≤≥()\[\]]|(?<![\w.:])and(?![\w.:]))", constraint):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if not depth and piece in (*COMPARISONS, "≤", "≥", "and"):
            sides.append("")
        else:
            sides[-1] += piece
    return [side.strip() for side in sides] if len(sides) > 1 else []


def _tokens(text: str) -> list[tuple[str, str]]:
    """The kind and the text of each token."""
    found: list[tuple[str, str]] = []
    patterns, end, after_value = [_TOKEN], 0, False
    while match := patterns[-1].search(text, end):
        kind, token, end = str(match.lastgroup), match.group(), match.end()
        if token in ("(", "["):
            patterns.append(_TOKEN_IN_INDEX if token == "[" and after_value else _TOKEN)
        elif token in (")", "]") and len(patterns) > 1:
            patterns.pop()
        after_value = token in (")", "]") or (kind == "name" and token not in KEYWORDS)
        found.append((kind, token))
    return [*found, ("end", "")]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.plain = canonical(text.translate(_TYPOGRAPHY))
        self.tokens = _tokens(self.plain)
        self.position = 0
        self.depth = 0

    def formula(self) -> Node:
        tree = self.either()
        if self.tokens[self.position][0] != "end":
            raise self.unexpected("Put an operator between values, as in 2 * x.")
        return tree

    def unexpected(self, cure: str) -> ProblemError:
        kind, token = self.tokens[self.position]
        if token == "," and (comma := re.search(r"(\d+),(\d+)", self.plain)):
            cure = comma_cure(*comma.groups())
        what = "ends too soon" if kind == "end" else f"has an unexpected {token!r}"
        return ProblemError(f"The formula {quoted(self.text)} {what}. {_CURES.get(token, cure)}")

    def take(self, *wanted: str) -> str | None:
        token = self.tokens[self.position][1]
        if token not in wanted:
            return None
        self.position += 1
        return token

    def close(self, bracket: str) -> None:
        if not self.take(bracket):
            raise self.unexpected(f"A {bracket!r} or an operator is missing.")

    def deepen(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ProblemError(
                f"The formula {quoted(self.text)} nests more than {MAX_DEPTH} deep. "
                "Split it into named responses."
            )

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.deepen()
        node = rule()
        self.depth -= 1
        return node

    def separated(self, separator: str, rule: Callable[[], Node]) -> tuple[Node, ...]:
        parts = [rule()]
        while self.take(separator):
            parts.append(rule())
        return tuple(parts)

    def either(self) -> Node:
        return _joined("or", self.separated("or", self.both))

    def both(self) -> Node:
        return _joined("and", self.separated("and", self.comparison))

    def comparison(self) -> Node:
        if self.take("not"):
            return Node("not", (self.nested(self.comparison),))
        left, links = self.sum(), []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            links.append(Node(sign, (left, right)))
            left = right
        return _joined("and", tuple(links)) if links else left

    def sum(self) -> Node:
        parts = [self.product()]
        while sign := self.take("+", "-"):
            part = self.product()
            parts.append(part if sign == "+" else Node("negative", (part,)))
        return _joined("add", tuple(parts))

    def product(self) -> Node:
        above, below, depth = [self.signed()], list[Node](), self.depth
        while sign := self.take("*", "/", "@"):
            if sign == "@":
                self.deepen()
                above, below = [Node("call", (_ratio(above, below), self.signed()), "dot")], []
            else:
                (above if sign == "*" else below).append(self.signed())
        self.depth = depth
        return _ratio(above, below)

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else Node("negative", (operand,))
        base, depth = self.atom(), self.depth
        while self.take("["):
            self.deepen()
            base = Node("index", (base, *self.separated(",", self.subscript)))
            self.close("]")
        self.depth = depth
        return Node("power", (base, self.nested(self.signed))) if self.take("**") else base

    def subscript(self) -> Node:
        def bound() -> Node:
            omitted = self.tokens[self.position][1] in (":", ",", "]")
            return Node("omitted") if omitted else self.sum()

        parts = self.separated(":", bound)
        if len(parts) > 3 or parts == (Node("omitted"),):
            raise self.unexpected("Index as x[0] or x[1:3].")
        return _joined("slice", parts)

    def atom(self) -> Node:
        kind, token = self.tokens[self.position]
        if self.take("("):
            inner = self.nested(self.either)
            self.close(")")
            return inner
        if self.take("["):
            return Node("list", self.items("]"))
        if kind not in ("number", "name") or token in KEYWORDS:
            raise self.unexpected("A number, a name or a bracket belongs there.")
        self.position += 1
        if kind == "number":
            return Node("number", value=float(token.replace("_", "")))
        if not self.take("("):
            return Node("name", (), token)
        if "." in token:
            raise ProblemError(f"The formula {quoted(self.text)} calls {token!r}. {_CURES['.']}")
        return Node("call", self.items(")"), token)

    def items(self, bracket: str) -> tuple[Node, ...]:
        found = self.separated(",", lambda: self.nested(self.either))
        self.close(bracket)
        return found


def _joined(kind: str, parts: tuple[Node, ...]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, parts)


def _ratio(above: list[Node], below: list[Node]) -> Node:
    top = _joined("multiply", tuple(above))
    return Node("divide", (top, _joined("multiply", tuple(below)))) if below else top
