"""An input whose distribution is fitted to measurements."""

import copy
import hashlib
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rbdo.arrays import Array
from rbdo.errors import ProblemError, require_choice
from rbdo.inputs import families
from rbdo.inputs.families import Distribution, Given, Natural
from rbdo.sheets.sheet import Measurements

MIN_VALUES = 5
RIVAL_AIC = 4.0
"""A family whose AIC is within this of another's is at least a seventh as likely."""
_LEAST_SCATTER = 1e-12  # of the values' size; less is rounding


def _lognormal(values: Array) -> Any:
    return stats.lognorm(*stats.lognorm.fit(values, floc=0))


def _gumbel(values: Array) -> Any:
    location, scale = stats.gumbel_r.fit(stats.zscore(values))
    return stats.gumbel_r(values.mean() + values.std() * location, values.std() * scale)


def _weibull(values: Array) -> Any:
    # Its logarithm is a Gumbel of minima, whose fit solves an equation and needs no search.
    location, scale = _gumbel(-np.log(values)).args
    return stats.weibull_min(1 / scale, scale=np.exp(-location))


_FITS: dict[type[Distribution], Callable[[Array], Any]] = {
    families.Normal: lambda values: stats.norm(*stats.norm.fit(values)),
    families.LogNormal: _lognormal,
    families.Gumbel: _gumbel,
    families.Weibull: _weibull,
    families.Gamma: lambda values: stats.gamma(*stats.gamma.fit(values, floc=0)),
    families.Exponential: lambda values: stats.expon(scale=values.mean()),
    families.Uniform: lambda values: stats.uniform(*stats.uniform.fit(values)),
}
# A fitted uniform rules out anything beyond the data, and an exponential is a kind of gamma.
_ONLY_ON_REQUEST = (families.Exponential, families.Uniform)
_BY_NAME = {family.__name__.lower(): family for family in _FITS}


@dataclass(frozen=True)
class Fit:
    """One family at its greatest likelihood, also as SciPy's `law`, with Akaike's criterion."""

    distribution: Distribution
    law: Any
    aic: float

    @property
    def name(self) -> str:
        return type(self.distribution).__name__


class Fitted(Distribution):
    """A random input whose distribution is fitted to measurements, by maximum likelihood.

    A result warns where a family that fits about as well would give another answer. It also warns
    where two inputs have as many values, and these go together though no correlation is stated.

    Parameters
    ----------
    values
        The measurements; five or more.
    family
        A class such as `rbdo.Gumbel`, or its name. By default it is the one of Normal, LogNormal,
        Gumbel, Weibull and Gamma with the least AIC, Akaike's information criterion. Exponential
        and Uniform are used only if you name them.
    size
        Makes an array of so many independent inputs.
    source
        Says in the report where the values came from.

    Examples
    --------
    >>> import rbdo
    >>> load = rbdo.Fitted([92, 104, 97, 111, 88, 101, 107], family=rbdo.Normal)
    >>> problem = rbdo.Problem(inputs={"load": load}, responses={"stress": "load / 2"})
    >>> round(rbdo.analyze(problem, "mean(stress)")["mean(stress)"].value)
    50
    """

    def __init__(
        self,
        values: ArrayLike,
        family: type[Distribution] | str | None = None,
        *,
        size: int | None = None,
        source: str = "",
    ) -> None:
        self.measurements = _measurements(values)
        self.values = np.sort(self.measurements.values)
        self.source, self.is_stated = source, family is not None
        stated = None if family is None else _family(family)
        tried = [one for one in _FITS if one not in _ONLY_ON_REQUEST or one is stated]
        found = {one: fit for one in tried if (fit := _fit(one, self.values))}
        if not found:
            raise ProblemError("No family fits values of this size. Give them in other units.")
        if stated and stated not in found:
            why = f"the least is {self.values[0]:g}" if self.values[0] <= 0 else "they barely vary"
            raise ProblemError(
                f"{stated.__name__} cannot fit these values: {why}. Choose another family."
            )
        self.fits = sorted(found.values(), key=lambda fit: fit.aic)
        self._adopt(found[stated] if stated else self.fits[0])
        super().__init__(size=size, **self.fit.distribution.parameters)

    def _adopt(self, fit: Fit) -> None:
        self.fit = fit
        for name in ("shape", "forms", "follows_moments", "parameters"):
            setattr(self, name, getattr(fit.distribution, name))

    @property
    def rivals(self) -> list[Fit]:
        """The other families that fit about as well, or better."""
        most = self.fit.aic + RIVAL_AIC
        return [fit for fit in self.fits if fit is not self.fit and fit.aic <= most]

    def with_fit(self, fit: Fit) -> Self:
        """The same input, by one of its other `fits`."""
        found = copy.copy(self)
        found._adopt(fit)
        return found

    def natural(self, given: Given) -> Natural:
        return self.fit.distribution.natural(given)

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        return self.fit.distribution.rules(given)

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()[:16]
        size = f", size={self.size}" * bool(self.size)
        return f"Fitted(<{len(self.values)} values, {digest}>, family={self.fit.name}{size})"


def _measurements(values: ArrayLike) -> Measurements:
    """In their given order, which pairs them with those of another input. So does a Series' index."""
    found, index = _checked(values), getattr(values, "index", None)
    rows = list(index) if isinstance(index, Iterable) else []
    return Measurements(found, rows if len(set(rows)) == len(found) else range(len(found)))


def _checked(values: ArrayLike) -> Array:
    try:
        found = np.asarray(values)
    except ValueError:
        found = np.asarray(None)
    if found.dtype.kind not in "iuf" or np.squeeze(found).ndim > 1:
        raise ProblemError("Fitted takes one list of numbers, as in Fitted([98.2, 104.5, ...]).")
    found = found.astype(float).ravel()
    for place in np.flatnonzero(~np.isfinite(found)):
        raise ProblemError(f"The value at index {place} is {found[place]}. Remove it.")
    if len(found) < MIN_VALUES:
        raise ProblemError(
            f"A fit needs at least {MIN_VALUES} values, and there are {len(found)}. "
            "Add some, or state a distribution."
        )
    if np.ptp(found) <= _LEAST_SCATTER * np.abs(found).max():
        raise ProblemError(f"Every value is {found[0]:g}. Give that number as a fixed input.")
    return found


def _family(given: Any) -> type[Distribution]:
    name = str(getattr(given, "__name__", given)).lower()
    require_choice("family to fit called", name, _BY_NAME)
    return _BY_NAME[name]


def _fit(family: type[Distribution], values: Array) -> Fit | None:
    """None if the family cannot have these values."""
    is_exponential = family is families.Exponential
    if values[0] < 0 and is_exponential:
        return None
    if values[0] <= 0 and family.shape.pinned and not is_exponential:
        return None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            law = _FITS[family](values)
        except (ValueError, RuntimeError, ArithmeticError):
            return None
        parameters = {"mean": float(law.mean()), "std": float(law.std())}
        likelihood = float(law.logpdf(values).sum())
    if is_exponential:
        del parameters["std"]
    if not (np.isfinite([likelihood, *parameters.values()]).all() and parameters.get("std", 1) > 0):
        return None
    given: dict[str, Any] = parameters
    return Fit(family(**given), law, 2 * len(parameters) - 2 * likelihood)
