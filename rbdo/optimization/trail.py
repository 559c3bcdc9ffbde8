"""The points that a driver has tried, and whether it still gets anywhere."""

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.program import Program

_PENALTY = 10  # on a violation, so that a driver gains nothing by one
_PATIENCE, _LEAST_GAIN = 40, 1e-4  # points; and of the objective's change across the box


class Stalled(Exception):
    """Ends a driver that would spend all its iterations at a kink."""


class Trail:
    """A point is feasible if the `program` finds no more than that `violation`."""

    def __init__(self, program: Program, violation: float) -> None:
        self._program, self._violation = program, violation
        self._points: dict[bytes, tuple[float, bool, Array]] = {}
        self._record, self._since = np.inf, 0

    def add(self, x: Array, values: Array) -> None:
        """`values` are the objective and the constraints there."""
        if x.tobytes() in self._points:
            return
        violation = self._program.violation(values)
        merit = values[0] + _PENALTY * violation
        self._since += 1
        if np.isfinite(merit):
            self._points[x.tobytes()] = merit, violation <= self._violation, x
        if merit < self._record - _LEAST_GAIN:
            self._record, self._since = merit, 0

    @property
    def has_stalled(self) -> bool:
        return self._since > _PATIENCE

    def best(self, default: Array, is_feasible: bool = True) -> Array:
        points = (one for one in self._points.values() if one[1] or not is_feasible)
        return min(points, key=lambda one: one[0], default=(0, True, default))[2]
