"""The boundary between two kinds of run, learnt from their kinds alone.

It is a Gaussian process classifier: a plane plus a Matérn process, whose sign gives the kind. It is
fitted by expectation propagation (Rasmussen and Williams, 2006, section 3.6), with all sites
updated at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from rbdo.arrays import Array
from rbdo.surrogate.fit import Scaled
from rbdo.surrogate.gaussian_process import in_blocks
from rbdo.surrogate.kriging import Distances, plain_kernel
from rbdo.surrogate.transforms import Coordinates

# The process's variance beside the plane's, from nearly flat to any shape, and what each costs in
# log probability. A flat boundary is too sure of itself if it is wrong, and a free one is sure nowhere.
_BENDS = {0.03: 1.0, 0.3: 0.0, 30.0: 3.0}
_OPTIMISM = 1.5  # expectation propagation understates the deviation between runs
_WIDEST = (
    4  # times the deviation on the boundary itself; a region far from it is for probes to find
)
_BLUR = 1e-6  # the variance of a label's own noise, which keeps the matrices regular
_SWEEPS, _DAMPING, _SETTLED = 40, 0.5, 0.02


class Boundary:
    """Positive where runs at `x` are `above`. Another boundary's sites speed up the fit."""

    def __init__(
        self, x: Array, above: Array, coordinates: Coordinates, bend: float, start: Array
    ) -> None:
        self.coordinates, self.bend, self.t = coordinates, bend, coordinates(x)
        self._signs = np.where(above, 1.0, -1.0)
        self._kernel = plain_kernel(False, self.t.shape[1])
        self._squares = Distances(self._kernel, self.t)
        self._prior = self._covariance(self.t)
        self.sites = start
        for _ in range(_SWEEPS):
            before = self.sites
            self.sites = before + _DAMPING * (self._matched() - before)
            if np.abs(self.sites[0] - before[0]).sum() < _SETTLED * self.sites[0].sum():
                break
        self._matched()

    def _covariance(self, t: Array) -> Array:
        bent = self._kernel.correlations(self._squares(t))
        return 1 + t @ self.t.T / t.shape[1] + self.bend * bent

    def _matched(self) -> Array:
        """Each site's precision and shift, such that it matches its label given all the others."""
        (precision, shift), prior = self.sites, self._prior
        roots = np.sqrt(precision)
        factor = linalg.cholesky(np.eye(len(roots)) + roots[:, None] * prior * roots, lower=True)
        self._whiten = linalg.lapack.dtrtri(factor, lower=True)[0] * roots
        white = self._whiten @ prior
        self._weights = shift - self._whiten.T @ (white @ shift)
        variance = np.maximum(np.diag(prior) - (white**2).sum(axis=0), _BLUR**2)
        left_out = 1 / np.maximum(1 / variance - precision, 1 / np.diag(prior))
        mean = left_out * (prior @ self._weights / variance - shift)
        spread = np.sqrt(left_out + _BLUR)
        self.margins = z = self._signs * mean / spread
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        pull, sharpening = self._signs * ratio / spread, ratio * (z + ratio) / spread**2
        kept = np.maximum(1 - left_out * sharpening, _BLUR)
        return np.array([sharpening, pull + mean * sharpening]) / kept

    @property
    def score(self) -> float:
        """The log probability of each label, given the others."""
        return float(special.log_ndtr(self.margins).sum())

    def _spread(self, covariance: Array, t: Array) -> Array:
        """Given the value at the surest run, since an unknown scale alone moves no sign."""
        surest, white = self.margins.argmax(), covariance @ self._whiten.T
        its = self._whiten @ self._prior[surest]
        its_variance = self._prior[surest, surest] - its @ its
        shared = (covariance[:, surest] - white @ its) ** 2 / its_variance
        whole = 1 + (t**2).mean(axis=1) + self.bend
        return np.sqrt(np.maximum(whole - (white**2).sum(axis=1) - shared, _BLUR))

    @cached_property
    def width(self) -> float:
        """How unsure it is, at the runs that hold it in place."""
        return float(np.average(self._spread(self._prior, self.t), weights=self.sites[0]))

    def predict(self, scaled: Scaled, deviations: Array) -> Array:
        """So many deviations above its prediction: (deviation, point)."""

        def at(t: Array) -> Array:
            covariance = self._covariance(t)
            spread: Array | float = 0.0
            if deviations.any():
                spread = np.minimum(self._spread(covariance, t), _WIDEST * self.width)
            return (covariance @ self._weights + deviations[:, None] * _OPTIMISM * spread).T

        return in_blocks(at, len(self.t), scaled(self.coordinates)).T


@dataclass(frozen=True, eq=False)
class BoundaryForm:
    coordinates: Coordinates
    bend: float


def fit_boundary(
    x: Array, above: Array, choices: Sequence[Coordinates], kept: BoundaryForm | None = None
) -> Boundary:
    """The coordinates, and then the bend, that best predict each run's kind from the others."""
    if kept:
        return Boundary(x, above, kept.coordinates, kept.bend, np.zeros((2, len(x))))
    (flat, *others), sites, found = _BENDS, np.zeros((2, len(x))), []
    for coordinates in choices:
        found.append(Boundary(x, above, coordinates, flat, sites))
        sites = found[-1].sites
    best = max(found, key=lambda boundary: boundary.score)
    bent = [Boundary(x, above, best.coordinates, bend, np.zeros_like(sites)) for bend in others]
    return max([best, *bent], key=lambda boundary: boundary.score - _BENDS[boundary.bend])
