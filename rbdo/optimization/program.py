"""The plain nonlinear program that a driver is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rbdo.arrays import Array


@dataclass(frozen=True)
class Program:
    """Minimise `values(x)[0]`, with the other values at most zero, or zero where `equalities`."""

    start: Array
    lower: Array
    upper: Array
    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    equalities: Array

    def violation(self, values: Array) -> float:
        excess = np.where(self.equalities, np.abs(values[1:]), values[1:])
        return float(np.nan_to_num(excess, nan=np.inf).max(initial=0.0))

    def restored(self, x: Array) -> Array:
        """`x` moved back onto the constraints that it breaks, by least-norm Newton steps."""
        for _ in range(6):
            values = self.values(x)
            if not 1e-10 < self.violation(values) < np.inf:
                break
            rows = 1 + np.flatnonzero(self.equalities | (values[1:] > -1e-7))
            jacobian, free = self.jacobian(x)[rows], np.ones(len(x), dtype=bool)
            for _ in range(3):  # free only the variables that the step does not push out of bounds
                step = -np.linalg.lstsq(jacobian * free, values[rows], rcond=1e-8)[0]
                free &= ~(((x <= self.lower) & (step < 0)) | ((x >= self.upper) & (step > 0)))
            trial = np.clip(x + step, self.lower, self.upper)
            if not self.violation(self.values(trial)) < self.violation(values):
                break
            x = trial
        return x


def lagrange_multipliers(gradient: Array, normals: Array, free_sign: Array) -> tuple[Array, Array]:
    """The Lagrange multipliers of active constraints (rows of `normals`), and what is left of the
    gradient. They are at least zero, except where `free_sign`."""
    if not len(normals):
        return np.empty(0), gradient
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    units = normals / lengths[:, None]
    both = optimize.nnls(
        np.vstack([units, -units[free_sign]]).T, -gradient, maxiter=100 * len(units)
    )[0]
    found = both[: len(units)]
    found[free_sign] -= both[len(units) :]
    return found / lengths, gradient + found @ units
