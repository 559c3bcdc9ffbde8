"""What some values say of a family's parameters, by nested midpoint rules.

The terms are those of `likelihoods.py`. For each shape there is a rule for s, and for each s one
for m. Each spans the range in which its parameter has any weight.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import interpolate, special

from rbdo.arrays import Array
from rbdo.inputs.likelihoods import ExponentialKind, Kind

_DROP = 40.0  # of a log weight from its peak: 4e-18, far below the last tail that is kept
_PROBES, _MOST_ZOOMS = 17, 14
_SHAPES = 64  # nodes; an even number, so that none is 0
_SHAPE_REACH = 12.0  # the error of a fitted shape is about 1 / sqrt(count); so many of those
_BINS = 150  # a long list is replaced by two values for each
_FINER = 16  # cells for each node, to invert a cumulative weight
RANKS = np.linspace(-7.5, 7.5, 31)
"""Where the parameters are tabulated as functions of standard normals."""

_LogWeight = Callable[[Array, Array], Array]
"""Of some rows of nodes, and the indices of those rows."""


class Posterior:
    """Each of the `values` counts so many `times`. The fitted `law` and `shape` only guide the rules."""

    def __init__(
        self, kind: Kind, values: Array, censored: Array, law: Any, shape: float, times: int = 1
    ) -> None:
        self.kind, self._shape = kind, shape
        if isinstance(kind, ExponentialKind):  # only the sum counts, and a 0 has no logarithm
            values = np.full((~censored).sum(), values.sum() / (~censored).sum())
            censored = np.zeros(len(values), dtype=bool)
        link = np.log if kind.is_log else np.asarray
        low, self.centre, high = link(law.ppf(special.ndtr([-1, 0, 1])))
        self.spread = (high - low) / 2
        y = link(values) - self.centre
        self._ends = y[~censored].min(), y.max()
        self._exact, self._exceeded = (_condensed(y[at], times) for at in (~censored, censored))
        self.count = times * int((~censored).sum())
        self._sigma_ends = kind.log_sigmas(self.spread, *self._ends)
        self.dimensions = 1 + bool(np.ptp(self._sigma_ends)) + bool(kind.shapes)

    @cached_property
    def nodes(self) -> tuple[Array, ...]:
        """The shape, s, m and weight of each node that has any."""
        shapes, rules = self._shape_rule
        s, m, logs = (np.array(part) for part in zip(*rules, strict=True))
        weights = special.softmax(logs)
        kept = weights > np.exp(-_DROP) / m.shape[-1]
        parts = np.broadcast_arrays(shapes[:, None, None], s[..., None], m, weights)
        return tuple(part[kept] for part in parts)

    @np.errstate(all="ignore")
    def tail(self, y: float) -> float:
        """The predictive probability beyond y, on the side away from the centre."""
        shape, s, m, weights = self.nodes
        side = self.kind.below if y < 0 else self.kind.above
        return float(weights @ side(y * np.exp(-s) - m, s, shape))

    def by_ranks(self) -> tuple[Array, Array, Array]:
        """The shape, s and m, each at `RANKS` given those before (Rosenblatt's transformation)."""
        shapes, rules = self._shape_rule
        if self.kind.shapes:
            shapes = _quantiles(shapes, np.array([special.logsumexp(rule[2]) for rule in rules]))
        sigmas, locations = [], []
        for shape in shapes:
            s, _, logs = self._sigma_rule(shape)
            sigmas.append(_quantiles(s, special.logsumexp(logs, axis=1)) if len(s) > 1 else s)
            rows = zip(*self._location_rule(sigmas[-1], shape), strict=True)
            locations.append([_quantiles(*row) for row in rows])
        return shapes, np.array(sigmas), np.array(locations)

    @cached_property
    def _shape_rule(self) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        shapes = np.zeros(1)
        if self.kind.shapes:
            near = self._shape + np.array([[-1], [1]]) * _SHAPE_REACH / np.sqrt(self.count)
            lower, upper = np.clip(near, *self.kind.shapes)
            shapes = _midpoints(lower, upper, _SHAPES)[0]
        return shapes, [self._sigma_rule(shape) for shape in shapes]

    def _sigma_rule(self, shape: float) -> tuple[Array, Array, Array]:
        """The nodes of s, and for each a row of m and one of log weights."""

        def marginal(s: Array, rows: Array) -> Array:
            return special.logsumexp(self._location_rule(s[0], shape, _PROBES)[1], axis=1)[None]

        s, width = self._sigma_ends[:1], 1.0
        if np.ptp(self._sigma_ends):
            s = _midpoints(*_zoomed(marginal, *self._sigma_ends[:, None]), self.kind.nodes[0])[0]
            width = s[1] - s[0]
        m, logs = self._location_rule(s, shape)
        return s, m, logs + np.log(width * (1 - shape**2))

    def _location_rule(self, s: Array, shape: float, count: int = 0) -> tuple[Array, Array]:
        count = count or self.kind.nodes[1]
        log_weight = partial(self._log_weight, s, shape)
        least, most = (end * np.exp(-s) for end in self._ends)
        lower, upper = _zoomed(log_weight, *self.kind.locations(least, most, s, shape))
        m = _midpoints(lower, upper, count)
        with np.errstate(divide="ignore"):
            return m, log_weight(m, np.arange(len(s))) + np.log((upper - lower) / count)[:, None]

    @np.errstate(all="ignore")
    def _log_weight(self, sigmas: Array, shape: float, m: Array, rows: Array) -> Array:
        s = sigmas[rows, None, None]
        y, counts = self._exact
        found = self.kind.log_density(y * np.exp(-s) - m[..., None], s, shape) @ counts
        y, counts = self._exceeded
        found += np.log(self.kind.above(y * np.exp(-s) - m[..., None], s, shape)) @ counts
        # Each density has a factor of 1 / sigma, and a step in m is one of sigma in the location.
        return np.where(np.isnan(found), -np.inf, found) - (self.count - 1) * s[..., 0]


def _condensed(y: Array, times: int) -> tuple[Array, Array]:
    """Values and their counts. Many are binned by rank, keeping each bin's mean and variance."""
    distinct, counts = np.unique(y, return_counts=True)
    if len(distinct) <= 2 * _BINS:
        return distinct, times * counts.astype(float)
    reach = special.ndtri(1 / len(y))
    edges = np.round(len(y) * special.ndtr(np.linspace(reach, -reach, _BINS))).astype(int)
    bins = np.split(np.sort(y), np.unique(edges))
    pairs = [one.mean() + side * one.std() for one in bins for side in (-1, 1)]
    return np.array(pairs), times * np.repeat([len(one) / 2 for one in bins], 2)


def _midpoints(lower: Array, upper: Array, count: int) -> Array:
    return lower[:, None] + (upper - lower)[:, None] * (np.arange(count) + 0.5) / count


def _zoomed(log_weight: _LogWeight, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Narrow each range onto the weight's one peak."""
    lower, upper, rows = lower.copy(), upper.copy(), np.arange(len(lower))
    for _ in range(_MOST_ZOOMS):
        nodes = _midpoints(lower[rows], upper[rows], _PROBES)
        logs = log_weight(nodes, rows)
        kept = logs >= logs.max(axis=1, keepdims=True) - _DROP
        first, last = kept.argmax(axis=1), _PROBES - 1 - kept[:, ::-1].argmax(axis=1)
        fence, each = np.column_stack([lower[rows], nodes, upper[rows]]), np.arange(len(rows))
        lower[rows], upper[rows] = fence[each, first], fence[each, last + 2]
        if not len(rows := rows[last - first < _PROBES // 2]):
            break
    return lower, upper


def _quantiles(nodes: Array, logs: Array) -> Array:
    """At `RANKS`, from the log weights of a midpoint rule."""
    half = (nodes[1] - nodes[0]) / 2
    edges = np.linspace(nodes[0] - half, nodes[-1] + half, _FINER * len(nodes) + 1)
    logs = np.maximum(np.nan_to_num(logs - logs.max(), nan=0.0), -3 * _DROP)
    between = interpolate.PchipInterpolator(nodes, logs)((edges[1:] + edges[:-1]) / 2)
    masses = special.softmax(np.minimum(between, 1.0))
    # Each tail is summed from its own end, to keep its digits.
    below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    ranks = np.sign(below - above) * -special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.interp(RANKS, ranks, edges)
