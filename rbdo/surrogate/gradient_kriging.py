"""A Gaussian process through values and directional derivatives: gradient-enhanced Kriging."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.gaussian_process import GaussianProcess

# The settings to choose from. Lengths are multiples of the distance between runs. Nuggets are the
# noise of a value and of a derivative, as shares of the process's own variance.
_CHOICES = {
    "length": (0.25, 0.5, 1.0, 2.0, 4.0, 8.0),
    "slope_nugget": (1e-9, 1e-6, 1e-4, 1e-2, 0.3, 30.0),
    "value_nugget": (1e-10, 1e-7, 1e-5, 1e-3, 3e-2, 1.0),
}
_ROUNDS = 2  # of walking along each setting in turn
_LEAST_FREE = 1e-9  # of a precision, which rounding may take where a term fits that run alone


@dataclass(frozen=True, eq=False)
class Observations:
    """Each was made at one of the `places` (rows). The first are the values there, in order. The
    others are derivatives `along` a vector. `basis` is the trend's terms, observed alike.

    Noise has a variance in proportion to one over the place's `weights`.
    """

    places: Array
    weights: Array
    at: Array
    along: Array
    basis: Array
    seen: Array

    @cached_property
    def is_value(self) -> Array:
        return np.arange(len(self.at)) < len(self.places)

    @cached_property
    def distance(self) -> float:
        """The typical one between two places."""
        apart = self.places - np.average(self.places, axis=0, weights=self.weights)
        return float(np.sqrt(2 * np.average((apart**2).sum(axis=1), weights=self.weights))) or 1.0


@dataclass(frozen=True)
class Settings:
    length: float = 2.0
    slope_nugget: float = 1e-4
    value_nugget: float = 1e-5


class GradientEnhancedKriging:
    """Generalised least squares for the trend, and a Gaussian kernel through what is left."""

    def __init__(self, data: Observations, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self._length = settings.length * data.distance
        self._places, self._along = data.places / self._length, data.along / self._length
        links = self._links(self._places)[data.at]
        matrix = links * links.T + self._along @ self._along.T
        matrix *= self._kernel(self._places)[np.ix_(data.at, data.at)]
        steepest = (self._along**2).sum(axis=1).max()
        nuggets = np.where(data.is_value, settings.value_nugget, settings.slope_nugget * steepest)
        matrix[np.diag_indices_from(matrix)] += nuggets / data.weights[data.at]
        self._process = process = GaussianProcess(matrix, data.basis, data.seen[:, None])
        self.coefficients = process.coefficients[:, 0]
        variance = process.squares[0] / len(matrix)
        self.deviance = len(matrix) * np.log(variance) + process.log_determinant

    def _kernel(self, scaled: Array) -> Array:
        """Between some places (rows) and those of the runs."""
        own, their = ((part**2).sum(axis=1) for part in (scaled, self._places))
        return np.exp(np.minimum(scaled @ self._places.T - own[:, None] / 2 - their / 2, 0))

    def _links(self, scaled: Array) -> Array:
        """The covariance of a value at some places (rows) with each observation, over the kernel."""
        own = (self._along * self._places[self.data.at]).sum(axis=1)
        return self.data.is_value - own + scaled @ self._along.T

    @property
    def _weights(self) -> Array:
        return self._process.weights[:, 0]

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        """The process is the sum over places of the kernel times a plane: its height and slopes."""
        slopes = np.zeros(self._places.shape)
        np.add.at(slopes, self.data.at, self._weights[:, None] * self._along)
        return self._weights[self.data.is_value] - (slopes * self._places).sum(axis=1), slopes

    def __call__(self, places: Array) -> Array:
        """The process, without its trend."""
        scaled, (heights, slopes) = places / self._length, self._planes
        kernel = self._kernel(scaled)
        return kernel @ heights + ((kernel @ slopes) * scaled).sum(axis=1)

    def slopes(self, places: Array) -> Array:
        scaled, (heights, slopes) = places / self._length, self._planes
        kernel = self._kernel(scaled)
        parts = kernel * (heights + scaled @ slopes.T)
        found = kernel @ slopes + parts @ self._places - parts.sum(axis=1, keepdims=True) * scaled
        return found / self._length

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each value's error when its whole run is left out, and that error's predicted variance."""
        projected = self._process.precision_root
        found = np.empty((2, len(self._places)))
        for place in range(len(self._places)):
            own = np.flatnonzero(self.data.at == place)
            block = projected[:, own].T @ projected[:, own]
            block += np.diag(_LEAST_FREE * self._process.known_trend_precisions[own])
            row = np.linalg.solve(block, np.eye(len(own))[0])
            found[:, place] = row @ self._weights[own], row[0]
        return found[0], found[1]

    def spread(self, places: Array, basis: Array, weights: Array) -> Array:
        """The standard deviation of a new run, scaled to the errors of the runs left out."""
        scaled, (loo_residuals, variances) = places / self._length, self.left_out
        covariances = self._kernel(scaled)[:, self.data.at] * self._links(scaled)
        share = self._process.unexplained(covariances, basis)
        variance = np.average(loo_residuals**2 / variances, weights=self.data.weights)
        return np.sqrt((share + self.settings.value_nugget / weights) * variance)


def likeliest(data: Observations) -> GradientEnhancedKriging:
    """Walk along each setting while the likelihood grows."""
    best, tried = GradientEnhancedKriging(data, Settings()), {Settings()}
    for _, (name, values), way in product(range(_ROUNDS), _CHOICES.items(), (1, -1)):
        ordered = values[::way]
        for value in ordered[ordered.index(getattr(best.settings, name)) + 1 :]:
            if (settings := replace(best.settings, **{name: value})) in tried:
                break
            tried.add(settings)
            if not (trial := GradientEnhancedKriging(data, settings)).deviance < best.deviance:
                break
            best = trial
    return best
