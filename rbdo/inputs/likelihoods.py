"""Each family that can be fitted, in the form in which its parameters are integrated out.

A value, or its logarithm, less a centre is `sigma * (m + w)`, where w has a standard law that may
have a `shape`. The prior is flat in the location and in `s = log(sigma)`. For a family with no
shape that is the right-invariant prior, whose predictive quantiles are exceeded exactly as often as
they say, on average over samples (Severini, Mukerjee and Ghosh, Biometrika 89, 2002).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.inputs.shapes import log_normal_density

_FURTHEST = 60.0  # sigmas between the values and a location that still has any weight
_LOG_SIGMAS = np.array([-8.0, 30.0])  # about the fitted one; three values leave e^-60 beyond
_STIRLING = 1e4  # from this gamma shape on, his series has more digits than a difference


@dataclass(frozen=True)
class Kind(ABC):
    """The standard law. Its methods broadcast `w` or `n`, `s` and the `shape`."""

    is_log: bool = False
    shapes: tuple[float, float] | None = None
    """The range of the shape, on which its prior is proportional to 1 - shape²."""
    nodes: tuple[int, int] = (96, 64)
    """For s and for m. A weight with a cliff or a kink needs more."""

    @abstractmethod
    def log_density(self, w: Array, s: Array, shape: Any) -> Array: ...

    @abstractmethod
    def below(self, w: Array, s: Array, shape: Any) -> Array: ...

    @abstractmethod
    def above(self, w: Array, s: Array, shape: Any) -> Array: ...

    @abstractmethod
    def from_normal(self, n: Array, s: Array, shape: Any) -> Array: ...

    def log_sigmas(self, spread: float, least: float, most: float) -> Array:
        """The ends of s, from the fit's spread, the least exact value and the greatest of all."""
        return np.log(spread) + _LOG_SIGMAS

    def locations(self, least: Array, most: Array, s: Array, shape: Any) -> tuple[Array, Array]:
        """The ends of m, from the same two values in sigmas."""
        return least - _FURTHEST, most + _FURTHEST


class NormalKind(Kind):
    def log_density(self, w: Array, s: Array, shape: Any) -> Array:
        return log_normal_density(w)

    def below(self, w: Array, s: Array, shape: Any) -> Array:
        return special.ndtr(w)

    def above(self, w: Array, s: Array, shape: Any) -> Array:
        return special.ndtr(-w)

    def from_normal(self, n: Array, s: Array, shape: Any) -> Array:
        return n


class LeastKind(Kind):
    """The least of many values: (E^shape - 1) / shape for an exponential E, or log E."""

    def _log_hazard(self, w: Array, shape: Any) -> Array:
        return np.log1p(np.maximum(shape * w, -1)) / shape if self.shapes else w

    def log_density(self, w: Array, s: Array, shape: Any) -> Array:
        log_hazard = self._log_hazard(w, shape)
        return (1 - shape) * log_hazard - np.exp(log_hazard)

    def below(self, w: Array, s: Array, shape: Any) -> Array:
        return -np.expm1(-np.exp(self._log_hazard(w, shape)))

    def above(self, w: Array, s: Array, shape: Any) -> Array:
        return np.exp(-np.exp(self._log_hazard(w, shape)))

    def from_normal(self, n: Array, s: Array, shape: Any) -> Array:
        return special.boxcox(-special.log_ndtr(-n), shape)

    def locations(self, least: Array, most: Array, s: Array, shape: Any) -> tuple[Array, Array]:
        lower, upper = super().locations(least, most, s, shape)
        return lower, np.minimum(upper, least + 1 / shape) if shape > 0 else upper


class GreatestKind(LeastKind):
    """Its mirror image. The shape is that of SciPy's `genextreme`: above 0, there is a most."""

    def log_density(self, w: Array, s: Array, shape: Any) -> Array:
        return super().log_density(-w, s, shape)

    def below(self, w: Array, s: Array, shape: Any) -> Array:
        return super().above(-w, s, shape)

    def above(self, w: Array, s: Array, shape: Any) -> Array:
        return super().below(-w, s, shape)

    def from_normal(self, n: Array, s: Array, shape: Any) -> Array:
        return -super().from_normal(-n, s, shape)

    def locations(self, least: Array, most: Array, s: Array, shape: Any) -> tuple[Array, Array]:
        lower, upper = super().locations(-most, -least, s, shape)
        return -upper, -lower


class ExponentialKind(LeastKind):
    def log_sigmas(self, spread: float, least: float, most: float) -> Array:
        return np.zeros(2)


class GammaKind(Kind):
    """The location is the logarithm of the mean, and sigma the coefficient of variation."""

    def log_density(self, w: Array, s: Array, shape: Any) -> Array:
        k, y = np.exp(-2 * s), np.exp(s) * w
        exact = -2 * s * k - k - special.gammaln(k) + s
        at_0 = np.where(k < _STIRLING, exact, log_normal_density(0) - 1 / (12 * k))
        return at_0 + k * (y - np.expm1(y))

    def _tail(self, w: Array, s: Array, is_upper: bool) -> Array:
        k, log_x = np.exp(-2 * s), np.exp(s) * w - 2 * s
        found = (special.gammaincc if is_upper else special.gammainc)(k, np.exp(log_x))
        # With a tiny shape, a value too small for a float still has much below it.
        log_below = k * log_x - special.gammaln(k + 1)
        return np.where(
            log_x > -500, found, -np.expm1(log_below) if is_upper else np.exp(log_below)
        )

    def below(self, w: Array, s: Array, shape: Any) -> Array:
        return self._tail(w, s, False)

    def above(self, w: Array, s: Array, shape: Any) -> Array:
        return self._tail(w, s, True)

    def from_normal(self, n: Array, s: Array, shape: Any) -> Array:
        k, tail = np.exp(-2 * s), special.ndtr(-np.abs(n))
        x = np.where(n < 0, special.gammaincinv(k, tail), special.gammainccinv(k, tail))
        return np.log(x / k) * np.exp(-s)

    def log_sigmas(self, spread: float, least: float, most: float) -> Array:
        return np.array([np.log(min(spread, 1.0)) + _LOG_SIGMAS[0], _LOG_SIGMAS[1] / 2])

    def locations(self, least: Array, most: Array, s: Array, shape: Any) -> tuple[Array, Array]:
        return least - _FURTHEST, most + _FURTHEST * (1 + np.exp(s))


class UniformKind(Kind):
    def log_density(self, w: Array, s: Array, shape: Any) -> Array:
        return np.zeros_like(w)  # the ends of s and m keep every value inside

    def below(self, w: Array, s: Array, shape: Any) -> Array:
        return np.clip(w, 0, 1)

    def above(self, w: Array, s: Array, shape: Any) -> Array:
        return np.clip(1 - w, 0, 1)

    def from_normal(self, n: Array, s: Array, shape: Any) -> Array:
        return special.ndtr(n)

    def log_sigmas(self, spread: float, least: float, most: float) -> Array:
        return np.log(most - least) + np.array([1e-12, _LOG_SIGMAS[1]])

    def locations(self, least: Array, most: Array, s: Array, shape: Any) -> tuple[Array, Array]:
        return most - 1, least


KINDS: dict[str, Kind] = {
    "Normal": NormalKind(),
    "LogNormal": NormalKind(is_log=True),
    "Gumbel": GreatestKind(),
    "Weibull": LeastKind(is_log=True),
    "Gamma": GammaKind(is_log=True, nodes=(96, 192)),
    "Exponential": ExponentialKind(is_log=True),
    "Uniform": UniformKind(nodes=(512, 96)),
    "GEV": GreatestKind(shapes=(-1.0, 1.0), nodes=(48, 64)),
    "Weibull3": LeastKind(shapes=(0.0, 1.0), nodes=(48, 64)),
}
