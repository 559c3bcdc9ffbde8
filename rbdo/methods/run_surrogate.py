"""A surrogate that can also be asked at runs, which have arguments but no point."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from rbdo.arrays import Array
from rbdo.problem.arguments import Arguments
from rbdo.surrogate.gradient_fit import Gradients
from rbdo.surrogate.surrogate import Surrogate

_FOLDS = 5


@dataclass(frozen=True)
class _AsGiven:
    count: int

    def __len__(self) -> int:
        return self.count

    def __call__(self, x: Array) -> Array:
        return x


class RunSurrogate(Surrogate):
    """The first `known` runs are the user's. They may be `lacking` some outputs."""

    known: int = 0
    lacking: Sequence[int] = ()

    def __init__(
        self,
        arguments: Arguments,
        x: Array,
        y: Array,
        origin: Array,
        positive: Array,
        gradients: Callable[[int], Gradients] | None = None,
    ) -> None:
        super().__init__(arguments, x, y, origin, positive, gradients)

        @cache
        def of_rows(rows: tuple[int, ...]) -> RunSurrogate:
            own = list(rows)
            return RunSurrogate(arguments, self.x[own], self.y[own], origin, positive)

        self._of_rows = of_rows

    def bands(self, points: Array, columns: Sequence[int], deviations: Array) -> dict[int, Array]:
        own = [column for column in columns if column in self.lacking]
        found = super().bands(points, [c for c in columns if c not in own], deviations)
        if own:
            fresh = self._of_rows(tuple(range(self.known, len(self.x))))
            found |= fresh.bands(points, own, deviations)
        return found

    def at_runs(self, x: Array, columns: Sequence[int], deviations: Array) -> dict[int, Array]:
        """The same as `bands`, at rows of arguments."""
        direct = copy.copy(self)
        direct.arguments = cast(Arguments, _AsGiven(len(self.arguments)))
        return Surrogate.bands(direct, x, columns, deviations)

    def change(self, columns: Sequence[int], start: Array, end: Array) -> Array:
        """Of the outputs, from some rows of arguments to others. Only `columns` are predicted."""
        found = np.zeros((len(start), self.y.shape[1]))
        before, after = (self.at_runs(x, columns, np.zeros(1)) for x in (start, end))
        for column in columns:
            found[:, column] = after[column][0] - before[column][0]
        return found

    def held_out(self, columns: Sequence[int]) -> Array:
        """The runs' outputs, with some `columns` as predicted by a fit to the other folds."""
        found, folds = self.y.copy(), np.arange(len(self.x)) % _FOLDS
        for fold in np.unique(folds):
            others = self._of_rows(tuple(np.flatnonzero(folds != fold)))
            for column, rows in others.at_runs(self.x[folds == fold], columns, np.zeros(1)).items():
                found[folds == fold, column] = rows[0]
        return found
