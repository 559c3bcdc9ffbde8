"""A univariate decomposition from a model's derivatives, in runs that do not grow with its inputs.

The inputs form a few groups. One run moves a whole group, and gives a point on the slope of each
member's cut. Inputs in different groups never move together, so their interactions do no harm; the
inputs that matter most get a group each. Within a group, what all the slopes share is taken out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from rbdo.arrays import Array
from rbdo.decomposition.cuts import expand
from rbdo.decomposition.direct import DirectVariables
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.predictor import Decomposition, Grid

GROUPS = 4
"""The variance of the error that interactions cause falls as one over this number."""


def stations(order: int) -> int:
    """The slopes taken along each cut. The errors of N cuts add up in the mean, so these give the
    cut to the degree that its Gauss rule integrates exactly."""
    return 2 * (order + 1)


def planned_runs(random: int, direct: int, order: int) -> int:
    """The runs for one response. Each further one takes two more if `_coupling` is needed."""
    coupled = direct > 0 and random > GROUPS
    return 1 + min(random, GROUPS) * stations(order) + 2 * min(direct, GROUPS) + 2 * coupled


@dataclass(frozen=True)
class Derivatives:
    """`run` gives the outputs at some points, and sees to it that `of(points, output)` then has
    that output's derivatives by each column, or NaN. `check` tests an output's derivatives.
    `shares` gives each column's importance, which decides the groups."""

    run: Callable[[Array], Array]
    of: Callable[[Array, int], Array]
    check: Callable[[int], None]
    shares: Callable[[], Array]


def grouped(shares: Array) -> list[Array]:
    """Up to `GROUPS` groups of about equal importance. Neighbours of equal share are kept apart."""
    # An input with no slope at the centre may still have a curvature.
    weights = shares / (shares.sum() or 1.0) + 1 / max(len(shares), 1)
    loads, group = np.zeros(GROUPS), np.zeros(len(shares), int)
    for member in np.argsort(-weights, kind="stable"):
        group[member] = loads.argmin()
        loads[group[member]] += weights[member]
    return [np.flatnonzero(group == k) for k in np.unique(group)]


class _Sweep:
    """Runs in which each group of `columns` passes through its `values` (station, column).

    Half the members go backwards, so that no run lies far up or down the response.
    """

    def __init__(self, centre: Array, columns: Array, values: Array, shares: Array) -> None:
        self.centre, self.columns, self.groups = centre, columns, grouped(shares[columns])
        self.backwards = np.random.default_rng(0).random(len(columns)) < 0.5
        moved = np.where(self.backwards, values[::-1], values)
        self.points = np.tile(centre, (len(self.groups), len(values), 1))
        for own, members in zip(self.points, self.groups, strict=True):
            own[:, columns[members]] = moved[:, members]

    def cut_slopes(self, rises: Array, slopes: Array, at_centre: Array) -> Array:
        """Each column's slope (station, column) as if it alone had moved, from the runs' `rises`
        (group, station) above the centre and their `slopes` (group, station, column)."""
        slopes, at_centre = slopes[..., self.columns], at_centre[self.columns]
        shifts, found = (self.points - self.centre)[..., self.columns], np.zeros(slopes.shape[1:])
        for k, members in enumerate(self.groups):
            found[:, members] = slopes[k][:, members]
            others = np.setdiff1d(np.flatnonzero(at_centre), members)
            if len(members) == 1 or not len(others) or not rises[k].any():
                continue
            # In a product, or a function of a sum, a rise scales every slope alike. The columns
            # that stayed show by how much. Only a member's own part of the rise belongs to its cut.
            ratios = slopes[k][:, others] / at_centre[others] - 1
            scaling = np.clip(0.0, *np.quantile(ratios, [0.25, 0.75], axis=1))  # what most agree on
            per_rise = scaling @ rises[k] / (rises[k] @ rises[k])
            own_rises = (found[:, members] + at_centre[members]) / 2 * shifts[k][:, members]
            found[:, members] -= at_centre[members] * (scaling[:, None] - per_rise * own_rises)
        return np.where(self.backwards, found[::-1], found)


class _NoDerivatives(Exception):
    """A run gave none for the output."""


class SlopedDecomposition(Decomposition):
    """Integrates each cut from its slopes. An output that has none gets the usual cuts."""

    def __init__(
        self,
        run: Callable[[Array], Array],
        grid: Grid,
        direct: DirectVariables,
        derivatives: Derivatives,
    ) -> None:
        super().__init__(run, grid, direct)
        self.derivatives = derivatives
        self._centre = direct.copies[0].copy()
        self._centre[grid.columns] = grid.backward(grid.basis.margins.mean[None])[0]
        # Chebyshev points between the outer Gauss nodes, so that any order is well conditioned.
        unit = chebyshev.chebpts2(stations(grid.basis.order))
        self._middle = (grid.nodes[:, -1] + grid.nodes[:, 0]) / 2
        self._half = (grid.nodes[:, -1] - grid.nodes[:, 0]) / 2
        self._coordinates = self._middle + self._half * unit[:, None]
        self._fit = np.linalg.inv(chebyshev.chebvander(unit, len(unit) - 1))

    @cached_property
    def _sweeps(self) -> tuple[_Sweep, _Sweep]:
        grid, direct, shares = self.grid, self.direct, self.derivatives.shares()
        return (
            _Sweep(self._centre, grid.columns, grid.backward(self._coordinates), shares),
            _Sweep(self._centre, direct.columns, direct.centre + direct.offsets.T, shares),
        )

    def _expand(self, column: int) -> list[Expansion]:
        try:
            (value,), (at_centre,) = self._observed(self._centre[None], column)
            self.derivatives.check(column)
            copies = self._cut_rises(column, value, at_centre)
        except _NoDerivatives:
            return super()._expand(column)
        basis, nodes = self.grid.basis, self.grid.nodes
        return [expand(basis, nodes, [value + c[:1, 0], value + c[1:]]) for c in copies]

    def _observed(self, points: Array, column: int) -> tuple[Array, Array]:
        flat = points.reshape(-1, points.shape[-1])
        values, slopes = self.derivatives.run(flat)[:, column], self.derivatives.of(flat, column)
        if np.isnan(slopes).any():
            raise _NoDerivatives
        return values.reshape(points.shape[:-1]), slopes.reshape(points.shape)

    def _cut_rises(self, column: int, value: float, at_centre: Array) -> list[Array]:
        """For each copy of the direct variables, the rise above `value` of its centre (first row)
        and of each cut's nodes (input, node)."""
        random, direct = self._sweeps
        self.derivatives.run(np.vstack([*random.points, *direct.points]))  # in one batch
        values, slopes = self._observed(random.points, column)
        cuts = self._integrated(random.cut_slopes(values - value, slopes, at_centre))
        plain = np.vstack([np.zeros(cuts.shape[1]), cuts])
        if not len(direct.columns):
            return [plain]
        rates = self._direct_rates(column, cuts, slopes, at_centre)
        values, slopes = self._observed(direct.points, column)
        down, up = direct.cut_slopes(values - value, slopes, at_centre)
        curvatures = (up - down) / (self.direct.offsets[:, 1] - self.direct.offsets[:, 0])
        return [plain] + [
            plain + offset * rate + offset**2 * curvature / 2
            for offsets, rate, curvature in zip(self.direct.offsets, rates, curvatures, strict=True)
            for offset in offsets
        ]

    def _to_unit(self, coordinates: Array) -> Array:
        return (coordinates.T - self._middle) / self._half

    def _integrated(self, slopes: Array) -> Array:
        """The rise of each cut at its nodes (input, node), from its slopes (station, input)."""
        series = chebyshev.chebint(self._fit @ (slopes * self.grid.stretch(self._coordinates)))
        at = self._to_unit(np.column_stack([self.grid.basis.margins.mean, self.grid.nodes]))
        found = chebyshev.chebval(at, series, tensor=False) * self._half
        return (found[1:] - found[0]).T

    def _direct_rates(self, column: int, cuts: Array, slopes: Array, at_centre: Array) -> Array:
        """The slope by each direct variable at the centre and along the cuts, laid out like a rise.

        The runs show it for an input that moved alone. For the others it is taken to follow the
        response, which gives the gradient of their variance to first order.
        """
        columns, groups = self.direct.columns, self._sweeps[0].groups
        found = np.tile(at_centre[columns, None, None], (1, 1 + len(cuts), cuts.shape[1]))
        shared, nodes = np.ones(len(cuts), bool), self._to_unit(self.grid.nodes)
        for own, members in zip(slopes, groups, strict=True):
            if len(members) == 1:
                (alone,) = members
                along = own[:: -1 if self._sweeps[0].backwards[alone] else 1, columns]
                found[:, 1 + alone] = chebyshev.chebval(nodes[:, alone], self._fit @ along)
                shared[alone] = False
        if shared.any():
            coupling = self._coupling(column, at_centre[self.grid.columns] * shared)
            found[:, 1:] += coupling[:, None, None] * (cuts * shared[:, None])
        return found

    def _coupling(self, column: int, slopes: Array) -> Array:
        """How the slope by each direct variable changes with the response, up the inputs' `slopes`."""
        grid, margins = self.grid, self.grid.basis.margins
        uphill = slopes * grid.stretch(margins.mean[None])[0] * margins.std
        if not uphill.any():
            return np.zeros(len(self.direct.columns))
        step = margins.std * uphill / np.linalg.norm(uphill)
        ends = np.tile(self._centre, (2, 1))
        inside = np.clip(
            margins.mean + np.array([-step, step]), grid.nodes[:, 0], grid.nodes[:, -1]
        )
        ends[:, grid.columns] = grid.backward(inside)
        by_direct = self._observed(ends, column)[1][:, self.direct.columns]
        return (by_direct[1] - by_direct[0]) / (slopes @ (ends[1] - ends[0])[grid.columns])
