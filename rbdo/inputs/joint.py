"""The joint law of the inputs, as a map from independent standard normals `u`."""

from functools import cached_property

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs import nataf
from rbdo.inputs.margins import Margins


class Joint:
    """Margins joined by a normal copula. `correlation` is Pearson's, or None for independence."""

    def __init__(self, margins: Margins, correlation: Array | None) -> None:
        self.margins = margins
        self.correlation = correlation
        self.factor: Array | None = None
        if correlation is not None:
            try:
                self.factor = np.linalg.cholesky(nataf.normal_correlation(margins, correlation))
            except np.linalg.LinAlgError:
                raise ProblemError(
                    "The correlations contradict each other: their matrix is not positive "
                    "definite. Weaken some, or add the ones that they imply."
                ) from None

    def ranks(self, u: Array) -> Array:
        """The correlated standard normals that have the inputs' ranks."""
        return u if self.factor is None else u @ self.factor.T

    def from_normal(self, u: Array) -> Array:
        return self.margins.from_normal(self.ranks(u))

    def to_normal(self, x: Array) -> Array:
        n = self.margins.to_normal(x)
        return n if self.factor is None else n @ self._inverse_factor.T

    @cached_property
    def _inverse_factor(self) -> Array:
        assert self.factor is not None
        return linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)

    @cached_property
    def _copula_slopes(self) -> Array:
        assert self.correlation is not None
        return nataf.correlation_slopes(self.margins, self.correlation)

    def by_normals(self, u: Array, by_value: Array) -> Array:
        """Turn derivatives by the inputs at each `u` into those by `u` itself."""
        by_rank = by_value * self.margins.stretch(self.ranks(u))
        return by_rank if self.factor is None else by_rank @ self.factor

    def pull_back(self, u: Array, by_value: Array) -> Array:
        """Turn derivatives by the inputs at each `u` into their sum by each natural parameter."""
        n = self.ranks(u)
        found = np.einsum("pi,pik->ik", by_value, self.margins.velocities(n))
        if self.factor is not None:
            by_factor = np.tril((by_value * self.margins.stretch(n)).T @ u)
            inner = np.tril(self.factor.T @ by_factor)
            inner[np.diag_indices_from(inner)] /= 2
            by_copula = self._inverse_factor.T @ (inner + inner.T) @ self._inverse_factor
            found += np.einsum("ij,ijk->ik", by_copula, self._copula_slopes)
        return found

    def scores(self, u: Array) -> Array:
        """Derivatives of the joint log density by each natural parameter, at each `u`.

        For correlated normals these are Eqs. 14 and 15 of Rahman (2009).
        """
        n = self.ranks(u)
        found = self.margins.scores(n)
        if self.factor is None:
            return found
        solved = u @ self._inverse_factor
        by_value = (n - solved) / self.margins.stretch(n)
        found -= by_value[..., None] * self.margins.velocities(n)
        if self._copula_slopes.any():
            precision = self._inverse_factor.T @ self._inverse_factor
            found += solved[..., None] * np.tensordot(solved, self._copula_slopes, (1, 1))
            found -= np.einsum("ij,ijk->ik", precision, self._copula_slopes)
        return found
