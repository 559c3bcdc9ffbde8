"""Linear finite elements for any planar truss, vectorised over sets of member areas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import rbdo

Array = NDArray[Any]


class Truss:
    """Nodes are numbered from 1. `supports` maps a node to its fixed directions: "x", "y" or "xy"."""

    def __init__(
        self,
        nodes: ArrayLike,
        members: Sequence[tuple[int, int]],
        supports: Mapping[int, str],
        loads: Mapping[int, tuple[float, float]],
        modulus: float,
    ) -> None:
        self.nodes = np.asarray(nodes, dtype=float)
        self.members = np.asarray(members) - 1
        self.modulus = modulus
        spans = self.nodes[self.members[:, 1]] - self.nodes[self.members[:, 0]]
        self.lengths = np.hypot(*spans.T)
        self._free = np.ones(self.nodes.shape, dtype=bool)
        for node, fixed in supports.items():
            self._free[node - 1] = "x" not in fixed, "y" not in fixed
        forces, stretch = np.zeros(self.nodes.shape), np.zeros((len(spans), *self.nodes.shape))
        for node, force in loads.items():
            forces[node - 1] = force
        for end, sign in ((0, -1), (1, 1)):
            stretch[np.arange(len(spans)), self.members[:, end]] = (
                sign * spans / self.lengths[:, None]
            )
        self._forces, self._stretch = forces[self._free], stretch[:, self._free]
        if np.linalg.matrix_rank(self._stretch) < len(self._forces):
            raise rbdo.ProblemError("The truss is a mechanism. Add members or supports.")
        self._unit_stiffness = np.einsum("ki,kj->kij", self._stretch, self._stretch)

    def solve(self, areas: ArrayLike) -> tuple[Array, Array]:
        """Displacements (..., node, direction) and stresses (..., member) for areas (..., member)."""
        rigidities = self.modulus * np.asarray(areas) / self.lengths
        moved = np.linalg.solve(np.tensordot(rigidities, self._unit_stiffness, 1), self._forces)
        displacements = np.zeros((*moved.shape[:-1], *self.nodes.shape))
        displacements[..., self._free] = moved
        return displacements, self.modulus * (moved @ self._stretch.T) / self.lengths

    def picture(self, areas: ArrayLike) -> rbdo.Picture:
        return rbdo.Picture(self.nodes, self.members, areas, "member area (in²)")
