"""All of a model's outputs, fitted to the runs so far."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.surrogate.fit import Fit, fit_together
from rbdo.surrogate.pieces import Jump, Kink, fit_flag, fit_response
from rbdo.surrogate.scales import Coordinates, coordinate_choices

SURVIVAL = -1
"""An output of the surrogate alone, which is negative where runs of the model fail."""

_OWN_FITS = 3, 16  # the least and the most responses that get a fit of their own
_FITTING_WORK = 20_000  # between those, as many as take a few seconds


class Surrogate:
    """Fits an output when it is first asked for, to the runs `x` and `y` that have values.

    `columns` are the model's among those of a point, and the first of them are random: one for each
    entry of `positive`, which says if it is so by nature. Polynomials are centred on `origin`.
    """

    def __init__(self, columns: Array, x: Array, y: Array, origin: Array, positive: Array) -> None:
        self.columns, self._origin, self._random = columns, origin, len(positive)
        positive = np.append(positive, np.zeros(len(columns) - len(positive), dtype=bool))
        finished: Array = ~np.isnan(y).max(axis=1)
        self.x, self.y = x[finished], y[finished]
        self.has_failures = not finished.all()
        self._choices = coordinate_choices(x, origin, positive)
        self._fits: dict[int, tuple[Fit | Kink | Jump, int]] = {}
        if self.has_failures:
            self._fits[SURVIVAL] = fit_flag(x, finished, self._choices), 0

    def prepare(self, ranked: Sequence[int]) -> None:
        """Fit some outputs. The first few get fits of their own, and the rest share theirs."""
        new = [column for column in dict.fromkeys(ranked) if column not in self._fits]
        if not new:
            return
        own = int(np.clip(_FITTING_WORK / (len(self.x) * np.sqrt(len(self.columns))), *_OWN_FITS))
        for column in new[:own]:
            self._fits[column] = self._fit(self.y[:, column]), 0
        if rest := new[own:]:
            for fit, held in fit_together(self.x, self.y[:, rest], self._choices).items():
                self._fits |= {rest[k]: (fit, pick) for pick, k in enumerate(held)}

    def _fit(self, y: Array) -> Fit | Kink | Jump:
        """An output that no random input has ever changed is fitted to the other arguments alone."""
        fixed = self.x[:, self._random :]
        _, first, design = np.unique(fixed, axis=0, return_index=True, return_inverse=True)
        if not 1 < len(first) < len(y) - self._random or (y != y[first][design]).any():
            return fit_response(self.x, y, self._choices)
        rows, origin = np.sort(first), self._origin[self._random :]
        choices = coordinate_choices(fixed[rows], origin, np.zeros(len(origin), dtype=bool))
        return fit_response(fixed[rows], y[rows], choices)

    def is_exact(self, columns: Sequence[int]) -> bool:
        """Whether polynomials reproduce every run of some outputs."""
        self.prepare(columns)
        return all(
            isinstance(fit, Fit) and not fit.process
            for fit, _ in map(self._fits.__getitem__, columns)
        )

    def predict(self, points: Array, columns: Sequence[int]) -> dict[int, Array]:
        """Some outputs at each point."""
        return {c: rows[0] for c, rows in self.bands(points, columns, np.zeros(1)).items()}

    def bands(self, points: Array, columns: Sequence[int], deviations: Array) -> dict[int, Array]:
        """Some outputs, each so many of its standard deviations (rows) above its prediction."""
        self.prepare(columns)
        found = {column: np.empty((len(deviations), len(points))) for column in columns}
        groups: dict[Fit | Kink | Jump, dict[int, int]] = {}
        for column in columns:
            fit, pick = self._fits[column]
            groups.setdefault(fit, {})[column] = pick
        for rows in chunks(len(points), len(self.x) + len(self.columns), cells=80_000):
            scaled = cache(partial(Coordinates.__call__, x=points[rows][:, self.columns]))
            for fit, picks in groups.items():
                predicted = fit.predict(scaled, np.array([*picks.values()]), deviations)
                for column, values in zip(picks, predicted, strict=True):
                    found[column][:, rows] = values
        return found
