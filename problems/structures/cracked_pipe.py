"""A quarter of the cracked cylinder in 20-node bricks, run on CalculiX, with J by a domain integral.

CalculiX's deformation plasticity always uses large displacements, while J and the handbook assume
small strains. So the modulus is multiplied by STIFFER. That leaves the small-strain stresses as
they are and divides the strains, and J, by the same factor.
"""

import io
from typing import Any

import numpy as np

import rbdo
from rbdo.problems.cylinder import (
    HALF_ANGLE,
    INNER_SPAN,
    OUTER_SPAN,
    RADIUS,
    REFERENCE_STRESS,
    WALL,
)
from rbdo.problems.structures.truss import Array

STIFFER, POISSON = 1e4, 0.3
_FACE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
_EDGES = [(0, -1), (1, 0), (0, 1), (-1, 0)]
_NODES = np.array(
    [
        (*p, z)
        for ring, z in ((_FACE, -1), (_FACE, 1), (_EDGES, -1), (_EDGES, 1), (_FACE, 0))
        for p in ring
    ]
)
_GAUSS = np.array([(x, y, z) for z in (-1, 1) for y in (-1, 1) for x in (-1, 1)]) / np.sqrt(3)


def _shape_functions(at: Array) -> Array:
    factors = (
        np.where(_NODES == 0, 2 * (1 - at[:, None] ** 2), 1 + at[:, None] * _NODES).prod(axis=2) / 8
    )
    return factors * np.where((_NODES == 0).any(axis=1), 1, at @ _NODES.T - 2)


_SLOPES = np.stack([_shape_functions(_GAUSS + 1e-30j * e).imag / 1e-30 for e in np.eye(3)], axis=-1)


def _with_midpoints(edges: Array) -> Array:
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)


class CrackedPipe:
    """The inner span under its constant moment. `refinement` divides the elements."""

    def __init__(self, refinement: int = 1) -> None:
        def graded(length: float, elements: int) -> Array:
            return np.expm1(np.linspace(0, np.log1p(length / 0.6), elements * refinement + 1)) * 0.6

        crack = HALF_ANGLE * RADIUS
        arcs = np.concatenate(
            [
                -graded(crack, 5)[:0:-1],
                graded(40, 6),
                np.linspace(40, np.pi * RADIUS - crack, 4 * refinement + 1)[1:],
            ]
        )
        radii, lengths = RADIUS + np.linspace(-WALL, WALL, 3) / 2, graded(INNER_SPAN / 2, 10)
        grid = np.stack(
            np.meshgrid(*map(_with_midpoints, (radii, arcs, lengths)), indexing="ij"), axis=-1
        )
        numbers = np.arange(grid.size // 3).reshape(grid.shape[:3])
        middles = np.argwhere(np.ones(np.array(numbers.shape) // 2)) * 2 + 1
        used, cells = np.unique(numbers[*(middles[:, None] + _NODES).T].T, return_inverse=True)
        radius, self.arc, z = grid.reshape(-1, 3)[used].T
        angle = HALF_ANGLE + self.arc / RADIUS
        self.cells = cells.reshape(-1, 20)
        self.nodes = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
        self.solver = rbdo.Command(
            ["ccx", "job"],
            templates={"job.inp": io.StringIO(self._deck())},
            outputs={
                "moved": rbdo.Pick(r"^ +\d+" + " +{number}" * 3 + " *$", "job.dat", every=True),
                "stress": rbdo.Pick(r"^ +\d+ +\d+" + " +{number}" * 6, "job.dat", every=True),
            },
            timeout=900,
        )

    def _end_pressures(self) -> dict[int, float]:
        """Pressures on the far end's faces that give a unit moment and no net force."""
        loaded = np.flatnonzero(self.nodes[self.cells[:, 4], 2] > INNER_SPAN / 2 - 1e-6)
        face = self.nodes[self.cells[loaded]]
        on_face = np.column_stack([_GAUSS[:4, :2], np.ones(4)])
        tangents = [
            _shape_functions(on_face + 1e-30j * e).imag / 1e-30 @ face for e in np.eye(3)[:2]
        ]
        areas = np.cross(*tangents)[..., 2]
        area, lever = (
            areas.sum(axis=1),
            (areas * (_shape_functions(on_face) @ face)[..., 0]).sum(axis=1),
        )
        tension = lever / area - lever.sum() / area.sum()
        return dict(zip(loaded.tolist(), -tension / (2 * tension @ lever), strict=True))

    def _deck(self) -> str:
        _, y, z = self.nodes.T
        lines = [
            "*NODE, NSET=ALL",
            *(f"{k}, {a:.12e}, {b:.12e}, {c:.12e}" for k, (a, b, c) in enumerate(self.nodes, 1)),
        ]
        lines.append("*ELEMENT, TYPE=C3D20R, ELSET=PIPE")
        for k, cell in enumerate(self.cells + 1, 1):
            lines += [", ".join(map(str, [k, *cell[:15]])) + ",", ", ".join(map(str, cell[15:]))]
        lines += ["*MATERIAL, NAME=STEEL", "*DEFORMATION PLASTICITY"]
        lines += [
            f"{{{{modulus:19}}}}, {POISSON}, {REFERENCE_STRESS}, {{{{exponent:19}}}}, {{{{alpha:19}}}}"
        ]
        lines += ["*SOLID SECTION, ELSET=PIPE, MATERIAL=STEEL", "*BOUNDARY"]
        ligament = np.flatnonzero((z == 0) & (self.arc >= 0)) + 1
        lines += [f"{k}, 2, 2" for k in np.flatnonzero(np.abs(y) < 1e-9) + 1]
        lines += [f"{k}, 3, 3" for k in ligament] + [f"{ligament[-1]}, 1, 1"]
        lines += ["*AMPLITUDE, NAME=MOMENT", "0, 0, 1, {{moment:19}}", "*STEP", "*STATIC", "0.5, 1"]
        lines += [
            "*DLOAD, AMPLITUDE=MOMENT",
            *(f"{k + 1}, P2, {p:.12e}" for k, p in self._end_pressures().items()),
        ]
        lines += [
            "*NODE PRINT, NSET=ALL, FREQUENCY=9999",
            "U",
            "*EL PRINT, ELSET=PIPE, FREQUENCY=9999",
            "S",
        ]
        return "\n".join([*lines, "*END STEP", ""])

    def __call__(
        self, modulus: float, alpha: float, exponent: float, load: float
    ) -> dict[str, Any]:
        moment = load * (OUTER_SPAN - INNER_SPAN) / 4
        run = self.solver(modulus=modulus * STIFFER, alpha=alpha, exponent=exponent, moment=moment)
        moved = STIFFER * run["moved"][-len(self.nodes) :]
        stress = run["stress"][-8 * len(self.cells) :, [0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(
            -1, 8, 3, 3
        )
        pressure = np.trace(stress, axis1=2, axis2=3) / 3
        mises = np.sqrt(
            1.5 * ((stress - pressure[..., None, None] * np.eye(3)) ** 2).sum(axis=(2, 3))
        )
        plastic = exponent / (exponent + 1) * alpha * (mises / REFERENCE_STRESS) ** (exponent - 1)
        energy = (
            ((1 + POISSON) / 3 + plastic) * mises**2 + 1.5 * (1 - 2 * POISSON) * pressure**2
        ) / modulus
        inner, outer = (
            self._domain_integral(moved, stress, energy, reach) for reach in (8.0, 18.0)
        )
        return {"J": outer, "J_inner": inner}

    def _domain_integral(self, moved: Array, stress: Array, energy: Array, reach: float) -> float:
        """The energy released as the material within `reach` of the front turns about the axis."""
        x, y, z = self.nodes.T
        share = np.clip(2 - 2 * np.hypot(self.arc, z) / reach, 0, 1)
        advance = share[:, None] * np.column_stack([-y, x, 0 * z]) / RADIUS
        jacobian = np.einsum("eni,gnj->egij", self.nodes[self.cells], _SLOPES)
        slopes = _SLOPES @ np.linalg.inv(jacobian)
        error_ratio, growth = (
            np.einsum("eni,egnj->egij", field[self.cells], slopes) for field in (moved, advance)
        )
        density = np.einsum("egij,egik,egkj->eg", stress, error_ratio, growth) - energy * np.trace(
            growth, axis1=2, axis2=3
        )
        return float(2 * (density * np.linalg.det(jacobian)).sum() / WALL)
