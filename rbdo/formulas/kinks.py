"""The smooth pieces of a formula that has a min, max, abs or where outside its statistics.

A gradient-based optimizer stalls at such a kink, and an optimum often lies on one. Within a piece
the formula is smooth, and the piece's borders are ordinary constraints.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.formulas.terms import LEAVES, STATISTICS, Term, constant, substitute, term

_TESTS = "<", "<=", ">", ">="


def kinks_of(formulas: Sequence[Term]) -> list[Term]:
    """The distinct parts at which some formulas switch, the inner ones first."""
    parts = (part for formula in formulas for part in formula.parts("min", "max", "abs", *_TESTS))
    return list(dict.fromkeys(parts))


@dataclass(frozen=True)
class Border:
    """Where `low` rises past `high`, the `kink` switches to its branch number `beyond`."""

    kink: Term
    beyond: int
    low: Term
    high: Term


@dataclass(frozen=True)
class Piece:
    """The number of the branch that each kink takes."""

    branches: Mapping[Term, int]

    @classmethod
    def at(cls, kinks: Sequence[Term], value: Callable[[Term], float]) -> "Piece":
        """The piece that holds a point, at which `value` evaluates any term."""
        heights = ([value(h) for h in _heights(kink.op, kink.args)] for kink in kinks)
        ranked = (np.nan_to_num(own, nan=-np.inf).argmax() for own in heights)
        return cls(dict(zip(kinks, map(int, ranked), strict=True)))

    def across(self, border: Border) -> "Piece":
        return Piece({**self.branches, border.kink: border.beyond})

    def smooth(self, formula: Term) -> Term:
        """The formula with each kink replaced by its branch."""
        new: dict[Term, Term] = {}
        for step in formula.steps:
            if step.op in LEAVES or not step.args:
                new[step] = step
            elif step in self.branches:
                new[step] = _values(step.op, [new[a] for a in step.args])[self.branches[step]]
            else:
                new[step] = term(step.op, *(new[arg] for arg in step.args), value=step.value)
        return new[formula]

    def borders(self) -> Iterator[Border]:
        for kink, taken in self.branches.items():
            heights = _heights(kink.op, [self.smooth(arg) for arg in kink.args])
            for other in (k for k in range(len(heights)) if k != taken):
                yield Border(kink, other, heights[other], heights[taken])


def _values(op: str, args: Sequence[Term]) -> Sequence[Term]:
    """What a kink equals on each of its branches."""
    if op in _TESTS:
        return constant(op[0] == ">"), constant(op[0] == "<")
    return (args[0], term("negative", args[0])) if op == "abs" else args


def _heights(op: str, args: Sequence[Term]) -> Sequence[Term]:
    """One term for each branch. The kink takes the branch whose term is highest."""
    if op == "min":
        return [term("negative", arg) for arg in args]
    return _values(op, args) if op == "abs" else args


def hedged(formula: Term, errors: Mapping[Term, float]) -> Term:
    """The formula, with each switch averaged over both ends of its statistics' `errors`.

    That is a two-point rule for its expected value. Its minimum keeps clear of a steep penalty,
    which an error in an estimate would else incur.
    """

    def shifted(part: Term, sign: float) -> Term:
        own = (s for s in part.parts(*STATISTICS) if errors.get(s))
        return substitute(part, {s: term("add", s, constant(sign * errors[s])) for s in own})

    switches = (s for s in formula.parts("min", "max", "abs", "where") if shifted(s, 1) is not s)
    sums = {part: term("add", shifted(part, -1), shifted(part, 1)) for part in switches}
    return substitute(formula, {p: term("divide", both, constant(2)) for p, both in sums.items()})
