"""Plane-stress finite elements, quadratic, for half of a plate under an antisymmetric load."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import rbdo

Array = NDArray[Any]
_ELEMENT = skfem.ElementQuad2()


@dataclass(frozen=True)
class Material:
    modulus: float
    poisson: float
    thickness: float

    @property
    def elasticity(self) -> Array:
        """Maps the strains xx, yy and 2 xy to the stresses."""
        nu = self.poisson
        return self.modulus / (1 - nu**2) * np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]])


class Plate:
    """A mesh of nine-node quadrilaterals whose nodes can move while its topology stays.

    `blocks` are grids of nodes (row, column, xy) with odd sizes, joined where they coincide.
    """

    def __init__(self, blocks: list[Array], material: Material) -> None:
        self.material = material
        nodes = np.concatenate([block.reshape(-1, 2) for block in blocks])
        same = np.array([min(near) for near in KDTree(nodes).query_ball_point(nodes, 1e-7)])
        offsets, cells, start = np.rint(2 * _ELEMENT.doflocs).astype(int), [], 0
        for block in blocks:
            grid = same[start : start + block.size // 2].reshape(block.shape[:2])
            rows, columns = np.mgrid[0 : len(grid) - 1 : 2, 0 : len(grid[0]) - 1 : 2]
            cells.append([grid[rows + i, columns + j].ravel() for i, j in offsets])
            start += grid.size
        cell_nodes = np.hstack(cells)
        corners, numbered = np.unique(cell_nodes[:4], return_inverse=True)
        straight = skfem.MeshQuad1(nodes[corners].T.copy(), numbered.reshape(4, -1))
        self._mesh = skfem.MeshQuad2.from_mesh(straight)
        self.cells = self._mesh.dofs.element_dofs
        self._order = np.empty(self.cells.max() + 1, dtype=int)
        self._order[self.cells] = cell_nodes

    def shaped(self, blocks: list[Array]) -> "Shape":
        nodes = np.concatenate([block.reshape(-1, 2) for block in blocks])[self._order]
        return Shape(self, replace(self._mesh, doflocs=nodes.T.copy()))


@dataclass(frozen=True)
class Shape:
    """The plate with its nodes in one position."""

    plate: Plate
    mesh: skfem.MeshQuad2

    @property
    def nodes(self) -> Array:
        return self.mesh.doflocs.T

    @cached_property
    def _basis(self) -> skfem.Basis:
        return skfem.Basis(self.mesh, _ELEMENT, intorder=4)

    @property
    def area(self) -> float:
        return float(self._basis.dx.sum())

    @property
    def distortion(self) -> float:
        """The least Jacobian at any node, over its element's largest. Below 0 is inverted."""
        jacobians = self._basis.mapping.detDF(_ELEMENT.doflocs.T)
        return float((jacobians.min(axis=1) / np.abs(jacobians).max(axis=1)).min())

    def _unknowns(self) -> Array:
        return (2 * self.plate.cells.T[:, :, None] + np.arange(2)).reshape(-1, 18)

    def stiffness(self) -> sparse.csr_array:
        """The matrix over x and y of each node in turn."""
        if self.distortion <= 0:
            raise rbdo.ModelError(
                "An element is inverted: the shape lies outside the mesh's range."
            )
        material, strains, unknowns = self.plate.material, _strains(self._basis), self._unknowns()
        stresses = (
            material.elasticity @ strains * self._basis.dx[..., None, None] * material.thickness
        )
        local = strains.reshape(len(unknowns), -1, 18).transpose(0, 2, 1) @ stresses.reshape(
            len(unknowns), -1, 18
        )
        rows, columns = np.repeat(unknowns, 18, axis=1), np.tile(unknowns, 18)
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()

    def displacements(self, motions: sparse.sparray, forces: Array) -> Array:
        """Solve within the motions (columns) that the supports allow, for the force on each."""
        reduced = sparse.csc_array(motions.T @ self.stiffness() @ motions)
        options = {"SymmetricMode": True}
        factors = splu(reduced, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        return motions @ factors.solve(forces)

    def von_mises(self, displacements: Array) -> Array:
        """At each node, from the mean of the stresses that its elements give there."""
        at_nodes = skfem.Basis(self.mesh, _ELEMENT, quadrature=(_ELEMENT.doflocs.T, np.ones(9)))
        strains = _strains(at_nodes) @ displacements[self._unknowns()][:, None, :, None]
        stresses, nodes = (
            strains[..., 0] @ self.plate.material.elasticity,
            self.plate.cells.T.ravel(),
        )
        xx, yy, xy = (
            np.bincount(nodes, stresses[..., k].ravel()) / np.bincount(nodes) for k in range(3)
        )
        return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)


def _strains(basis: skfem.Basis) -> Array:
    """The strain of each nodal displacement: (element, point, strain, displacement)."""
    by_x, by_y = np.array([function[0].grad for function in basis.basis]).transpose(1, 2, 3, 0)
    found = np.zeros((*by_x.shape[:2], 3, 18))
    found[..., 0, 0::2] = found[..., 2, 1::2] = by_x
    found[..., 1, 1::2] = found[..., 2, 0::2] = by_y
    return found
