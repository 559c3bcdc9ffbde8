"""Standard shapes. Every input is `location + scale * w`, with w from one of these.

A shape has up to two parameters, `a` and `b`. All methods broadcast their arguments.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import special

from rbdo.arrays import Array

FAR = 37.0
"""The furthest standard normal value whose tail probability a float can hold."""
_RARE_RANKS = np.array([-6.0, 6.0])
_LOST_SHARE = 1e-13
"""A value below this share of another keeps fewer than three digits in their difference."""
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def log_normal_density(n: Any) -> Any:
    return -(n**2) / 2 - _LOG_ROOT_2PI


def normal_density(n: Any) -> Any:
    return np.exp(log_normal_density(n))


class Shape(ABC):
    """A distribution with no location or scale."""

    parameters = 0
    pinned = False
    """Whether the input is positive by nature, so that its location never moves."""

    @abstractmethod
    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        """The value with the same rank as the standard normal value `n`."""

    @abstractmethod
    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        """The probabilities below and above `w`."""

    @abstractmethod
    def log_density(self, w: Array, a: Any, b: Any) -> Array: ...

    @abstractmethod
    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        """Mean and standard deviation."""

    def support(self, a: Any, b: Any) -> tuple[Any, Any]:
        return (0.0 if self.pinned else -np.inf), np.inf

    def to_normal(self, w: Array, a: Any, b: Any) -> Array:
        below, above = self.tails(np.clip(w, *self.support(a, b)), a, b)
        return np.clip(
            np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)), -FAR, FAR
        )

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        """Derivatives of the log density by w, a and b. Numerical unless a shape knows better."""
        lower, upper = self.support(a, b)
        step = 1e-5 * np.minimum(np.minimum(w - lower, upper - w), 1.0)
        by_w = (self.log_density(w + step, a, b) - self.log_density(w - step, a, b)) / (2 * step)
        return (by_w, *self.by_shape(self.log_density, w, a, b))

    def by_shape(self, function: Any, x: Array, a: Any, b: Any) -> tuple[Any, Any]:
        """Central differences of `function(x, a, b)` by a and by b."""
        slopes: list[Any] = [0.0, 0.0]
        for which in range(self.parameters):
            step = self.step((a, b)[which])
            da, db = (step, 0.0) if which == 0 else (0.0, step)
            slopes[which] = (function(x, a + da, b + db) - function(x, a - da, b - db)) / (2 * step)
        return slopes[0], slopes[1]

    def velocities(self, n: Array, a: Any, b: Any) -> tuple[Any, Any]:
        """Derivatives of `from_normal` by a and by b."""
        return self.by_shape(self.from_normal, n, a, b)

    def step(self, parameter: Any) -> Any:
        return 1e-5 * np.abs(parameter)


class NormalShape(Shape):
    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return n

    def to_normal(self, w: Array, a: Any, b: Any) -> Array:
        return w

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return special.ndtr(w), special.ndtr(-w)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return log_normal_density(w)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return 0.0, 1.0

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -w, 0.0, 0.0


class LogNormalShape(Shape):
    """`a` is the standard deviation of the logarithm."""

    parameters = 1
    pinned = True

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return np.exp(a * n)

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return special.ndtr(np.log(w) / a), special.ndtr(-np.log(w) / a)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return log_normal_density(np.log(w) / a) - np.log(a * w)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return np.exp(a**2 / 2), np.exp(a**2 / 2) * np.sqrt(np.expm1(a**2))

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        n = np.log(w) / a
        return -(1 + n / a) / w, (n**2 - 1) / a, 0.0

    def velocities(self, n: Array, a: Any, b: Any) -> tuple[Any, Any]:
        return n * np.exp(a * n), 0.0


class GumbelShape(Shape):
    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return -np.log(-special.log_ndtr(n))

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return np.exp(-np.exp(-w)), -np.expm1(-np.exp(-w))

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return -w - np.exp(-w)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return np.euler_gamma, np.pi / np.sqrt(6)

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return np.expm1(-w), 0.0, 0.0


class WeibullShape(Shape):
    """`a` is the shape parameter k."""

    parameters = 1
    pinned = True

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return (-special.log_ndtr(-n)) ** (1 / a)

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return -np.expm1(-(w**a)), np.exp(-(w**a))

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return np.log(a) + special.xlogy(a - 1, w) - w**a

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        mean = special.gamma(1 + 1 / a)
        spread = special.gammaln(1 + 2 / a) - 2 * special.gammaln(1 + 1 / a)
        return mean, mean * np.sqrt(np.expm1(spread))

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return (a - 1 - a * w**a) / w, 1 / a + np.log(w) * (1 - w**a), 0.0


class ExponentialShape(WeibullShape):
    """A Weibull shape with `a` fixed at 1. Its mean can move alone only by a shift."""

    parameters = 0
    pinned = False

    def support(self, a: Any, b: Any) -> tuple[Any, Any]:
        return 0.0, np.inf

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -1.0, 0.0, 0.0


class GammaShape(Shape):
    """`a` is the shape parameter."""

    parameters = 1
    pinned = True

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        tail = special.ndtr(-np.abs(n))
        return np.where(n < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail))

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return special.gammainc(a, w), special.gammaincc(a, w)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return special.xlogy(a - 1, w) - w - special.gammaln(a)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return a, np.sqrt(a)

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return (a - 1) / w - 1, np.log(w) - special.digamma(a), 0.0


class UniformShape(Shape):
    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return special.ndtr(n)

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return w, 1 - w

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return np.zeros_like(w)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return 0.5, 1 / np.sqrt(12)

    def support(self, a: Any, b: Any) -> tuple[Any, Any]:
        return 0.0, 1.0

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return 0.0, 0.0, 0.0


class BetaShape(UniformShape):
    parameters = 2

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        tail = np.maximum(special.ndtr(-np.abs(n)), 1e-30)  # SciPy's inverse fails further out
        near = special.betaincinv(np.where(n < 0, a, b), np.where(n < 0, b, a), tail)
        return np.where(n < 0, near, 1 - near)

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return special.betainc(a, b, w), special.betainc(b, a, 1 - w)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return special.xlogy(a - 1, w) + special.xlog1py(b - 1, -w) - special.betaln(a, b)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        w = np.clip(w, 1e-300, 1 - 1e-16)
        both = special.digamma(a + b)
        by_a, by_b = np.log(w) - special.digamma(a), np.log1p(-w) - special.digamma(b)
        return (a - 1) / w - (b - 1) / (1 - w), by_a + both, by_b + both


class TruncatedShape(Shape):
    """A standard normal kept between `a` and `b`."""

    parameters = 2

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        mass = normal_mass(a, b)
        below = special.ndtr(a) + special.ndtr(n) * mass
        above = special.ndtr(-b) + special.ndtr(-n) * mass
        return np.where(below < 0.5, 1, -1) * special.ndtri(np.minimum(below, above))

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return normal_mass(a, w) / normal_mass(a, b), normal_mass(w, b) / normal_mass(a, b)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        return log_normal_density(w) - np.log(normal_mass(a, b))

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        at_a, at_b = np.exp(self.log_density(a, a, b)), np.exp(self.log_density(b, a, b))
        mean = at_a - at_b
        return mean, np.sqrt(1 + a * at_a - b * at_b - mean**2)

    def support(self, a: Any, b: Any) -> tuple[Any, Any]:
        return a, b

    def scores(self, w: Array, a: Any, b: Any) -> tuple[Any, Any, Any]:
        return -w, np.exp(self.log_density(a, a, b)), -np.exp(self.log_density(b, a, b))

    def step(self, parameter: Any) -> Any:
        return 1e-6


class Law(Protocol):
    """One whole distribution, in its own units."""

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def log_density(self) -> Callable[[Array], Array]: ...

    @property
    def ppf(self) -> Callable[[Array], Array]: ...

    def from_normal(self, n: Array) -> Array: ...

    def tails(self, x: Array) -> tuple[Array, Array]: ...

    def moments(self) -> tuple[float, float]: ...


class LawShape(Shape):
    """A law, less its median and over its spread.

    One that crowds against 0 keeps that origin, as the median would round its small values away.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        low, median, high = map(float, law.ppf(special.ndtr([-1, 0, 1])))
        self.spread = (high - low) / 2
        crowded = np.abs(law.from_normal(_RARE_RANKS)).min() < _LOST_SHARE * abs(median)
        self.origin = 0.0 if crowded and 0 in law.support else median
        mean, std = law.moments()
        self._moments = (mean - self.origin) / self.spread, std / self.spread

    def from_normal(self, n: Array, a: Any, b: Any) -> Array:
        return (self.law.from_normal(n) - self.origin) / self.spread

    def tails(self, w: Array, a: Any, b: Any) -> tuple[Array, Array]:
        return self.law.tails(self.origin + self.spread * w)

    def log_density(self, w: Array, a: Any, b: Any) -> Array:
        x = np.clip(self.origin + self.spread * w, *self.law.support)
        return self.law.log_density(x) + np.log(self.spread)

    def moments(self, a: Any, b: Any) -> tuple[Any, Any]:
        return self._moments

    def support(self, a: Any, b: Any) -> tuple[Any, Any]:
        lower, upper = self.law.support
        return (lower - self.origin) / self.spread, (upper - self.origin) / self.spread


def normal_mass(lower: Any, upper: Any) -> Any:
    """Standard normal probability of an interval, accurate in both tails."""
    flip = np.where(lower > 0, -1.0, 1.0)
    return flip * (special.ndtr(flip * upper) - special.ndtr(flip * lower))
