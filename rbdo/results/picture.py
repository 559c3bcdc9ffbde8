"""A drawing of one design, as plain data that a report can render at any later time."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Picture:
    """Coloured bars or polygons in the plane, by which a report draws a design.

    Parameters
    ----------
    points
        One row of two coordinates for each point.
    cells
        Indices into `points`: two per row for bars, more for polygons.
    values
        One number per cell. It sets the colour and, for bars, the width.
    label
        What the values are, with their unit.

    Examples
    --------
    >>> import rbdo
    >>> def rod(design):  # for rbdo.Problem(..., picture=rod)
    ...     return rbdo.Picture([(0, 0), (1, 0)], [(0, 1)], [design["area"]], "area (mm²)")
    >>> rod({"area": 300}).values
    [300]
    """

    points: ArrayLike
    cells: ArrayLike
    values: ArrayLike
    label: str
