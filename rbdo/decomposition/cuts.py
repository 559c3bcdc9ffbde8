"""Cuts: grids in a few inputs through a centre, where all the other inputs stay."""

from collections.abc import Callable, Sequence

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.subsets import cut_weight, subsets
from rbdo.inputs.margins import Margins


def run_cuts(
    function: Callable[[Array], Array], centre: Array, nodes: Array, variates: int
) -> list[Array]:
    """`function` on every cut of up to `variates` inputs, with `nodes` (input, node) in each.

    Item k of the result has one row per subset of k inputs, k axes of nodes, and the axes of
    `function`'s own result.
    """
    count, per_input = nodes.shape
    found = []
    for size in range(min(variates, count) + 1):
        members = subsets(count, size)
        grid = (len(members), *[per_input] * size)
        parts = []
        for rows in chunks(int(np.prod(grid)), count, cells=2_000_000):
            subset, *picks = np.unravel_index(np.arange(rows.start, rows.stop), grid)
            points = np.tile(centre, (len(subset), 1))
            for inputs, pick in zip(members[subset].T, picks, strict=True):
                points[np.arange(len(subset)), inputs] = nodes[inputs, pick]
            parts.append(function(points))
        found.append(np.concatenate(parts).reshape(*grid, *parts[0].shape[1:]))
    return found


def expand(basis: Basis, nodes: Array, cuts: Sequence[Array]) -> Expansion:
    """The RDD that interpolates one response's cuts, written in the orthonormal basis.

    On Gauss nodes its coefficients are those of dimension-reduction integration (Rahman and Ren
    2014, Eqs. 73 and 74). On others it is the Lagrange interpolation of Rahman (2009, Eq. 21).
    """
    centre, variates = cuts[0][0], len(cuts) - 1
    # The weights are large and alternate, so the centre value is taken out before they are summed.
    weighted = [cut_weight(len(basis), variates, k) * (cut - centre) for k, cut in enumerate(cuts)]
    weighted[0] = cuts[0]
    return Expansion.collect(basis, weighted, np.linalg.inv(basis.vandermonde(nodes)))


def even_nodes(margins: Margins, points: int) -> Array:
    """Nodes one standard deviation apart about the mean, or closer if the support demands it."""
    steps = np.arange(points) - (points - 1) / 2
    room = np.abs(margins.support - margins.centre).min(axis=0)
    spacing = np.minimum(margins.spread, 0.9 * room / steps[-1])
    return margins.centre[:, None] + spacing[:, None] * steps


def centred_gauss_nodes(basis: Basis) -> Array:
    """Gauss nodes. If their number is odd, the one nearest the mean is the mean, to share runs."""
    nodes, mean = basis.gauss[0].copy(), basis.margins.mean
    if nodes.shape[1] % 2:
        nodes[np.arange(len(nodes)), np.abs(nodes - mean[:, None]).argmin(axis=1)] = mean
    return nodes
