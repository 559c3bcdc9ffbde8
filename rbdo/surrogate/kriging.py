"""A Gaussian process about a trend, with a length scale per input, for one or many responses."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from rbdo.arrays import Array

_TUNING_POINTS = 300


@dataclass(frozen=True, eq=False)
class Kernel:
    """Gaussian if `smooth`, else Matern 3/2, which can follow a kink. `nugget` absorbs noise."""

    smooth: bool
    lengths: Array
    nugget: float

    def _squares(self, one: Array, other: Array) -> Array:
        middle = other.mean(axis=0)
        one, other = (one - middle) / self.lengths, (other - middle) / self.lengths
        left = np.column_stack([one, (one**2).sum(axis=1), np.ones(len(one))])
        return left @ np.column_stack([-2 * other, np.ones(len(other)), (other**2).sum(axis=1)]).T

    def __call__(self, one: Array, other: Array) -> Array:
        found = self._squares(one, other)
        if self.smooth:
            found *= -0.5
            return np.exp(found, out=found)
        found = np.sqrt(3 * np.abs(found))
        return (1 + found) * np.exp(-found)

    def rates(self, t: Array, correlations: Array) -> Array:
        """Times a squared scaled difference, the derivative by that input's log length."""
        return (
            correlations if self.smooth else 3 * np.exp(-np.sqrt(3 * np.abs(self._squares(t, t))))
        )


class Kriging:
    """Generalised least squares for the trend `basis`, and the process through what is left.

    `y` has one column per response. They share the kernel, and each has its own variance.
    """

    def __init__(self, kernel: Kernel, t: Array, basis: Array, y: Array) -> None:
        self.kernel, self.t = kernel, t
        self.correlations = kernel(t, t)
        matrix = self.correlations + kernel.nugget * np.eye(len(t))
        root = linalg.cholesky(matrix, lower=True, check_finite=False)
        self._whiten = linalg.lapack.dtrtri(root, lower=True)[0]
        span, strengths, turn = np.linalg.svd(self._whiten @ basis, full_matrices=False)
        kept = strengths > 1e-11 * strengths[0]
        self._span, self._solve = span[:, kept], turn[kept].T / strengths[kept]
        white = self._whiten @ y
        self.coefficients = self._solve @ (self._span.T @ white)
        left = white - self._span @ (self._span.T @ white)
        self.weights = self._whiten.T @ left
        self.freedom = max(len(t) - kept.sum(), 1)
        self.variances = (left**2).sum(axis=0) / self.freedom + 1e-300
        self._volume = 2 * np.log(np.diag(root)).sum() + 2 * np.log(strengths[kept]).sum()

    def _precision(self) -> Array:
        projected = self._span.T @ self._whiten
        return self._whiten.T @ self._whiten - projected.T @ projected

    def misses(self) -> Array:
        """The leave-one-out errors, by Dubrule's formula."""
        own = (self._whiten**2).sum(axis=0)
        left = own - ((self._span.T @ self._whiten) ** 2).sum(axis=0)
        return self.weights / np.maximum(left, 1e-9 * own)[:, None]

    def deviance(self) -> tuple[float, Array]:
        """Minus twice the restricted log likelihood, per response, and its derivatives by the
        logarithms of the lengths and of the nugget."""
        scaled = self.weights / np.sqrt(self.variances * len(self.variances))
        pull = self._precision() - scaled @ scaled.T
        pulled = pull * self.kernel.rates(self.t, self.correlations)
        z = (self.t - self.t.mean(axis=0)) / self.kernel.lengths
        by_lengths = 2 * (pulled.sum(axis=1) @ z**2 - ((pulled @ z) * z).sum(axis=0))
        value = self.freedom * np.log(self.variances).mean() + self._volume
        return float(value), np.append(by_lengths, self.kernel.nugget * np.trace(pull))

    def mean(self, t: Array, basis: Array, responses: Array) -> Array:
        process = self.kernel(t, self.t) @ self.weights[:, responses]
        return basis @ self.coefficients[:, responses] + process

    def spread(self, t: Array, basis: Array, responses: Array) -> Array:
        """The standard deviation of `mean`."""
        white = self.kernel(t, self.t) @ self._whiten.T
        unexplained = basis @ self._solve - white @ self._span
        share = np.maximum(1 - (white**2).sum(axis=1), 0) + (unexplained**2).sum(axis=1)
        return np.sqrt(share[:, None] * self.variances[responses])


def tuned(smooth: bool, t: Array, basis: Array, y: Array) -> Kriging:
    """The process with the likeliest kernel. A weak prior holds the lengths near each other."""
    count = t.shape[1]
    rows = np.arange(len(t))
    most = max(_TUNING_POINTS, 2 * basis.shape[1])
    if len(t) > most:
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:most])
    usual = np.log(2 * np.sqrt(count))

    def kernel(logs: Array) -> Kernel:
        return Kernel(smooth, np.exp(logs[:-1]), float(np.exp(logs[-1])))

    def objective(logs: Array) -> tuple[float, Array]:
        value, slopes = Kriging(kernel(logs), t[rows], basis[rows], y[rows]).deviance()
        middle = logs[:-1].mean()
        apart, off = logs[:-1] - middle, (middle - usual) / 2
        slopes[:-1] += apart + off / count
        return (value + apart @ apart / 2 + off**2) / len(rows), slopes / len(rows)

    starts = [np.append(np.full(count, usual + shift), -14.0) for shift in (-2.7, -1.5, 0.0, 1.0)]
    bounds = [(-4.0, usual + 5)] * count + [(np.log(1e-10), 1.0)]
    options = {"maxfun": 40, "maxiter": 30, "ftol": 1e-4}
    start = min(starts, key=lambda logs: objective(logs)[0])
    found = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return Kriging(kernel(found.x), t, basis, y)
