"""Line sampling: exact probabilities along fixed lines, averaged over quasi-random lines.

Each failure region owns the cone of points that lie furthest along its direction, so that no
failure is counted twice and none is left out. With the lines fixed, the estimate is smooth in the
design.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array, Surface, chunks
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.regions import FailureDomain
from rbdo.estimators.roots import ROOT_ERROR, roots
from rbdo.inputs.shapes import normal_density, normal_mass

REACH = 8.5
"""Standard deviations to which a line is scanned each way. Less than 1e-17 lies beyond."""

COARSE = np.array([-REACH, -4, -2, -0.7, 0.4, 1.4, 2.2, 3, 3.8, 4.8, 6.2, REACH])
FINE = np.concatenate([[-REACH, -6.5], np.arange(-5, 7, 0.5), [7.5, REACH]])

_LEAST_LINES = 16  # in each region and replicate, however small its share
_ROUNDED_DOWN = 0.3  # Sobol points come in powers of 2; a count so little past one takes that one
_STEP = 1e-4  # standard deviations, for a slope: well above the error of a root
_CELLS = 1_000_000  # numbers at once, to bound the memory
_HALVINGS = 8  # about a dip, which finds a band a few thousandths wide
_BLOCKS = 4  # of a single Sobol sample, whose scatter overstates its error
_BESIDE, _STEEP = 0.2, 5  # a crossing so much steeper than it is so far to each side is a jump
_DIP = 2  # a node so many times nearer to zero than a neighbour may have a root beside it


@dataclass(frozen=True)
class Lines:
    """Each line is `foot + t * direction` for t above `start`. The weights of a replicate sum to
    about 1 in each cone."""

    feet: Array
    directions: Array
    starts: Array
    weights: Array
    replicate: Array

    def points(self, line: Array, t: Array) -> Array:
        return self.feet[line] + t[:, None] * self.directions[line]

    def with_edges(self, grid: Array, edges: Mapping[int, Array]) -> Array:
        """The grid, with nodes on both sides of some columns' `edges`, so that no band is missed."""
        if not edges:
            return grid
        with np.errstate(all="ignore"):
            t = [(at - self.feet[:, [k]]) / self.directions[:, [k]] for k, at in edges.items()]
        nodes = np.hstack([part + side * ROOT_ERROR / 4 for part in t for side in (-1, 1)])
        nodes = np.clip(np.nan_to_num(nodes, nan=np.inf), grid[0], grid[-1])
        return np.sort(np.hstack([np.tile(grid, (len(nodes), 1)), nodes]), axis=1)


def draw_lines(
    found: FailureDomain, count: int, replicates: int, rng: np.random.Generator
) -> Lines:
    """About `count` lines in all, shared among the regions, in independent replicates.

    A single one is counted as several blocks.
    """
    blocks = _BLOCKS if replicates == 1 else 1
    directions = np.array([region.direction for region in found.regions])
    parts = []
    for k, region in enumerate(found.regions):
        wanted = max(count / replicates * np.sqrt(region.share / len(directions)), _LEAST_LINES)
        size = 2 ** int(np.ceil(np.log2(wanted) - _ROUNDED_DOWN)) if len(region.scales) else 1
        others = np.delete(directions, k, axis=0)
        for replicate in range(replicates):
            plain = quasi_normal(size, len(region.scales), rng)
            scaled = plain * region.scales
            ratio = np.exp((plain**2 - scaled**2).sum(axis=1) / 2 + np.log(region.scales).sum())
            feet = region.feet(scaled)
            entries = feet @ others.T / (1 - others @ region.direction)
            starts = entries.max(axis=1, initial=-np.inf)
            along = np.tile(region.direction, (size, 1))
            block = replicate + np.arange(size) * blocks // size
            parts.append((feet, along, starts, ratio / size / replicates, block))
    return Lines(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Crossings:
    """Where a margin of standard normals changes sign along some lines.

    `grid` holds rising nodes: for all lines, or a row for each.
    """

    def __init__(self, margin: Surface, lines: Lines, grid: Array) -> None:
        self.margin = margin
        self.lines = lines
        line, t, values = self._scan(grid)
        self.nearest = lines.points(*(part[[np.abs(values).argmin()]] for part in (line, t)))
        left = np.flatnonzero((line[1:] == line[:-1]) & ((values[1:] < 0) != (values[:-1] < 0)))
        self.line = line[left]
        self.t = roots(
            lambda at, which: self._along(at, self.line[which]),
            (t[left], t[left + 1]),
            (values[left], values[left + 1]),
        )
        first = np.flatnonzero(np.diff(line, prepend=-1))
        owner = np.concatenate([line[first], self.line])
        self._order = np.argsort(owner, kind="stable")
        self._owner = owner[self._order]
        self._fails = (np.concatenate([values[first], values[left + 1]]) < 0)[self._order]
        self._masses = self._masses_between(self.t)

    def _masses_between(self, t: Array) -> Array:
        """Of failure and of safety in each replicate, if the crossings lie at `t`."""
        lines, owner = self.lines, self._owner
        lower = np.maximum(np.concatenate([lines.starts, t])[self._order], lines.starts[owner])
        upper = np.where(np.diff(owner, append=-1) == 0, np.roll(lower, -1), np.inf)
        mass = lines.weights[owner] * normal_mass(lower, np.maximum(lower, upper))
        sides = self._fails, ~self._fails
        return np.array([np.bincount(lines.replicate[owner], mass * side) for side in sides])

    def masses(self, sign: float) -> Array:
        """Each replicate's part of the probability of failure (`sign` 1) or of safety (-1)."""
        return self._masses[int(sign < 0)]

    def shifted(self, values: Array) -> "Crossings":
        """Those of a margin that has these `values` at the crossings, and the same slopes.

        They keep their points `u`, so the masses' derivatives are sums over these. It is the
        shifted limit state of SORA (Du and Chen, 2004), for each line.
        """
        slopes, found = self.slopes, copy(self)
        found.t = self.t - np.clip(values / slopes, -4 * REACH, 4 * REACH)
        found._masses = self._masses_between(found.t)
        density = normal_density(found.t) * (found.t >= self.lines.starts[self.line])
        found.densities = self.lines.weights[self.line] * density / np.abs(slopes)
        return found

    @cached_property
    def are_smooth(self) -> Array:
        """Which have a slope that says something about the margin on both sides."""
        step = _BESIDE * self.lines.directions[self.line]
        beside = np.abs(self.margin(np.vstack([self.u - step, self.u + step]))).reshape(2, -1)
        return beside.min(axis=0) * _STEEP > np.abs(self.slopes) * _BESIDE

    @cached_property
    def u(self) -> Array:
        return self.lines.points(self.line, self.t)

    @cached_property
    def slopes(self) -> Array:
        """The margin's derivative along the line at each crossing."""
        step = _STEP * self.lines.directions[self.line]
        after, before = self.margin(np.vstack([self.u + step, self.u - step])).reshape(2, -1)
        found = (after - before) / (2 * _STEP)
        return np.where(found == 0, 1e-300, found)

    @cached_property
    def densities(self) -> Array:
        """Each crossing's part of the margin's probability density at zero."""
        return self.lines.weights[self.line] * normal_density(self.t) / np.abs(self.slopes)

    def _along(self, t: Array, line: Array) -> Array:
        parts = chunks(len(t), self.lines.feet.shape[1], cells=_CELLS)
        return np.concatenate(
            [t[:0], *(self.margin(self.lines.points(line[p], t[p])) for p in parts)]
        )

    def _scan(self, grid: Array) -> tuple[Array, Array, Array]:
        starts = np.clip(self.lines.starts, grid.min(), grid.max())[:, None]
        following = np.concatenate([grid[..., 1:], np.full_like(grid[..., :1], np.inf)], axis=-1)
        used = following > np.maximum(grid, starts)
        line, t = np.nonzero(used)[0], np.maximum(grid, starts)[used]
        values = self._along(t, line)
        for _ in range(_HALVINGS):  # a dip between two nodes may hide a thin band
            size, same = np.abs(values), np.sign(values[2:]) == np.sign(values[:-2])
            before, here, after = size[:-2], size[1:-1], size[2:]
            low = (here <= before) & (here < after) & (_DIP * here < np.maximum(before, after))
            same &= np.sign(values[1:-1]) == np.sign(values[2:])
            dips = 1 + np.flatnonzero(low & same & (line[2:] == line[:-2]))
            if not len(dips):
                break
            gaps = np.concatenate([dips, dips + 1])
            middles = (t[gaps - 1] + t[gaps]) / 2
            values = np.insert(values, gaps, self._along(middles, line[gaps]))
            line, t = np.insert(line, gaps, line[gaps]), np.insert(t, gaps, middles)
        return line, t, values
