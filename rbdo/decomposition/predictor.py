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

_ONE_BATCH = 1e6  # numbers in all the points, to bound the memory


@dataclass(frozen=True, eq=False)
class Grid:
    """Where to run the model. `nodes` (input, node) and the basis are in the coordinates that
    `forward` maps the random `columns` to; `backward` is its inverse, and `stretch` the derivative
    of that."""

    columns: Array
    basis: Basis
    nodes: Array
    variates: int
    forward: Callable[[Array], Array] = lambda x: x
    backward: Callable[[Array], Array] = lambda x: x
    stretch: Callable[[Array], Array] = np.ones_like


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

        runs = planned_runs(len(grid.columns), grid.variates, grid.nodes.shape[1])
        if runs * self.direct.copies.size < _ONE_BATCH:
            # One batch keeps more workers busy than one for each size of cut.
            planned = cuts(lambda points: points)
            every = [cut.reshape(-1, cut.shape[-1]) for copy in planned for cut in copy]
            self.run(np.vstack(every))
        return cuts(self.run)

    def expansions(self, column: int) -> list[Expansion]:
        """One output's expansion for each copy of the direct variables."""
        if column not in self._expansions:
            self._expansions[column] = self._expand(column)
        return self._expansions[column]

    def _expand(self, column: int) -> list[Expansion]:
        return [
            expand(self.grid.basis, self.grid.nodes, [cut[..., column] for cut in cuts])
            for cuts in self._cuts
        ]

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
                    expansion = self.expansions(column)[copy]
                    found[column][rows] += weights[copy] * expansion.at(polynomials)
        return found

    def has_slopes(self, columns: Sequence[int]) -> bool:
        return min(self.grid.variates, len(self.grid.columns)) in (1, 2)

    def slopes(self, points: Array, column: int) -> Array:
        grid, copies, found = self.grid, self.expansions(column), np.zeros(points.shape)
        for rows in chunks(len(points), copies[0].width):
            part = points[rows]
            coordinates = grid.forward(part[:, grid.columns])
            polynomials, rates = grid.basis.values(coordinates), grid.basis.slopes(coordinates)
            weights = self.direct.weights(part)
            by_coordinate = np.zeros(coordinates.shape)
            for copy in np.flatnonzero(weights.any(axis=1)):
                by_coordinate += (weights[copy] * copies[copy].slopes_at(polynomials, rates)).T
            found[rows, grid.columns] = by_coordinate / grid.stretch(coordinates)
            if len(copies) > 1:
                values = np.array([copy.at(polynomials) for copy in copies])
                found[rows, self.direct.columns] = self.direct.slopes(part, values)
        return found
