"""A trend on some transforms of the inputs and the response, with a Gaussian process about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.surrogate.kriging import Kriging, tuned
from rbdo.surrogate.transforms import (
    Coordinates,
    OutputTransform,
)
from rbdo.surrogate.trend import Terms, is_exact, left_out

Scaled = Callable[[Coordinates], Array]
"""Gives some points in any coordinates."""

_RANK = 1e-13  # weaker combinations of the trend's terms are rounding
# A fit in logarithms soars far from its runs. It may pass the greatest by this, by whether it is exact.
_HEADROOM = {False: 20.0, True: 1e30}


@dataclass(frozen=True, eq=False)
class Fit:
    """Responses `y` (columns) at `x`, as a trend in some scales. An exact one has no `process`.

    `optimism` is how far its leave-one-out errors understate those at new points.
    """

    x: Array
    y: Array
    coordinates: Coordinates
    transforms: Sequence[OutputTransform]
    terms: Terms
    optimism: float = 1.0
    process: Kriging | None = None
    chosen_on: int = 0
    """The runs on which its form was chosen, if those were not these."""

    @cached_property
    def z(self) -> Array:
        return np.column_stack(
            [transform(y) for transform, y in zip(self.transforms, self.y.T, strict=True)]
        )

    @cached_property
    def basis(self) -> Array:
        return self.terms(self.coordinates(self.x))

    @cached_property
    def coefficients(self) -> Array:
        return np.linalg.lstsq(self.basis, self.z, rcond=_RANK)[0]

    @cached_property
    def loo_residuals(self) -> Array:
        """The leave-one-out errors, on the scale of `z`."""
        if self.process:
            return self.process.loo_residuals()
        span = linalg.orth(self.basis)
        leverage = (span**2).sum(axis=1, keepdims=True)
        return left_out(self.z - span @ (span.T @ self.z), leverage, self.z)

    @property
    def is_exact(self) -> bool:
        return not self.process and is_exact(self.loo_residuals, self.z)

    @property
    def errors(self) -> Array:
        """Those to expect at new runs like these, of the first response."""
        return (
            np.abs(self.loo_residuals[:, 0]) * self.transforms[0].rate(self.y[:, 0]) * self.optimism
        )

    def with_process(self, smooth: bool = False) -> "Fit":
        return replace(self, process=tuned(smooth, self.coordinates(self.x), self.basis, self.z))

    @cached_property
    def _ceiling(self) -> Array:
        is_log = np.array([transform.power == 0 for transform in self.transforms])
        return np.where(is_log, self.z.max(axis=0) + np.log(_HEADROOM[self.is_exact]), np.inf)

    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array:
        """Some responses, each so many deviations above its prediction: (pick, deviation, point)."""
        t = scaled(self.coordinates)
        basis, process = self.terms(t), self.process
        z = (
            process.mean(t, basis, picks)
            if process
            else (self.coefficients[:, picks].T @ basis.T).T
        )
        found = np.repeat(z.T[:, None], len(deviations), axis=1)
        if process and deviations.any():
            sides = np.array([self.transforms[pick].side for pick in picks])
            spread = self.optimism * process.spread(t, basis, picks) * sides
            found += deviations[:, None] * spread.T[:, None]
        np.minimum(found, self._ceiling[picks, None, None], out=found)
        for row, pick in zip(found, picks, strict=True):
            row[:] = self.transforms[pick].inverse(row)
        return found

    def slopes(self, x: Array, pick: int) -> Array:
        """The gradient of one response's prediction, at each row."""
        t, process, picks = self.coordinates(x), self.process, np.array([pick])
        basis, weights = self.terms(t), (process or self).coefficients[:, pick]
        z = process.mean(t, basis, picks)[:, 0] if process else basis @ weights
        by_t = self.terms.slopes(t, weights) + (process.slopes(t, pick) if process else 0.0)
        by_z = np.where(z < self._ceiling[pick], self.transforms[pick].slope(z), 0.0)
        found = by_z[:, None] * by_t * self.coordinates.rates(x)
        return np.pad(found, ((0, 0), (x.shape[1] - t.shape[1], 0)))


class Predicts(Protocol):
    def predict(self, scaled: Scaled, picks: Array, deviations: Array) -> Array: ...


def at_runs(fit: Predicts, x: Array) -> Array:
    """Its first response, at rows of the model's arguments."""
    return fit.predict(lambda scales: scales(x), np.zeros(1, dtype=int), np.zeros(1))[0, 0]
