"""A coordinate t that stretches a support over the whole line, with the median at 0.

A power law at an end of the support turns into an exponential, whose logarithm is straight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo.arrays import Array

REACH = 640.0
"""The largest |t|. Its exponential leaves room in a float for any unit."""
_RESOLUTION = 1e-9
"""Nearer to an end than this share of it, rounding spoils the distance to that end."""


@dataclass(frozen=True)
class Axis:
    lower: float
    upper: float
    median: float
    spread: float

    def value(self, t: Array) -> Array:
        below, above = self._room
        if np.isfinite(below + above):
            odds = t + np.log(below / above)
            gap = (below + above) * special.expit(-np.abs(odds))
            return np.where(odds < 0, self.lower + gap, self.upper - gap)
        if np.isfinite(below):
            return self.lower + below * np.exp(t)
        if np.isfinite(above):
            return self.upper - above * np.exp(-t)
        return self.median + self.spread * np.sinh(t)

    def place(self, x: Array) -> Array:
        """The inverse of `value`."""
        below, above = self._room
        if np.isinf(below) and np.isinf(above):
            return np.arcsinh((x - self.median) / self.spread)
        t = np.zeros(np.shape(x))
        if np.isfinite(below):
            t += np.log((x - self.lower) / below)
        if np.isfinite(above):
            t -= np.log((self.upper - x) / above)
        return t

    def log_stretch(self, t: Array) -> Array:
        """The logarithm of the derivative of `value`."""
        below, above = self._room
        if np.isfinite(below + above):
            odds = t + np.log(below / above)
            return np.log(below + above) + special.log_expit(odds) + special.log_expit(-odds)
        if np.isfinite(below):
            return np.log(below) + t
        if np.isfinite(above):
            return np.log(above) - t
        return np.log(self.spread / 2) + np.logaddexp(t, -t)

    def resolved(self) -> Array:
        """The range of t in which floats resolve the distance to each end."""
        ends = np.array([self.lower, self.upper])
        # A narrow support far from 0 gives up no more than its outermost hundredth.
        gaps = np.minimum(_RESOLUTION * np.abs(ends), np.array(self._room) / 100)
        inner = np.where(np.isfinite(ends), ends + gaps * [1, -1], ends)
        return np.clip(self.place(inner), -REACH, REACH)

    @property
    def _room(self) -> tuple[float, float]:
        return self.median - self.lower, self.upper - self.median
