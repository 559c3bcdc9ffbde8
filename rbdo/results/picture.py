"""A drawing of one design, as plain data that a report can render at any later time."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Picture:
    """Coloured bars or polygons in the plane.

    `cells` holds indices into `points`: two per row for bars, more for polygons. `values` has one
    number per cell. It sets the colour and, for bars, the width. `label` names it, with its unit.
    """

    points: ArrayLike
    cells: ArrayLike
    values: ArrayLike
    label: str
