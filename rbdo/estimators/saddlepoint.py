"""The saddlepoint approximation from four cumulants (Rahman and Ren 2014, Eqs. 28 to 32).

It gives Daniels' density and the distribution of Lugannani and Rice.
"""

from dataclasses import astuple, dataclass
from math import comb

import numpy as np
from numpy.polynomial import Polynomial
from scipy import optimize, special

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs.shapes import normal_density

_FACTORIALS = np.array([1.0, 2.0, 6.0, 24.0])
_ORDERS = np.arange(1, 5)
_NEAR_MEAN = 1e-3  # nearer to it, the two singular terms cancel to too few digits
_NEWTON_STEPS, _LONGEST_STEP = 100, 0.25  # standard deviations; a longer step may leave the domain
_SETTLED = 1e-9  # standard deviations: a driver that differences a quantile sees no noise
_FURTHEST = 1e6  # stands for no bound on the saddlepoint, as the root finder needs a bracket
_ROUNDING, _ROOT_STEPS = 1e-15, 500  # enough steps to bisect so wide a bracket to that
_FLAT = 1e-9  # a smaller curvature is lost in rounding


class NoSaddlepoint(ProblemError):
    """The truncated cumulant generating function has no saddlepoint at this threshold."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"No saddlepoint exists: {reason}. Use estimator='auto' or 'simulation'.")


@dataclass(frozen=True)
class Tail:
    """The probabilities on each side of a threshold, and `below`'s derivative by each cumulant."""

    below: float
    above: float
    density: float
    slopes: Array
    saddlepoint: float


def interval(second: float, third: float, fourth: float) -> tuple[float, float]:
    """Where the generating function is convex about 0: the eight cases of the paper's Table I."""
    discriminant = third**2 - 2 * second * fourth
    if discriminant <= 0:  # cases 3, 4 and 6
        return -np.inf, np.inf
    # This form of the roots passes smoothly into cases 5 and 7, where the fourth cumulant is 0.
    half = -(third + np.copysign(np.sqrt(discriminant), third))
    roots = [2 * second / half, *([half / fourth] if fourth else [])]
    return (
        max((root for root in roots if root < 0), default=-np.inf),
        min((root for root in roots if root > 0), default=np.inf),
    )


def tail(cumulants: Array, threshold: float) -> Tail:
    """The distribution at `threshold`, from the first four cumulants."""
    if not cumulants[1] > 0:
        raise NoSaddlepoint("the response does not scatter")
    units = np.sqrt(cumulants[1]) ** _ORDERS
    standard = (cumulants - [threshold, 0, 0, 0]) / units
    found = _standard_tail(standard)
    return Tail(
        found.below,
        found.above,
        found.density / units[0],
        found.slopes / units,
        found.saddlepoint / units[0],
    )


def quantile(cumulants: Array, level: float) -> float:
    """The threshold with probability `level` below it."""
    std = np.sqrt(cumulants[1])
    threshold = cumulants[0]
    for _ in range(_NEWTON_STEPS):
        found = tail(cumulants, threshold)
        rank = special.ndtri(found.below) if found.below < 0.5 else -special.ndtri(found.above)
        step = (special.ndtri(level) - rank) * normal_density(rank) / -found.slopes[0]
        threshold += np.clip(step, -_LONGEST_STEP * std, _LONGEST_STEP * std)
        if abs(step) < _SETTLED * std:
            return float(threshold)
    raise NoSaddlepoint(f"the approximation never reaches the level {level:g}")


def _standard_tail(cumulants: Array) -> Tail:
    """The same at a threshold of 0, for a variance of 1."""
    rate = Polynomial([0, *(cumulants / _FACTORIALS)]).deriv()
    lower, upper = np.clip(interval(*cumulants[1:]), -_FURTHEST, _FURTHEST)
    if not rate(lower) < 0 < rate(upper):
        raise NoSaddlepoint(
            f"the threshold lies {abs(cumulants[0]):.3g} standard deviations from the mean, "
            "beyond the reach of four cumulants"
        )
    t = optimize.brentq(rate, lower, upper, xtol=_ROUNDING, maxiter=_ROOT_STEPS)
    if abs(t) >= _NEAR_MEAN:
        return _at_saddlepoint(cumulants, t)
    # Both terms of the formula are singular at the mean. Its limit lies between two neighbours.
    share = (t / _NEAR_MEAN + 1) / 2
    left, right = (np.hstack(astuple(_at_saddlepoint(cumulants, s * _NEAR_MEAN))) for s in (-1, 1))
    below, above, density, *slopes, _ = (1 - share) * left + share * right
    return Tail(below, above, density, np.array(slopes), t)


def _at_saddlepoint(cumulants: Array, t: float) -> Tail:
    _, second, third, fourth = cumulants
    curvature = second + third * t + fourth * t**2 / 2
    if not curvature > _FLAT:
        raise NoSaddlepoint("the generating function is flat at the threshold")
    w = t * np.sqrt(second + 2 * third * t / 3 + fourth * t**2 / 4)
    v = t * np.sqrt(curvature)
    bell = normal_density(w)
    correction = bell * (1 / w - 1 / v)
    below, above = special.ndtr(w) + correction, special.ndtr(-w) - correction
    if min(below, above) < 0:
        raise NoSaddlepoint("four cumulants give a negative probability at the threshold")
    powers = t**_ORDERS / _FACTORIALS
    by_t = -np.array([1, *powers[:3]]) / curvature
    by_curvature = np.array([0, 1, *powers[:2]]) + (third + fourth * t) * by_t
    by_v = np.sqrt(curvature) * by_t + t * by_curvature / (2 * np.sqrt(curvature))
    slopes = bell * ((w / v - 1 / w**2) * -powers / w + by_v / v**2)
    return Tail(float(below), float(above), float(bell / np.sqrt(curvature)), slopes, t)


def cumulants_from_moments(moments: Array) -> Array:
    """Eq. 27. It carries a complex step, which gives Eq. 64."""
    found: list[complex] = []
    for r in range(len(moments)):
        found.append(moments[r] - sum(comb(r, p) * found[p] * moments[r - p - 1] for p in range(r)))
    return np.array(found)


def moments_from_cumulants(cumulants: Array) -> Array:
    """The inverse of `cumulants_from_moments`."""
    found: list[complex] = []
    for r in range(len(cumulants)):
        found.append(
            cumulants[r] + sum(comb(r, p) * cumulants[p] * found[r - p - 1] for p in range(r))
        )
    return np.array(found)
