"""A weighted sum of some inputs times a power law of others, as loads add up and are divided by a
section and a strength. Many limits are that, and no polynomial on any scales is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.surrogate.feature import Feature
from rbdo.surrogate.transforms import Coordinates
from rbdo.surrogate.trend import exact_within

_MOST_STEPS, _HALVINGS = 25, 4
_SETTLED = 0.97  # a step that leaves this share of the loss ends the fit
_OUTLYING = 3.0  # times the median error, where a run's weight has halved
_ROUNDING = 1e-12  # of the response's range
_STEEPEST = 50.0  # of an exponent, so that it stays finite far from the runs
_RANK = 1e-10
_SPARE_RUNS = 5  # beyond the constants


@dataclass(frozen=True, eq=False)
class Product(Feature):
    """`offset + (weights[0] + v @ weights[1:]) * exp(t @ powers)` of coordinates t (n, inputs).

    v undoes each coordinate's logarithm, whose unit is among the `bends`; the others' are 0.
    """

    bends: Array
    powers: Array
    weights: Array
    offset: float | None

    def __call__(self, t: Array) -> Array:
        return self.total(t) * self._law(t) + (self.offset or 0.0)

    def total(self, t: Array) -> Array:
        return self.weights[0] + self._linear(t) @ self.weights[1:]

    def slopes(self, t: Array) -> Array:
        of_total = self.weights[1:] * (1 + self.bends * self._linear(t))
        return (of_total + self.total(t)[:, None] * self.powers) * self._law(t)[:, None]

    def _linear(self, t: Array) -> Array:
        bends = np.maximum(self.bends, 1e-100)
        return np.expm1(np.minimum(t * bends, _STEEPEST)) / bends

    def _law(self, t: Array) -> Array:
        return np.exp(np.minimum(t @ self.powers, _STEEPEST))

    def refitted(self, t: Array, y: Array) -> Feature:
        if both := _with_second_mode(self, t, y):
            return both
        found = self._robustly(t, y)
        return _with_second_mode(found, t, y) or found

    def _robustly(self, t: Array, y: Array) -> Self:
        """By Gauss-Newton steps, with Cauchy's weights, since another mode may rule at some runs."""
        sums = np.column_stack([np.ones(len(t)), self._linear(t)])
        found = self if len(self.weights) else self._weighted(t, y, sums, np.ones(len(y)))
        errors, share = found(t) - y, np.clip(_least_runs(t) / len(y), 0.25, 0.5)
        for _ in range(_MOST_STEPS):
            if (scale := _OUTLYING * np.quantile(np.abs(errors), share)) <= _ROUNDING * np.ptp(y):
                break
            trial = found._stepped(t, y, sums, errors, 1 / np.hypot(errors, scale))
            new = trial(t) - y
            before, after = (np.log1p((one / scale) ** 2).sum() for one in (errors, new))
            found, errors = (trial, new) if after < before else (found, errors)
            if not after < _SETTLED * before:
                break
        return found

    def _stepped(self, t: Array, y: Array, sums: Array, errors: Array, roots: Array) -> Self:
        """The powers take the step, and the rest follows by least squares (variable projection)."""
        by_powers = (y + errors - (self.offset or 0.0))[:, None] * t
        step = _solved(np.hstack([by_powers, self._basis(t, sums)]), -errors, roots)[: t.shape[1]]
        for halvings in range(_HALVINGS):
            found = replace(self, powers=self.powers + step / 2**halvings)
            found = found._weighted(t, y, sums, roots)
            if np.linalg.norm((found(t) - y) * roots) < np.linalg.norm(errors * roots):
                break
        return found

    def _basis(self, t: Array, sums: Array) -> Array:
        found = sums * self._law(t)[:, None]
        return found if self.offset is None else np.column_stack([found, np.ones(len(t))])

    def _weighted(self, t: Array, y: Array, sums: Array, roots: Array) -> Self:
        found = _solved(self._basis(t, sums), y, roots)
        if self.offset is None:
            return replace(self, weights=found)
        return replace(self, weights=found[:-1], offset=float(found[-1]))


@dataclass(frozen=True, eq=False)
class TwoModes(Feature):
    """The greater (`side` 1) or the lesser (-1) of two products of one sum, as one force is held
    against yield and against buckling."""

    one: Product
    other: Product
    side: float

    def __call__(self, t: Array) -> Array:
        return self.side * np.maximum(self.side * self.one(t), self.side * self.other(t))

    def slopes(self, t: Array) -> Array:
        is_one = self.side * self.one(t) >= self.side * self.other(t)
        return np.where(is_one[:, None], self.one.slopes(t), self.other.slopes(t))

    def refitted(self, t: Array, y: Array) -> Feature:
        return self if _misses(self, t, y).sum() == 0 else self.one.refitted(t, y)


def fit_product(coordinates: Coordinates, x: Array, y: Array) -> Feature | None:
    """With an offset, as of a margin, only if that fits far better. None if the runs are too few."""
    t, bends = coordinates(x), coordinates.units * (coordinates.floors > 0)
    if len(y) < _least_runs(t):
        return None
    best = Product(bends, np.zeros(t.shape[1]), np.empty(0), None)._robustly(t, y)
    if (error := np.median(np.abs(best(t) - y))) > _ROUNDING * np.ptp(y):
        shifted = replace(best, weights=np.empty(0), offset=0.0)._robustly(t, y)
        best = shifted if _OUTLYING * np.median(np.abs(shifted(t) - y)) < error else best
    return _with_second_mode(best, t, y) or best


def _least_runs(t: Array) -> int:
    return 2 * t.shape[1] + 2 + _SPARE_RUNS


def _misses(feature: Feature, t: Array, y: Array) -> Array:
    return np.asarray(np.abs(feature(t) - y) > exact_within(y))


def _with_second_mode(first: Product, t: Array, y: Array) -> TwoModes | None:
    """If it meets many runs exactly, and another power law of its sum meets the rest."""
    rest = _misses(first, t, y)
    if not rest.any() or (~rest).sum() < min(_least_runs(t), len(y) / 2):
        return None
    with np.errstate(all="ignore"):
        ratios = (y - (first.offset or 0.0)) / first.total(t)
        sign = np.sign(ratios[rest][0])
        logs = np.log(sign * ratios)
    if not np.isfinite(logs[rest]).all():
        return None
    # The least powers that do (basis pursuit), and that stay below the runs of the first mode.
    below, sizes = np.isfinite(logs) & ~rest, 1 / np.where(first.bends > 0, first.bends, 1.0)
    rows, costs = np.column_stack([np.ones(len(t)), t]), np.append(0, sizes)
    rows = np.hstack([rows, -rows])
    least = optimize.linprog(np.tile(costs, 2), rows[below], logs[below], rows[rest], logs[rest])
    if not least.success:
        return None
    log_scale, *powers = np.subtract(*np.split(least.x, 2))
    weights = sign * np.exp(min(log_scale, _STEEPEST)) * first.weights
    other = replace(first, powers=np.array(powers), weights=weights)
    found = TwoModes(first, other, float(np.sign((y - first(t))[rest][0])))
    return None if _misses(found, t, y).any() else found


def _solved(columns: Array, y: Array, roots: Array) -> Array:
    columns = columns * roots[:, None]
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.lstsq(columns / sizes, y * roots, rcond=_RANK)[0] / sizes
