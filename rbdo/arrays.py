"""Array types and helpers that every layer uses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Surface = Callable[[Array], Array]
"""Maps points, one per row, to one number each."""

COMPLEX_STEP = 1e-100


@dataclass(frozen=True)
class Sloped:
    """A surface that knows its `slopes` by each column. Others are differenced, at N times the cost."""

    values: Surface
    slopes: Callable[[Array], Array]

    def __call__(self, points: Array) -> Array:
        return self.values(points)


def affine(surface: Surface, factor: float = 1.0, shift: float = 0.0) -> Surface:
    """`factor * surface + shift`, with its slopes if it has any."""

    def values(points: Array) -> Array:
        return factor * surface(points) + shift

    if isinstance(surface, Sloped):
        return Sloped(values, lambda points: factor * surface.slopes(points))
    return values


def filled(surface: Surface, value: float) -> Surface:
    """The surface with `value` wherever it is undefined, and with its slopes if it has any."""

    def values(points: Array) -> Array:
        found = surface(points)
        return np.where(np.isnan(found), value, found)

    return Sloped(values, surface.slopes) if isinstance(surface, Sloped) else values


def chunks(count: int, width: int, cells: int = 200_000, least: int = 64) -> Iterator[slice]:
    """Slices of `count` rows, each short enough that rows x `width` stays near `cells`."""
    step = max(cells // max(width, 1), least)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def in_chunks(function: Surface, points: Array, width: int, cells: int = 200_000) -> Array:
    """`function(points)` in bounded memory, given that it needs `width` numbers per point."""
    parts = [function(points[rows]) for rows in chunks(len(points), width, cells)]
    return np.concatenate(parts) if parts else np.empty(0)


def draw_by_weight(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to `weights`, one from each of `count` equal strata."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random(count)) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, marks), len(weights) - 1)
