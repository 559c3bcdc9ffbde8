"""Moments of any cheap function, on fixed rules, as smooth functions of the design."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from rbdo.arrays import Array, Surface, in_chunks
from rbdo.errors import ModelError
from rbdo.estimators.pathwise import weighted_slopes
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.value import Value, half_width
from rbdo.formulas.terms import Term
from rbdo.problem.state import State


class Rule(NamedTuple):
    u: Array
    weights: Array


def normal_rule(count: int, dimensions: int, rng: np.random.Generator) -> Rule:
    """A random rule of about `count` nodes for the standard normal.

    In few dimensions it is a lattice, exact to rounding for smooth functions, and turned so that no
    kink follows its rows. In many it is Sobol points with the exact mean and covariance.
    """
    radius = 8.0 if count >= 2000 else 6.0
    volume = (
        np.pi ** (dimensions / 2) / special.gamma(dimensions / 2 + 1) if dimensions < 5 else np.inf
    )
    spacing = radius * (volume / count) ** (1 / dimensions)
    if spacing <= 1.15:
        steps = np.arange(-np.ceil(radius / spacing) - 1, np.ceil(radius / spacing) + 1)
        grid = np.stack(np.meshgrid(*[steps] * dimensions), axis=-1).reshape(-1, dimensions)
        u = spacing * (grid + rng.random(dimensions))
        u = u[(u**2).sum(axis=1) < radius**2] @ linalg.qr(rng.standard_normal((dimensions,) * 2))[0]
        weights = np.exp(-(u**2).sum(axis=1) / 2)
        return Rule(u, weights / weights.sum())
    half = quasi_normal(count // 2, dimensions, rng)
    if len(half) >= 2 * dimensions:
        values, vectors = np.linalg.eigh(half.T @ half / len(half))
        half = half @ (vectors / np.sqrt(values)) @ vectors.T
    return Rule(np.concatenate([half, -half]), np.full(2 * len(half), 0.5 / len(half)))


def moment_of(statistic: Term, values: Array, weights: Array) -> tuple[float, Array]:
    """A mean, variance or raw moment, and its derivative by each value."""
    if statistic.op == "variance":
        deviations = values - weights @ values
        return float(weights @ deviations**2), 2 * weights * deviations
    order = statistic.value or 1
    return float(weights @ values**order), order * weights * values ** (order - 1)


class MomentTrack:
    """A mean, variance or raw moment of a response near the design `anchor`.

    `nodes` sets the cost of `at`.
    """

    def __init__(
        self, response: Surface, statistic: Term, anchor: State, seed: int, nodes: int
    ) -> None:
        self.response = response
        self.statistic = statistic
        self.anchor = anchor
        self._rng = np.random.default_rng([seed, 3])
        self._rule = normal_rule(max(nodes, 8 * anchor.count), anchor.count, self._rng)

    def _on(self, state: State, rule: Rule) -> Value:
        values = in_chunks(lambda u: self.response(state.points(u)), rule.u, state.space.width)
        defined = np.isfinite(values)
        if rule.weights[~defined].sum() > 1e-6:
            point = state.points(rule.u[~defined][:1])[0]
            shown = dict(zip(state.space.labels, point.tolist(), strict=True))
            raise ModelError(f"A formula has no finite value at {shown}. Guard it, as with max().")
        value, by_value = moment_of(self.statistic, values[defined], rule.weights[defined])
        u = rule.u[defined]
        return Value(
            value, lambda columns: weighted_slopes(self.response, state, u, by_value, columns)
        )

    @cached_property
    def value(self) -> Value:
        dimensions = self.anchor.count
        count, replicates = (16_384, 4) if dimensions < 5 else (4096, 8)
        rules = [normal_rule(count, dimensions, self._rng) for _ in range(replicates)]
        found = [self._on(self.anchor, rule) for rule in rules]
        values = np.array([part.value for part in found])
        slopes = found[0].slopes
        if dimensions > 25:
            slopes = self._on(self.anchor, normal_rule(1024, dimensions, self._rng)).slopes
        return Value(float(values.mean()), slopes).within(half_width(values))

    @cached_property
    def _correction(self) -> tuple[float, float]:
        """The factor and the shift that make the cheap rule agree with `value` at the anchor."""
        cheap = self._on(self.anchor, self._rule).value
        if self.statistic.op == "variance":
            return (self.value.value / cheap if cheap > 0 else 1.0), 0.0
        return 1.0, self.value.value - cheap

    def at(self, state: State) -> Value:
        found, (factor, shift) = self._on(state, self._rule), self._correction
        return Value(found.value * factor + shift, lambda columns: found.slopes(columns) * factor)
