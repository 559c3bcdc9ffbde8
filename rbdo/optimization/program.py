"""The plain nonlinear program that a driver is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rbdo.arrays import Array

_NEWTON_STEPS = 6  # they converge quadratically, from a point that is near already
_BOUND_PASSES = 3  # each holds more variables at their bounds
_RESTORED = 1e-10  # a violation that is only rounding
_IN_TOUCH = 1e-7  # a step must not break a constraint that is so near to its limit either
_RANK = 1e-8  # weaker combinations of the gradients are rounding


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

    def residual(self, x: Array, near: float) -> tuple[Array, Array]:
        """Each constraint's multiplier, and what is left of the objective's gradient beside the
        constraints and bounds that are so `near`."""
        jacobian, unit = self.jacobian(x), np.eye(len(x))
        active = self.equalities | (self.values(x)[1:] > -near)
        ends = [-unit[x < self.lower + near], unit[x > self.upper - near]]
        normals = np.vstack([jacobian[1:][active], *ends])
        free_sign = np.append(self.equalities[active], np.zeros(len(normals) - active.sum(), bool))
        found, left = lagrange_multipliers(jacobian[0], normals, free_sign)
        multipliers = np.zeros(len(active))
        multipliers[active] = found[: active.sum()]
        return multipliers, left

    def restored(self, x: Array) -> Array:
        """`x` moved back onto the constraints that it breaks, by least-norm Newton steps."""
        for _ in range(_NEWTON_STEPS):
            values = self.values(x)
            if not _RESTORED < self.violation(values) < np.inf:
                break
            rows = 1 + np.flatnonzero(self.equalities | (values[1:] > -_IN_TOUCH))
            jacobian, free = self.jacobian(x)[rows], np.ones(len(x), dtype=bool)
            for _ in range(_BOUND_PASSES):  # hold the variables that the step pushes out of bounds
                step = -np.linalg.lstsq(jacobian * free, values[rows], rcond=_RANK)[0]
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
    both_ways = np.vstack([units, -units[free_sign]]).T
    both = optimize.nnls(both_ways, -gradient, maxiter=100 * len(units))[0]
    found = both[: len(units)]
    found[free_sign] -= both[len(units) :]
    return found / lengths, gradient + found @ units
