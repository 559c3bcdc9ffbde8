"""Fit one response to its values and its gradients.

A sum of curves takes what each input does alone. A process takes the rest, in the few directions
where the gradients stray most from that sum, and along the sum itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.additive import AdditiveFit, fit_additive
from rbdo.surrogate.gaussian_process import in_blocks
from rbdo.surrogate.gradient_kriging import GradientEnhancedKriging, Observations, likeliest
from rbdo.surrogate.max_affine import optimism
from rbdo.surrogate.transforms import Coordinates, OutputTransform, plain_transforms
from rbdo.surrogate.trend import is_exact

LEAST_GRADIENTS = 3
_MOST_DIRECTIONS = 16  # with more inputs than this, the process cannot follow them all
_MOST_SLOPES = 500  # that the process takes, since it costs their cube
_STANDS_OUT = 1.5  # times the median; where inputs outnumber runs, weaker directions are noise
_FAINTEST = 0.03  # of the strongest direction; none has a length that is longer by more
_NEAR = 2.0  # standard deviations per input, past which a run loses weight
_HEADROOM = 1e6  # a fit in logarithms may pass its greatest run by this


@dataclass(frozen=True, eq=False)
class Gradients:
    """One row per run, NaN where it has none. They matter near `centre`, within some `spreads`."""

    rows: Array
    centre: Array
    spreads: Array

    def __getitem__(self, runs: Array) -> "Gradients":
        return replace(self, rows=self.rows[runs])

    @property
    def known(self) -> Array:
        return ~np.isnan(self.rows[:, 0])


@dataclass(frozen=True, eq=False)
class GradientFit:
    """A response `y` at `x`, on one pair of scales."""

    x: Array
    y: Array
    gradients: Gradients
    coordinates: Coordinates
    transform: OutputTransform

    @cached_property
    def t(self) -> Array:
        return self.coordinates(self.x)

    @cached_property
    def _data(self) -> tuple[Array, Array, Array]:
        """The runs that have gradients, those gradients on this fit's scales, and their weights."""
        known = self.gradients.known
        rates = self.coordinates.rates(self.x[known]) * self._by_z(self.y[known])[:, None]
        return self.t[known], self.gradients.rows[known] / rates, _weights(self.t[known])

    def _by_z(self, y: Array) -> Array:
        return self.transform.side * self.transform.rate(y)

    @cached_property
    def trend(self) -> AdditiveFit:
        return fit_additive(*self._data, alone=self.t.shape[1] > _MOST_DIRECTIONS)

    @property
    def trend_error(self) -> float:
        """How far the sum misses a left-out gradient, in the response's units."""
        rates = self.transform.rate(self.y[self.gradients.known])
        sizes = np.linalg.norm(self.trend.loo_residuals, axis=1) * rates
        return float(np.sqrt(np.average(sizes**2, weights=self._data[2])))

    def slope_error_of(self, slopes: Callable[[Array, int], Array]) -> float:
        """How far another fit's slopes miss the gradients, by the measure of `trend_error`."""
        x, rows = self.x[self.gradients.known], self.gradients.rows[self.gradients.known]
        sizes = np.linalg.norm((slopes(x, 0) - rows) / self.coordinates.rates(x), axis=1)
        return float(np.sqrt(np.average(sizes**2, weights=self._data[2])))

    @cached_property
    def _offsets(self) -> Array:
        return self.transform(self.y) - self.trend.curves(self.t)

    @cached_property
    def is_exact(self) -> bool:
        z, spread = self.transform(self.y), self._offsets - self._offsets.mean()
        return (
            len(z) > LEAST_GRADIENTS
            and is_exact(spread, z)
            and is_exact(self.trend.loo_residuals, z)
        )

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """The directions (columns) in which the gradients stray, and how far: first along the sum."""
        t, gradients, weights = self._data
        strays = gradients - self.trend.factors[:, None] * self.trend.curves.slopes(t)
        shares = np.sqrt(weights / weights.sum())
        _, sizes, turn = np.linalg.svd(
            strays * shares[:, None], full_matrices=t.shape[1] <= _MOST_DIRECTIONS
        )
        sizes = np.pad(sizes, (0, len(turn) - len(sizes)))
        if t.shape[1] > _MOST_DIRECTIONS:
            is_short = len(t) < t.shape[1]
            count = np.count_nonzero(sizes > _STANDS_OUT * np.median(sizes) * is_short)
            sizes = sizes[: np.clip(count, 1, _MOST_DIRECTIONS)]
        along_sum = np.linalg.norm(shares * (self.trend.factors - 1))
        return turn[: len(sizes)].T, np.append(along_sum, np.maximum(sizes, _FAINTEST * sizes[0]))

    def _places(self, t: Array, total: Array) -> Array:
        directions, sizes = self._frame
        return np.column_stack([total, t @ directions]) * sizes

    @cached_property
    def process(self) -> GradientEnhancedKriging:
        (t, gradients, weights), (directions, sizes) = self._data, self._frame
        kept = np.argsort(-weights)[: _MOST_SLOPES // len(sizes)]
        gradients, slopes = gradients[kept], self.trend.curves.slopes(t[kept])
        # Each derivative: of the response, of the sum, and of the distance along each direction.
        seen, of_sum = gradients @ directions, slopes @ directions
        unit = np.tile(np.eye(len(sizes) - 1), (len(kept), 1, 1))
        if t.shape[1] > _MOST_DIRECTIONS:  # and along what the directions leave of the sum's slope
            rest = slopes - of_sum @ directions.T
            rest /= np.linalg.norm(rest, axis=1, keepdims=True) + 1e-300
            seen = np.column_stack([seen, (gradients * rest).sum(axis=1)])
            of_sum = np.column_stack([of_sum, (slopes * rest).sum(axis=1)])
            unit = np.pad(unit, ((0, 0), (0, 1), (0, 0)))
        along = np.dstack([of_sum, unit]).reshape(-1, len(sizes)) * sizes
        total, runs = self.trend.curves(self.t), len(self.t)
        at = np.repeat(np.flatnonzero(self.gradients.known)[kept], seen.shape[1])
        data = Observations(
            places=self._places(self.t, total),
            weights=_weights(self.t),
            at=np.append(np.arange(runs), at),
            along=np.vstack([np.zeros((runs, len(sizes))), along]),
            basis=np.vstack([_basis(total), _basis(of_sum.ravel()) * [0, 1]]),
            seen=np.append(self.transform(self.y), seen),
        )
        return likeliest(data)

    @property
    def _optimism(self) -> float:
        """A run that is left out of the process has still helped to shape the sum."""
        return optimism(self.trend.curves.degree, len(self._data[0]))

    @cached_property
    def errors(self) -> Array:
        """Those to expect at new runs like these."""
        loo_residuals = (
            self._offsets - self._offsets.mean() if self.is_exact else self.process.left_out[0]
        )
        return np.abs(loo_residuals) * self.transform.rate(self.y) * self._optimism

    def _mean(self, t: Array) -> tuple[Array, Array]:
        """The prediction on this fit's scale, and the sum."""
        total = self.trend.curves(t)
        if self.is_exact:
            return total + self._offsets.mean(), total
        trend = _basis(total) @ self.process.coefficients
        return trend + self.process(self._places(t, total)), total

    def _response(self, z: Array) -> Array:
        is_log = self.transform.power == 0 and not self.is_exact
        ceiling = self.transform(self.y).max() + np.log(_HEADROOM) if is_log else np.inf
        return self.transform.inverse(np.minimum(z, ceiling))

    def predict(
        self, scaled: Callable[[Coordinates], Array], picks: Array, deviations: Array
    ) -> Array:
        """So many deviations above its prediction: (1, deviation, point)."""

        def at(t: Array) -> Array:
            z, total = self._mean(t)
            spread: Array | float = 0.0
            if deviations.any() and not self.is_exact:
                spread = self.process.spread(self._places(t, total), _basis(total), _weights(t))
            return (z + deviations[:, None] * self.transform.side * self._optimism * spread).T

        t = scaled(self.coordinates)
        return self._response(in_blocks(at, len(self.y) + t.shape[1], t).T)[None]

    def slopes(self, x: Array, pick: int = 0) -> Array:
        """The prediction's gradient at each row."""
        z, total = self._mean(t := self.coordinates(x))
        found = self.trend.curves.slopes(t)
        if not self.is_exact:
            directions, sizes = self._frame
            by_place = self.process.slopes(self._places(t, total)) * sizes
            found *= self.process.coefficients[1] + by_place[:, :1]
            found += by_place[:, 1:] @ directions.T
        return found * self.coordinates.rates(x) * self._by_z(self._response(z))[:, None]


def gradient_fits(
    x: Array, y: Array, gradients: Gradients, choices: Sequence[Coordinates]
) -> list[GradientFit]:
    """One for each pair of scales, those whose sum fits best first. An exact one ends the list."""
    found = []
    for choice in (choice for choice in choices if not choice.reciprocal):  # bends take their place
        coordinates = choice.about(gradients.centre, gradients.spreads)
        for transform in plain_transforms(y):
            found.append(GradientFit(x, y, gradients, coordinates, transform))
            if found[-1].is_exact:
                return found[-1:]
    return sorted(found, key=lambda fit: fit.trend_error)


def _weights(t: Array) -> Array:
    """Far runs still teach a process that follows every input. To any other they are noise."""
    far = (t**2).mean(axis=1) / _NEAR**2
    return 1 / (1 + far) if t.shape[1] <= _MOST_DIRECTIONS else 1 / (1 + far**2) ** 2


def _basis(total: Array) -> Array:
    return np.column_stack([np.ones(len(total)), total])
