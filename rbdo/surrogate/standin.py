"""All of a model's outputs, fitted to the runs so far."""

from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.surrogate.fit import Fit, fit_alone, fit_together
from rbdo.surrogate.scales import coordinate_choices


class Surrogate:
    """Fits an output when it is first asked for, to the runs `x` and `y` that have values.

    `columns` are the model's among those of a point. Polynomials are centred on `origin`.
    """

    def __init__(self, columns: Array, x: Array, y: Array, origin: Array, pinned: Array) -> None:
        self.columns = columns
        self.x, self.y = x, y
        self._choices = coordinate_choices(x, origin, pinned)
        self._fits: dict[int, Fit] = {}

    def prepare(self, ranked: Sequence[int]) -> None:
        """Fit some outputs. The first few get fits of their own, and the rest share theirs."""
        new = [column for column in dict.fromkeys(ranked) if column not in self._fits]
        if not new:
            return
        own = int(np.clip(20_000 / (len(self.x) * np.sqrt(len(self.columns))), 3, 16))
        fits = [fit_alone(column, self.x, self.y[:, column], self._choices) for column in new[:own]]
        if rest := new[own:]:
            fits += fit_together(rest, self.x, self.y[:, rest], self._choices)
        self._fits |= {column: fit for fit in fits for column in fit.columns}

    def predict(
        self, points: Array, columns: Sequence[int], spread: bool = False
    ) -> dict[int, Array]:
        """Some outputs at each point or, with `spread`, how unsure each is."""
        self.prepare(columns)
        found, wanted = {column: np.empty(len(points)) for column in columns}, set(columns)
        fits = {
            fit: np.array([k for k, column in enumerate(fit.columns) if column in wanted])
            for fit in dict.fromkeys(self._fits[column] for column in columns)
        }
        for rows in chunks(len(points), max((fit.width for fit in fits), default=1)):
            x = points[rows][:, self.columns]
            scaled = {scales: scales(x) for scales in {fit.coordinates for fit in fits}}
            for fit, picks in fits.items():
                for k, values in zip(
                    picks, fit.predict(scaled[fit.coordinates], picks, spread), strict=True
                ):
                    found[fit.columns[k]][rows] = values
        return found
