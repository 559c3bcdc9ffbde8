"""The distributions that users write, and how their parameters map to a standard shape."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from rbdo.arrays import Array
from rbdo.errors import ProblemError, require_integer, suggest
from rbdo.formulas.terms import Term
from rbdo.inputs import shapes
from rbdo.inputs.scipy_laws import law_of

MAX_INPUTS = 10_000
Given = dict[str, Array]
Natural = tuple[Any, Any, Any, Any]
"""Location, scale and the shape's `a` and `b`."""


class Distribution(ABC):
    """A random input. Each parameter is a number, an array or a formula of the design
    variables and the other inputs.

    `size` makes an array of independent inputs. One with no `mean` is for a `ReliabilityDriver`,
    which takes the mean from the variable.
    """

    shape: shapes.Shape
    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("mean", "std"), ("mean", "cov"))
    follows_moments: ClassVar[bool] = True
    """Whether the family can change its mean and its standard deviation separately."""
    doubts: Sequence[str] = ()
    """What was in doubt in the sheets that it was read from. A result warns of it."""
    shared_normals = 0
    """If its elements depend on each other: how many standard normals they are `made_from`."""

    def __init__(self, *unnamed: Any, size: int | None = None, **parameters: Any) -> None:
        family = type(self).__name__
        if unnamed:
            raise ProblemError(f"{family} takes its parameters by name: {self._choices}.")
        known = dict.fromkeys(name for form in self.forms for name in form)
        for name in parameters:
            if name not in known:
                hint = _SYNONYMS.get(name.lower(), name)
                raise ProblemError(f"{family} has no parameter {name!r}. {suggest(hint, known)}")
        self.parameters = dict(sorted(parameters.items()))
        if not self._is_form({*parameters, "mean"}):
            self.require_complete()
        if size is not None:
            require_integer("size", size, 1, MAX_INPUTS)
        self.size = size

    @property
    def has_mean(self) -> bool:
        """Whether its parameters settle its mean."""
        return self._is_form(set(self.parameters))

    def with_mean(self, mean: Any) -> Self:
        """The same distribution around this mean: a number, an array or a formula."""
        if not self._is_form({*self.parameters, "mean"}):
            raise ProblemError(f"{self!r} cannot take a mean, since its parameters settle that.")
        found = copy.copy(self)
        found.parameters = dict(sorted({**self.parameters, "mean": mean}.items()))
        return found

    def require_complete(self) -> None:
        if not self.has_mean:
            got = " and ".join(self.parameters) or "none"
            raise ProblemError(f"{type(self).__name__} needs {self._choices}; it was given {got}.")

    @property
    def _choices(self) -> str:
        return ", or ".join(" and ".join(form) for form in self.forms)

    def _is_form(self, names: set[str]) -> bool:
        return any(set(form) == names for form in self.forms)

    def __repr__(self) -> str:
        given = {**self.parameters, **({"size": self.size} if self.size else {})}
        order = [name for form in self.forms for name in form] + ["size"]
        shown = (f"{k}={np.asarray(given[k]).tolist()!r}" for k in sorted(given, key=order.index))
        return f"{type(self).__name__}({', '.join(shown)})"

    @abstractmethod
    def natural(self, given: Given) -> Natural:
        """The natural parameters. It must carry a complex step, which gives their derivatives."""

    def value_at(self, rank: Array, *parameters: Array) -> Array:
        """The value with the rank of a standard normal. NaN where the `parameters`, which come in
        the order of their names, are not valid."""
        rank, *spread = np.broadcast_arrays(rank, *parameters)
        given = dict(zip(self.parameters, spread, strict=True))
        with np.errstate(all="ignore"):
            is_valid = np.all([holds for holds, _ in self.rules(given)], axis=0)
            location, scale, a, b = self.natural(given)
            return np.where(is_valid, location + scale * self.shape.from_normal(rank, a, b), np.nan)

    def made_from(self, normals: Sequence[Term]) -> Array:
        """Its elements, as terms of its `shared_normals`."""
        raise NotImplementedError

    def require_valid(self, given: Given) -> None:
        for holds, reason in self.rules(given):
            if not np.all(holds):
                raise ProblemError(f"Its {reason}, also where the other inputs have their medians.")

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        """Conditions on the parameters, each with what to say if it fails."""
        positive = ["std", "cov", "sigma", "scale", "shape", "rate"]
        if self.shape.pinned or self.forms[0] == ("rate",):
            positive.append("mean")
        found = [(given[k] > 0, f"{k} must be above 0") for k in positive if k in given]
        if "cov" in given:
            found.append((given["mean"] != 0, "a mean of 0 needs std in place of cov"))
        if "lower" in given and "upper" in given:
            found.append((given["lower"] < given["upper"], "lower must be below upper"))
        return found


_SYNONYMS = {
    **dict.fromkeys(("sigma", "sd", "stdev", "stddev", "scale", "standard_deviation"), "std"),
    "mu": "mean",
    "loc": "mean",
    "mean": "mu",
    "std": "sigma",
    "cv": "cov",
    "min": "lower",
    "low": "lower",
    "max": "upper",
    "high": "upper",
}


def _mean_and_std(given: Given) -> tuple[Array, Array]:
    mean = given["mean"]
    return mean, given["std"] if "std" in given else given["cov"] * mean * np.sign(mean.real)


class Normal(Distribution):
    """A normal, or Gaussian, random input: symmetric and unbounded.

    Give `mean`, and `std` or `cov`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> load = rbdo.Normal(mean=10, std=2)
    >>> problem = rbdo.Problem(inputs={"load": load}, responses={"y": "load"})
    >>> round(rbdo.analyze(problem, "probability(y > 14)")["probability(y > 14)"].value, 3)
    0.023
    """

    shape = shapes.NormalShape()

    def natural(self, given: Given) -> Natural:
        return *_mean_and_std(given), 0.0, 0.0


class LogNormal(Distribution):
    """A positive random input whose logarithm is normal, as is usual for a strength.

    Its parameters describe the variable itself, and not its logarithm.

    Give `mean`, and `std` or `cov`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> strength = rbdo.LogNormal(mean=400, cov=0.1)
    >>> problem = rbdo.Problem(inputs={"strength": strength}, responses={"y": "strength"})
    >>> round(rbdo.analyze(problem, "quantile(y, 0.5)")["quantile(y, 0.5)"].value)
    398
    """

    shape = shapes.LogNormalShape()

    def natural(self, given: Given) -> Natural:
        mean, std = _mean_and_std(given)
        spread = special.log1p((std / mean) ** 2)
        return 0.0, mean * np.exp(-spread / 2), np.sqrt(spread), 0.0


class Gumbel(Distribution):
    """A random input that is the largest of many values, such as a year's highest load.

    Give `mean`, and `std` or `cov`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> wind = rbdo.Gumbel(mean=30, std=5)
    >>> problem = rbdo.Problem(inputs={"wind": wind}, responses={"y": "wind"})
    >>> round(rbdo.analyze(problem, "quantile(y, 0.98)")["quantile(y, 0.98)"].value)
    43
    """

    shape = shapes.GumbelShape()

    def natural(self, given: Given) -> Natural:
        mean, std = _mean_and_std(given)
        scale = std * np.sqrt(6) / np.pi
        return mean - np.euler_gamma * scale, scale, 0.0, 0.0


class Gamma(Distribution):
    """A positive random input with a gamma distribution, such as a sustained load.

    Give `mean`, and `std` or `cov`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> load = rbdo.Gamma(mean=8, cov=0.5)
    >>> problem = rbdo.Problem(inputs={"load": load}, responses={"y": "load"})
    >>> round(rbdo.analyze(problem, "std(y)")["std(y)"].value, 1)
    4.0
    """

    shape = shapes.GammaShape()

    def natural(self, given: Given) -> Natural:
        mean, std = _mean_and_std(given)
        return 0.0, std**2 / mean, (mean / std) ** 2, 0.0


class Weibull(Distribution):
    """A positive random input that is the least of many values, such as a brittle strength.

    Give `mean`, and `std` or `cov`; or `scale` and `shape`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    scale, shape
        The probability of exceeding x is exp(-(x / scale)^shape).
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> life = rbdo.Weibull(scale=100, shape=2)
    >>> problem = rbdo.Problem(inputs={"life": life}, responses={"y": "life"})
    >>> round(rbdo.analyze(problem, "probability(y > 100)")["probability(y > 100)"].value, 2)
    0.37
    """

    shape = shapes.WeibullShape()
    forms = (*Distribution.forms, ("scale", "shape"))

    def natural(self, given: Given) -> Natural:
        if "scale" in given:
            return 0.0, given["scale"], given["shape"], 0.0
        mean, std = _mean_and_std(given)
        spread = special.log1p((std / mean) ** 2)

        def miss(power: Array, target: Array) -> Array:
            return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - target

        power = elementwise.find_root(miss, (1e-7, 100.0), args=(spread.real,)).x
        # The imaginary part of a complex step passes through the root by its derivative.
        slope = 2 * (special.digamma(1 + 2 * power) - special.digamma(1 + power))
        step = (spread - spread.real) / slope
        scale = mean / (special.gamma(1 + power) * (1 + special.digamma(1 + power) * step))
        return 0.0, scale, 1 / (power + step), 0.0


class Uniform(Distribution):
    """A random input that is equally likely anywhere in a range.

    Give `lower` and `upper`; or `mean`, and `std` or `cov`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    lower, upper
        The ends of the range.
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> gap = rbdo.Uniform(lower=0, upper=4)
    >>> problem = rbdo.Problem(inputs={"gap": gap}, responses={"y": "gap"})
    >>> round(rbdo.analyze(problem, "probability(y > 3)")["probability(y > 3)"].value, 2)
    0.25
    """

    shape = shapes.UniformShape()
    forms = (("lower", "upper"), *Distribution.forms)

    def natural(self, given: Given) -> Natural:
        if "lower" in given:
            return given["lower"], given["upper"] - given["lower"], 0.0, 0.0
        mean, std = _mean_and_std(given)
        return mean - np.sqrt(3) * std, np.sqrt(12) * std, 0.0, 0.0


class Exponential(Distribution):
    """A positive random input with an exponential distribution, such as a waiting time.

    Give `rate` or `mean`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    rate
        The probability of exceeding x is exp(-rate * x).
    mean
        The mean, which is 1 / `rate`.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> wait = rbdo.Exponential(rate=0.5)
    >>> problem = rbdo.Problem(inputs={"wait": wait}, responses={"y": "wait"})
    >>> round(rbdo.analyze(problem, "mean(y)")["mean(y)"].value, 1)
    2.0
    """

    shape = shapes.ExponentialShape()
    forms = (("rate",), ("mean",))
    follows_moments = False

    def natural(self, given: Given) -> Natural:
        return 0.0, given["mean"] if "mean" in given else 1 / given["rate"], 1.0, 0.0


class Beta(Distribution):
    """A random input between two bounds, with a beta distribution.

    Give `mean`, `std` or `cov`, `lower` and `upper`, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mean
        The mean. A `ReliabilityDriver` needs none, and takes it from the variable.
    std
        The standard deviation.
    cov
        The coefficient of variation, which is `std` over `mean`.
    lower, upper
        The bounds.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> fill = rbdo.Beta(mean=0.7, std=0.1, lower=0, upper=1)
    >>> problem = rbdo.Problem(inputs={"fill": fill}, responses={"y": "fill"})
    >>> round(rbdo.analyze(problem, "quantile(y, 0.5)")["quantile(y, 0.5)"].value, 2)
    0.71
    """

    shape = shapes.BetaShape()
    forms = (("mean", "std", "lower", "upper"), ("mean", "cov", "lower", "upper"))

    def natural(self, given: Given) -> Natural:
        mean, std = _mean_and_std(given)
        width = given["upper"] - given["lower"]
        share = (mean - given["lower"]) / width
        total = share * (1 - share) * (width / std) ** 2 - 1
        return given["lower"], width, share * total, (1 - share) * total

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        mean, std = _mean_and_std(given)
        room = (mean - given["lower"]) * (given["upper"] - mean)
        return [
            *super().rules(given),
            (room > 0, "mean must lie between lower and upper"),
            (std**2 < room, "std must be below sqrt((mean - lower) * (upper - mean))"),
        ]


class TruncatedNormal(Distribution):
    """A normal random input that is cut off, as when parts out of tolerance are rejected.

    Give `mu`, `sigma`, and `lower`, `upper` or both, by name.
    Each is a number, an array, or a formula of design variables and other inputs.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation before the cut.
    lower, upper
        The range that is kept.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> gap = rbdo.TruncatedNormal(mu=0, sigma=1, lower=0)
    >>> problem = rbdo.Problem(inputs={"gap": gap}, responses={"y": "gap"})
    >>> round(rbdo.analyze(problem, "mean(y)")["mean(y)"].value, 1)
    0.8
    """

    shape = shapes.TruncatedShape()
    forms = (("mu", "sigma", "lower", "upper"), ("mu", "sigma", "lower"), ("mu", "sigma", "upper"))
    follows_moments = False

    def natural(self, given: Given) -> Natural:
        def standard(name: str, absent: float) -> Any:
            if name not in given:
                return absent
            bound = (given[name] - given["mu"]) / given["sigma"]
            return np.where(np.abs(bound.real) < shapes.FAR, bound, absent)

        ends = standard("lower", -shapes.FAR), standard("upper", shapes.FAR)
        return given["mu"], given["sigma"], *ends

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        reach = 30 * given["sigma"]
        lower, upper = given.get("lower", -np.inf), given.get("upper", np.inf)
        near = (lower < given["mu"] + reach) & (upper > given["mu"] - reach)
        return [*super().rules(given), (near, "mu must lie within 30 sigma of the kept range")]


class FromNormals(Distribution):
    """An input whose random columns are standard normals, of which `value_at` makes its values."""

    shape, forms, follows_moments = Normal.shape, ((),), False

    def natural(self, given: Given) -> Natural:
        return 0.0, 1.0, 0.0, 0.0


class SciPyDistribution(Distribution):
    """Wraps a continuous `scipy.stats` distribution, frozen or of the newer kind."""

    forms = ((),)
    follows_moments = False
    shape: shapes.LawShape

    def __init__(self, given: Any, size: int | None = None) -> None:
        super().__init__(size=size)
        self.text, law = law_of(given)
        self.shape = shapes.LawShape(law)

    def __repr__(self) -> str:
        return self.text

    def natural(self, given: Given) -> Natural:
        return self.shape.origin, self.shape.spread, 0.0, 0.0


FAMILIES = (Normal, LogNormal, Gumbel, Gamma, Weibull, Uniform, Exponential, Beta, TruncatedNormal)
