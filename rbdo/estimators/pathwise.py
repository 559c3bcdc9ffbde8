"""Derivatives of a surrogate along the paths that fixed ranks trace as the design changes."""

import numpy as np

from rbdo.arrays import Array, Sloped, Surface, chunks, in_chunks
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

_STEP = 2e-4


def point_slopes(surface: Surface, inputs: InputsAtDesign, points: Array, columns: Array) -> Array:
    """The derivatives of a cheap function by the columns in a mask; 0 for the others."""
    if isinstance(surface, Sloped) and len(points):
        found = in_chunks(surface.slopes, points, points.shape[1]) * columns
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)
    steps = np.tile(inputs.spreads, (len(points), 1))
    positive = np.flatnonzero(inputs.margins.pinned)
    steps[:, positive] = np.clip(points[:, positive], 1e-200, steps[:, positive])
    steps *= _STEP
    found, chosen = np.zeros(points.shape), np.flatnonzero(columns)
    for rows in chunks(len(points) * len(chosen), 2 * points.shape[1]):
        which, row = np.divmod(np.arange(rows.start, rows.stop), len(points))
        column, place = chosen[which], np.arange(len(row))
        above, below = points[row], points[row]
        above[place, column] += steps[row, column]
        below[place, column] -= steps[row, column]
        high, low = np.split(surface(np.concatenate([above, below])), 2)
        with np.errstate(all="ignore"):
            found[row, column] = (high - low) / (above[place, column] - below[place, column])
    return np.nan_to_num(found, posinf=0.0, neginf=0.0)


def weighted_slopes(
    surface: Surface, inputs: InputsAtDesign, u: Array, weights: Array, columns: Array
) -> Slopes:
    """The derivatives of the weighted sum of a function over some fixed standard normal points."""
    by_point = point_slopes(surface, inputs, inputs.points(u), columns) * weights[:, None]
    natural = inputs.joint.pull_back(u, by_point[:, : inputs.count])
    return Slopes(natural, by_point[:, inputs.count :].sum(axis=0))


def in_normal_space(margin: Surface, inputs: InputsAtDesign) -> Surface:
    """A margin as a function of standard normals. Where it is undefined, it fails."""

    def function(u: Array) -> Array:
        found = in_chunks(lambda part: margin(inputs.points(part)), u, inputs.space.width)
        found = np.clip(np.nan_to_num(found, nan=-1e100), -1e100, 1e100)
        return np.where(found == 0, 1e-300, found)  # a plateau at zero is safe, and is no root

    def slopes(u: Array) -> Array:
        by_point = point_slopes(margin, inputs, inputs.points(u), np.ones(inputs.space.width, bool))
        return inputs.joint.by_normals(u, by_point[:, : inputs.count])

    return Sloped(function, slopes) if isinstance(margin, Sloped) else function
