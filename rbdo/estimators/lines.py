"""Line sampling: exact probabilities along fixed lines, averaged over quasi-random lines.

Each failure region owns the cone of points that lie furthest along its direction, so that no
failure is counted twice and none is left out. With the lines fixed, the estimate is smooth in the
design.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import elementwise

from rbdo.arrays import Array, Surface, chunks
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.regions import FailureDomain
from rbdo.inputs.shapes import normal_density, normal_mass

REACH = 8.5
"""Standard deviations to which a line is scanned each way. Less than 1e-17 lies beyond."""

COARSE = np.array([-REACH, -4, -2, -0.7, 0.4, 1.4, 2.2, 3, 3.8, 4.8, 6.2, REACH])
FINE = np.concatenate([[-REACH, -6.5], np.arange(-5, 7, 0.5), [7.5, REACH]])

_LEAST_LINES = 16  # in each region and replicate, however small its share
_ROUNDED_DOWN = 0.3  # Sobol points come in powers of 2; a count so little past one takes that one
_STEP = 1e-4  # standard deviations, for a slope: well above the error of a root
_ROOT_ERROR = 1e-8  # standard deviations: a driver that differences an index sees no noise
_CELLS = 1_000_000  # numbers at once, to bound the memory
_HALVINGS = 8  # about a dip, which finds a band a few thousandths wide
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
        nodes = np.hstack([part + side * _ROOT_ERROR / 4 for part in t for side in (-1, 1)])
        nodes = np.clip(np.nan_to_num(nodes, nan=np.inf), grid[0], grid[-1])
        return np.sort(np.hstack([np.tile(grid, (len(nodes), 1)), nodes]), axis=1)


def draw_lines(
    found: FailureDomain, count: int, replicates: int, rng: np.random.Generator
) -> Lines:
    """About `count` lines in all, shared among the regions, in independent replicates."""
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
            parts.append((feet, along, starts, ratio / size / replicates, np.full(size, replicate)))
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
        self.t = self._roots(self.line, t[left], t[left + 1])
        first = np.flatnonzero(np.diff(line, prepend=-1))
        owner = np.concatenate([line[first], self.line])
        lower = np.concatenate([lines.starts, self.t])
        fails = np.concatenate([values[first], values[left + 1]]) < 0
        order = np.lexsort((lower, owner))
        owner, lower, fails = owner[order], lower[order], fails[order]
        upper = np.where(np.diff(owner, append=-1) == 0, np.roll(lower, -1), np.inf)
        mass = lines.weights[owner] * normal_mass(lower, upper)
        self._masses = {
            sign: np.bincount(lines.replicate[owner], mass * (fails == (sign > 0)))
            for sign in (1.0, -1.0)
        }

    def masses(self, sign: float) -> Array:
        """Each replicate's part of the probability of failure (`sign` 1) or of safety (-1)."""
        return self._masses[sign]

    @cached_property
    def u(self) -> Array:
        return self.lines.points(self.line, self.t)

    @cached_property
    def slopes(self) -> Array:
        """The margin's derivative along the line at each crossing."""
        step = _STEP * self.lines.directions[self.line]
        found = (self.margin(self.u + step) - self.margin(self.u - step)) / (2 * _STEP)
        return np.where(found == 0, 1e-300, found)

    @cached_property
    def densities(self) -> Array:
        """Each crossing's part of the margin's probability density at zero."""
        return self.lines.weights[self.line] * normal_density(self.t) / np.abs(self.slopes)

    def _along(self, t: Array, line: Array) -> Array:
        whole, parts = line.astype(int), chunks(len(t), self.lines.feet.shape[1], cells=_CELLS)
        return np.concatenate(
            [t[:0], *(self.margin(self.lines.points(whole[p], t[p])) for p in parts)]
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

    def _roots(self, line: Array, lower: Array, upper: Array) -> Array:
        if not len(line):
            return lower
        tolerances = {"xatol": _ROOT_ERROR, "xrtol": 0, "fatol": 0, "frtol": 0}
        with np.errstate(all="ignore"):
            found = elementwise.find_root(
                self._along, (lower, upper), args=(line.astype(float),), tolerances=tolerances
            )
        # Rounding can move a root that sat on a node to just outside its bracket.
        at_node = np.where(np.abs(found.f_bracket[0]) < np.abs(found.f_bracket[1]), lower, upper)
        return np.where(found.success, found.x, at_node)
