"""Scales on which a response may be simple. A power law is a plane in logarithms."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rbdo.arrays import Array


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The model's arguments, centred and scaled. Those with a positive `floor` are logarithms,
    which go on as straight lines below it."""

    floors: Array
    centre: Array
    units: Array

    @classmethod
    def fitted(cls, x: Array, origin: Array, floors: Array) -> "Coordinates":
        plain = cls(floors, np.zeros(len(floors)), np.ones(len(floors)))
        centre = plain(origin[None])[0]
        units = np.sqrt(np.mean((plain(x) - centre) ** 2, axis=0))
        return cls(floors, centre, np.where(units > 0, units, 1.0))

    def __call__(self, x: Array) -> Array:
        found = np.array(x, order="F")
        for column, floor in zip(found.T, self.floors, strict=True):
            if floor and column.min(initial=floor) >= floor:
                np.log(column, out=column)
            elif floor:
                column[:] = (
                    np.log(np.maximum(column, floor)) + np.minimum(column - floor, 0) / floor
                )
        found -= self.centre
        found /= self.units
        return found


def coordinate_choices(x: Array, origin: Array, pinned: Array) -> list[Coordinates]:
    """Logarithms of the inputs that are positive by nature, of none, and of all positive ones."""
    least = x.min(axis=0)
    floors = np.where(pinned, np.maximum(least * 1e-6, 1e-290), least / 2)
    masks = {m.tobytes(): m for m in (pinned & (least > 0), np.zeros_like(pinned), least > 0)}
    return [Coordinates.fitted(x, origin, floors * mask) for mask in masks.values()]


@dataclass(frozen=True)
class Warp:
    """The response itself if `side` is 0. Else the logarithm of `side * (y - base)` or, as suits a
    resultant, its square."""

    side: float = 0.0
    base: float = 0.0
    squared: bool = False

    def __call__(self, y: Array) -> Array:
        if self.squared:
            return (y - self.base) ** 2
        return np.log(self.side * (y - self.base)) if self.side else y

    def inverse(self, z: Array) -> Array:
        if self.squared:
            return self.base + self.side * np.sign(z) * np.sqrt(np.abs(z))
        return self.base + self.side * np.exp(np.minimum(z, 300)) if self.side else z

    def rate(self, y: Array) -> Array:
        """The size of the inverse's derivative, where the response is `y`."""
        gap = np.abs(y - self.base)
        if self.squared:
            return 0.5 / np.maximum(gap, 0.05 * gap.mean() + 1e-150)
        return gap if self.side else np.ones_like(y)


def plain_warps(y: Array) -> list[Warp]:
    return [Warp(), *(Warp(side) for side in (1.0, -1.0) if (side * y).min() > 0)]


def shifted_warp(y: Array, span: Array, squared: bool) -> list[Warp]:
    """The base that brings a margin such as `1 - load / strength` nearest to the orthonormal columns
    `span`, if that is far nearer than the margin itself is."""

    def warp(side: float, log_gap: float) -> Warp:
        return Warp(side, side * ((side * y).min() - np.ptp(y) * np.exp(log_gap)), squared)

    def miss(warp: Warp) -> float:
        z = warp(y)
        return float(np.log(np.linalg.norm((z - span @ (span.T @ z)) * warp.rate(y)) + 1e-300))

    if np.ptp(y) <= 1e-6 * np.abs(y).max():
        return []
    _, side, gap = min((miss(warp(s, g)), s, g) for s in (1.0, -1.0) for g in range(-7, 5))
    found = optimize.minimize_scalar(
        lambda g: np.exp(2 * miss(warp(side, g))),
        bounds=(gap - 1, gap + 1),
        options={"xatol": 1e-9},
    )
    best = warp(side, found.x)
    return (
        [best]
        if miss(best) < min(map(miss, plain_warps(y))) - np.log(10 if squared else 2.5)
        else []
    )
