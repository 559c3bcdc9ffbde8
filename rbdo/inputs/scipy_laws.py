"""SciPy's distributions, of either interface, as laws. All use of their private API is here."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs.axis import Axis
from rbdo.inputs.shapes import Law
from rbdo.inputs.tabulated import Tabulated

Function = Callable[[Any], Array]

_ITERATED_INVERSES = ("ksone", "kstwo", "KSOneSided", "KSTwoSided")
"""These families, by their older and newer names, have an inverse that searches for each value."""
_DIFFERENCE_STEP = 1e-4
"""Along the axis. It balances rounding against the error of a central difference."""
_LEAST_TAIL = 1e-13
"""The smallest upper tail that a cdf, which rounds near 1, still gives to three digits."""
_PROBE_RANKS = np.linspace(-2, 2, 33)
_TIE = 1e-12
"""Values this near, as a share of their range, are one value to SciPy's root finder."""
_SEARCH_FAILURES = (ArithmeticError, ValueError, RuntimeError)
_RAREST = 1e-22
"""The least probability of a discrete value that is kept. It lies beyond line sampling's reach."""
_DISCRETE = "Single values of it have a probability. State it with rbdo.Discrete, or as a formula."


def law_of(given: Any) -> tuple[str, Law]:
    """A distribution's name, and its law: by its own inverse if that is quick, else by a table."""
    if not hasattr(given, "support"):
        raise ProblemError(
            f"A {type(given).__name__} is no distribution of rbdo or of scipy.stats."
        )
    with _quietly():
        source = _from_older(given) if hasattr(given, "ppf") else _from_newer(given)
        if not source.has_density:
            _require_no_steps(source)
        law = source if source.has_inverse else _tabulated(source)
        if not np.isfinite(law.from_normal(np.zeros(1))):
            raise ProblemError(
                f"{source.text} has no median. Check its parameters and its inverse."
            )
    return source.text, law


@dataclass(frozen=True)
class _Source:
    """What SciPy offers of one distribution, under one set of names."""

    text: str
    support: tuple[float, float]
    ppf: Function
    isf: Function
    cdf: Function
    sf: Function
    log_density: Function
    mean: Callable[[], float]
    std: Callable[[], float]
    has_inverse: bool
    has_density: bool
    landmarks: tuple[float, ...] = ()

    def from_normal(self, n: Array) -> Array:
        tail, x = special.ndtr(-np.abs(n)), np.empty(n.shape)
        with _quietly():
            for side, inverse in ((n < 0, self.ppf), (n >= 0, self.isf)):
                x[side] = _evaluated(inverse, tail[side])
        return x

    def tails(self, x: Array) -> tuple[Array, Array]:
        return self.cdf(x), self.sf(x)

    def moments(self) -> tuple[float, float]:
        with _quietly():
            return self.mean(), self.std()


@contextmanager
def _quietly() -> Iterator[None]:
    """Far tails overflow and warn. What comes of them is masked or checked."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def masses_of(given: Any, most: int) -> tuple[str, Array, Array]:
    """A discrete distribution's name, its values and their probabilities, far into its tails."""
    if hasattr(given, "xk") or hasattr(getattr(given, "dist", None), "xk"):  # a table of values
        table, shift = getattr(given, "dist", given), given.support()[0]
        return "", table.xk + (shift - table.xk[0]), table.pk
    is_older = hasattr(given, "ppf")
    if isinstance(given, type) or (is_older and not hasattr(given, "dist")):
        raise _unfinished()
    with _quietly():
        text, (lower, upper) = _call_text(given) if is_older else str(given), _support(given, "It")
        middle = float((given.ppf if is_older else given.icdf)(0.5))
        for reach in 4 ** np.arange(2, np.log(most) / np.log(4)):
            values = np.arange(max(middle - reach, lower), min(middle + reach, upper) + 1)
            masses = given.pmf(values)
            if masses[[0, -1]] @ (values[[0, -1]] != (lower, upper)) < _RAREST:
                return text, values[masses > _RAREST], masses[masses > _RAREST]
    raise ProblemError(f"{text} has too many likely values. Use a continuous family in its place.")


def is_scipys(given: Any) -> bool:
    """Whether it has the inverse of a SciPy distribution, by its older or its newer name."""
    return hasattr(given, "ppf") or hasattr(given, "icdf")


def is_discrete(given: Any) -> bool:
    family = getattr(given, "dist", given)
    ancestry = (family if isinstance(family, type) else type(family)).__mro__
    # The newer base class is not exported, and its continuous kin have a `pmf` too.
    return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in ancestry)


def _unfinished() -> ProblemError:
    return ProblemError(
        "A SciPy distribution must have its parameters, as in scipy.stats.rayleigh(scale=2)."
    )


def _support(given: Any, text: str) -> tuple[float, float]:
    lower, upper = given.support()
    if np.ndim(lower) or np.isnan([lower, upper]).any():
        raise ProblemError(f"{text} needs one valid number for each parameter.")
    return float(lower), float(upper)


def _call_text(frozen: Any) -> str:
    shown = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
    return f"scipy.stats.{frozen.dist.name}({', '.join(shown)})"


def _from_older(given: Any) -> _Source:
    family = getattr(given, "dist", given)
    if isinstance(given, type) or (family is given and getattr(given, "shapes", None)):
        raise _unfinished()
    text = type(given).__name__ if family is given else _call_text(given)
    if isinstance(family, type(stats.vonmises)):
        # On the circle the density repeats for ever. An input takes the turn around its centre.
        given = stats.vonmises_line(*given.args, **given.kwds)

    def defines(*names: str) -> bool:
        generic = stats.rv_continuous
        return any(
            getattr(type(family), name, None) is not getattr(generic, name) for name in names
        )

    if not defines("_pdf", "pdf", "_cdf", "cdf", "_logpdf", "_ppf"):
        raise ProblemError(f"{text} has no density. Define its `_pdf` or its `_cdf`.")
    return _Source(
        text,
        _support(given, text),
        *(given.ppf, given.isf, given.cdf, given.sf, partial(_older_log_density, given)),
        *(given.mean, given.std),
        has_inverse=defines("_ppf", "ppf")
        and getattr(family, "name", "") not in _ITERATED_INVERSES,
        has_density=defines("_pdf", "_logpdf", "pdf"),
    )


def _older_log_density(given: Any, x: Array) -> Array:
    try:
        return given.logpdf(x)
    except TypeError:  # a `_pdf` written with `math`, to which SciPy hands only arrays
        family = getattr(given, "dist", given)
        shapes, loc, scale = family._parse_args(
            *getattr(given, "args", ()), **getattr(given, "kwds", {})
        )
        standard = _pointwise(lambda z: family._pdf(z, *shapes), (x - loc) / scale)
        return np.log(standard / scale)


def _from_newer(given: Any) -> _Source:
    if isinstance(given, type):
        raise _unfinished()
    parts = given.components if isinstance(given, stats.Mixture) else ()
    return _Source(
        str(given),
        _support(given, str(given)),
        *(given.icdf, given.iccdf, given.cdf, given.ccdf, given.logpdf),
        *(given.mean, given.standard_deviation),
        has_inverse=_has_inverse_formula(given),
        has_density=True,
        landmarks=tuple(x for part in parts for x in part.icdf(special.ndtr([-3, 0, 3]))),
    )


def _has_inverse_formula(given: Any) -> bool:
    """A transformed distribution inverts through the one that it wraps; a mixture searches."""
    if isinstance(given, stats.Mixture) or type(given).__name__ == "FoldedDistribution":
        return False
    if hasattr(given, "_dist"):
        return _has_inverse_formula(given._dist)
    shares = special.ndtr(_PROBE_RANKS)
    try:
        given.icdf(shares, method="formula")
        given.iccdf(shares, method="formula")  # else SciPy searches in the far tail, or raises
    except NotImplementedError:
        return False
    return str(given).partition("(")[0] not in _ITERATED_INVERSES


def _tabulated(source: _Source) -> Tabulated:
    axis = _axis(source)
    along = _log_density_along if source.has_density else _log_slope_along
    return Tabulated(axis, partial(along, source, axis), np.array(source.landmarks))


def _axis(source: _Source) -> Axis:
    """An axis about the bulk. SciPy's search only hints where that is, so it may fail."""
    lower, upper = source.support
    with suppress(*_SEARCH_FAILURES):
        low, median, high = map(float, source.ppf(special.ndtr([-1, 0, 1])))
        if lower < median < upper and 0 < high - low < np.inf:
            axis = Axis(lower, upper, median, (high - low) / 2)
            return axis if source.has_density else _within_kinks(source, axis)
    spread = (upper - lower) / 2 if np.isfinite(upper - lower) else 1.0
    return Axis(lower, upper, float(np.clip(0, lower + spread, upper - spread)), spread)


def _within_kinks(source: _Source, axis: Axis) -> Axis:
    """End the axis where a cdf ends without saying so, as a difference would blur that kink."""
    lower, upper = float(source.ppf(_LEAST_TAIL)), float(source.isf(_LEAST_TAIL))
    step = _DIFFERENCE_STEP * axis.spread
    return replace(
        axis,
        lower=lower if lower - step > axis.lower and source.cdf(lower - step) == 0 else axis.lower,
        upper=upper if upper + step < axis.upper and source.sf(upper + step) == 0 else axis.upper,
    )


def _log_density_along(source: _Source, axis: Axis, t: Array) -> Array:
    return _evaluated(source.log_density, axis.value(t)) + axis.log_stretch(t)


def _log_slope_along(source: _Source, axis: Axis, t: Array) -> Array:
    """The same from the cdf. SciPy's own difference has a fixed step, which suits only one unit."""
    ends = axis.value(t + np.array([[-_DIFFERENCE_STEP], [_DIFFERENCE_STEP]]))
    below, above = (_evaluated(tail, ends) for tail in (source.cdf, source.sf))
    return np.log(
        np.where(t < 0, below[1] - below[0], above[0] - above[1]) / (2 * _DIFFERENCE_STEP)
    )


def _evaluated(function: Function, x: Array) -> Array:
    """A function may take only one number at a time, or raise far out in a tail."""
    try:
        return function(x)
    except (ArithmeticError, TypeError, ValueError):
        return _pointwise(function, x)


def _pointwise(function: Function, x: Array) -> Array:
    def at(point: float) -> float:
        try:
            return float(function(point))
        except (ArithmeticError, ValueError):
            return np.nan

    return np.vectorize(at, otypes=[float])(x)


def _require_no_steps(source: _Source) -> None:
    """Refuse an inverse or a cdf with steps, though it claims to be continuous."""
    try:
        x = source.from_normal(_PROBE_RANKS)
    except _SEARCH_FAILURES as error:
        raise ProblemError(
            f"Its cdf cannot be inverted ({error}). Let it rise from 0 to 1."
        ) from None
    # Values crowd at an end where the density has a pole, so ties there prove nothing.
    crowd = np.sqrt(_TIE) * np.ptp(x)
    inside = x[(source.support[0] + crowd < x) & (x < source.support[1] - crowd)]
    if np.isfinite(x).all() and (not len(inside) or (np.diff(inside) <= _TIE * np.ptp(x)).any()):
        raise ProblemError(_DISCRETE)
