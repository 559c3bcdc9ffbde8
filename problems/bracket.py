"""The three-hole bracket of Rahman and Ren (2014, Example 6), on a reconstructed geometry.

Units are mm, N, MPa and kg. Rigid pins are bonded in all three holes, which spreads the load and
the supports so that the peak stress converges. The load is antisymmetric, so half is modelled.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import rbdo
from rbdo.problems.structures.bracket_shape import (
    HEIGHT,
    HOLE_RADIUS,
    LOWER_HOLE,
    TOP_HOLE,
    Outline,
    mesh_blocks,
)
from rbdo.problems.structures.plane_stress import Array, Material, Plate, Shape

START = [0, 30, 10, 40, 20, 20, 75, 0, 0]
LOWER = [0, 17, 10, 30, 12, 12, 50, -15, -8]
UPPER = [14, 35, 30, 40, 30, 30, 140, 10, 15]
STEEL = Material(modulus=207_400, poisson=0.3, thickness=3.29)
DENSITY = 7810e-9
FORCE = 15_000
FINE, COARSE_COST = 5, 0.02  # a run on 731 elements takes this share of one on 18,275


class Bracket:
    """The finite-element model. `refinement` divides every element's sides by that number."""

    def __init__(self, refinement: int = 1) -> None:
        self.refinement = refinement
        self.plate = Plate(self._blocks(START), STEEL)
        self._motions = self._allowed_motions(self.shaped(START).nodes)

    def _blocks(self, shape: ArrayLike) -> list[Array]:
        return mesh_blocks(Outline(shape), self.refinement)

    def shaped(self, shape: ArrayLike) -> Shape:
        return self.plate.shaped(self._blocks(shape))

    def _allowed_motions(self, nodes: Array) -> tuple[Array, Array]:
        """Which displacements are free, and which nodes lie on the loaded pin."""
        points = nodes @ [1, 1j]
        held, loaded = (
            np.abs(points - centre) < HOLE_RADIUS + 1e-6 for centre in (LOWER_HOLE, TOP_HOLE)
        )
        free = np.repeat(~(held | loaded), 2)
        free[1::2] &= np.abs(nodes[:, 0]) > 1e-6  # antisymmetry
        return free, loaded

    def stresses(self, shape: Shape) -> Array:
        """The von Mises stress at each node."""
        (free, loaded), (x, y) = self._motions, shape.nodes.T
        slide = np.outer(loaded, [1.0, 0.0]).ravel()
        turn = (loaded * np.array([HEIGHT - y, x])).T.ravel()
        own = sparse.eye_array(len(free), format="csc")[:, free]
        motions = sparse.hstack([sparse.csc_array(np.array([slide, turn]).T), own], format="csc")
        forces = np.zeros(motions.shape[1])
        forces[0] = FORCE / 2
        return shape.von_mises(shape.displacements(motions, forces))

    def __call__(self, x: Array) -> dict[str, float]:
        shape = self.shaped(x)
        mass = 2 * shape.area * STEEL.thickness * DENSITY
        return {"mass": mass, "stress": float(self.stresses(shape).max())}

    def picture(self, design: ArrayLike) -> rbdo.Picture:
        """Both halves, with each element drawn as its four quarters."""
        shape = self.shaped(design)
        quarters = np.array([[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]])
        cells = self.plate.cells.T[:, quarters].reshape(-1, 4)
        return rbdo.Picture(
            np.vstack([shape.nodes, shape.nodes * [-1, 1]]).round(2),
            np.vstack([cells, cells + len(shape.nodes)]),
            np.tile(self.stresses(shape)[cells].max(axis=1).round(1), 2),
            "von Mises stress (MPa)",
        )


def three_hole_bracket(refinement: int = 1) -> rbdo.Problem:
    """Least mean and scatter of the mass, with the stress three deviations below yield (Eq. 83)."""
    bracket = Bracket(refinement)
    return rbdo.Problem(
        bracket,
        title="Three-hole bracket",
        design={"d": rbdo.Design(START, lower=LOWER, upper=UPPER)},
        inputs={"x": rbdo.TruncatedNormal(mu="d", sigma=0.2, lower="d - 2", upper="d + 2")},
        parameters={"weight": 0.5, "strength": 800},
        minimize="weight * mean(mass) / initial(mean(mass))"
        " + (1 - weight) * std(mass) / initial(std(mass))",
        subject_to=["3 * std(stress) - (strength - mean(stress)) <= 0"],
        statistics=["mean(mass)", "std(mass)", "mean(stress)", "std(stress)"],
        settings={"pdd": {"variates": 1, "order": 1}},
        picture=lambda design: bracket.picture(design["d"]),
    )


def bracket_front() -> rbdo.Problem:
    """The bracket's mean mass against its scatter, in place of a weighted sum of the two."""
    return replace(
        three_hole_bracket(),
        title="Three-hole bracket: mass against its scatter",
        parameters={"strength": 800},
        minimize=["mean(mass)", "std(mass)"],
    )


def bracket_two_meshes() -> rbdo.Problem:
    """The bracket on a fine mesh, with the usual one as its coarse model."""
    title = "Three-hole bracket, on two meshes"
    return replace(three_hole_bracket(FINE), coarse=Bracket(), coarse_cost=COARSE_COST, title=title)
