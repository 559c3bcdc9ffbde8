"""Terms as text again, for labels."""

from collections.abc import Mapping

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import Term

_SIGNS = {
    "add": " + ",
    "multiply": " * ",
    "divide": " / ",
    "power": "^",
    "any": " or ",
    "all": " and ",
    **{sign: f" {sign} " for sign in ("<", "<=", ">", ">=", "==", "and", "or")},
}
_LONGEST, _MOST_PARTS = 70, 6


def labels_of(names: Mapping[str, Array]) -> dict[Term, str]:
    """The name of each term that has one."""
    return {
        term: f"{name}{list(index)}" if index else name
        for name, terms in names.items()
        for index, term in zip(np.ndindex(terms.shape), terms.flat, strict=True)
        if term.op != "constant"
    }


def worded(term: Term, labels: Mapping[Term, str], depth: int = 0) -> str:
    """A term as a formula, shortened if it is long."""
    if term in labels or term.op == "constant":
        return labels.get(term) or f"{term.value:g}"
    if depth > 5 or not term.args:
        return "..."
    if term.op in ("below", "not_above"):
        response, limit, sign = response_and_limit(term)
        sense = "><"[sign > 0] + "=" * (term.op == "not_above")
        return f"{worded(response, labels, depth)} {sense} {limit + 0.0:g}"
    parts = [worded(arg, labels, depth + 1) for arg in term.args[:_MOST_PARTS] if arg.op != "case"]
    parts += ["..."] * (len(term.args) > _MOST_PARTS)
    if term.op == "negative":
        return f"-{parts[0]}"
    if term.op == "not":
        return f"not {parts[0]}"
    if term.op in _SIGNS:
        text = _SIGNS[term.op].join(parts).replace("+ -", "- ")
        text = f"({text})" if depth and term.op in ("add", "any", "all", "and", "or") else text
    elif term.op == "apply":
        text = f"function({', '.join(parts)})"
    else:
        parts += [f"{term.value:g}"] if term.value else []
        text = f"{term.op}({', '.join(parts)})"
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def response_and_limit(comparison: Term) -> tuple[Term, float, float]:
    """A comparison as a response, its limit, and the sign of their difference in the margin."""
    margin, sign = comparison.args[0], 1.0
    while margin.op == "negative":
        margin, sign = margin.args[0], -sign
    if margin.op == "add" and len(margin.args) == 2:
        low, high = margin.args
        if high.op == "constant":
            return low, -float(high.value), sign
        if low.op == "constant" and high.op == "negative":
            return high.args[0], float(low.value), -sign
    return margin, 0.0, sign
