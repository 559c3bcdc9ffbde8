"""First-order and enhanced high-dimensional model representation, by moving least squares."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline

from rbdo.arrays import Array, chunks
from rbdo.decomposition.direct import DirectVariables


@cache
def shape_functions(points: int) -> CubicSpline:
    """Moving least squares on nodes one apart about 0, tabulated so that it is cheap to evaluate.

    The weights are singular at the nodes, so it interpolates. The local basis is cubic.
    """
    nodes = np.arange(points) - (points - 1) / 2
    at = np.arange(-16, 16.01, 1 / 16)
    offsets = nodes - at[:, None]
    roots = 1 / (offsets**2 + 1e-7)
    basis = offsets[..., None] ** np.arange(min(points, 4))
    return CubicSpline(at, np.linalg.pinv(basis * roots[..., None])[:, 0] * roots)


class Representation:
    """Cuts through the centre. With a second point `reference` (the paper's b), each pair's
    interaction is its two cuts through that point, multiplied by monomials."""

    def __init__(
        self,
        run: Callable[[Array], Array],
        columns: Array,
        nodes: Array,
        reference: Array | None,
        direct: DirectVariables,
    ) -> None:
        self.run = run
        self.columns = columns
        self.nodes = nodes
        self.reference = reference
        self.direct = direct

    def _moved(self, centre: Array, *changes: tuple[Array, Array]) -> Array:
        """The outputs with some inputs set to other values. The changes broadcast together."""
        arrays = np.broadcast_arrays(*(array for change in changes for array in change))
        points = np.tile(centre, (arrays[0].size, 1))
        for inputs, values in zip(arrays[::2], arrays[1::2], strict=True):
            points[np.arange(len(points)), self.columns[inputs.ravel()]] = values.ravel()
        return self.run(points).reshape(*arrays[0].shape, -1)

    def _tables(self, centre: Array) -> list[Array]:
        count, inputs = len(self.columns), np.arange(len(self.columns))
        middle = self.run(centre[None])[0]
        first = self._moved(centre, (inputs[:, None], self.nodes)) - middle
        if self.reference is None or count < 2:
            return [middle, first]
        b, (i, j) = self.reference, np.nonzero(~np.eye(count, dtype=bool))
        at_b = self._moved(centre, (inputs, b)) - middle
        cuts, corners = np.zeros((count, *first.shape)), np.zeros((count, *at_b.shape))
        crossed = self._moved(centre, (i[:, None], self.nodes[i]), (j[:, None], b[j, None]))
        # The paper's Eq. 36 takes the last term at x; it belongs at b.
        cuts[j, i] = crossed - middle - first[i] - at_b[j, None]
        corners[j, i] = self._moved(centre, (i, b[i]), (j, b[j])) - middle - at_b[i] - at_b[j]
        return [middle, first, cuts, corners]

    @cached_property
    def _copies(self) -> list[list[Array]]:
        return [self._tables(copy) for copy in self.direct.copies]

    def predict(self, points: Array, columns: Sequence[int]) -> dict[int, Array]:
        found = {column: np.zeros(len(points)) for column in columns}
        centre, spacing = self.direct.copies[0, self.columns], self.nodes[:, 1] - self.nodes[:, 0]
        for rows in chunks(len(points) * bool(columns), self.nodes.size):
            offsets = points[rows][:, self.columns] - centre
            shapes = shape_functions(self.nodes.shape[1])(offsets / spacing).reshape(
                len(offsets), -1
            )
            weights = self.direct.weights(points[rows])
            for copy, column in product(np.flatnonzero(weights.any(axis=1)), columns):
                middle, first, *pairs = (table[..., column] for table in self._copies[copy])
                values = middle + shapes @ first.ravel()
                if pairs:
                    shares = offsets / (self.reference - centre)
                    crossed = shapes @ pairs[0].reshape(len(centre), -1).T - shares @ pairs[1] / 2
                    values += (shares * crossed).sum(axis=1)
                found[column][rows] += weights[copy] * values
        return found
