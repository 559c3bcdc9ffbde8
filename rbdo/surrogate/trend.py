"""A sparse polynomial in a few inputs at a time, grown term by term under cross-validation."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import combinations, combinations_with_replacement
from math import comb, prod

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.feature import Feature

_DEGREE = 6
_MOST_CANDIDATES = 1200
_MOST_TERMS = 400
_MOST_PAIRED = 150  # inputs; beyond it, the table of pairs is too large to search
_MOST_TRIPLED = 17  # inputs whose triples fit among the candidates
_STRONGEST = 12  # beyond that, only so many inputs enter triples
_TERMS_PER_RUN = 0.8  # more would leave cross-validation nothing to judge by
_PATIENCE = 25  # terms that gain nothing, before a path ends
_STEPS_PER_INPUT = 1.2  # before that, as a sum of many inputs gains only with its last terms
_ALONE_DEGREE, _RIDGE_DEGREE = 4, 5  # these powers are candidates, however many inputs there are
_SPANNED = 1e-10  # of a term's square: with less left of it, the picked terms already hold it
_RANK = 1e-9  # weaker combinations of the inputs are rounding
_LAST_DIGITS = 1e-13  # of a response's size: a miss that is only its rounding
_CANCELLED = 1e-2  # of a term's square: with less left, one pass of Gram-Schmidt leaves rounding
_FEW_POINTS = 500  # for fewer, it is quicker to multiply all terms at once than each by itself
EXACT = 1e-7
"""A relative error below which a trend needs no Gaussian process."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row of `factors` lists the coordinates that one term multiplies, padded with -1.

    The coordinate after the last is the ridge `t @ ridge`, the response's main direction. A
    `feature` takes its place.
    """

    factors: Array
    ridge: Array
    feature: Feature | None = None

    def __len__(self) -> int:
        return len(self.factors)

    def __call__(self, t: Array) -> Array:
        if self._is_plane(t.shape[1]):
            return np.column_stack([np.ones(len(t)), t])
        rows = [*t.T, self.feature(t) if self.feature else t @ self.ridge]
        if len(t) < _FEW_POINTS:
            table = np.array([*rows, np.ones(len(t))])
            return reduce(np.multiply, (table[factor] for factor in self._used_factors)).T
        found = np.empty((len(self), len(t)))
        for out, (first, *others) in zip(found, self._products, strict=True):
            out[:] = rows[first] if first >= 0 else 1.0
            for factor in others:
                out *= rows[factor]
        return found.T

    def slopes(self, t: Array, coefficients: Array) -> Array:
        """The gradient of a weighted sum of the terms, at each row."""
        rows = [*t.T, self.feature(t) if self.feature else t @ self.ridge]
        found = np.zeros((len(rows), len(t)))
        for weight, factors in zip(coefficients, self._products, strict=True):
            for k, factor in enumerate(factors if factors[0] >= 0 else ()):
                others = factors[:k] + factors[k + 1 :]
                found[factor] += prod((rows[other] for other in others), start=weight)
        along = self.feature.slopes(t) if self.feature else self.ridge
        return found[:-1].T + found[-1][:, None] * along

    def _is_plane(self, count: int) -> bool:
        return len(self) == count + 1 and self._products == [[k] for k in range(-1, count)]

    @cached_property
    def _used_factors(self) -> Array:
        return self.factors.T[: max((self.factors >= 0).sum(axis=1).max(), 1)]

    @cached_property
    def _products(self) -> list[list[int]]:
        return [[k for k in row if k >= 0] or [-1] for row in self.factors.tolist()]


def _padded(terms: list[tuple[int, ...]]) -> Array:
    return np.array([(*term, *[-1] * (_DEGREE - len(term))) for term in terms]).reshape(-1, _DEGREE)


def powers(count: int, degree: int) -> Terms:
    """The constant, and each coordinate alone up to a degree."""
    terms = [(i,) * power for power in range(1, degree + 1) for i in range(count)]
    return Terms(_padded([(), *terms]), np.zeros(count))


def of_feature(count: int, feature: Feature) -> Terms:
    """The constant and a feature."""
    return Terms(_padded([(), (count,)]), np.zeros(count), feature)


@lru_cache(maxsize=8)
def _candidates(count: int) -> tuple[Array, Array]:
    """All terms up to the highest degree that stays affordable, and what each costs to admit."""
    degree = max(
        d for d in range(2, _DEGREE + 1) if d == 2 or comb(count + d, d) < _MOST_CANDIDATES
    )
    inputs = range(count if count <= _MOST_PAIRED else 0)
    terms = {
        term for d in range(1, degree + 1) for term in combinations_with_replacement(inputs, d)
    }
    terms |= {(i,) * power for i in range(count) for power in range(1, _ALONE_DEGREE + 1)}
    terms |= {(count,) * power for power in range(2, _RIDGE_DEGREE + 1 if count > 1 else 0)}
    ordered = sorted(terms, key=lambda term: (len(term), term))
    # A term must stand out from all the simpler ones that could have fitted by chance.
    return _padded(ordered), 2 + 2 * np.log(np.arange(len(ordered)) + 1.0)


@dataclass(frozen=True, eq=False)
class Trend:
    """`optimism` scales its leave-one-out residuals, for the terms that were picked."""

    terms: Terms
    loo_residuals: Array
    optimism: float


def grow(t: Array, y: Array, interactions: bool = True) -> Trend:
    """The best trend along greedy paths: single inputs first, then terms that join them."""
    count = t.shape[1]
    slopes = np.linalg.lstsq(powers(count, 1)(t), y, rcond=_RANK)[0][1:]
    ridge = slopes / (np.std(t @ slopes) or 1.0)
    factors, costs = _candidates(count)
    alone = ((factors == factors[:, :1]) | (factors < 0)).all(axis=1)
    pools = [alone & (factors[:, 0] < count), alone][: 1 + interactions]
    paths = (_path(t, y, Terms(factors[pool], ridge), costs[pool]) for pool in pools)
    best = min(paths, key=_score)
    if interactions and count > 1 and not is_exact(best.loo_residuals, y):
        if count > _MOST_TRIPLED:
            strongest = np.sort(np.argsort(-np.abs(slopes))[:_STRONGEST]).tolist()
            triples = _padded(list(combinations(strongest, 3)))
            factors = np.vstack([factors, triples])
            costs = np.append(costs, [costs[-1]] * len(triples))
        first = best.terms.factors[1:]
        every = Terms(np.vstack([first, factors]), ridge)
        forced = _path(t, y, every, np.append(np.full(len(first), 2.0), costs), len(first))
        afresh = [_path(t, y, Terms(factors, ridge), costs)] if count <= _MOST_TRIPLED else []
        best = min([best, forced, *afresh], key=_score)
    return best


def left_out(residuals: Array, leverage: Array, y: Array) -> Array:
    """Leave-one-out errors. A run that has a term to itself is not predicted at all."""
    free = 1 - leverage
    return np.where(free > EXACT, residuals / np.maximum(free, EXACT), y.std(axis=0))


def is_exact(loo_residuals: Array, y: Array) -> bool:
    return bool(np.abs(loo_residuals).max() <= exact_within(y.ravel()))


def exact_within(y: Array) -> Array:
    """The greatest error of an exact fit, for each column."""
    return EXACT * np.ptp(y, axis=0) + _LAST_DIGITS * np.abs(y).max(axis=0)


def _score(trend: Trend) -> float:
    return float(np.linalg.norm(trend.loo_residuals) * trend.optimism)


def _path(t: Array, y: Array, pool: Terms, costs: Array, forced: int = 0) -> Trend:
    """Orthogonal least squares. The first `forced` terms of the pool come first."""
    count, columns = len(y), pool(t).T
    columns = columns - columns.mean(axis=1, keepdims=True)
    columns /= np.maximum(np.sqrt(np.einsum("kp,kp->k", columns, columns)), 1e-300)[:, None]
    most = min(int(_TERMS_PER_RUN * count) - 1, len(pool), _MOST_TERMS)
    span, left, exact = np.empty((max(most, 0), count)), np.ones(len(pool)), exact_within(y)
    residual, free = y - y.mean(), np.full(count, 1 - 1 / count)
    reach, picks, price = columns @ residual, list[int](), 0.0
    best = residual / max(1 - 1 / count, 0.01), 0, 1.0
    score, is_done = math.sqrt(best[0] @ best[0]), np.abs(best[0]).max() <= exact
    for step in range(0 if is_done else most):
        left[left <= _SPANNED] = np.inf
        gains = reach * reach / (left * costs)
        pick = step if step < forced and gains[step] > 0 else int(gains.argmax())
        if not gains[pick] > 0:
            break
        new, spanned = columns[pick], span[:step]
        for _ in range(1 + (left[pick] < _CANCELLED)):
            new = new - (spanned @ new) @ spanned
        span[step] = new = new / math.sqrt(new @ new)
        overlap, share = columns @ new, new @ residual
        residual, free = residual - share * new, free - new * new
        reach -= share * overlap
        left -= overlap * overlap
        left[pick] = 0.0
        picks.append(pick)
        price += costs[pick] / (2 * (count - step / 2))
        errors = residual / free if free.min() > EXACT else left_out(residual, 1 - free, y)
        if (own := math.sqrt(errors @ errors) * math.exp(price)) < score:
            best, score = (errors, step + 1, math.exp(price)), own
            if np.abs(errors).max() <= exact:
                break
        if step > max(2 * best[1] + _PATIENCE, forced, _STEPS_PER_INPUT * t.shape[1]):
            break
    factors = np.vstack([_padded([()]), pool.factors[picks[: best[1]]]])
    return Trend(Terms(factors, pool.ridge), best[0], best[2])
