"""All of a model's outputs, fitted to the runs so far."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from rbdo.arrays import Array, chunks
from rbdo.surrogate.fit import Fit, fit_alone, fit_together
from rbdo.surrogate.scales import coordinate_choices

SURVIVAL = -1
"""An output of the stand-in alone, which is negative where runs of the model fail."""


class Surrogate:
    """Fits an output when it is first asked for, to the runs `x` and `y` that have values.

    `columns` are the model's among those of a point. Polynomials are centred on `origin`.
    """

    def __init__(self, columns: Array, x: Array, y: Array, origin: Array, pinned: Array) -> None:
        self.columns = columns
        finished = ~np.isnan(y).any(axis=1)
        self.x, self.y = x[finished], y[finished]
        self.has_failures = not finished.all()
        self._choices = coordinate_choices(x, origin, pinned)
        self._neighbours = [
            KDTree(self._choices[0](x[rows])) for rows in (~finished, finished) if self.has_failures
        ]
        self._fits: dict[int, Fit] = {}

    def _distances(self, points: Array) -> list[Array]:
        """To the nearest run that failed, and to the nearest that did not."""
        t = np.nan_to_num(self._choices[0](points[:, self.columns]))
        return [tree.query(t)[0] for tree in self._neighbours]

    def observed(self, points: Array, outputs: Array) -> Array:
        """Fresh runs, with SURVIVAL added. Its boundary may lie anywhere up to the nearest old run."""
        failed = np.isnan(outputs).any(axis=1)
        if not self.has_failures:
            return outputs
        to_failed, to_finished = self._distances(points)
        survival = np.where(failed, -to_finished, to_failed) / 2
        outputs = np.column_stack([outputs, survival])
        for column, values in self.predict(points[failed], list(self._fits)).items():
            outputs[failed, column] = values
        return outputs

    def prepare(self, ranked: Sequence[int]) -> None:
        """Fit some outputs. The first few get fits of their own, and the rest share theirs."""
        new = [
            column
            for column in dict.fromkeys(ranked)
            if column not in self._fits and column != SURVIVAL
        ]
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
            for fit in dict.fromkeys(self._fits[column] for column in columns if column != SURVIVAL)
        }
        if SURVIVAL in wanted:
            found[SURVIVAL] = np.subtract(*self._distances(points)) * (not spread)
        for rows in chunks(len(points), max((fit.width for fit in fits), default=1)):
            x = points[rows][:, self.columns]
            scaled = {scales: scales(x) for scales in {fit.coordinates for fit in fits}}
            for fit, picks in fits.items():
                for k, values in zip(
                    picks, fit.predict(scaled[fit.coordinates], picks, spread), strict=True
                ):
                    found[fit.columns[k]][rows] = values
        return found
