"""A density sampled once, on panels fine enough to give each tail to a relative accuracy.

SciPy's `NumericalInversePolynomial` bounds only the absolute error in probability, cuts the tails
off and needs a bounded density, so it cannot serve for rare events.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from rbdo.arrays import Array
from rbdo.errors import ProblemError

_TOLERANCE = 1e-7
"""The error allowed on a panel, as a share of the tail that it lies in."""
_NEGLIGIBLE = 1e-13
"""The error allowed in any case: densities that are computed numerically are no better."""
_TOTAL_TOLERANCE = 1e-6
"""How far from 1 the whole mass may be. More would hide a rare mode that was missed."""
_MOST_PANELS = 20_000
_MOST_HALVINGS = 45
"""After so many, floats cannot tell a panel's nodes apart."""
_SEARCHES = 7
"""How often all panels are halved in search of missing mass."""
_CELLS = 64
"""Rows of the table per panel. They cost no evaluation of the density."""
_LOG_ZERO = -745.0
"""The logarithm of the smallest float."""

_NODES = chebyshev.chebpts2(15)  # they include the ends, so that no jump hides between panels
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_GAUSS_NODES, _GAUSS_WEIGHTS = special.roots_legendre(4)

LogDensity = Callable[[Array], Array]


@dataclass(frozen=True)
class Panels:
    """Intervals in order, each with the log density at its Chebyshev nodes."""

    edges: Array
    logs: Array

    @classmethod
    def resolving(cls, log_density: LogDensity, edges: Array) -> "Panels":
        """Halve the panels between `edges` until they hold all the mass, and each is accurate."""
        panels = cls(edges, _sampled(log_density, edges[:-1], edges[1:]))._refined(log_density)
        for _ in range(_SEARCHES):
            if panels.total > 1 - _TOTAL_TOLERANCE or 2 * len(panels.logs) > _MOST_PANELS:
                break
            everywhere = np.ones(len(panels.logs), dtype=bool)
            panels = panels._halved(log_density, everywhere)._refined(log_density)
        if not abs(panels.total - 1) < _TOTAL_TOLERANCE:
            raise ProblemError(
                f"Its density integrates to {panels.total:.7g}, not to 1. Normalise it, and give "
                "the ends of the range that holds its mass. No single value may have a probability."
            )
        return panels

    @property
    def total(self) -> float:
        return float(self._masses(_CELLS).sum())

    @property
    def known(self) -> Array:
        """The range beyond which the density is zero, or has underflowed."""
        alive = np.flatnonzero(self.logs.min(axis=1) > _LOG_ZERO)
        return self.edges[[alive[0], alive[-1] + 1]]

    def table(self) -> tuple[Array, Array, Array]:
        """A fine grid, the log density on it, and the mass of each cell between its points."""
        places = np.linspace(-1, 1, _CELLS + 1)[:-1]
        grid = np.append(_spread(places, self.edges[:-1], self.edges[1:]), self.edges[-1])
        return grid, np.append(self._at(places), self.logs[-1, -1]), self._masses(_CELLS).ravel()

    def _refined(self, log_density: LogDensity) -> "Panels":
        panels = self
        for _ in range(_MOST_HALVINGS):
            coarse = panels._too_coarse()
            if not coarse.any():
                break
            if len(coarse) + coarse.sum() > _MOST_PANELS:
                raise ProblemError(
                    "Its density is too rough to tabulate. Smooth it, or give its inverse, `_ppf`."
                )
            panels = panels._halved(log_density, coarse)
        return panels

    def _halved(self, log_density: LogDensity, chosen: Array) -> "Panels":
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        edges = np.insert(self.edges, 1 + np.flatnonzero(chosen), middles[chosen])
        logs, new = np.repeat(self.logs, 1 + chosen, axis=0), np.repeat(chosen, 1 + chosen)
        logs[new] = _sampled(log_density, edges[:-1][new], edges[1:][new])
        return Panels(edges, logs)

    def _too_coarse(self) -> Array:
        masses = self._masses(1)[:, 0]
        tails = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
        most = np.diff(self.edges) * np.exp(self.logs.max(axis=1))
        # The table's cells must also be short beside the tail, or its rows lie too far apart.
        steep = (most > _NEGLIGIBLE) & (np.ptp(self.logs, axis=1) > _CELLS / 4)
        return steep | (np.minimum(self._misfit(), 1) * most > _TOLERANCE * tails + _NEGLIGIBLE)

    def _misfit(self) -> Array:
        """The relative error of each panel's polynomial, judged by its last terms.

        It takes four, because over a jump the last two can vanish by chance.
        """
        return np.abs(self.logs @ _TO_SERIES[:, -4:]).sum(axis=1)

    def _at(self, places: Array) -> Array:
        """The log density at places from -1 to 1 on each panel."""
        curved = self.logs @ _TO_SERIES @ chebyshev.chebvander(places, len(_NODES) - 1).T
        straight = self.logs @ [np.interp(places, _NODES, unit) for unit in np.eye(len(_NODES))]
        # Across a jump a polynomial overshoots.
        return np.where(self._misfit()[:, None] < np.sqrt(_TOLERANCE), curved, straight)

    def _masses(self, cells: int) -> Array:
        """The mass of each of so many equal cells on each panel."""
        ends = np.linspace(-1, 1, cells + 1)
        values = np.exp(self._at(_spread(_GAUSS_NODES, ends[:-1], ends[1:]).ravel()))
        means = values.reshape(len(values), cells, -1) @ _GAUSS_WEIGHTS / 2
        return means * np.diff(self.edges)[:, None] / cells


def _spread(places: Array, starts: Array, ends: Array) -> Array:
    """Places from -1 to 1, laid over each interval."""
    return starts[:, None] + (ends - starts)[:, None] * (places + 1) / 2


def _sampled(log_density: LogDensity, starts: Array, ends: Array) -> Array:
    found = log_density(_spread(_NODES, starts, ends).ravel()).reshape(len(starts), -1)
    # A formula overflows far out, or has a pole at one point. Real mass lost so shows in the total.
    return np.where(np.isfinite(found), np.maximum(found, _LOG_ZERO), _LOG_ZERO)
