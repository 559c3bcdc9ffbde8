"""Give a formula's names their meaning, and spell its arrays out as scalar terms."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, suggest
from rbdo.formulas.syntax import COMPARISONS, Node, parse, quoted
from rbdo.formulas.terms import CONDITIONS, ELEMENTARY, STATISTICS, Term, constant, difference, term

MAX_ELEMENTS = 200_000
MAX_MOMENT = 12
MAX_CVAR_LEVEL = 0.999999  # the far end of a rarer tail lies past what the rules reach
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "var": "variance"}
_REDUCTIONS = {"sum": "add", "prod": "multiply", "min": "min", "max": "max"}
_JOINS = {"any": "or", "all": "and"}
_ARGUMENTS = {
    **dict.fromkeys((*ELEMENTARY, "norm", "mean", "std", "variance", "initial"), 1),
    **dict.fromkeys(("probability", "beta"), 1),
    **dict.fromkeys(("pow", "hypot", "dot", "moment", "quantile", "cvar"), 2),
    "where": 3,
}
FUNCTIONS = (*_ARGUMENTS, *_REDUCTIONS, "any", "all")


def each(function: Callable[..., Any], *arrays: Any) -> Array:
    """`function` element by element, as an array of terms."""
    try:
        shape = np.broadcast_shapes(*map(np.shape, arrays))
    except ValueError:
        sizes = " and ".join(str(np.shape(array)) for array in arrays)
        raise ProblemError(f"Arrays of shapes {sizes} do not match. Index or sum one.") from None
    if np.prod(shape) > MAX_ELEMENTS:
        raise ProblemError(f"An array in a formula may have {MAX_ELEMENTS:,} elements at most.")
    found = np.empty(shape, dtype=object)
    spread = [np.broadcast_to(array, shape) for array in arrays]
    for index in np.ndindex(shape):
        found[index] = function(*(array[index] for array in spread))
    return found


def leaves(op: str, columns: Array) -> Array:
    """The "point" or "output" terms of some columns."""
    return each(lambda column: term(op, value=int(column)), columns)


class Binder:
    """Turns formulas into arrays of terms. `is_random` tells which leaves scatter."""

    def __init__(self, names: Mapping[str, Array], is_random: Callable[[Term], bool]) -> None:
        self.names = names
        self.is_random = is_random

    def response(self, text: str) -> Array:
        """A formula that has a value in each run."""
        tree = parse(text)
        with located(f"In {quoted(text)}"):
            return each(self.per_run, self.number(tree))

    def summary(self, text: str, tree: Node | None = None) -> Array:
        """A formula that has one value for each design. `tree` selects a part of it."""
        tree = tree or parse(text)
        with located(f"In {quoted(text)}"):
            return each(self.per_design, self.number(tree))

    def per_run(self, part: Term) -> Term:
        if part.parts(*STATISTICS, "initial"):
            raise ProblemError(
                "A statistic cannot stand inside a response or another statistic. "
                "Move it outside, as in mean(y) - mean(z)."
            )
        return part

    def per_design(self, part: Term) -> Term:
        for leaf in part.parts("point", "output"):
            if self.is_random(leaf):
                self.refuse_scatter(leaf)
        return part

    def refuse_scatter(self, leaf: Term) -> NoReturn:
        name = next(n for n, terms in self.names.items() if _reads(terms, leaf))
        raise ProblemError(
            f"{name!r} differs from run to run. Ask for a statistic of it, "
            f"such as mean({name}), or limit its risk: probability({name} > limit) <= 0.001."
        )

    def number(self, node: Node) -> Array:
        found = self.bind(node)
        for part in found.flat:
            if part.op in CONDITIONS:
                raise ProblemError("A condition is not a number. Put it in probability(...).")
            if part.op == "constant" and not np.isfinite(part.value):
                raise ProblemError("A part of it is too large or undefined. Check its numbers.")
        return found

    def condition(self, node: Node) -> Array:
        found = self.bind(node)
        if any(part.op not in CONDITIONS for part in found.flat):
            raise ProblemError("A condition is needed here. Compare two values, as in y > 14.")
        return found

    def truth(self, node: Node) -> Array:
        """A condition as the test of a where(). Here `==` may test a choice."""
        if node.kind in ("and", "or", "not"):
            return each(partial(term, node.kind), *map(self.truth, node.children))
        if node.kind in COMPARISONS:
            return each(partial(term, node.kind), *map(self.number, node.children))
        if node.kind == "list":
            return _stacked([self.truth(child) for child in node.children])
        if node.kind == "call" and node.value in _JOINS and node.children:
            return _reduced(_JOINS[node.value], *map(self.truth, node.children))
        return each(_as_truth, self.condition(node))

    def bind(self, node: Node) -> Array:
        kind, children = node.kind, node.children
        if kind == "number":
            return each(constant, node.value)
        if kind == "name":
            return self.look_up(node.value)
        if kind == "call":
            return self.call(_ALIASES.get(node.value, node.value), children)
        if kind == "index":
            return self.index(self.bind(children[0]), children[1:])
        if kind == "list":
            return _stacked([self.bind(child) for child in children])
        if kind in COMPARISONS:
            return each(partial(compare, kind), *map(self.number, children))
        if kind == "not":
            return each(_negated, self.condition(children[0]))
        if kind in ("and", "or"):
            join = partial(term, "all" if kind == "and" else "any")
            return each(join, *map(self.condition, children))
        return each(partial(term, kind), *map(self.number, children))

    def look_up(self, name: str) -> Array:
        if name in self.names:
            return self.names[name]
        if name in ("pi", "π"):
            return each(constant, np.pi)
        cure = "Write pi." if name.endswith(".pi") else suggest(name, self.names)
        raise ProblemError(f"The name {name!r} is unknown here. {cure}")

    def fixed(self, node: Node, what: str) -> float:
        found = self.number(node)
        if found.shape or found.item().op != "constant":
            raise ProblemError(f"{what} must be one fixed number.")
        return float(found.item().value)

    def whole(self, node: Node, what: str) -> int:
        number = self.fixed(node, what)
        if not number.is_integer():
            raise ProblemError(f"{what} must be a whole number, not {number:g}.")
        return int(number)

    def index(self, array: Array, subscripts: tuple[Node, ...]) -> Array:
        def position(node: Node) -> Any:
            if node.kind == "slice":
                return slice(*map(position, node.children))
            return None if node.kind == "omitted" else self.whole(node, "An index")

        where = tuple(map(position, subscripts))
        try:
            found = np.asarray(array[where], dtype=object)
        except (IndexError, ValueError, OverflowError):
            found = np.empty(0)
        if not found.size:
            held = f"an array of shape {array.shape}" if array.shape else "a single number"
            raise ProblemError(f"An index lies outside {held}. Indices start at 0.")
        return found

    def call(self, name: str, nodes: tuple[Node, ...]) -> Array:
        if name not in FUNCTIONS:
            raise ProblemError(f"There is no function {name!r}. {suggest(name, FUNCTIONS)}")
        if len(nodes) != _ARGUMENTS.get(name, len(nodes)):
            raise ProblemError(
                f"{name}() takes {_ARGUMENTS[name]} argument(s), not {len(nodes)}. "
                "If one holds a decimal comma, write a point."
            )
        if name in ("any", "all"):
            return _reduced(name, *map(self.condition, nodes))
        if name == "where":
            return each(partial(term, name), self.truth(nodes[0]), *map(self.number, nodes[1:]))
        if name in (*STATISTICS, "std", "probability"):
            return self.statistic(name, nodes)
        arguments = [self.number(node) for node in nodes]
        if name in ("min", "max") and len(arguments) > 1:
            return each(partial(term, name), *arguments)
        if name in _REDUCTIONS:
            return _reduced(_REDUCTIONS[name], *arguments)
        if name == "dot":
            return _dot(*arguments)
        if name == "norm":
            return each(_length, *arguments[0].flat)
        if name == "hypot":
            return each(_length, *arguments)
        if name == "initial":
            return each(lambda part: term("initial", self.per_design(part)), arguments[0])
        return each(partial(term, "power" if name == "pow" else name), *arguments)

    def statistic(self, name: str, nodes: tuple[Node, ...]) -> Array:
        level: float | None = None
        if name == "moment":
            level = self.whole(nodes[1], "The order of a moment")
            if not 1 <= level <= MAX_MOMENT:
                raise ProblemError(f"The order of a moment must be from 1 to {MAX_MOMENT}.")
        if name == "quantile":
            level = self.fixed(nodes[1], "The level of a quantile")
            if not 0 < level < 1:
                raise ProblemError("The level of a quantile lies between 0 and 1, such as 0.95.")
        if name == "cvar":
            level = self.fixed(nodes[1], "The level of cvar()")
            if not 0 < level <= MAX_CVAR_LEVEL:
                raise ProblemError(
                    f"The level of cvar() lies above 0 and up to {MAX_CVAR_LEVEL}. "
                    "For the mean of the largest 1 %, write 0.99."
                )
        of = self.condition(nodes[0]) if name in ("probability", "beta") else self.number(nodes[0])
        return each(lambda part: _statistic(name, self.per_run(part), level), of)


def _statistic(name: str, of: Term, level: float | None) -> Term:
    # The index is the primary statistic, as it stays well scaled where a probability is 0 or 1.
    if name == "probability":
        return term("chance", term("negative", term("beta", of)))
    if name == "std":
        return term("sqrt", term("variance", of))
    if name == "moment" and level == 1:
        return term("mean", of)
    return term(name, of, value=level)


def _reads(terms: Array, leaf: Term) -> bool:
    return any(part is leaf for part in terms.flat)


def compare(sign: str, left: Term, right: Term) -> Term:
    if sign == "==":
        raise ProblemError("A scattering value never equals another exactly. Use < or >.")
    low, high = (left, right) if sign[0] == "<" else (right, left)
    return term("not_above" if "=" in sign else "below", difference(low, high))


def _as_truth(condition: Term) -> Term:
    if condition.op in _JOINS:
        return term(_JOINS[condition.op], *map(_as_truth, condition.args))
    return term("<" if condition.op == "below" else "<=", condition.args[0], constant(0))


def _negated(condition: Term) -> Term:
    if condition.op in ("any", "all"):
        return term("all" if condition.op == "any" else "any", *map(_negated, condition.args))
    opposite = "not_above" if condition.op == "below" else "below"
    return term(opposite, term("negative", condition.args[0]))


def _stacked(items: list[Array]) -> Array:
    if len({item.shape for item in items}) > 1:
        raise ProblemError("The items of a list differ in size. Make them equal.")
    return np.stack(items)


def _reduced(op: str, *arrays: Array) -> Array:
    parts = [part for array in arrays for part in array.flat]
    return np.asarray(parts[0] if len(parts) == 1 else term(op, *parts), dtype=object)


def _length(*parts: Term) -> Term:
    return term("sqrt", term("add", *(term("multiply", part, part) for part in parts)))


def _dot(left: Array, right: Array) -> Array:
    if right.ndim == 2 and left.ndim == 1:
        left, right = right.T, left
    if right.ndim != 1 or left.shape[-1:] != right.shape:
        raise ProblemError(f"dot() cannot join arrays of shapes {left.shape} and {right.shape}.")
    products = each(partial(term, "multiply"), left, right)
    return each(partial(term, "add"), *np.moveaxis(products, -1, 0))
