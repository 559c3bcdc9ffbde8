"""The mean of a response's largest values, `cvar`, on a rule that is aimed at them.

It is the least of q + mean((y - q)+) / (1 - level), which the quantile q attains (Rockafellar and
Uryasev, 2000). So it is a mean for a fixed q, and an error in q counts only to second order.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.cubature import CLOUD, TAIL, MomentEstimator, Scatter, tail_shares
from rbdo.estimators.subset import descend, whole_space

_WIDEST = 0.1  # a wider tail has no direction, so the rule is aimed at this part of it
_LOWEST = 1e-3  # so rare a low tail is cut off, lest its scatter widen the tolerance


class TailMeanEstimator(MomentEstimator):
    """A `cvar` near the design `anchor`."""

    @property
    def share(self) -> float:
        """The probability of the tail."""
        return float(1 - self.statistic.value)

    @property
    def _rarer(self) -> float:
        return min(self.share / _WIDEST, 1.0)

    def _nearness(self, u: Array) -> Array:
        return self._middle - self._finite(u)  # low values do not count, however low

    def _find_centres(self) -> Array:
        self._middle, rng = 0.0, self._rng
        first = whole_space(self._nearness, self.anchor.count, CLOUD, rng)
        cloud = descend(self._nearness, first, rng, -np.inf, _WIDEST * self._rarer)
        self._middle = -float(first.values.max() if cloud is first else cloud.threshold)
        cloud = replace(
            cloud, values=cloud.values + self._middle, threshold=cloud.threshold + self._middle
        )
        self._tail = descend(self._nearness, cloud, rng, -np.inf, TAIL * self._rarer)
        self._bulk = self._carried_by(cloud)
        if np.isinf(cloud.threshold):  # its largest value is a common one
            return np.empty((0, self.anchor.count))
        return np.vstack([self._regions(cloud.threshold), self._heavy_regions()])

    @cached_property
    def _values(self) -> Array:
        values = self._finite(self._rule.u)
        floor = values[tail_shares(-values, self._rule.weights, _LOWEST) > 0].max()
        return np.maximum(values, floor)

    @cached_property
    def quantile(self) -> float:
        """The least value in the tail."""
        values = self._values
        return float(values[tail_shares(values, self._rule.weights, self.share) > 0].min())

    @cached_property
    def scatter(self) -> Scatter:
        """Where rare losses make the tail, they scatter more within it than the whole does."""
        whole, values = super().scatter, self._values
        shares = tail_shares(values, self._rule.weights, self.share)
        within = float(shares @ (values - shares @ values) ** 2) ** 0.5
        return whole._replace(std=max(whole.std, within))

    def excess(self, values: Array) -> Array:
        """What each value adds to the quantile, per unit of probability."""
        return np.maximum(values - self.quantile, 0.0) / self.share
