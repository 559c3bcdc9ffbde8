"""A study's surrogate: with known runs that lack outputs, and folds to hold out."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rbdo.arrays import Array
from rbdo.problem.arguments import Arguments
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.surrogate.gradient_fit import Gradients
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.surrogate import Surrogate

_FOLDS = 5


class RunSurrogate(Surrogate):
    """The first `known` runs are the user's. They may be `lacking` some outputs."""

    def __init__(
        self,
        arguments: Arguments,
        x: Array,
        y: Array,
        origin: Array,
        positive: Array,
        gradients: Callable[[int], Gradients] | None,
        settings: FitSettings,
        earlier: Forms = NO_FORMS,
        runs: int = 0,
        known: int = 0,
        lacking: Sequence[int] = (),
    ) -> None:
        super().__init__(arguments, x, y, origin, positive, gradients, settings, earlier, runs)
        self.known, self.lacking = known, lacking

        @cache
        def of_rows(rows: tuple[int, ...]) -> RunSurrogate:
            own = list(rows)
            return RunSurrogate(
                arguments, self.x[own], self.y[own], origin, positive, None, settings
            )

        self._of_rows = of_rows

    def bands(
        self, points: Array, columns: Sequence[int], deviations: Array, are_runs: bool = False
    ) -> dict[int, Array]:
        own = [column for column in columns if column in self.lacking]
        found = super().bands(points, [c for c in columns if c not in own], deviations, are_runs)
        if own:
            fresh = self._of_rows(tuple(range(self.known, len(self.x))))
            found |= fresh.bands(points, own, deviations, are_runs)
        return found

    def at_runs(self, x: Array, columns: Sequence[int], deviations: Array) -> dict[int, Array]:
        """The bands of the fits alone, at rows of arguments."""
        return super().bands(x, columns, deviations, are_runs=True)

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
