"""Check a tail probability at fresh points on its predicted limit surface.

A residual over the slope is how far the true surface lies from the predicted one. Points are drawn
by their share of the probability, so the mean of what those shifts sweep is the probability's error.
"""

import numpy as np
from scipy import special

from rbdo.arrays import Array, draw_by_weight
from rbdo.estimators.finding import correction
from rbdo.estimators.lines import FINE, Crossings, draw_lines
from rbdo.estimators.tails import IndexTrack
from rbdo.estimators.value import Value, index_value
from rbdo.inputs.shapes import normal_mass


class SurfaceCheck:
    """Gathers residuals on the limit surface of one track."""

    def __init__(self, track: IndexTrack, rng: np.random.Generator) -> None:
        self.track = track
        self.rng = rng
        self.swept = np.empty(0)
        self._drawn = np.empty((4, 0))

    def crossings(self, count: int) -> Crossings:
        """Crossings on new lines, so that no point has been seen before."""
        lines = draw_lines(self.track.survey, max(256, 16 * count), 1, self.rng)
        return self.track.cross(self.track.anchor, lines, FINE)

    def draw(self, count: int) -> Array:
        """Standard normal points on the surface. There are none if no line crosses it."""
        found = self.crossings(count)
        if not len(found.t):
            self._drawn = np.empty((4, 0))
            return found.u
        slopes = np.abs(found.slopes)
        typical = np.median(slopes[draw_by_weight(found.densities * slopes, 15, self.rng)])
        chances = found.densities * slopes / np.clip(slopes, typical / 3, 3 * typical)
        order = np.lexsort(
            (
                found.u @ self.rng.standard_normal(found.u.shape[1]),
                found.lines.directions[found.line, 0],
            )
        )
        picks = order[draw_by_weight(chances[order], count, self.rng)]  # so each stratum is a patch
        scale = found.lines.weights[found.line] * chances.sum() / np.maximum(chances, 1e-300)
        self._drawn = np.array([found.t, found.slopes, scale, np.full_like(slopes, typical)])[
            :, picks
        ]
        return found.u[picks]

    def add(self, residuals: Array) -> None:
        """Take the true less the predicted margin at the points last drawn."""
        t, slopes, scale, typical = self._drawn
        residuals = np.where(np.isnan(residuals), -typical, residuals)  # an undefined run fails
        shift = np.clip(-residuals / slopes, -3, 3)
        mass = normal_mass(np.minimum(t, t + shift), np.maximum(t, t + shift))
        self.swept = np.append(self.swept, -np.sign(residuals) * scale * mass)

    def change(self) -> tuple[float, float]:
        """The correction to the probability of failure, and half its 95 % interval."""
        return correction(self.swept) if len(self.swept) > 1 else (0.0, 1.0)

    def index(self) -> Value:
        """The corrected reliability index."""
        predicted, (change, error) = self.track.value, self.change()
        sign = np.copysign(1.0, predicted.value)
        rare, *ends = special.ndtr(-sign * np.array([predicted.value, *(predicted.interval or ())]))
        error += max(abs(end - rare) for end in ends)
        corrected = float(np.clip(rare + sign * change, rare / 10, 1 - 1e-3))
        found = index_value(corrected, sign, predicted.slopes, error)
        return Value(found.value, predicted.slopes, found.interval)
