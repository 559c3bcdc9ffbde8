"""A study's surrogate: with known runs that lack outputs, catalogues, and folds to hold out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from rbdo.arrays import Array
from rbdo.problem.arguments import Arguments
from rbdo.surrogate.forms import NO_FORMS, Forms
from rbdo.surrogate.gradient_fit import Gradients
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.surrogate import Surrogate

_FOLDS = 5


@dataclass(frozen=True)
class _Table:
    """An output of the design alone, at the `rows` that were run, and what the fit lacks there.

    A catalogue may be too uneven for any fit, as a list of prices is.
    """

    rows: Array
    values: Array
    residuals: Array

    def mended(self, fixed: Array, bands: Array, is_choice: Array) -> Array:
        """Bands that pass through those runs, by Shepard's weights among runs of the same choices."""
        sizes = np.where(np.ptp(self.rows, axis=0) > 0, np.ptp(self.rows, axis=0), 1.0)
        starts = np.flatnonzero(np.append(True, (fixed[1:] != fixed[:-1]).any(axis=1)))
        for start, stop in pairwise([*starts, len(fixed)]):
            gaps = ((self.rows - fixed[start]) / sizes) ** 2
            same = ~gaps[:, is_choice].any(axis=1)
            squares = gaps[same].sum(axis=1)
            if not squares.all():
                bands[:, start:stop] = self.values[same][squares.argmin()]
            elif same.any():
                bands[:, start:stop] += np.average(self.residuals[same], weights=1 / squares)
        return bands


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
        design, places = arguments.space.design, arguments.plain[arguments.random :]
        choices = arguments.space.count + np.flatnonzero(design.is_discrete)
        self._is_choice = np.isin(places, choices)
        self._tables: dict[int, _Table | None] = {}

    def bands(
        self, points: Array, columns: Sequence[int], deviations: Array, are_runs: bool = False
    ) -> dict[int, Array]:
        own = [column for column in columns if column in self.lacking]
        found = super().bands(points, [c for c in columns if c not in own], deviations, are_runs)
        if own:
            fresh = self._of_rows(tuple(range(self.known, len(self.x))))
            found |= fresh.bands(points, own, deviations, are_runs)
        for column in columns if self._is_choice.any() and len(points) else ():
            if column not in own and (table := self._table(column)):
                fixed = (points if are_runs else self.arguments(points))[:, self._random :]
                found[column] = table.mended(fixed, found[column], self._is_choice)
        return found

    def _table(self, column: int) -> _Table | None:
        """The runs of an output, if no random input has ever changed it."""
        if column not in self._tables:
            y, fixed = self.y[:, column], self.x[:, self._random :]
            rows, first, design = np.unique(fixed, axis=0, return_index=True, return_inverse=True)
            self._tables[column] = None
            if len(first) < len(y) - self._random and (y == y[first][design]).all():
                fitted = self.at_runs(self.x[first], [column], np.zeros(1))[column][0]
                self._tables[column] = _Table(rows, y[first], y[first] - fitted)
        return self._tables[column]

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
