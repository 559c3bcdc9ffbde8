"""The elements of an array, which are independent only once their unknown parameters are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, special

from rbdo.arrays import Array
from rbdo.formulas.binding import each
from rbdo.formulas.terms import Term, constant, term
from rbdo.inputs.posterior import RANKS, Posterior
from rbdo.inputs.predictive import LOG_REACH

_FURTHEST_RANK = 30.0  # where every family's inverse still has a value


@dataclass(frozen=True, eq=False)
class _Parameter:
    """A smooth function of the first few shared normals."""

    spline: interpolate.NdBSpline

    def __call__(self, *normals: Array) -> Array:
        points = np.stack(np.broadcast_arrays(*normals), axis=-1)
        return self.spline(np.clip(points, RANKS[0], RANKS[-1]))


def _parameter(table: Array) -> _Parameter | float:
    coefficients = np.squeeze(table)
    if not coefficients.ndim:
        return float(coefficients)
    for axis in range(coefficients.ndim):
        spline = interpolate.make_interp_spline(RANKS, coefficients, axis=axis)
        coefficients = np.moveaxis(spline.c, 0, axis)
    return _Parameter(interpolate.NdBSpline((spline.t,) * coefficients.ndim, coefficients, 3))


class SharedParameters:
    """The first `count` standard normals draw the parameters, and each further one an element."""

    def __init__(self, posterior: Posterior) -> None:
        self._kind, self._centre = posterior.kind, posterior.centre
        self.count = posterior.dimensions
        self._parameters = [_parameter(table) for table in posterior.by_ranks()]

    def made_from(self, normals: Sequence[Term]) -> Array:
        drawn = [
            term("apply", *normals[: len(one.spline.t)], value=one)
            if isinstance(one, _Parameter)
            else constant(one)
            for one in self._parameters
        ]
        return each(
            lambda k: term("apply", normals[k], *drawn, value=self._value),
            np.arange(self.count, len(normals)),
        )

    @np.errstate(all="ignore")
    def _value(self, n: Array, shape: Array, s: Array, m: Array) -> Array:
        n = np.clip(n, -_FURTHEST_RANK, _FURTHEST_RANK)
        y = np.exp(s) * (m + self._kind.from_normal(n, s, shape))
        if self._kind.is_log:
            return np.exp(self._centre + np.clip(y, -LOG_REACH, LOG_REACH))
        return self._centre + y

    @np.errstate(all="ignore")
    def ranks_of(self, values: Array, shared: Array) -> Array:
        """The elements' own normals that give rows of `values`, with rows of `shared` normals."""
        shape, s, m = (
            one(*shared.T[: len(one.spline.t), :, None]) if isinstance(one, _Parameter) else one
            for one in self._parameters
        )
        y = (np.log(np.maximum(values, 0)) if self._kind.is_log else values) - self._centre
        where = y * np.exp(-s) - m, np.asarray(s), shape
        below, above = self._kind.below(*where), self._kind.above(*where)
        found = np.sign(above - below) * special.ndtri(np.minimum(below, above))
        return np.clip(found, -_FURTHEST_RANK, _FURTHEST_RANK)
