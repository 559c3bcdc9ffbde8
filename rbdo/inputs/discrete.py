"""Inputs that take only some values, each for a band of one standard normal."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.inputs.families import Distribution, FromNormals, SciPyDistribution
from rbdo.inputs.scipy_laws import is_discrete, masses_of

MAX_VALUES = 200_000
_ROUNDED = 2e-3  # by which probabilities, as people round them, may fail to sum to 1
_SHOWN = 8
FEW_VALUES = 12
"""Of so few values, any may be a case apart. More are taken for steps of one quantity."""
_APART = 10  # unless one is so much rarer than values on both sides of it


class Discrete(FromNormals):
    """A random input that takes one of some values. The model sees no other.

    Parameters
    ----------
    values
        The possible values, as numbers.
    probabilities
        One for each value; they sum to 1. By default they are equal.
    size
        Makes an array of so many independent inputs.

    Examples
    --------
    >>> import rbdo
    >>> storm = rbdo.Discrete(values=[0, 1], probabilities=[0.98, 0.02])
    >>> problem = rbdo.Problem(inputs={"storm": storm}, responses={"load": "4 + 5 * storm"})
    >>> round(rbdo.analyze(problem, "probability(load > 6)")["probability(load > 6)"].value, 3)
    0.02
    """

    def __init__(
        self, values: ArrayLike, probabilities: ArrayLike | None = None, size: int | None = None
    ) -> None:
        super().__init__(size=size)
        given = _list_of("values", values)
        chances = np.full(len(given), 1 / len(given))
        if probabilities is not None:
            chances = _list_of("probabilities", probabilities)
        if len(chances) != len(given):
            raise ProblemError(
                f"There are {len(given)} values and {len(chances)} probabilities. Give one for each."
            )
        if chances.min() < 0 or abs(chances.sum() - 1) > _ROUNDED:
            raise ProblemError(
                f"The probabilities must be at least 0 and sum to 1, but they run from "
                f"{chances.min():g} and sum to {chances.sum():g}. Write 2 % as 0.02."
            )
        self.values, place = np.unique(given[chances > 0], return_inverse=True)
        self.probabilities = np.bincount(place, chances[chances > 0]) / chances.sum()
        if len(self.values) < 2:
            raise ProblemError("It has only one possible value. Give that as a plain number.")
        self.name = ""
        order = _order(self.probabilities)
        self._ordered, masses = self.values[order], self.probabilities[order]
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        self.edges = np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def __repr__(self) -> str:
        if len(self.values) > _SHOWN:
            digest = hashlib.sha256(self.values.tobytes() + self.probabilities.round(10).tobytes())
            text = self.name or f"{len(self.values)} values, {digest.hexdigest()[:12]}"
        else:
            text = f"values={self.values.tolist()}, probabilities={self.probabilities.tolist()}"
        return f"Discrete({text}{f', size={self.size}' * bool(self.size)})"

    def describe(self) -> str:
        """In words."""
        if self.name:
            return f"discrete, {self.name}"
        if len(self.values) > _SHOWN:
            return (
                f"one of {len(self.values):,} values from {self.values[0]:g} to {self.values[-1]:g}"
            )
        pairs = zip(self.values, self.probabilities, strict=True)
        return " or ".join(f"{value:g} ({100 * chance:.4g} %)" for value, chance in pairs)

    def value_at(self, rank: Array, *parameters: Array) -> Array:
        return self._ordered[np.searchsorted(self.edges, rank)]

    @property
    def ranks(self) -> Array:
        """A standard normal value within the band of each value, the likeliest first."""
        edges = np.concatenate([self.edges[:1] - 1, self.edges, self.edges[-1:] + 1])
        middles = (edges[1:] + edges[:-1]) / 2
        return middles[np.argsort(-self.probabilities[np.searchsorted(self.values, self._ordered)])]


def _order(chances: Array) -> Array:
    """The values' places along the standard normal: their own order, but for rare cases apart.

    Those go to the tails, where searches look. In between they would be thin bands.
    """
    hull = np.minimum(np.maximum.accumulate(chances), np.maximum.accumulate(chances[::-1])[::-1])
    is_apart = (len(chances) <= FEW_VALUES) | (_APART * chances < hull)
    keys, mode = np.where(is_apart, chances, hull), chances.argmax()
    rising = np.argsort(keys[:mode], kind="stable")
    falling = np.argsort(-keys[mode:], kind="stable")
    return np.concatenate([rising, mode + falling])


def from_scipy(given: Any, size: int | None = None) -> Distribution:
    """A `scipy.stats` distribution, continuous or discrete, as an input."""
    if not is_discrete(given):
        return SciPyDistribution(given, size)
    name, values, probabilities = masses_of(given, MAX_VALUES)
    found = Discrete(values, probabilities, size)
    found.name = name
    return found


def _list_of(name: str, given: Any) -> Array:
    try:
        found = np.asarray(given, dtype=float)
    except (ValueError, TypeError):
        found = np.empty(0)
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise ProblemError(f"{name} must be a list of numbers. Number any named cases 0, 1, 2.")
    if len(found) > MAX_VALUES:
        raise ProblemError(f"It may have {MAX_VALUES:,} {name} at most. Use a continuous family.")
    return found
