"""The linear algebra of universal Kriging, for any covariance and any kind of observation.

The formulas are those of Rasmussen and Williams (2006), section 2.7, with a flat prior on the trend.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from rbdo.arrays import Array, chunks

_RANK = 1e-11  # weaker combinations of the trend's terms are rounding
_CELLS = 30_000  # covariances at once: few enough for the processor's cache


def in_blocks(function: Callable[..., Array], runs: int, *rows: Array) -> Array:
    """A function of some points' `rows`, that needs a covariance with each of so many runs."""
    blocks = list(chunks(len(rows[0]), runs, _CELLS))
    if len(blocks) < 2:
        return function(*rows)
    return np.concatenate([function(*(part[block] for part in rows)) for block in blocks])


class GaussianProcess:
    """Generalised least squares for a trend, and the process through what that leaves.

    `covariance` (n, n) is that of the observations `y` (n, responses), noise included, for a process
    of unit variance. `basis` (n, terms) is the trend's terms, observed alike.
    """

    def __init__(self, covariance: Array, basis: Array, y: Array) -> None:
        self._root = linalg.cholesky(covariance, lower=True, check_finite=False)
        white, terms = np.hsplit(self._solved(np.hstack([y, basis])), [y.shape[1]])
        lengths = np.linalg.norm(terms, axis=0) + 1e-300
        span, strengths, turn = np.linalg.svd(terms / lengths, full_matrices=False)
        kept = strengths > _RANK * strengths[0]
        self._span, self._solve = span[:, kept], (turn[kept] / lengths).T / strengths[kept]
        self.coefficients = self._solve @ (self._span.T @ white)
        """Of the trend: (terms, responses)."""
        self._left = white - self._span @ (self._span.T @ white)
        self.squares = (self._left**2).sum(axis=0) + 1e-300
        """Each response's generalised sum of squared residuals."""
        self.freedom = max(len(y) - int(kept.sum()), 1)
        self.log_determinant = 2 * np.log(np.diag(self._root)).sum()
        self.trend_log_determinant = 2 * np.log(strengths[kept] * lengths[kept]).sum()
        """What the restricted likelihood adds to that, for the trend's coefficients."""

    def _solved(self, right: Array, transposed: bool = False) -> Array:
        return linalg.lapack.dtrtrs(self._root, right, lower=True, trans=int(transposed))[0]

    @cached_property
    def weights(self) -> Array:
        """The process is their sum, each times its observation's covariance: (n, responses)."""
        return self._solved(self._left, transposed=True)

    @cached_property
    def _whiten(self) -> Array:
        return linalg.lapack.dtrtri(self._root, lower=True)[0]

    @cached_property
    def precision_root(self) -> Array:
        """P (n, n), such that P'P is the precision of the observations with the trend unknown."""
        return self._whiten - self._span @ (self._span.T @ self._whiten)

    @cached_property
    def known_trend_precisions(self) -> Array:
        """One over each observation's variance given the others, were the trend known: (n,)."""
        return (self._whiten**2).sum(axis=0)

    def unexplained(self, covariances: Array, basis: Array) -> Array:
        """The share (m,) of its variance that the process keeps at some points, the trend's included.

        They have the `covariances` (m, n) with the observations, and the `basis` (m, terms).
        """
        white = covariances @ self._whiten.T
        of_trend = basis @ self._solve - white @ self._span
        return np.maximum(1 - np.einsum("pi,pi->p", white, white), 0) + (of_trend**2).sum(axis=1)
