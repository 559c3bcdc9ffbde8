"""The joint law of the inputs, as a map from independent standard normals `u`."""

from functools import cached_property

import numpy as np
from scipy import linalg

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs import nataf
from rbdo.inputs.copula import factor_of
from rbdo.inputs.margins import Margins


class Joint:
    """Margins joined by a normal copula. `correlation` is None for independence.

    Its entries are Pearson's, but the copula's own where `is_rank`. If it `is_singular`, some of
    the standard normals move nothing.
    """

    def __init__(
        self, margins: Margins, correlation: Array | None, is_rank: Array | None = None
    ) -> None:
        self.margins, self.is_singular = margins, False
        self.factor: Array | None = None
        if correlation is not None:
            self._pearson = correlation if is_rank is None else correlation * ~is_rank
            of_ranks = correlation - self._pearson
            copula = nataf.normal_correlation(margins, self._pearson) + of_ranks
            self.factor, self.is_singular = factor_of(copula, correlation, margins.names)

    @cached_property
    def tied(self) -> Array:
        """The inputs that others fix, so that they cannot vary alone."""
        if self.factor is None or not self.is_singular:
            return np.empty(0, dtype=int)
        return np.flatnonzero(
            ~np.isclose(np.einsum("ij,ji->i", self.factor, self._inverse_factor), 1)
        )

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
        if self.is_singular:
            return np.linalg.pinv(self.factor)
        return linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)

    @cached_property
    def _copula_slopes(self) -> Array:
        return nataf.correlation_slopes(self.margins, self._pearson)

    def by_normals(self, u: Array, by_value: Array) -> Array:
        """Turn derivatives by the inputs at each `u` into those by `u` itself."""
        by_rank = by_value * self.margins.stretch(self.ranks(u))
        return by_rank if self.factor is None else by_rank @ self.factor

    def pull_back(self, u: Array, by_value: Array) -> Array:
        """Turn derivatives by the inputs at each `u` into their sum by each natural parameter."""
        n = self.ranks(u)
        found = np.einsum("pi,pik->ik", by_value, self.margins.velocities(n))
        if self.factor is not None and not self.is_singular:  # a singular copula is held as it is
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
        if self.is_singular:
            raise ProblemError(
                "Inputs with a singular correlation have no density, and so no score functions. "
                "Use the adaptive method, or MonteCarlo(gradient='differences')."
            )
        solved = u @ self._inverse_factor
        by_value = (n - solved) / self.margins.stretch(n)
        found -= by_value[..., None] * self.margins.velocities(n)
        if self._copula_slopes.any():
            precision = self._inverse_factor.T @ self._inverse_factor
            found += solved[..., None] * np.tensordot(solved, self._copula_slopes, (1, 1))
            found -= np.einsum("ij,ijk->ik", precision, self._copula_slopes)
        return found
