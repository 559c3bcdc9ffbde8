"""Each family at its greatest likelihood. A `censored` value is only known to be exceeded."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs import families
from rbdo.inputs.families import Distribution, SciPyDistribution

THREE_PARAMETERS = ("GEV", "Weibull3")
_GEV_SHAPES = (-1.0, 1.0)  # SciPy's c: below there is no mean, and above no greatest likelihood
_WEIBULL_POWERS = (0.02, 1.0)  # one over the shape; below, it is a Gumbel of minima
_AT_A_LIMIT = 0.01
_STEADY_COUNT = 25  # values, below which a fitted shape is often absurd
_IRREGULAR = 0.5  # from this shape on, the nearest value alone all but sets the bound


@dataclass(frozen=True)
class Fit:
    """One family, also as SciPy's `law`, with Akaike's criterion.

    A family of three parameters has its `shape` as `likelihoods.py` counts it.
    """

    name: str
    distribution: Distribution
    law: Any
    aic: float
    shape: float = 0.0


def _location_scale(family: Any, values: Array, censored: Array) -> tuple[float, float]:
    """SciPy's searches suit values of about unit size."""
    z = stats.zscore(values)
    location, scale = family.fit(z)
    if censored.any():
        search = partial(optimize.fmin, xtol=1e-6, ftol=1e-8, maxfun=2000)
        # Its first steps are a share of each start, so the location must not start at 0.
        shift = 2 - location
        data = stats.CensoredData.right_censored(z + shift, censored)
        location, scale = family.fit(data, loc=2, scale=scale, optimizer=search)
        location -= shift
    return values.mean() + values.std() * location, values.std() * scale


def _normal(values: Array, censored: Array) -> Any:
    if censored.any():
        return stats.norm(*_location_scale(stats.norm, values, censored))
    return stats.norm(*stats.norm.fit(values))


def _lognormal(values: Array, censored: Array) -> Any:
    if censored.any():
        location, scale = _location_scale(stats.norm, np.log(values), censored)
        return stats.lognorm(scale, scale=np.exp(location))
    return stats.lognorm(*stats.lognorm.fit(values, floc=0))


def _gumbel(values: Array, censored: Array) -> Any:
    return stats.gumbel_r(*_location_scale(stats.gumbel_r, values, censored))


def _weibull(values: Array, censored: Array) -> Any:
    # Its logarithm is a Gumbel of minima, whose fit solves an equation and needs no search.
    location, scale = _location_scale(stats.gumbel_l, np.log(values), censored)
    return stats.weibull_min(1 / scale, scale=np.exp(location))


def _gamma(values: Array, censored: Array) -> Any:
    if not censored.any():
        return stats.gamma(*stats.gamma.fit(values, floc=0))
    cov = values.std() / values.mean()

    def arguments(p: Array) -> Sequence[float]:  # shape and scale themselves lie along a ridge
        shape = np.exp(p[0]) / cov**2
        return shape, 0, values.mean() * np.exp(cov * p[1]) / shape

    return _searched(stats.gamma, arguments, [[0, 0]], None, values, censored)


def _uniform(values: Array, censored: Array) -> Any:
    lower = values[~censored].min()
    width = values.max() - lower
    if not censored.any():
        return stats.uniform(lower, width)

    def cost(log_factor: float) -> float:
        arguments = lower, width * np.exp(log_factor)
        return -_log_likelihood(stats.uniform, arguments, values, censored)

    bounds = 1e-12, np.log(len(values))
    best = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-10})
    return stats.uniform(lower, width * np.exp(best.x))


def _gev(values: Array, censored: Array) -> Any:
    location, scale = _gumbel(values, censored).args

    def arguments(p: Array) -> Sequence[float]:
        return p[0], location + scale * p[1], scale * np.exp(p[2])

    starts = [[0.0, 0, 0], [-0.4, 0, 0.5], [0.4, 0, 1]]
    return _searched(stats.genextreme, arguments, starts, _GEV_SHAPES, values, censored)


def _weibull3(values: Array, censored: Array) -> Any:
    least, spread = values[~censored].min(), values.std()

    def arguments(p: Array) -> Sequence[float]:  # the bound stays below the least value
        scale = spread * np.exp(p[2]) / p[0]
        return 1 / p[0], least - scale * np.exp(p[1] * p[0]), scale

    starts = [[0.1, -3, 0], [0.4, -3, 0], [0.8, -3, 0]]
    return _searched(stats.weibull_min, arguments, starts, _WEIBULL_POWERS, values, censored)


def _searched(
    family: Any,
    arguments: Callable[[Array], Sequence[float]],
    starts: Sequence[Sequence[float]],
    first_within: tuple[float, float] | None,
    values: Array,
    censored: Array,
) -> Any:
    """SciPy's likelihood, in better scaled parameters than its own `fit` takes, and with bounds."""

    def cost(p: Array) -> float:
        found = _log_likelihood(family, arguments(p), values, censored)
        return -found if np.isfinite(found) else np.inf

    def descended(start: Any, precision: float) -> Any:
        steps = 0.1 * np.eye(len(start) + 1, len(start), -1) * np.where(start[0] > 0.5, -1, 1)
        options = {"xatol": precision, "fatol": precision, "initial_simplex": start + steps}
        bounds = first_within and [first_within, *[(None, None)] * (len(start) - 1)]
        return optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)

    feasible = (start for start in np.array(starts, dtype=float) if np.isfinite(cost(start)))
    best = min((descended(start, 1e-2) for start in feasible), key=lambda found: found.fun)
    return family(*map(float, arguments(descended(best.x, 1e-6).x)))


def _log_likelihood(family: Any, arguments: Sequence[Any], values: Array, censored: Array) -> float:
    exact = family.logpdf(values[~censored], *arguments).sum()
    return float(
        exact + (family.logsf(values[censored], *arguments).sum() if censored.any() else 0)
    )


FITS: dict[str, Callable[[Array, Array], Any]] = {
    "Normal": _normal,
    "LogNormal": _lognormal,
    "Gumbel": _gumbel,
    "Weibull": _weibull,
    "Gamma": _gamma,
    "Exponential": lambda values, censored: stats.expon(scale=values.mean() / (~censored).mean()),
    "Uniform": _uniform,
    "GEV": _gev,
    "Weibull3": _weibull3,
}
ONLY_ON_REQUEST = ("Exponential", "Uniform", *THREE_PARAMETERS)
"""An exponential is a kind of gamma. The others may rule out values just beyond the data."""


def fit_of(name: str, values: Array, censored: Array) -> Fit | None:
    """None if the family cannot have these values, which are in order."""
    family = getattr(families, name, None)
    if family is families.Exponential:
        if values[0] < 0:
            return None
    elif family and family.shape.pinned and values[0] <= 0:
        return None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            law = FITS[name](values, censored)
            likelihood = float(
                law.logpdf(values[~censored]).sum() + law.logsf(values[censored]).sum()
            )
            if family is None:
                shape = law.args[0] if name == "GEV" else 1 / law.args[0]
                return Fit(name, SciPyDistribution(law), law, 6 - 2 * likelihood, shape)
        except (ValueError, RuntimeError, ArithmeticError, ProblemError):
            return None
        parameters: dict[str, Any] = {"mean": float(law.mean()), "std": float(law.std())}
    if family is families.Exponential:
        del parameters["std"]
    if not (np.isfinite([likelihood, *parameters.values()]).all() and parameters.get("std", 1) > 0):
        return None
    return Fit(name, family(**parameters), law, 2 * len(parameters) - 2 * likelihood)


def doubts_of(fit: Fit, values: Array, censored: Array, is_uncertain: bool) -> Iterator[str]:
    """Of a family with three parameters. The predictive law has no bound, and weighs every shape."""
    if fit.name not in THREE_PARAMETERS:
        return
    exact, limits = values[~censored], _GEV_SHAPES if fit.name == "GEV" else _WEIBULL_POWERS
    cure = "State a family of two parameters" + ", or set uncertain=True" * (not is_uncertain)
    if np.abs(fit.shape - np.array(limits)).min() < _AT_A_LIMIT:
        why = "its shape ended at the limit of what is searched"
    elif is_uncertain:
        return
    elif len(exact) < _STEADY_COUNT:
        why = f"{len(exact)} values say little of a third parameter"
    else:
        why = "its shape rests on the few most extreme values" * (abs(fit.shape) > _IRREGULAR)
    if why:
        yield f"The fit of {fit.name} is unstable, and its tails may be far off: {why}. {cure}."
    nearest = exact.min(), values.max()
    for side, bound, value in zip(("below", "above"), fit.law.support(), nearest, strict=True):
        if abs(bound - value) < values.std() and not is_uncertain:
            yield (
                f"The fit of {fit.name} rules out any value {side} {bound:.5g}, though {value:.5g} "
                f"was measured. A risk near that bound may be far too small. {cure}."
            )
