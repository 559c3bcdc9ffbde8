"""A statistic of a stochastic model, as a sum over nodes in the inputs and over the runs' noise.

Each run shows one value of the model's own noise: its residual, over the local scale. That value is
carried to other nodes, where it gives a virtual run. For an event it is carried only about one
standard deviation towards or away from the limit state, so no one shape need hold everywhere. Where
few runs lie, all the others stand in. This is a smearing estimate (Duan, 1983), made local.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.rules import importance_rule
from rbdo.formulas.terms import on_points
from rbdo.statistics.candidates import shares
from rbdo.statistics.event import EventStatistic
from rbdo.statistics.settings import ZONE
from rbdo.statistics.statistic import Statistic
from rbdo.study.noisy_runs import NoisyApproximation

_NODES = 2048
_LEVELS = np.linspace(-6, 6, 49)  # of the noise's rank
_BORROWED = 3.0  # runs that all the others are worth, at a node
_DEFENSIVE = 0.1  # of the draws, which follow the inputs' own law
_SLOPE_NODES, _SLOPE_STEP = 16, 0.3
_LEAST_NOISE = 0.1  # standard deviations of the inputs: draws spread at least as if it were so much


@dataclass(frozen=True)
class Correction:
    """What the runs add to the mean of a statistic's integrand, and the variance of that."""

    value: float
    seen: float
    expected: float
    """The variance by the fitted law, which knows of tails that no run has shown."""


class OverNoise:
    """The nodes `u` (n, inputs) of one statistic, whose rank of the noise is 0."""

    def __init__(self, statistic: Statistic) -> None:
        assert isinstance(statistic.approximation, NoisyApproximation)
        self.statistic, self._fitted = statistic, statistic.approximation
        self._operand, self._rank = (
            self._fitted.operand(statistic.term),
            self._fitted.surrogate.rank,
        )
        self._rng = np.random.default_rng(self._fitted.seed)
        centres = statistic.centres * (np.arange(statistic.inputs.count) != self._rank)
        self.u, self.weights = importance_rule(centres, _NODES, self._rng)
        self.u[:, self._rank] = 0.0
        self._points = statistic.inputs.points(self.u)

    def _operands(self, points: Array, ranks: Array) -> Array:
        shape = np.broadcast_shapes(ranks.shape, (len(points),))
        return np.broadcast_to(self._fitted.at_ranks(self._operand, points, ranks), shape)

    @cached_property
    def _by_law(self) -> tuple[Array, Array]:
        """The integrand at some levels of the noise (rows) and each node, and the weights of those.

        Each node has its levels shifted at random, so that the steps between them average out.
        """
        shifts = self._rng.uniform(-0.5, 0.5, len(self.u)) * (_LEVELS[1] - _LEVELS[0])
        ranks = _LEVELS[:, None] + shifts
        chances = np.exp(-(ranks**2) / 2)
        values = self.statistic.integrand(self._operands(self._points, ranks))
        return np.nan_to_num(values), chances / chances.sum(axis=0)

    @cached_property
    def means(self) -> Array:
        """Of the integrand at each node, by the fitted law."""
        values, chances = self._by_law
        return (values * chances).sum(axis=0)

    @cached_property
    def chances(self) -> Array:
        """With which to run at each node: in proportion to its share of the standard error."""
        values, chances = self._by_law
        scatter = np.sqrt(((values - self.means) ** 2 * chances).sum(axis=0))
        if not self.statistic.is_average:
            scatter += np.exp(-((self._heights(self._points) / _LEAST_NOISE) ** 2) / 2) / 4
        return shares((1 - _DEFENSIVE) * shares(self.weights * scatter) + _DEFENSIVE * self.weights)

    @cached_property
    def _slope(self) -> float:
        """Of the operand by the inputs, per standard deviation, where the statistic is decided."""
        assert isinstance(self.statistic, EventStatistic)
        u = self.u[np.argsort(-self.weights * self.means * (1 - self.means))[:_SLOPE_NODES]]
        steps = _SLOPE_STEP * np.vstack([np.zeros(u.shape[1]), np.eye(u.shape[1])])
        points = self.statistic.inputs.points((u[:, None] + steps).reshape(-1, u.shape[1]))
        values = np.nan_to_num(self._operands(points, np.zeros(1))).reshape(len(u), -1)
        by_inputs = np.linalg.norm(values[:, 1:] - values[:, :1], axis=1) / _SLOPE_STEP
        return float(max(np.median(by_inputs), _LEAST_NOISE * self.statistic.operand_slope))

    def _heights(self, points: Array) -> Array:
        """How far the median at some points lies from the limit state, in standard deviations."""
        if not isinstance(self.statistic, EventStatistic):
            return np.zeros(len(points))
        medians = self._operands(points, np.zeros(1))
        return np.nan_to_num(medians - self.statistic.threshold(points[:1])) / self._slope

    def correction(self, own: Array, points: Array, others: Array) -> Correction:
        """From rows of the surrogate's runs: its `own`, which were drawn at `points`, and `others`."""
        laws = {c: self._fitted.surrogate.law(c) for c in self._operand.columns("output")}
        noises = {c: np.append(w.left_out_noises[own], w.noises[others]) for c, w in laws.items()}
        gaps = (self._heights(points)[:, None] - self._heights(self._points)) / ZONE
        borrowed = np.full((len(others), len(self.u)), _BORROWED / len(others))
        parts = np.vstack([np.exp(-np.minimum(gaps**2, 100) / 2), borrowed])
        parts /= parts.sum(axis=0)
        outputs = {
            column: self._fitted.surrogate.with_noise(self._points, column, noise[:, None])
            for column, noise in noises.items()
        }
        virtual = np.nan_to_num(
            self.statistic.integrand(on_points(self._operand, self._points, outputs))
        )
        means, rows = (parts * virtual).sum(axis=0), np.append(own, others)
        parts *= self.weights
        seen = np.bincount(rows, (parts * (virtual - means)).sum(axis=1))
        values, chances = self._by_law
        by_level = np.zeros((len(seen), len(values)))
        np.add.at(by_level, rows, parts @ (values - self.means).T)
        expected = (by_level**2).sum(axis=0) @ chances.mean(axis=1)
        return Correction(float(self.weights @ (means - self.means)), float(seen @ seen), expected)
