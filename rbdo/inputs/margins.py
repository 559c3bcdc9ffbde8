"""The marginal distributions of all random inputs at one design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.inputs.families import Normal
from rbdo.inputs.shapes import NormalShape, Shape


@dataclass(frozen=True, eq=False)
class Margins:
    """One shape and one row of `natural` (location, scale, a, b) for each input.

    Arrays of values have one column per input. Derivatives by the natural parameters add a last
    axis of four.
    """

    shapes: Sequence[Shape]
    natural: Array
    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.shapes)

    def select(self, columns: Array) -> "Margins":
        shapes, names = [self.shapes[i] for i in columns], [self.names[i] for i in columns]
        return Margins(shapes, self.natural[columns], names)

    def with_standard_normals(self, replaced: Array) -> "Margins":
        """The margins with the inputs in a mask replaced by their normal ranks."""
        shapes = [Normal.shape if r else s for s, r in zip(self.shapes, replaced, strict=True)]
        return Margins(shapes, np.where(replaced[:, None], [0, 1, 0, 0], self.natural), self.names)

    @cached_property
    def _groups(self) -> list[tuple[Shape, Any]]:
        found: dict[Shape, list[int]] = {}
        for column, shape in enumerate(self.shapes):
            found.setdefault(shape, []).append(column)
        if len(found) == 1:
            return [(self.shapes[0], slice(None))]
        return [(shape, np.array(columns)) for shape, columns in found.items()]

    def _each(self, function: Callable[[Shape, Array, Array, Array], Any], values: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.empty_like(values, dtype=float)
            for shape, columns in self._groups:
                a, b = self.natural[columns, 2:].T
                found[..., columns] = function(shape, values[..., columns], a, b)
        return found

    def _property(self, function: Callable[[Shape, Array, Array], Any]) -> Array:
        return self._each(lambda shape, _, a, b: function(shape, a, b), np.empty(len(self)))

    @property
    def location(self) -> Array:
        return self.natural[:, 0]

    @property
    def scale(self) -> Array:
        return self.natural[:, 1]

    @cached_property
    def mean(self) -> Array:
        return self.location + self.scale * self._property(lambda s, a, b: s.moments(a, b)[0])

    @cached_property
    def std(self) -> Array:
        return self.scale * self._property(lambda s, a, b: s.moments(a, b)[1])

    @cached_property
    def centre(self) -> Array:
        """The mean, or the median of an input that has none."""
        if np.isfinite(self.mean).all():
            return self.mean
        return np.where(np.isfinite(self.mean), self.mean, self.from_normal(np.zeros(len(self))))

    @cached_property
    def spread(self) -> Array:
        """The standard deviation, or the scale of an input that has none."""
        return np.where(np.isfinite(self.std), self.std, self.scale)

    @cached_property
    def ends(self) -> Array:
        """The lower and the upper end of each support, before location and scale."""
        return np.array([self._property(lambda s, a, b, k=k: s.support(a, b)[k]) for k in (0, 1)])  # type: ignore[misc]

    @cached_property
    def support(self) -> Array:
        return self.location + self.scale * self.ends

    @cached_property
    def pinned(self) -> Array:
        return np.array([shape.pinned for shape in self.shapes], dtype=bool)

    @cached_property
    def normal(self) -> Array:
        return np.array([isinstance(shape, NormalShape) for shape in self.shapes], dtype=bool)

    def standard(self, n: Array) -> Array:
        """Values before location and scale, with the ranks of the standard normal values `n`."""
        return n if self.normal.all() else self._each(lambda s, v, a, b: s.from_normal(v, a, b), n)

    def from_normal(self, n: Array) -> Array:
        return self.location + self.scale * self.standard(n)

    def to_normal(self, x: Array) -> Array:
        return self._each(lambda s, w, a, b: s.to_normal(w, a, b), (x - self.location) / self.scale)

    def density(self, w: Array) -> Array:
        """The density of the inputs where their standard values are `w`."""
        return np.exp(self._each(lambda s, v, a, b: s.log_density(v, a, b), w)) / self.scale

    def stretch(self, n: Array) -> Array:
        """The derivative of `from_normal`."""
        return self.scale * (self.standard(n + 1e-5) - self.standard(n - 1e-5)) / 2e-5

    def velocities(self, n: Array) -> Array:
        """How each value moves with each natural parameter, at a fixed rank."""
        found = np.ones((*n.shape, 4))
        found[..., 1] = self.standard(n)
        with np.errstate(all="ignore"):
            for shape, columns in self._groups:
                slopes = shape.velocities(n[..., columns], *self.natural[columns, 2:].T)
                for slot, slope in enumerate(slopes, 2):
                    found[..., columns, slot] = self.scale[columns] * slope
        return found

    def scores(self, n: Array) -> Array:
        """Derivatives of each log density by its natural parameters, at a fixed value."""
        w = self.standard(n)
        found = np.empty((*n.shape, 4))
        with np.errstate(all="ignore"):
            for shape, columns in self._groups:
                own, scale = w[..., columns], self.scale[columns]
                by_w, by_a, by_b = shape.scores(own, *self.natural[columns, 2:].T)
                by_location = 0.0 if shape.pinned else -by_w / scale
                for slot, score in enumerate((by_location, -(1 + own * by_w) / scale, by_a, by_b)):
                    found[..., columns, slot] = score
        return np.nan_to_num(found, copy=False, posinf=0.0, neginf=0.0)

    def end_velocities(self) -> Array:
        """How the two ends of each support move with each natural parameter."""
        finite = np.isfinite(self.ends)
        found = np.zeros((2, len(self), 4))
        found[..., 0], found[..., 1] = finite & ~self.pinned, np.where(finite, self.ends, 0.0)
        for end in (0, 1):  # a shape whose parameter is its own bound
            moved = [s.support(1.0, 1.0)[end] != s.support(2.0, 2.0)[end] for s in self.shapes]
            found[end, :, 2 + end] = self.scale * np.array(moved)
        return found
