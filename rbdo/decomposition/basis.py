"""Orthonormal polynomials and Gauss rules for each input's own measure.

The Stieltjes procedure runs on the standardised variable, so units do not matter. Its integrals
use the trapezoid rule over the normal rank, which converges geometrically for any smooth quantile.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rbdo.arrays import COMPLEX_STEP, Array
from rbdo.errors import ProblemError, located
from rbdo.inputs.margins import Margins
from rbdo.inputs.shapes import FAR, Shape, normal_density

_RANKS = np.arange(-FAR, FAR + 0.01, 0.125)


class _Measure(NamedTuple):
    """A fine discrete surrogate for one standardised input, with its three-term recurrence."""

    ranks: Array
    nodes: Array
    root_weights: Array
    alpha: Array
    beta: Array


class Basis:
    """Polynomials of degree 0 to `order` (the papers' m) for each input."""

    def __init__(self, margins: Margins, order: int) -> None:
        self.margins = margins
        self.order = order
        self._keys = [
            (shape, a, b, order)
            for shape, (a, b) in zip(margins.shapes, margins.natural[:, 2:].tolist(), strict=True)
        ]
        measures = []
        for name, key in zip(margins.names, self._keys, strict=True):
            with located(f"inputs.{name}"):
                measures.append(_measure(*key))
        self._alpha = np.array([measure.alpha for measure in measures]).reshape(-1, order + 1)
        self._beta = np.array([measure.beta for measure in measures]).reshape(-1, order + 1)

    def __len__(self) -> int:
        return len(self.margins)

    def values(self, x: Array) -> Array:
        """Degrees 1 and up at points (point, input), as an array (input, degree, point)."""
        w = (x.T - self.margins.mean[:, None]) / self.margins.std[:, None]
        return _recur(w, self._alpha, self._beta)

    def slopes(self, x: Array) -> Array:
        """The derivatives of `values` by each input, in the same shape."""
        w = (x.T - self.margins.mean[:, None]) / self.margins.std[:, None]
        stepped = _recur(w + 1j * COMPLEX_STEP, self._alpha, self._beta)
        return stepped.imag / (COMPLEX_STEP * self.margins.std[:, None, None])

    def vandermonde(self, x: Array) -> Array:
        """Degrees 0 and up at each input's own nodes (input, node), as (input, node, degree)."""
        higher = self.values(x.T).transpose(0, 2, 1)
        return np.concatenate([np.ones((*x.shape, 1)), higher], axis=2)

    @cached_property
    def gauss(self) -> tuple[Array, Array]:
        """Nodes and weights (input, node) of the rule with `order + 1` points."""
        degree = np.arange(self.order + 1)
        jacobi = np.zeros((len(self), len(degree), len(degree)))
        jacobi[:, degree, degree] = self._alpha
        jacobi[:, degree[1:], degree[:-1]] = self._beta[:, 1:]
        nodes = np.linalg.eigvalsh(jacobi)
        nodes[np.abs(nodes) < 1e-10] = 0.0  # a symmetric input's middle node is the mean itself
        weights = 1 / (1 + (_recur(nodes, self._alpha, self._beta) ** 2).sum(axis=1))
        return self.margins.mean[:, None] + self.margins.std[:, None] * nodes, weights

    def require_products(self, factors: int) -> None:
        """Refuse inputs that lack the moments for a product of `factors` polynomials."""
        Basis(self.margins, max(self.order * factors // 2, self.order))

    def products(self, factors: int) -> tuple[Array, Array]:
        """The mean of each product of `factors` polynomials, and its derivatives.

        The shapes are (input, degree, ...) and (input, natural parameter, degree, ...). The
        derivative is the product's integral against the score function. It is integrated by parts,
        which brings in the boundary terms of a moving support and needs no truncated score.
        """
        means, slopes = zip(*(_products(*key, factors) for key in self._keys), strict=True)
        units = np.ones((len(self), 4))
        units[:, :2] = self.margins.scale[:, None]
        return np.array(means), np.array(slopes) / units.reshape(-1, 4, *[1] * factors)


def _recur(w: Array, alpha: Array, beta: Array) -> Array:
    found = np.empty((len(w), alpha.shape[1] - 1, w.shape[1]), w.dtype)
    for k in range(found.shape[1]):
        own = found[:, k]
        np.subtract(w, alpha[:, k, None], out=own)
        if k:
            own *= found[:, k - 1]
            own -= beta[:, k, None] * (found[:, k - 2] if k > 1 else 1.0)
        own *= 1 / beta[:, k + 1, None]
    return found


@lru_cache(maxsize=4096)
def _measure(shape: Shape, a: float, b: float, order: int) -> _Measure:
    with np.errstate(all="ignore"):
        mean, std = shape.moments(a, b)
        nodes = (shape.from_normal(_RANKS, a, b) - mean) / std
        kept = np.isfinite(nodes)
        if not np.isfinite(std) or not kept.any():
            raise _too_heavy(order)
        ranks, nodes = _RANKS[kept], nodes[kept]
        weights = normal_density(ranks)
        columns, alpha, beta = [np.sqrt(weights / weights.sum())], [], [0.0]
        for _ in range(order + 1):
            following = nodes * columns[-1]
            share = np.abs(following * columns[-1])
            if not share[[0, -1]].max() < 1e-7 * share.sum():
                raise _too_heavy(order)
            alpha.append(following @ columns[-1])
            for earlier in reversed(columns):
                following -= (following @ earlier) * earlier
            beta.append(float(np.linalg.norm(following)))
            columns.append(following / beta[-1])
    return _Measure(ranks, nodes, columns[0], np.array(alpha), np.array(beta[:-1]))


def _too_heavy(order: int) -> ProblemError:
    return ProblemError(
        f"Polynomials of order {order} need its moments up to order {2 * order + 1}, and its tails "
        "are too heavy to have them. Lower the order, use PDD(basis='gaussian') or Adaptive, "
        "or truncate the input."
    )


@lru_cache(maxsize=4096)
def _products(shape: Shape, a: float, b: float, order: int, factors: int) -> tuple[Array, Array]:
    measure = _measure(shape, a, b, order)
    mean, std = shape.moments(a, b)
    stepped = _recur_with_slopes(measure)
    with np.errstate(all="ignore"):
        speeds = 1.0, mean + std * measure.nodes, *shape.velocities(measure.ranks, a, b)
        speed = np.nan_to_num(np.array(np.broadcast_arrays(*speeds)) / std, posinf=0, neginf=0)
    # Each factor carries a share of the weight, so that no partial product overflows.
    values, slopes = stepped * measure.root_weights ** (2 / factors)
    product, derivative = values, slopes
    for _ in range(factors - 1):
        derivative = derivative[..., None, :] * values + product[..., None, :] * slopes
        product = product[..., None, :] * values
    return product.sum(axis=-1), np.tensordot(speed, derivative, (1, -1))


def _recur_with_slopes(measure: _Measure) -> Array:
    """Each polynomial and its derivative at the measure's nodes: (2, degree, node)."""
    found = np.zeros((2, len(measure.alpha), len(measure.nodes)))
    found[0, 0] = 1.0
    for k in range(len(measure.alpha) - 1):
        following = (measure.nodes - measure.alpha[k]) * found[:, k]
        following -= measure.beta[k] * found[:, k - 1]
        following[1] += found[0, k]
        found[:, k + 1] = following / measure.beta[k + 1]
    return found
