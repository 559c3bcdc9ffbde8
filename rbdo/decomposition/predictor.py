"""All of a model's outputs as polynomial decompositions that share their runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.cuts import expand, run_cuts
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.subsets import planned_runs


@dataclass(frozen=True, eq=False)
class Grid:
    """Where to run the model. `nodes` (input, node) and the basis are in the coordinates that
    `forward` maps the random `columns` to; `backward` is its inverse."""

    columns: Array
    basis: Basis
    nodes: Array
    variates: int
    forward: Callable[[Array], Array] = lambda x: x
    backward: Callable[[Array], Array] = lambda x: x


class Decomposition:
    """Runs the cuts when an output is first needed, and expands only the outputs that are."""

    def __init__(self, run: Callable[[Array], Array], grid: Grid, direct: DirectVariables) -> None:
        self.run = run
        self.grid = grid
        self.direct = direct
        self._expansions: dict[int, list[Expansion]] = {}

    @cached_property
    def _cuts(self) -> list[list[Array]]:
        grid = self.grid

        def cuts(run: Callable[[Array], Array]) -> list[list[Array]]:
            def about(centre: Array, coordinates: Array) -> Array:
                points = np.tile(centre, (len(coordinates), 1))
                points[:, grid.columns] = grid.backward(coordinates)
                return run(points)

            middle = grid.basis.margins.mean
            return [
                run_cuts(partial(about, c), middle, grid.nodes, grid.variates)
                for c in self.direct.copies
            ]

        if (
            planned_runs(len(grid.columns), grid.variates, grid.nodes.shape[1])
            * self.direct.copies.size
            < 1e6
        ):
            # One batch keeps more workers busy than one for each size of cut.
            every = [
                cut.reshape(-1, cut.shape[-1])
                for copy in cuts(lambda points: points)
                for cut in copy
            ]
            self.run(np.vstack(every))
        return cuts(self.run)

    def expansions(self, column: int) -> list[Expansion]:
        """One output's expansion for each copy of the direct variables."""
        if column not in self._expansions:
            self._expansions[column] = [
                expand(self.grid.basis, self.grid.nodes, [cut[..., column] for cut in cuts])
                for cuts in self._cuts
            ]
        return self._expansions[column]

    def predict(self, points: Array, columns: Sequence[int]) -> dict[int, Array]:
        found = {column: np.zeros(len(points)) for column in columns}
        if not columns:
            return found
        for rows in chunks(len(points), self.expansions(columns[0])[0].width):
            part = points[rows]
            polynomials = self.grid.basis.values(self.grid.forward(part[:, self.grid.columns]))
            weights = self.direct.weights(part)
            for copy in np.flatnonzero(weights.any(axis=1)):
                for column in columns:
                    found[column][rows] += weights[copy] * self.expansions(column)[copy].at(
                        polynomials
                    )
        return found
