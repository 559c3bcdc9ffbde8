"""Many bracketed roots at once, by the method of Chandrupatla (1997).

SciPy's version evaluates both ends again and confirms each bracket to its last digit. That doubles
the calls of a surrogate, on which a search spends most of its time.
"""

from collections.abc import Callable

import numpy as np

from rbdo.arrays import Array

ROOT_ERROR = 1e-8
"""So small that a driver which differences a root sees no noise."""
_LAST_STEP = 1e-6  # an interpolation that moves so little leaves an error of about its square
_MOST_STEPS = 100  # bisection alone needs 30
_NEAR_AN_END = 1e-3  # of the bracket: where a secant from a plateau starts instead
_NEAR_THE_NEW = 0.25  # of the bracket
_ON_A_PLATEAU = 1e-299  # so small a value stands for an exact 0


def roots(
    function: Callable[[Array, Array], Array],
    ends: tuple[Array, Array],
    values: tuple[Array, Array],
) -> Array:
    """Where each of some functions changes sign between two `ends`, at which it has these `values`.

    `function(x, which)` evaluates those that are still open. A jump counts as a root.
    """
    (new, other), (at_new, at_other) = ends, values
    found, which = np.empty(len(new)), np.arange(len(new))
    with np.errstate(all="ignore"):
        share = np.clip(at_new / (at_new - at_other), _NEAR_AN_END, 1 - _NEAR_AN_END)
    for _ in range(_MOST_STEPS):
        if not len(which):
            break
        x = new + share * (other - new)
        at_x = function(x, which)
        stays = (at_x < 0) == (at_new < 0)
        old, at_old = np.where(stays, new, other), np.where(stays, at_new, at_other)
        other, at_other = np.where(stays, other, new), np.where(stays, at_other, at_new)
        new, at_new, width = x, at_x, np.abs(other - x)
        with np.errstate(all="ignore"):
            share, is_smooth = _interpolated((new, other, old), (at_new, at_other, at_old))
            is_near = is_smooth & (np.abs(share) * width < _LAST_STEP)
            # A plateau at either end would draw the parabola to that end, wherever the edge lies.
            is_near &= (np.abs(at_new) > _ON_A_PLATEAU) & (share < _NEAR_THE_NEW)
            found[which] = new + share * (other - new)
            least = ROOT_ERROR / 2 / width
            share = np.clip(share, least, 1 - least)
        if not (is_open := ~is_near & (width > ROOT_ERROR)).all():
            which, new, other, at_new, at_other, share = (
                part[is_open] for part in (which, new, other, at_new, at_other, share)
            )
    return found


def _interpolated(x: tuple[Array, ...], values: tuple[Array, ...]) -> tuple[Array, Array]:
    """The share of the bracket to the next point, and whether an inverse parabola gave it."""
    (new, other, old), (at_new, at_other, at_old) = x, values
    place, rise = (new - other) / (old - other), (at_new - at_other) / (at_old - at_other)
    is_smooth = (rise**2 < place) & ((1 - rise) ** 2 < 1 - place)
    share = at_new / (at_other - at_new) * at_old / (at_other - at_old) + (
        (old - new) / (other - new) * at_new / (at_old - at_new) * at_other / (at_old - at_other)
    )
    return np.where(is_smooth, share, 0.5), is_smooth
