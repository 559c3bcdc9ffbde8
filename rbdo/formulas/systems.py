"""The comparisons that the event of a probability is made of, each with the user's own text."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.binding import Binder, compare, each
from rbdo.formulas.syntax import COMPARISONS, Node, parse
from rbdo.formulas.terms import Term
from rbdo.formulas.wording import worded

_MARKS = re.compile(r"[<>=]=|[<>≤≥()\[\],]|(?<![\w.:])(?:and|or|not)(?![\w.:])")
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "≤": ">", "≥": "<"}
_JOINS = {"or": "any", "and": "all", "any": "any", "all": "all"}
_DUAL = {"any": "all", "all": "any"}


class Side(NamedTuple):
    """Its `text` is None where the user wrote none for it alone, as for an element of abs(y)."""

    term: Term
    text: str | None


class Part(NamedTuple):
    """One scalar comparison. `link` is its sign as typed, with the blanks around it."""

    left: Side
    sign: str
    link: str
    right: Side
    is_negated: bool

    @property
    def condition(self) -> Term:
        """As written, whatever `not` stands before it."""
        return compare(self.sign, self.left.term, self.right.term)

    def text(self, labels: Mapping[Term, str], opposite: bool = False) -> str:
        left, right = (side.text or worded(side.term, labels) for side in (self.left, self.right))
        typed = self.link.strip()
        return (
            left + (self.link.replace(typed, _OPPOSITE[typed]) if opposite else self.link) + right
        )


class System:
    """`joins` holds "any", "all" or both, once each `not` is moved in to the `parts`."""

    def __init__(self, parts: list[Part], joins: frozenset[str] = frozenset()) -> None:
        self.parts, self.joins = parts, joins

    @classmethod
    def joined(cls, join: str, *members: "System") -> "System":
        if len(members) == 1:
            return members[0]
        joins = frozenset([join]).union(*(member.joins for member in members))
        return cls([part for member in members for part in member.parts], joins)


class Systems:
    """Those of one formula."""

    def __init__(self, text: str, binder: Binder) -> None:
        self._binder, self._typed = binder, dict(_typed_comparisons(text))
        events = {node: self._walk(node, False) for node in _events(parse(text))}
        every = [system for array in events.values() for system in array.flat]
        self._only = every[0] if len(every) == 1 else None
        self._by_event: dict[Term, System] = {}
        if len(every) > 1 and any(system.joins for system in every):
            for node, array in events.items():
                bound = map(binder.per_run, binder.condition(node).flat)
                self._by_event.update(zip(bound, array.flat, strict=True))

    def of(self, event: Term) -> System | None:
        """None for an event of one comparison."""
        found = self._only or self._by_event.get(event)
        return found if found and found.joins else None

    def _walk(self, node: Node, is_negated: bool) -> Array:
        """A system for each element of a condition."""
        if node.kind == "not":
            return self._walk(node.children[0], not is_negated)
        if node.kind in COMPARISONS:
            left, link, right = self._typed.get(node, (None, f" {node.kind} ", None))
            sides = map(self._sides, node.children, (left, right))
            return each(
                lambda one, other: _split(Part(one[0], node.kind, link, other[0], is_negated)),
                *sides,
            )
        if node.kind == "index":
            return self._binder.index(self._walk(node.children[0], is_negated), node.children[1:])
        members = [self._walk(child, is_negated) for child in node.children]
        if node.kind == "list":
            return np.stack(members)
        join = _JOINS[node.value or node.kind]
        joined = partial(System.joined, _DUAL[join] if is_negated else join)
        if node.kind == "call":
            return np.array(joined(*(one for array in members for one in array.flat)), dtype=object)
        return each(joined, *members)

    def _sides(self, node: Node, text: str | None) -> Array:
        """Each element holds a list of one side, since NumPy would take a bare tuple apart."""
        terms = self._binder.number(node)
        found = np.empty(terms.shape, dtype=object)
        for index in np.ndindex(terms.shape):
            own = f"{text}{list(index)}" if text and node.kind == "name" else None
            found[index] = [Side(terms.item(index), own if index else text)]
        return found


def _split(part: Part) -> System:
    """The greatest of some values exceeds a limit if any of them does, and so on."""
    for place, side in (("left", part.left), ("right", part.right)):
        if side.term.op in ("max", "min"):
            exceeds = (part.sign[0] == ">") == (place == "left")
            join = "any" if exceeds == (side.term.op == "max") else "all"
            values = [Side(one, None) for one in side.term.args if one.op != "constant"]
            if len(values) > 1:
                own = (
                    part._replace(left=value) if place == "left" else part._replace(right=value)
                    for value in values
                )
                return System.joined(_DUAL[join] if part.is_negated else join, *map(_split, own))
    return System([part])


def _events(node: Node) -> Iterator[Node]:
    if node.kind == "call" and node.value in ("probability", "beta"):
        yield node.children[0]
    elif node.value != "initial":
        for child in node.children:
            yield from _events(child)


def _typed_comparisons(text: str) -> Iterator[tuple[Node, tuple[str, str, str]]]:
    """The tree of each comparison, with its left side, its sign and its right side as typed."""
    # For each open bracket: where the side before a sign began, that sign, and where the next began.
    levels: list[tuple[int, re.Match[str] | None, int]] = [(0, None, 0)]
    for mark in _MARKS.finditer(f"{text},"):
        if mark[0] in "([":
            levels.append((0, None, mark.end()))
            continue
        first, sign, start = levels.pop()
        if sign and sign[0] in _OPPOSITE:
            whole = text[first : mark.start()].strip()
            left, right = text[first : sign.start()].strip(), text[start : mark.start()].strip()
            with suppress(ProblemError):  # a look-alike of a sign, which only the parser knows
                yield parse(whole), (left, whole[len(left) : len(whole) - len(right)], right)
        if mark[0] not in ")]" or not levels:
            levels.append((start, mark if mark[0][0] in "<>=≤≥" else None, mark.end()))
