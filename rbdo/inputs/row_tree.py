"""A table's rows as cells of a few standard normals, so that like rows lie near each other.

The first normal picks a slab of rows along their first principal axis, the second a slab within
that along the next axis, and the last one row. That is Rosenblatt's transformation, on ranks. Each
cell has exactly the same probability.
"""

import numpy as np
from scipy import special, stats

from rbdo.arrays import Array

_LEAST_SLABS = 6  # along each axis; with fewer a normal would say little of the values
_FAINT = 1e-3  # of the first axis's variance: a weaker one gets no normal


class RowTree:
    def __init__(self, rows: Array) -> None:
        count, scores = len(rows), _principal_scores(rows)
        self.depth = int(np.clip(np.log(count) / np.log(_LEAST_SLABS), 1, scores.shape[1]))
        # Slabs are equally wide in the normal, so that they hold fewer rows in the tails.
        width = np.sqrt(2 * np.pi) / count ** (1 / self.depth)
        order, places = np.arange(count), np.arange(count)
        starts, sizes = np.zeros(count, dtype=int), np.full(count, count)
        self._slabs: list[tuple[Array, Array]] = []
        """At each level, the first place and the size of the slab that each place lies in."""
        for axis in range(self.depth):
            self._slabs.append((starts, sizes))
            order = order[np.lexsort((scores[order, axis], starts))]
            slab = np.floor(special.ndtri((places - starts + 0.5) / sizes) / width)
            is_first = (np.diff(slab, prepend=np.inf) != 0) | (places == starts)
            group = np.cumsum(is_first) - 1
            starts, sizes = places[is_first][group], np.bincount(group)[group]
        self._order, self._places = order, np.argsort(order)

    def row_at(self, *normals: Array) -> Array:
        """The row that some values of its normals pick, as a float."""
        place = np.zeros((), dtype=int)
        for u, (starts, sizes) in zip(normals, self._slabs, strict=True):
            share, size = special.ndtr(np.nan_to_num(np.real(u))), sizes[place]
            place = starts[place] + np.minimum((share * size).astype(int), size - 1)
        return self._order[place].astype(float)

    def normals(self, rows: Array) -> Array:
        """Some that pick each of these rows: (rows, depth)."""
        place = self._places[rows]
        shares = [(place - starts[place] + 0.5) / sizes[place] for starts, sizes in self._slabs]
        return special.ndtri(np.column_stack(shares))


def _principal_scores(rows: Array) -> Array:
    """Of the columns' normal scores, so that neither units nor outliers decide."""
    scores = special.ndtri((stats.rankdata(rows, axis=0) - 0.5) / len(rows))
    scores -= scores.mean(axis=0)
    variances, axes = np.linalg.eigh(scores.T @ scores)
    axes = axes[:, variances > _FAINT * variances[-1]][:, ::-1]
    return scores @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))
