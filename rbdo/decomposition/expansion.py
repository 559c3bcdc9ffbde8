"""A polynomial dimensional decomposition of one response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import blas

from rbdo.arrays import Array
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.subsets import rows_of, subsets


@dataclass(frozen=True, eq=False)
class Expansion:
    """`coefficients[k]` has one row per subset of k inputs, and k axes of degrees 1 to the order.

    They are the papers' C. `coefficients[0]` holds the mean.
    """

    basis: Basis
    coefficients: Sequence[Array]

    @classmethod
    def collect(cls, basis: Basis, tensors: Sequence[Array], change: Array) -> "Expansion":
        """Sum one tensor per subset, after `change` (input, degree, index) maps it to the basis."""
        count = len(basis)
        found = [np.zeros((len(t), *[basis.order] * size)) for size, t in enumerate(tensors)]
        for size, tensor in enumerate(tensors):
            members = subsets(count, size)
            for axis in range(size):  # each pass moves the axis that it changed to the end
                tensor = np.einsum("sdi,si...->s...d", change[members[:, axis]], tensor)
            for kept in product((False, True), repeat=size):
                part = tensor[(slice(None), *(slice(1, None) if k else 0 for k in kept))]
                rows = rows_of(count, members[:, np.array(kept, dtype=bool)])
                np.add.at(found[sum(kept)], rows, part)
        return cls(basis, found)

    @classmethod
    def combine(cls, weights: Sequence[float] | Array, parts: Sequence["Expansion"]) -> "Expansion":
        """A weighted sum of expansions in one basis."""
        blocks = zip(*(part.coefficients for part in parts), strict=True)
        return cls(parts[0].basis, [np.tensordot(weights, block, 1) for block in blocks])

    def under(self, basis: Basis) -> "Expansion":
        """The same polynomial in another measure's basis. It takes no model run."""
        if basis is self.basis:
            return self
        nodes, weights = basis.gauss
        new, old = basis.vandermonde(nodes), self.basis.vandermonde(nodes)
        change = np.einsum("in,ind,ine->ide", weights, new, old[..., 1:])
        return Expansion.collect(basis, self.coefficients, change)

    @property
    def mean(self) -> float:
        return float(self.coefficients[0][0])

    @property
    def variance(self) -> float:
        return self.covariance(self)

    def covariance(self, other: "Expansion") -> float:
        pairs = zip(self.coefficients[1:], other.coefficients[1:], strict=True)
        return float(sum(np.vdot(own, its) for own, its in pairs))

    def mean_slopes(self) -> Array:
        """The mean's derivatives by each input's natural parameters."""
        return np.einsum("ipd,id->ip", self.basis.products(1)[1][..., 1:], self.coefficients[1])

    def variance_slopes(self) -> Array:
        """The variance's derivatives by each input's natural parameters.

        Every pair of terms that agree in all other inputs contributes. Eqs. 43 and 46 of Rahman
        and Ren (2014) keep only the univariate pairs, which is wrong once inputs interact.
        """
        count, order = len(self.basis), self.basis.order
        gram = np.zeros((count, order + 1, order + 1))
        for size, block in enumerate(self.coefficients[1:], 1):
            members = subsets(count, size)
            for axis in range(size):
                own = np.moveaxis(block, axis + 1, 1).reshape(len(block), order, -1)
                rest = self.coefficients[size - 1][rows_of(count, np.delete(members, axis, 1))]
                rest = rest.reshape(len(block), 1, -1) * (size > 1)
                both = np.concatenate([rest, own], axis=1)
                np.add.at(gram, members[:, axis], both @ both.transpose(0, 2, 1))
        return np.einsum("ipde,ide->ip", self.basis.products(2)[1], gram)

    @cached_property
    def _matrices(self) -> list[Array]:
        """For each size, the coefficients as (leading inputs and degrees, last input and degree)."""
        count, order, found = len(self.basis), self.basis.order, []
        for size, block in enumerate(self.coefficients[2:], 2):
            members = subsets(count, size)
            matrix = np.zeros((len(subsets(count, size - 1)), order ** (size - 1), count, order))
            matrix[rows_of(count, members[:, :-1]), :, members[:, -1]] = block.reshape(
                len(block), -1, order
            )
            found.append(matrix.reshape(-1, count * order))
        return found

    @property
    def width(self) -> int:
        """How many numbers `at` holds for each point."""
        return max([len(self.basis) * self.basis.order, *map(len, self._matrices)])

    def slopes_at(self, polynomials: Array, slopes: Array) -> Array:
        """The derivatives (input, point) of a univariate or bivariate expansion, from
        `basis.values` and `basis.slopes` at some points."""
        rates = self.coefficients[1][..., None]
        for matrix in self._matrices:
            flat = polynomials.reshape(len(matrix), -1)
            rates = rates + (matrix @ flat + matrix.T @ flat).reshape(polynomials.shape)
        return (rates * slopes).sum(axis=1)

    def at(self, polynomials: Array) -> Array:
        """The values at some points, from `basis.values` there: one matrix product per size."""
        count, _, points = polynomials.shape
        flat = polynomials.reshape(-1, points)
        found = self.mean + self.coefficients[1].ravel() @ flat
        leading = polynomials
        for size, matrix in enumerate(self._matrices, 1):
            if size > 1:
                members = subsets(count, size)
                parents = leading[rows_of(count, members[:, :-1])]
                leading = parents[:, :, None] * polynomials[members[:, -1]][:, None]
                leading = leading.reshape(len(members), -1, points)
            # Pairs are ordered, so their matrix is triangular and takes half the work.
            rest = (
                matrix @ flat if size > 1 else blas.dtrmm(1.0, matrix.T, flat.T, side=1, lower=1).T
            )
            found += np.einsum("kp,kp->p", leading.reshape(-1, points), rest)
        return found
