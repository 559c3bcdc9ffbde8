"""All designs as a unit cube, for a search that looks everywhere."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.problem.design import DesignVector

_BY_RATIO = 30  # a range that spans more than this factor is spread evenly in its logarithm


@dataclass(frozen=True, eq=False)
class DesignBox:
    """A *place* has a coordinate from 0 to 1 for each variable that is `free` to move."""

    variables: DesignVector
    lower: Array
    upper: Array

    @classmethod
    def about(cls, variables: DesignVector, design: Array) -> "DesignBox":
        """Where a bound is lacking, it ends as far from the design as a variable may sensibly move."""
        sizes = variables.sizes(design)
        lower = np.where(np.isfinite(variables.lower), variables.lower, design - sizes)
        return cls(
            variables,
            lower,
            np.where(np.isfinite(variables.upper), variables.upper, design + sizes),
        )

    @property
    def free(self) -> Array:
        return self.lower < self.upper

    @property
    def count(self) -> int:
        return int(self.free.sum())

    @property
    def _by_ratio(self) -> Array:
        return (self.lower > 0) & (self.upper > _BY_RATIO * self.lower)

    def _evened(self, design: Array) -> Array:
        return np.where(self._by_ratio, np.log(np.where(self._by_ratio, design, 1.0)), design)

    def places(self, designs: Array) -> Array:
        low, high = self._evened(self.lower), self._evened(self.upper)
        return (self._evened(designs) - low)[..., self.free] / (high - low)[self.free]

    def designs(self, places: Array) -> Array:
        """On the allowed values and within the bounds, one for each row."""
        low, high = self._evened(self.lower), self._evened(self.upper)
        found = np.tile(low, (len(places), 1))
        found[:, self.free] += places * (high - low)[self.free]
        found[:, self._by_ratio] = np.exp(found[:, self._by_ratio])
        found = np.clip(found, self.lower, self.upper)
        return np.array([*map(self.variables.allowed, found)]) if self.variables.discrete else found

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Designs from all over it."""
        return self.designs(special.ndtr(quasi_normal(count, self.count, rng)))

    def hypercube(self, count: int, rng: np.random.Generator) -> Array:
        """The same for a few: a Latin hypercube of low discrepancy."""
        sampler = qmc.LatinHypercube(
            self.count, optimization="random-cd", rng=int(rng.integers(2**62))
        )
        return self.designs(sampler.random(count))
