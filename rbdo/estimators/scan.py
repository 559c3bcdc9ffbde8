"""Line sampling of many margins at once: one grid of points serves them all.

Each crossing is interpolated between nodes, so a band that is thinner than the grid goes unseen.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from rbdo.arrays import Array, chunks
from rbdo.estimators.lines import REACH, Lines
from rbdo.inputs.shapes import normal_density

Margins = Callable[[Array], Array]
"""Maps standard normals (n, inputs) to each margin there (margins, n)."""

GRID = np.array(
    [-REACH, -4, -2, -1, 0, 0.7, 1.3, 1.9, 2.4, 2.9, 3.4, 3.9, 4.4, 5, 5.7, 6.5, 7.5, REACH]
)
_CELLS = 2_000_000  # margins at nodes, at once
_OF_THE_BEND = 0.25  # of a parabola's correction to a chord: what it may still be off


@dataclass(frozen=True)
class _Roots:
    """One entry for each crossing. It lies at `t`, the `share` of the way across its `cell`."""

    margin: Array
    line: Array
    cell: Array
    share: Array
    t: Array
    slope: Array
    bend: Array


def on_grid(margins: Margins, lines: Lines, some: slice = slice(None)) -> Array:
    """(margins, lines, nodes)"""
    u = lines.feet[some, None] + GRID[:, None] * lines.directions[some, None]
    return margins(u.reshape(-1, u.shape[2])).reshape(-1, *u.shape[:2])


class Scan:
    """So many margins along some lines. `least` (margins, nodes) is each one's over the lines."""

    def __init__(self, margins: Margins, count: int, lines: Lines) -> None:
        self.lines, parts = lines, []
        self.least, self._most = np.full((count, len(GRID)), np.inf), np.full(count, -np.inf)
        fails_first = np.empty((count, len(lines.feet)), dtype=bool)
        for some in chunks(len(lines.feet), count * len(GRID), _CELLS, least=8):
            values = on_grid(margins, lines, some)
            self.least = np.minimum(self.least, values.min(axis=1))
            self._most = np.maximum(self._most, values.max(axis=(1, 2)))
            fails_first[:, some] = values[..., 0] < 0
            parts.append(_roots(values, some.start))
        self.roots = found = _Roots(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(_Roots))
        )
        starts, weights = lines.starts[found.line], lines.weights[found.line]
        self.masses = fails_first * lines.weights * special.ndtr(-lines.starts)
        """The probability of failure that each line carries: (margins, lines)."""
        beyond = -np.sign(found.slope) * weights * special.ndtr(-np.maximum(found.t, starts))
        np.add.at(self.masses, (found.margin, found.line), beyond)
        self.weights = weights * normal_density(found.t) * (found.t > starts)
        """The probability that each crossing adds, for each deviation that it moves."""

    def summed(self, of_roots: Array) -> Array:
        return np.bincount(self.roots.margin, of_roots, len(self.least))

    @cached_property
    def probabilities(self) -> Array:
        return np.clip(self.masses.sum(axis=1), 0.0, 1.0)

    @cached_property
    def errors(self) -> Array:
        """Half a 95 % interval for each probability, with what the interpolation may add."""
        count = int(self.lines.replicate.max()) + 1
        parts = count * self.masses @ (self.lines.replicate[:, None] == np.arange(count))
        sampling = np.zeros(len(parts))
        if count > 1:
            sampling = (
                special.stdtrit(count - 1, 0.975) * parts.std(axis=1, ddof=1) / np.sqrt(count)
            )
        return np.hypot(sampling, _OF_THE_BEND * self.summed(self.weights * self.roots.bend))

    @cached_property
    def are_crossed(self) -> Array:
        """Which have a probability within the lines' reach."""
        rarer = np.minimum(self.probabilities, 1 - self.probabilities)
        return (rarer > special.ndtr(-REACH)) & (self.summed(self.weights) > 0)

    def indices(self, spreads: Array) -> Array:
        """Past that reach an index grows with the margin that is nearest to 0, and so points the way."""
        least = self.least.min(axis=1)
        is_safe = self.probabilities < 0.5
        nearest = np.where(is_safe, np.maximum(least, 0), np.minimum(self._most, 0))
        beyond = np.where(is_safe, REACH + 1, -REACH - 1) + nearest / spreads
        return np.where(self.are_crossed, -special.ndtri(self.probabilities), beyond)

    def rates(self, values: Array, changes: Array, spreads: Array) -> Array:
        """Of the indices, if the margins' `values` on the grid change at these rates."""
        found, flat = self.roots, np.abs(values).reshape(len(values), -1)
        left, right = (changes[found.margin, found.line, found.cell + k] for k in (0, 1))
        moved = (left + found.share * (right - left)) / np.abs(found.slope)
        along = self.summed(self.weights * moved) / (normal_density(self.indices(spreads)) + 1e-300)
        nearest = changes.reshape(flat.shape)[np.arange(len(flat)), flat.argmin(axis=1)]
        return np.where(self.are_crossed, along, nearest / spreads)


def _roots(values: Array, first_line: int) -> _Roots:
    """By a parabola through the cell's ends, and through the next node on the side nearer the root."""
    fails = values < 0
    margin, line, cell = np.nonzero(fails[..., 1:] != fails[..., :-1])
    left, right = values[margin, line, cell], values[margin, line, cell + 1]
    width, chord = np.diff(GRID)[cell], left / (left - right)
    other = np.where(chord < 0.5, cell - 1, cell + 2)
    other = np.where(other < 0, 2, np.where(other >= len(GRID), len(GRID) - 3, other))
    place, rise = (GRID[other] - GRID[cell]) / width, right - left
    # In shares of the cell and of the rise, the parabola is s - chord + curve * s * (s - 1).
    curve = ((values[margin, line, other] - left) / rise - place) / (place * (place - 1))
    curve = np.clip(curve, -0.9, 0.9)  # so that it rises throughout the cell
    share = 2 * chord / (1 - curve + np.sqrt((1 - curve) ** 2 + 4 * curve * chord))
    slope = rise / width * (1 + curve * (2 * share - 1))
    t, bend = GRID[cell] + share * width, np.abs(share - chord) * width * np.abs(curve) * 4
    return _Roots(margin, line + first_line, cell, share, t, slope, bend)
