"""Newton's method for a square system, damped so that it needs no scaling from the user.

A step is judged by the size of the step that would follow it, and not by the residuals, whose units
are anyone's (Deuflhard, Newton Methods for Nonlinear Problems, 2004, section 3.3). While steps
shrink quickly, Broyden's update stands in for a new Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError

_TOLERANCE = 1e-10  # of a step, over the unknown's size
_NOISE = 1e-6  # the same, once no step helps: an inner solver or rounding has the last word
_MOST_STEPS = 60
_MOST_HALVINGS = 10
_QUICK = 0.3  # a step that shrinks to this share lets the Jacobian serve on
_SMALL_ELEMENT = 1e-3  # of its variable's largest: the least size that an element is given
_UNKNOWN_SIZE = 1e-6  # of a variable whose first guess is all zeros
_DIFFERENCE = 1e-6  # a forward difference's step, over the unknown's size
_SINGULAR = {"exact": 1e-13, "differences": 1e-9}
"""The least ratio of singular values that each kind of Jacobian can tell from 0."""


class SingularError(ModelError):
    """The equations do not determine the unknowns."""

    def __init__(self, rank: int) -> None:
        super().__init__(f"Their Jacobian is singular, with rank {rank}.")
        self.rank = rank


@dataclass(frozen=True)
class Newton:
    """Solves `residuals(x) = 0`, where both have the shape (n,).

    `residuals` gives NaN where it has no value. `jacobian` gives (n, n); without it, forward
    differences do. `variables` numbers the variable that each unknown is an element of.
    """

    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array] | None
    variables: Array

    def root(self, start: Array) -> Array:
        x, left = start, self.residuals(start)
        if not np.isfinite(left).all():
            raise ModelError("The equalities have no finite value at the states' first guesses.")
        guessed, inverse = self._sizes(start), None
        guessed[guessed == 0] = _UNKNOWN_SIZE
        for _ in range(_MOST_STEPS):
            sizes = self._sizes(x, guessed)
            if is_fresh := inverse is None:
                inverse, rank = self._inverse(x, left, sizes)
            assert inverse is not None
            step = -inverse @ left
            if (np.abs(step) <= _TOLERANCE * self._sizes(x, x + step)).all():
                break
            is_noise = (np.abs(step) <= _NOISE * sizes).all()
            halvings = _MOST_HALVINGS * (is_fresh and not is_noise)
            if found := self._shortened(x, step, inverse, self._sizes(sizes, step), halvings):
                moved, now, shrinkage = found
                is_quick = shrinkage <= _QUICK and rank == len(x)
                inverse = _updated(inverse, moved, now - left, sizes) if is_quick else None
                x, left = x + moved, now
            elif not is_fresh:
                inverse = None
            elif is_noise or rank < len(x):
                break
            else:
                raise ModelError("Newton's method found no step that brings them nearer.")
        else:
            if rank == len(x):
                raise ModelError(f"Newton's method did not converge in {_MOST_STEPS} steps.")
        if rank < len(x):
            raise SingularError(rank)
        return x

    def _shortened(
        self, x: Array, step: Array, inverse: Array, sizes: Array, halvings: int
    ) -> tuple[Array, Array, float] | None:
        """The longest share of a step that helps, its residuals, and the next step over this one."""
        length = np.linalg.norm(step / sizes)
        for share in 0.5 ** np.arange(1 + halvings):
            now = self.residuals(x + share * step)
            with np.errstate(over="ignore", invalid="ignore"):
                shrinkage = float(np.linalg.norm(inverse @ now / sizes) / length)
            if shrinkage <= 1 - share / 4:
                return share * step, now, shrinkage
        return None

    def _sizes(self, *values: Array) -> Array:
        """Each unknown's largest magnitude among some values, and not far below its neighbours'."""
        sizes = np.abs(values).max(axis=0)
        largest = np.zeros(self.variables.max() + 1)
        np.maximum.at(largest, self.variables, sizes)
        return np.maximum(sizes, _SMALL_ELEMENT * largest[self.variables])

    def _inverse(self, x: Array, left: Array, sizes: Array) -> tuple[Array, int]:
        if self.jacobian:
            return inverted(self.jacobian(x))
        steps = _DIFFERENCE * np.where(x == 0, np.maximum(sizes, 1.0), sizes)
        columns = [self.residuals(x + step) - left for step in np.diag(steps)]
        return inverted(np.transpose(columns) / steps, _SINGULAR["differences"])


def inverted(matrix: Array, singular: float = _SINGULAR["exact"]) -> tuple[Array, int]:
    """The inverse and the rank, whatever the units of the rows and columns.

    A singular matrix gets its pseudo-inverse, since a first guess of zeros often makes one.
    """
    if not np.isfinite(matrix).all():
        raise ModelError("The equalities have no finite derivatives by the states.")
    rows = 1 / _largest(matrix, 1)[:, None]
    columns = 1 / _largest(rows * matrix, 0)
    balanced, rank = rows * matrix * columns, len(matrix)
    try:
        inverse = np.linalg.inv(balanced)
        is_regular = np.abs(inverse).max() * singular * len(matrix) < 1
    except np.linalg.LinAlgError:
        is_regular = False
    if not is_regular:
        inverse = np.linalg.pinv(balanced, rtol=singular)
        rank = int(np.linalg.matrix_rank(balanced, rtol=singular))
    return columns[:, None] * inverse * rows.T, rank


def _largest(matrix: Array, axis: int) -> Array:
    found = np.abs(matrix).max(axis=axis)
    return np.where(found > 0, found, 1.0)


def _updated(inverse: Array, moved: Array, change: Array, sizes: Array) -> Array:
    """Broyden's update, by the Sherman-Morrison formula."""
    weights = moved / sizes / sizes @ inverse
    return inverse + np.outer(moved - inverse @ change, weights / (weights @ change))
