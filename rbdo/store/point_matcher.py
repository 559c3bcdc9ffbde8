"""Know a stored point again, though another processor has rounded it otherwise."""

import numpy as np

from rbdo.arrays import Array

_OF_THE_VALUE, _OF_THE_RANGE = 16 * np.finfo(float).eps, 1e-13
_BY_HAND = 1e-5  # of the range: more than rounding grows to in a fit, and less than a solver feels


class PointMatcher:
    """Some stored points (rows), sorted by one projection so that a search is quick."""

    def __init__(self, stored: Array, by_hand: bool = False) -> None:
        share = _BY_HAND if by_hand else _OF_THE_RANGE
        self._slack = _OF_THE_VALUE * np.abs(stored).max(axis=0) + share * np.ptp(stored, axis=0)
        units = np.where(self._slack, self._slack, 1)
        self._weights = np.sqrt(2 + np.arange(stored.shape[1])) / units
        self._stored = stored[np.argsort(stored @ self._weights)]
        self._heights = self._stored @ self._weights

    def __call__(self, points: Array) -> Array:
        """The points, each replaced by the nearest stored one that it equals but for rounding."""
        heights, reach = points @ self._weights, 2 * self._weights @ self._slack
        first, last = (np.searchsorted(self._heights, heights + by) for by in (-reach, reach))
        found = points.copy()
        for row in np.flatnonzero(first < last):
            near = self._stored[first[row] : last[row]]
            gaps = (np.abs(near - points[row]) - self._slack).max(axis=1)
            if gaps.min() <= 0 and not (near == points[row]).all(axis=1).any():
                found[row] = near[gaps.argmin()]
        return found
