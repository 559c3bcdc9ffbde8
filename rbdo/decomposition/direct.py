"""Design variables that enter the model directly.

The papers leave these open. A surrogate is built at the design and at two more values of each such
variable, and is taken as a parabola through the three. So they do not use up its interaction level.
"""

import numpy as np

from rbdo.arrays import Array
from rbdo.problem.inputs_at_design import InputsAtDesign


class DirectVariables:
    """The model's columns that are not random, stepped by `step` times their typical change."""

    def __init__(self, anchor: InputsAtDesign, columns: Array, step: float) -> None:
        self.columns = columns
        self.centre = anchor.centre[columns]
        lower, upper = anchor.limits[:, columns - anchor.count]
        size = step * anchor.spreads[columns]
        down = np.where(self.centre - size < lower, 2 * size, -size)
        up = np.where((self.centre + size > upper) & (down < 0), -2 * size, size)
        self.offsets = np.stack([down, up], axis=1)
        self.copies = np.tile(anchor.centre, (1 + 2 * len(columns), 1))
        self.copies[1 + np.arange(2 * len(columns)), np.repeat(columns, 2)] += self.offsets.ravel()

    def weights(self, points: Array) -> Array:
        """The weight of each copy (rows) at each point (columns)."""
        shift = (points[:, self.columns] - self.centre).T[:, None]
        own, other = self.offsets[..., None], self.offsets[:, ::-1, None]
        stepped = (shift * (shift - other) / (own * (own - other))).reshape(-1, len(points))
        return np.vstack([1 - stepped.sum(axis=0), stepped])

    def slopes(self, points: Array, values: Array) -> Array:
        """The derivatives (point, variable) of the weighted sum of `values` (copy, point)."""
        shift = (points[:, self.columns] - self.centre).T[:, None]
        own, other = self.offsets[..., None], self.offsets[:, ::-1, None]
        changes = (values[1:] - values[0]).reshape(-1, 2, len(points))
        return (changes * (2 * shift - other) / (own * (own - other))).sum(axis=1).T

    def weight_slopes(self, point: Array) -> Array:
        """The derivative of each copy's weight (columns) by each variable (rows)."""
        shift = (point[self.columns] - self.centre)[:, None]
        own, other = self.offsets, self.offsets[:, ::-1]
        slopes = (2 * shift - other) / (own * (own - other))
        found = np.zeros((len(self.columns), len(self.copies)))
        found[:, 0] = -slopes.sum(axis=1)
        found[np.repeat(np.arange(len(found)), 2), 1 + np.arange(slopes.size)] = slopes.ravel()
        return found
