"""The outline of the three-hole bracket's right half, and a mesh that morphs with it.

The paper's figure is lost, so this geometry is a reconstruction. Lengths are in mm, from midway
between the lower holes. Points are complex numbers, x + iy.
"""

from collections.abc import Callable
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbdo.problems.structures.plane_stress import Array

Curve = Callable[[Array], Array]

HALF_SPAN = 57.0
HEIGHT = 112.0
HOLE_RADIUS = 9.5
LOWER_HOLE, TOP_HOLE = complex(HALF_SPAN), 1j * HEIGHT


class Outline:
    """The edges for the shape variables d1 to d9, each a curve over 0 to 1.

    The offsets and factors keep every ligament open over the whole design box plus its scatter.
    """

    def __init__(self, shape: ArrayLike) -> None:
        d1, d2, d3, d4, self.lower_boss, self.top_boss, d7, d8, d9 = np.asarray(shape)
        self.lift, self.floor_level = d1 - 20, d2 - 17
        self.half_width, self.rise = 1.2 * d3, (d4 - 20) / 2
        self.run = 1.3 * self.half_width * self.rise / (self.half_width + self.rise)
        self.widest = self.half_width + 1j * (self.floor_level + self.rise)
        self.apex = 1j * (99 - 59 * ((142 - d7) / 94) ** 2)
        self.outer_bow, self.inner_bow = 0.57 * d8, 0.012 * (d9 - 13) * self.half_width
        axis = TOP_HOLE - LOWER_HOLE
        self.tangent_angle = np.angle(axis) - np.arccos(
            (self.lower_boss - self.top_boss) / abs(axis)
        )

    def bottom(self, s: Array) -> Array:
        blend = np.sin(np.pi * s / 2) ** 2
        return s * LOWER_HOLE + 1j * ((1 - blend) * self.lift - blend * self.lower_boss)

    def lower_arc(self, s: Array) -> Array:
        return LOWER_HOLE + self.lower_boss * np.exp(
            1j * _between(-np.pi / 2, self.tangent_angle, s)
        )

    def outer(self, s: Array) -> Array:
        normal = np.exp(1j * self.tangent_angle)
        offset = (
            _between(self.lower_boss, self.top_boss, s)
            + self.outer_bow * (1 - (2 * s - 1) ** 4) ** 2
        )
        return _between(LOWER_HOLE, TOP_HOLE, s) + offset * normal

    def top_arc(self, s: Array) -> Array:
        return TOP_HOLE + self.top_boss * np.exp(1j * _between(self.tangent_angle, np.pi / 2, s))

    def floor(self, s: Array) -> Array:
        return s * (self.half_width - self.run) + 1j * self.floor_level

    def corner(self, s: Array) -> Array:
        turn = np.pi * s / 2
        return self.widest - self.run * (1 - np.sin(turn)) - 1j * self.rise * np.cos(turn)

    def side(self, s: Array) -> Array:
        """A quartic Bezier curve, upright at the widest point and level at the apex."""
        start, end = self.widest, self.apex
        middle = (start + end) / 2 + self.inner_bow
        controls = (
            start,
            start + 0.07j * (end - start).imag,
            middle,
            end + 1.55 + 0.178 * self.half_width,
            end,
        )
        terms = [comb(4, k) * s**k * (1 - s) ** (4 - k) * p for k, p in enumerate(controls)]
        return np.sum(terms, axis=0)


def _between(start: Any, end: Any, s: Any) -> Array:
    return start + (end - start) * s


def mesh_blocks(outline: Outline, refinement: int) -> list[Array]:
    """Four grids of nodes: the tie, a ring round the lower hole, the leg, and the top's half ring."""

    def along(curve: Curve, start: float, end: float, elements: int) -> Array:
        return curve(np.linspace(start, end, 2 * elements * refinement + 1))

    def ruled(left: Array, right: Array, elements: int) -> Array:
        s = np.linspace(0, 1, 2 * elements * refinement + 1)[:, None]
        s -= np.sin(2 * np.pi * s) / 7  # rows crowd towards both edges, where the stress peaks
        s[1::2] = (s[:-1:2] + s[2::2]) / 2
        return _between(left, right, s)

    def ring(centre: complex, rim: Array, elements: int) -> Array:
        hole = centre + HOLE_RADIUS * (rim - centre) / np.abs(rim - centre)
        return ruled(hole, rim, elements)

    o, across = outline, 6
    foot = (o.half_width + 4) / HALF_SPAN
    # The leg is cut about square to its axis, but clear of the holes.
    beside = ((o.widest - LOWER_HOLE) / (TOP_HOLE - LOWER_HOLE)).real
    knee, neck, crown = (beside**4 + 0.5**4) ** 0.25 - 0.27, 0.85, 0.94
    graded = along(lambda s: s + 0.6 * s * (1 - s), 0, 1, 30)  # the stress peaks near the apex
    tie_top = _chain(along(o.floor, 0, 1, 4), along(o.corner, 0, 0.5, 3))
    tie = ruled(tie_top, along(o.bottom, 0, foot, 7), across)
    leg = ruled(o.side(crown * graded), o.outer(_between(knee, neck, graded)), across)
    lower_rim = _chain(
        tie[:, -1],
        along(o.bottom, foot, 1, 4),
        along(o.lower_arc, 0, 1, 8),
        along(o.outer, 0, knee, 8),
        leg[::-1, 0],
        along(o.corner, 1, 0.5, 5),
    )
    top_rim = _chain(
        along(o.side, 1, crown, 8),
        leg[:, -1],
        along(o.outer, neck, 1, 8),
        along(o.top_arc, 0, 1, 5),
    )
    grids = tie, ring(LOWER_HOLE, lower_rim, 5), leg, ring(TOP_HOLE, top_rim, 12)
    return [np.stack([grid.real, grid.imag], axis=-1) for grid in grids]


def _chain(first: Array, *others: Array) -> Array:
    return np.concatenate([first, *(other[1:] for other in others)])
