"""Scalar terms: what a formula becomes once its names and shapes are known.

A condition is a term too. Its value is a margin that is negative where the condition holds.
Only the test of a "where" is a truth instead: 1, 0, or NaN where it is undefined.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import special

from rbdo.arrays import COMPLEX_STEP, Array

MOMENTS = ("mean", "variance", "moment", "cvar")
"""The statistics that average a response. A "cvar" does so over its upper tail."""
STATISTICS = (*MOMENTS, "quantile", "beta")
CONDITIONS = ("below", "not_above", "any", "all")
LEAVES = ("point", "output", "initial", *STATISTICS)


def _pick(better: Callable[[Any, Any], Any], fast: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def choose(one: Any, other: Any) -> Any:
        if np.iscomplexobj(one) or np.iscomplexobj(other):
            return np.where(better(np.real(one), np.real(other)), one, other)
        return fast(one, other)

    return lambda *values: reduce(choose, values)


def _stepped(value: Callable[[Any], Any], slope: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Carry a complex step through a function of real numbers."""

    def function(x: Any) -> Any:
        if np.iscomplexobj(x):
            return value(x.real) + 1j * x.imag * slope(x.real)
        return value(x)

    return function


def _where(truth: Any, one: Any, other: Any) -> Any:
    truth = np.real(truth)
    return np.where(truth == 1, one, np.where(truth == 0, other, np.nan))[()]


def _test(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def truth(left: Any, right: Any) -> Any:
        left, right = np.real(left), np.real(right)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, holds(left, right))

    return truth


def _settled_by(decisive: float) -> Callable[..., Any]:
    """One decisive truth settles it, so that one test can guard another that is undefined."""

    def join(one: Any, other: Any) -> Any:
        one, other = np.real(one), np.real(other)
        return np.where((one == decisive) | (other == decisive), decisive, (one + other) / 2)

    return lambda *truths: reduce(join, truths)


def _system(extreme: Callable[..., Any], decided: Callable[[Any], Any]) -> Callable[..., Any]:
    """The same for margins: a part that decides the system overrules one that is undefined."""

    def join(*margins: Any) -> Any:
        found = extreme(*margins)
        if not np.isnan(found).any():
            return found
        for margin in margins:
            found = np.where(np.isnan(found) & decided(np.real(margin)), margin, found)
        return found[()]

    return join


_least, _most = _pick(np.less_equal, np.minimum), _pick(np.greater_equal, np.maximum)
ELEMENTARY: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan")
    },
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh")},
    "asin": _stepped(np.arcsin, lambda x: 1 / np.sqrt(1 - x**2)),
    "acos": _stepped(np.arccos, lambda x: -1 / np.sqrt(1 - x**2)),
    "atan": np.arctan,
    "abs": _stepped(np.abs, np.sign),
    "erf": _stepped(special.erf, lambda x: 2 / np.sqrt(np.pi) * np.exp(-(x**2))),
    "normal_cdf": _stepped(special.ndtr, lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **ELEMENTARY,
    "add": lambda *values: reduce(np.add, values),
    "multiply": lambda *values: reduce(np.multiply, values),
    "divide": np.divide,
    # Past the reach of line sampling an index only points the way, and stands for a chance of 0.
    "chance": lambda x: ELEMENTARY["normal_cdf"](x) * (np.real(x) > -9.5),
    "negative": np.negative,
    "power": lambda base, exponent: base**exponent,
    "where": _where,
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "and": _settled_by(0.0),
    "or": _settled_by(1.0),
    "not": lambda truth: 1 - np.real(truth),
    "min": _least,
    "max": _most,
    "below": lambda difference: difference,
    "not_above": lambda difference: difference - 1e-300,  # so that a tie is negative
    "any": _system(_least, lambda margin: margin < 0),
    "all": _system(_most, lambda margin: margin >= 0),
}


@dataclass(frozen=True, eq=False)
class Term:
    """One operation on other terms. Build terms with `term`, which makes equal ones identical.

    `value` is a constant's number, the column of a "point" or "output", the order of a "moment"
    or the level of a "quantile" or "cvar". For "apply" it is any function of real arrays.
    """

    op: str
    args: tuple["Term", ...]
    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(term, value=self.value), (self.op, *self.args)

    @cached_property
    def steps(self) -> tuple["Term", ...]:
        """Every part once, operands first, without entering a leaf."""
        done: dict[Term, None] = {}
        stack = [self]
        while stack:
            top = stack[-1]
            waiting = [] if top.op in LEAVES else [a for a in top.args if a not in done]
            if waiting:
                stack.extend(reversed(waiting))
            else:
                done[stack.pop()] = None
        return tuple(done)

    def parts(self, *ops: str) -> list["Term"]:
        """The parts that are one of `ops`."""
        return [step for step in self.steps if step.op in ops]

    def columns(self, op: str) -> list[int]:
        """The columns of "point" or "output" that the term reads."""
        return [step.value for step in self.parts(op)]


_known: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def term(op: str, *args: Term, value: Any = None) -> Term:
    """The one term with this operation and these operands. Arithmetic on constants is done now."""
    if op in OPERATIONS and op not in CONDITIONS and all(a.op == "constant" for a in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(a.value for a in args)))
    return _known.setdefault((op, value, *map(id, args)), Term(op, args, value))


def constant(number: float) -> Term:
    return term("constant", value=np.float64(number))


def difference(left: Term, right: Term) -> Term:
    return term("add", left, term("negative", right))


def evaluate(root: Term, leaf: Callable[[Term], Any]) -> Any:
    """The value of a term, given a function that returns the value of each leaf."""
    return evaluate_steps(root, leaf)[root]


def evaluate_steps(root: Term, leaf: Callable[[Term], Any]) -> dict[Term, Any]:
    """The same for each of its parts."""
    values: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for step in root.steps:
            if step.op == "constant":
                values[step] = step.value
            elif step.op in LEAVES:
                values[step] = leaf(step)
            else:
                operation = step.value if step.op == "apply" else OPERATIONS[step.op]
                values[step] = operation(*(values[arg] for arg in step.args))
    return values


def on_points(root: Term, points: Array, outputs: Array | Mapping[int, Array]) -> Array:
    """A term at each row of `points`. `outputs[column]` is that output at those points."""
    found = evaluate(
        root, lambda leaf: points[:, leaf.value] if leaf.op == "point" else outputs[leaf.value]
    )
    return found if np.ndim(found) else np.full(len(points), found)


def differentiate(root: Term, leaf: Callable[[Term], float]) -> dict[Term, float]:
    """The derivative by each leaf, by complex step, so exact to rounding."""
    leaves = root.parts(*LEAVES)
    if not leaves:
        return {}
    steps = dict(zip(leaves, np.eye(len(leaves)) * (1j * COMPLEX_STEP), strict=True))
    slopes = np.imag(evaluate(root, lambda part: leaf(part) + steps[part])) / COMPLEX_STEP
    return dict(zip(leaves, slopes.tolist(), strict=True))


def substitute(root: Term, replacements: Mapping[Term, Term]) -> Term:
    """The term with some of its parts replaced."""
    new: dict[Term, Term] = {}
    for step in root.steps:
        if step in replacements:
            new[step] = replacements[step]
        elif step.op in LEAVES or not step.args:
            new[step] = step
        else:
            new[step] = term(step.op, *(new[arg] for arg in step.args), value=step.value)
    return new[root]


def is_condition(part: Term) -> bool:
    """Whether it is a margin, as the operand of a probability is."""
    return part.op in CONDITIONS


def statistics_of(roots: Sequence[Term]) -> list[Term]:
    """The distinct statistics that some terms read, in order of appearance."""
    return list(dict.fromkeys(part for root in roots for part in root.parts(*STATISTICS)))


def is_affine(root: Term) -> bool:
    """Whether the term is a constant plus a weighted sum of its leaves."""

    def linear(step: Term) -> bool:
        varying = [arg for arg in step.args if arg.op != "constant"]
        if step.op == "multiply":
            return len(varying) == 1
        if step.op == "divide":
            return step.args[1].op == "constant"
        return step.op in ("add", "negative", "constant", "below", "not_above", *LEAVES)

    return all(linear(step) for step in root.steps)
