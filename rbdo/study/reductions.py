"""A long series that a formula reduces to one number, as `max(x)` does, counts as one more output.

So one surrogate is fitted and sampled in place of thousands.
"""

import hashlib

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.terms import LEAVES, Term, is_condition, on_points, substitute, term

WIDE = 500
"""Outputs. Up to so many are fitted one by one, which keeps the corners between them sharp."""
MOST_OUTPUTS = 20_000
"""That one statistic may read one by one."""


class Reductions:
    """Their columns follow the model's own, of which there are so many `outputs`.

    If it is not `allowed`, as where runs bring derivatives, it only refuses what is too wide.
    """

    def __init__(self, outputs: int, allowed: bool) -> None:
        self._outputs, self._allowed = outputs, allowed
        self.columns: dict[Term, Term] = {}
        """The output that stands for each reduction."""
        self._known: dict[tuple[Term, bytes], float] = {}

    def applied(self, formula: Term, may_add: bool) -> Term:
        """A formula of one run, with its wide parts as outputs."""
        wide = {}
        for part in (step for step in formula.steps if len(step.args) > WIDE):
            leaves = part.parts(*LEAVES)
            is_plain = len(leaves) > WIDE and all(leaf.op == "output" for leaf in leaves)
            if is_plain and self._allowed and may_add and part not in self.columns:
                self.columns[part] = term("output", value=self._outputs + len(self.columns))
            if own := self.columns.get(part):
                wide[part] = term("below", own) if is_condition(part) else own
        found = substitute(formula, wide) if wide else formula
        if (count := len(found.parts("output"))) > MOST_OUTPUTS:
            raise ProblemError(
                f"It reads {count:,} outputs one by one, and rbdo can follow {MOST_OUTPUTS:,}. "
                "Let the model return their largest or their sum, or every tenth of them."
            )
        return found

    def appended(self, y: Array, are_kept: bool = True) -> Array:
        """The model's outputs (rows), with these. They are worked out once for runs that `are_kept`."""
        if not self.columns:
            return y
        if not are_kept:
            return np.column_stack([y, *(on_points(part, y, y.T) for part in self.columns)])
        keys = [hashlib.blake2b(np.ascontiguousarray(row).data).digest() for row in y]
        for part in self.columns:
            if new := [row for row, key in enumerate(keys) if (part, key) not in self._known]:
                values = on_points(part, y[new], np.ascontiguousarray(y[new].T))
                self._known.update(zip(((part, keys[row]) for row in new), values, strict=True))
        added = [[self._known[part, key] for part in self.columns] for key in keys]
        return np.hstack([y, np.reshape(added, (len(y), len(self.columns)))])
