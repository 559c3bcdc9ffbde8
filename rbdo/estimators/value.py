"""What every estimator returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from rbdo.arrays import COMPLEX_STEP, Array
from rbdo.inputs.shapes import normal_density
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

CERTAIN = 40.0
"""The reliability index that stands for a probability of exactly 0."""
Z95 = 1.96
"""Standard errors in half a 95 % interval."""


@dataclass(frozen=True)
class Value:
    """One statistic at one design.

    `slopes` works out the derivatives when they are wanted, for the columns that a mask selects.
    `interval` is a 95 % interval.
    """

    value: float
    slopes: Callable[[Array], Slopes]
    interval: tuple[float, float] | None = None

    def within(self, error: float) -> "Value":
        return replace(self, interval=(self.value - error, self.value + error))

    @property
    def error(self) -> float:
        return max(abs(end - self.value) for end in self.interval or (self.value,))


class Estimator(Protocol):
    """A statistic near one design: precise there, and smooth and cheap around it."""

    @property
    def value(self) -> Value: ...

    def at(self, inputs: InputsAtDesign) -> Value: ...


@dataclass(frozen=True)
class FormulaEstimator:
    """A statistic that a formula gives at any design."""

    formula: Callable[[InputsAtDesign], Value]
    anchor: InputsAtDesign

    @cached_property
    def value(self) -> Value:
        return self.formula(self.anchor)

    def at(self, inputs: InputsAtDesign) -> Value:
        return self.formula(inputs)


def reliability_index(probability: float) -> float:
    return float(np.clip(-special.ndtri(np.clip(probability, 0, 1)), -CERTAIN, CERTAIN))


def index_value(
    rare: float, sign: float, slopes: Callable[[Array], Slopes], error: float | None
) -> Value:
    """The reliability index, from the probability of failure (`sign` 1) or of safety (-1)."""
    index = reliability_index(rare)
    rate = -sign / normal_density(index) if abs(index) < CERTAIN else 0.0
    found = Value(sign * index, lambda columns: slopes(columns) * rate)
    if error is None:
        return found
    low, high = sorted(sign * reliability_index(rare + shift) for shift in (error, -error))
    return replace(found, interval=(low, high))


def half_width(replicates: Array) -> float:
    """Half a 95 % interval for the mean of independent replicates."""
    if (count := len(replicates)) < 2:  # one line in one dimension is exact
        return 0.0
    return float(special.stdtrit(count - 1, 0.975) * np.std(replicates, ddof=1) / np.sqrt(count))


def combined(value: float, parts: Sequence[Value], rates: Sequence[float] | Array) -> Value:
    """A function of other values, given its derivative by each."""

    def slopes(columns: Array) -> Slopes:
        terms = [part.slopes(columns) * rate for part, rate in zip(parts, rates, strict=True)]
        return sum(terms[1:], terms[0])

    return Value(value, slopes)


def transformed(function: Callable[[Array], Array], parts: Sequence[Value]) -> list[Value]:
    """A vector function of some values. It must carry a complex step."""
    at = np.array([part.value for part in parts])
    rates = np.array([function(at + step) for step in 1j * COMPLEX_STEP * np.eye(len(at))]).imag
    return [
        combined(v, parts, r) for v, r in zip(function(at), rates.T / COMPLEX_STEP, strict=True)
    ]
