"""The predictive law of one more value, which allows for how few a fit rests on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import interpolate, special, stats

from rbdo.arrays import Array
from rbdo.inputs.families import Distribution, Given, Natural
from rbdo.inputs.posterior import Posterior
from rbdo.inputs.shapes import FAR, LawShape, log_normal_density, normal_density

LOG_REACH = np.log(1e50)
"""No value is more than this factor from the centre, so that its powers stay finite."""
_REACH = 7.0  # the rank of 1e-12
_STUDENTS_REACH = 20.0  # as far as SciPy's inverse is sound
_STEP, _MOST_HALVINGS = 0.1, 40  # of the ranks in a table
_REMOTE_RANK, _REMOTE_SHARE = 6.0, 0.01
"""A moment counts as infinite if tails of 1e-9 make up this share of it."""


class Core(Protocol):
    """A law of the values, or of their logarithms, by standard normal ranks."""

    def value(self, n: Array) -> Array: ...

    def rank(self, y: Array) -> Array: ...

    def slope(self, n: Array) -> Array: ...


@dataclass(frozen=True)
class Student:
    freedom: int
    scale: float

    def value(self, n: Array) -> Array:
        return -np.sign(n) * self.scale * special.stdtrit(self.freedom, special.ndtr(-np.abs(n)))

    def rank(self, y: Array) -> Array:
        return -np.sign(y) * special.ndtri(special.stdtr(self.freedom, -np.abs(y) / self.scale))

    def slope(self, n: Array) -> Array:
        return normal_density(n) / stats.t.pdf(self.value(n), self.freedom, scale=self.scale)


class Table:
    """Monotone splines through a posterior's tails, in the arsinh of a value, which tames them."""

    def __init__(self, posterior: Posterior) -> None:
        self._spread = posterior.spread

        def ranks_at(places: Array) -> Array:
            tails = [posterior.tail(y) for y in self._spread * np.sinh(places)]
            return np.where(places < 0, 1, -1) * np.clip(special.ndtri(tails), -FAR, FAR)

        places = np.sinh(np.linspace(-5, 5, 21))
        ranks = ranks_at(places)
        for _ in range(_MOST_HALVINGS):
            is_needed = (ranks[1:] > -_REACH - _STEP) & (ranks[:-1] < _REACH + _STEP)
            if not len(wide := np.flatnonzero(is_needed & (np.diff(ranks) > _STEP))):
                break
            more = (places[wide] + places[wide + 1]) / 2
            places = np.insert(places, wide + 1, more)
            ranks = np.insert(ranks, wide + 1, ranks_at(more))
        rises = ranks > np.maximum.accumulate(np.append(-FAR, ranks[:-1]))
        self._place = interpolate.PchipInterpolator(ranks[rises], places[rises])
        self._rank = interpolate.PchipInterpolator(places[rises], ranks[rises])

    def value(self, n: Array) -> Array:
        return self._spread * np.sinh(self._place(n))

    def rank(self, y: Array) -> Array:
        return self._rank(np.arcsinh(y / self._spread))

    def slope(self, n: Array) -> Array:
        return self._spread * np.cosh(self._place(n)) * self._place(n, 1)


class PredictiveLaw:
    """A `core` about a centre. Beyond 1e-12 the values go on only in step with their rank.

    So a law such as the exponential of Student's t, which strictly has no mean, has moments wherever
    its remote tail adds nothing to them.
    """

    def __init__(self, core: Core, centre: float, is_log: bool) -> None:
        self._core, self._centre, self._is_log = core, centre, is_log
        self.support = (0.0 if is_log else -np.inf), np.inf
        self._is_student = isinstance(core, Student) and not is_log
        self._reach = _STUDENTS_REACH if self._is_student else _REACH
        ends = np.array([-self._reach, self._reach])
        self._ends, self._slopes = core.value(ends), core.slope(ends)

    def from_normal(self, n: Array) -> Array:
        inner = np.clip(n, -self._reach, self._reach)
        y, beyond = self._core.value(inner), np.where(n < 0, *self._slopes) * (n - inner)
        if not self._is_log:
            return self._centre + y + beyond
        y = y + np.sign(n) * np.log1p(np.abs(beyond))
        return np.exp(self._centre + np.clip(y, -LOG_REACH, LOG_REACH))

    def ppf(self, share: Array) -> Array:
        return self.from_normal(special.ndtri(share))

    @np.errstate(all="ignore")
    def _ranks(self, x: Array) -> tuple[Array, Array]:
        """With the logarithm of the derivative of `from_normal` there."""
        y = (np.log(np.maximum(x, 0)) if self._is_log else x) - self._centre
        inner = np.clip(y, *self._ends)
        n, beyond, stretch = self._core.rank(inner), y - inner, np.zeros(())
        if self._is_log:
            stretch = np.log(x) - np.abs(beyond)
            beyond = np.sign(beyond) * np.expm1(np.abs(beyond))
        return n + beyond / np.where(y < 0, *self._slopes), np.log(self._core.slope(n)) + stretch

    def tails(self, x: Array) -> tuple[Array, Array]:
        n = self._ranks(x)[0]
        return special.ndtr(n), special.ndtr(-n)

    @np.errstate(all="ignore")
    def log_density(self, x: Array) -> Array:
        n, log_slope = self._ranks(x)
        return np.where(np.isinf(n), -np.inf, log_normal_density(n) - log_slope)

    def moments(self) -> tuple[float, float]:
        n, step = np.linspace(-self._reach - 3, self._reach + 3, 2001, retstep=True)
        median = float(self.from_normal(np.zeros(1))[0])
        offsets, weights = self.from_normal(n) - median, step * normal_density(n)

        def settled(terms: Array) -> float:
            sizes = np.abs(terms)
            remote = sizes[np.abs(n) > _REMOTE_RANK].sum()
            return float(terms.sum()) if remote < _REMOTE_SHARE * sizes.sum() else np.inf

        shift = settled(offsets * weights)
        is_capped = self._is_log and self._core.value(np.array(_REMOTE_RANK)) > LOG_REACH
        if is_capped or not np.isfinite(shift):
            return np.inf, np.inf
        return median + shift, np.sqrt(settled((offsets - shift) ** 2 * weights))


class _Shape(LawShape):
    """A positive law keeps its origin at 0, so that no value is rounded to that or below."""

    def __init__(self, law: PredictiveLaw) -> None:
        super().__init__(law)
        if law.support[0] == 0:
            mean, std = law.moments()
            self.origin, self._moments = 0.0, (mean / self.spread, std / self.spread)


class Predictive(Distribution):
    """One more value. `exact` are the values, each as often as it counts, if none is censored and
    the family is normal or lognormal; then the law is Student's."""

    forms, follows_moments = ((),), False

    def __init__(self, posterior: Posterior, exact: Array | None) -> None:
        super().__init__()
        self.posterior, self._exact = posterior, exact

    @cached_property
    def law(self) -> PredictiveLaw:
        is_log = self.posterior.kind.is_log
        if self._exact is None:
            return PredictiveLaw(Table(self.posterior), self.posterior.centre, is_log)
        y = np.log(self._exact) if is_log else self._exact
        core = Student(len(y) - 1, y.std(ddof=1) * np.sqrt(1 + 1 / len(y)))
        return PredictiveLaw(core, y.mean(), is_log)

    @cached_property
    def shape(self) -> Any:  # type: ignore[override]
        return _Shape(self.law)

    def natural(self, given: Given) -> Natural:
        return self.shape.origin, self.shape.spread, 0.0, 0.0
