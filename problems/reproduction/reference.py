"""Independent answers, from the models themselves. Nothing here uses rbdo's engine."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from rbdo.problems.structures.truss import Array


class Sample:
    """Quasi-random normal or lognormal inputs, optionally shifted towards a rare event.

    Derivatives are central differences of the likelihood ratio.
    """

    def __init__(
        self, mean: Any, std: Any, lognormal: Any, power: int = 21, shift: Any = 0.0
    ) -> None:
        self.mean, self.std, self.lognormal = np.broadcast_arrays(
            1.0 * np.asarray(mean), std, lognormal
        )
        plain = standard_normals(len(self.mean), power)
        u = plain + shift
        self.weights = np.exp((plain**2 - u**2).sum(axis=1) / 2) / len(u)
        location, scale = self._normal_form(self.mean, self.std)
        self._normal = location + scale * u
        self.x = np.where(self.lognormal, np.exp(self._normal * self.lognormal), self._normal)

    def _normal_form(self, mean: Array, std: Array) -> tuple[Array, Array]:
        spread = np.log1p((std / mean) ** 2)
        location = np.where(self.lognormal, np.log(mean) - spread / 2, mean)
        return location, np.where(self.lognormal, np.sqrt(spread), std)

    def run(self, model: Callable[[Array], Array]) -> Array:
        return np.concatenate(
            [model(part) for part in np.array_split(self.x, len(self.x) // 4096 or 1)]
        )

    def statistic(self, values: Array) -> tuple[float, Array, Array]:
        """The mean of some values, and its derivatives by each input's mean and std."""
        used, step = np.flatnonzero(values), 1e-5 * self.std
        normal, weighted = self._normal[used], (self.weights * values)[used]

        def total(mean: Array, std: Array) -> Array:
            return weighted @ stats.norm.logpdf(normal, *self._normal_form(mean, std))

        by_mean = total(self.mean + step, self.std) - total(self.mean - step, self.std)
        by_std = total(self.mean, self.std + step) - total(self.mean, self.std - step)
        return float(weighted.sum()), by_mean / (2 * step), by_std / (2 * step)


def standard_normals(dimensions: int, power: int) -> Array:
    return special.ndtri(stats.qmc.Sobol(dimensions, bits=53, rng=1).random_base2(power))


def gauss_moment(model: Callable[[Array], Array], mean: Array, std: Array, order: int) -> Any:
    """A raw moment of a polynomial of normals, by full Gauss quadrature."""
    nodes, weights = (
        np.stack(np.meshgrid(*[part] * len(mean)), axis=-1).reshape(-1, len(mean))
        for part in special.roots_hermitenorm(8)
    )
    return np.average(model(mean + std * nodes) ** order, weights=weights.prod(axis=1))


def with_slopes(function: Callable[..., Any], *at: float) -> Array:
    """A smooth function's value, then its derivative by each argument, by complex step."""
    slopes = [np.imag(function(*(at + step))) / 1e-30 for step in 1e-30j * np.eye(len(at))]
    return np.array([function(*at), *slopes])


def reciprocal_sum(count: int, correlation: float = 0.0) -> list[float]:
    """The probability that a sum of normals passes 3 sqrt(count), and its slopes by mu and sigma."""
    spread = np.sqrt(1 + (count - 1) * correlation)
    bell = stats.norm.pdf(3 / spread) / spread
    return [stats.norm.sf(3 / spread), bell * np.sqrt(count), 3 * bell]


def value_and_slopes(estimate: Any, *names: str) -> list[float]:
    """An estimate laid out as the tables are."""
    return [
        estimate.value,
        *(slope for name in names for slope in np.ravel(estimate.gradient[name])),
    ]


def labels(prefix: str, quantity: str, *parameters: str) -> list[str]:
    return [
        f"{prefix} {quantity}".strip(),
        *(f"{prefix} d{quantity}/d{p}".strip() for p in parameters),
    ]


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}{k}" for k in range(1, count + 1)]
