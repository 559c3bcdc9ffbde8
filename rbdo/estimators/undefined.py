"""How often, and where, a formula has no value, as the root or logarithm of a normal input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo.arrays import Array, Surface
from rbdo.estimators.effort import Effort
from rbdo.estimators.pathwise import in_normal_space
from rbdo.estimators.subset import widened_search
from rbdo.estimators.tails import IndexEstimator
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.text import number

NEGLIGIBLY_UNDEFINED = 1e-6
"""A moment passes over so rare a gap, as it does over a loss beyond the furthest probe."""
CURE = (
    "Guard it where it is undefined, as with max() or where(), or give the input a family that "
    "stays in range, such as LogNormal."
)
_MOST_SHOWN = 8  # inputs
_EFFORT = Effort(size=64, precision=0.05)  # two digits are all that a warning shows


@dataclass(frozen=True)
class Undefined:
    """The `probability` of having no value, and one of the likelier such `point`s."""

    probability: float
    point: Array

    def describe(self, labels: Sequence[str], columns: Sequence[int]) -> str:
        shown = [f"{labels[c]} = {number(self.point[c])}" for c in columns[:_MOST_SHOWN]]
        listed = ", ".join(shown) + " and so on" * (len(columns) > _MOST_SHOWN)
        return f"with a probability of about {self.probability:.2g}, as at {listed}"


def undefined(surface: Surface, inputs: InputsAtDesign, seed: int) -> Undefined | None:
    """Search a cheap function with widened samples, and measure what they find by line sampling."""

    def margin(points: Array) -> Array:
        return np.where(np.isnan(surface(points)), -1.0, 1.0)

    rng = np.random.default_rng([seed, 5])
    hits = widened_search(in_normal_space(margin, inputs), 0.0, inputs.count, rng)
    if not len(hits.u):
        return None
    measured = float(special.ndtr(-IndexEstimator(margin, inputs, seed, _EFFORT).value.value))
    nearest = hits.u[[(hits.u**2).sum(axis=1).argmin()]]
    return Undefined(measured or hits.probability, inputs.points(nearest)[0])


def undefined_in(values: Array, points: Array, weights: Array) -> Undefined | None:
    """The same from a weighted sample, with one value for each row of `points`."""
    missing = weights * ~np.isfinite(values)
    return Undefined(float(missing.sum()), points[missing.argmax()]) if missing.any() else None
