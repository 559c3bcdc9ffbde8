"""Scales on which a response may be simple. A power law is a plane in logarithms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from rbdo.arrays import Array

_PINNED_FLOOR = 1e-6  # an input that is positive by nature may fall this far below every run
_LOG_GAPS = range(-7, 5)  # how far a base may lie from the runs, over their range
_LARGEST_LOG = 300  # its exponential can still be squared
_SOARING = 30  # times its usual size; a margin that reaches this would drown the rest of a fit
_USUAL = 0.75  # the quantile of a response's sizes that counts as usual
_NEAR_THE_BASE = 20  # a run so many times nearer to a square's base than the mean weighs no more
_STEADY = 1e-6  # of its size: a response that varies less leaves too few digits to fit a base to
_SHIFT_GAIN = {False: 2.5, True: 10}  # a fitted base must cut the error by this; a square's by more


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The model's last arguments, as many as it has `floors`, centred and scaled. Those with a
    positive floor are logarithms or reciprocals, which go on as straight lines below it."""

    floors: Array
    reciprocal: bool
    centre: Array
    units: Array

    @classmethod
    def fitted(cls, x: Array, origin: Array, floors: Array, reciprocal: bool) -> "Coordinates":
        plain = cls(floors, reciprocal, np.zeros(len(floors)), np.ones(len(floors)))
        centre = plain(origin[None])[0]
        units = np.sqrt(np.mean((plain(x) - centre) ** 2, axis=0))
        return cls(floors, reciprocal, centre, np.where(units > 0, units, 1.0))

    def __call__(self, x: Array) -> Array:
        found = np.array(x[:, -len(self.floors) :], order="F")
        if (curved := self.floors > 0).any():
            values, floors = found[:, curved], self.floors[curved]
            below = np.minimum(values / floors - 1, 0) if (values < floors).any() else 0.0
            np.maximum(values, floors, out=values)
            found[:, curved] = (
                below / floors - 1 / values if self.reciprocal else below + np.log(values)
            )
        found -= self.centre
        found /= self.units
        return found

    def rates(self, x: Array) -> Array:
        """The derivative of each coordinate by its argument."""
        values = np.where(self.floors > 0, np.maximum(x[:, -len(self.floors) :], self.floors), 1.0)
        return 1 / (values**2 if self.reciprocal else values) / self.units

    def about(self, centre: Array, spreads: Array) -> "Coordinates":
        """The same scales, in which `centre` is 0 and one of the `spreads` further is 1."""
        plain = replace(self, centre=np.zeros(len(centre)), units=np.ones(len(centre)))
        here, further = plain(np.array([centre, centre + spreads]))
        return replace(self, centre=here, units=further - here)


def coordinate_choices(x: Array, origin: Array, pinned: Array) -> list[Coordinates]:
    """Logarithms of the inputs that are positive by nature, of none, and of all positive ones.
    Then reciprocals, in which a deflection or a resistance is nearly a plane."""
    least = x.min(axis=0)
    floors = np.where(pinned, np.maximum(least * _PINNED_FLOOR, 1e-100), least / 2)
    natural, positive = pinned & (least > 0), least > 0
    masks = {m.tobytes(): m for m in (natural, np.zeros_like(pinned), positive)}
    found = [Coordinates.fitted(x, origin, floors * mask, False) for mask in masks.values()]
    if positive.any():
        inverted = natural if natural.any() else positive
        found.append(Coordinates.fitted(x, origin, floors * inverted, True))
    return found


@dataclass(frozen=True)
class OutputTransform:
    """The response itself, or a power of `side * (y - base)`: 0 stands for the logarithm, 2 suits a
    resultant, and -1 a response with a pole."""

    power: int = 1
    side: float = 1.0
    base: float = 0.0

    def __call__(self, y: Array) -> Array:
        gap = self.side * (y - self.base)
        return gap**self.power if self.power else np.log(gap)

    def suits(self, y: Array) -> bool:
        """Whether it can be inverted at all of these values."""
        gap = self.side * (y - self.base)
        return bool(self.power == 1 or (gap if self.power < 0 else gap > 0).all())

    def inverse(self, z: Array) -> Array:
        if self.power == 1:
            return z
        if self.power == 0:
            return self.base + self.side * np.exp(np.minimum(z, _LARGEST_LOG))
        return self.base + self.side * np.sign(z) * (np.abs(z) + 1e-100) ** (1 / self.power)

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`."""
        if self.power == 0:
            return self.side * np.exp(np.minimum(z, _LARGEST_LOG))
        return self.side * (np.abs(z) + 1e-100) ** (1 / self.power - 1) / self.power

    def rate(self, y: Array) -> Array:
        """The size of the inverse's derivative, where the response is `y`."""
        gap = np.abs(y - self.base)
        if self.power == 2:  # it is endless at the base, where no error is
            return 0.5 / np.maximum(gap, gap.mean() / _NEAR_THE_BASE + 1e-150)
        return gap ** (1 - self.power)


@dataclass(frozen=True)
class SignedLog(OutputTransform):
    """A logarithm for either sign, which is straight within `base` of zero."""

    power: int = 0

    def __call__(self, y: Array) -> Array:
        return np.arcsinh(y / self.base)

    def suits(self, y: Array) -> bool:
        return True

    def inverse(self, z: Array) -> Array:
        return self.base * np.sinh(np.clip(z, -_LARGEST_LOG, _LARGEST_LOG))

    def slope(self, z: Array) -> Array:
        return self.base * np.cosh(np.minimum(np.abs(z), _LARGEST_LOG))

    def rate(self, y: Array) -> Array:
        return np.hypot(y, self.base)


def plain_transforms(y: Array) -> list[OutputTransform]:
    logs: list[OutputTransform] = [
        OutputTransform(0, side) for side in (1.0, -1.0) if (side * y).min() > 0
    ]
    sizes = np.abs(y)
    if y.min() < 0 < y.max() and sizes.max() > _SOARING * (usual := np.quantile(sizes, _USUAL)) > 0:
        logs = [SignedLog(base=usual / ratio) for ratio in (1, _SOARING)]
    return [OutputTransform(), *logs]


def shifted_transform(y: Array, span: Array, squared: bool) -> list[OutputTransform]:
    """The base that brings a margin such as `1 - load / strength` nearest to the orthonormal columns
    `span`, if that is far nearer than the margin itself is."""

    def transform(side: float, log_gap: float) -> OutputTransform:
        return OutputTransform(
            2 * squared, side, side * ((side * y).min() - np.ptp(y) * np.exp(log_gap))
        )

    def miss(transform: OutputTransform) -> float:
        z = transform(y)
        return float(np.log(np.linalg.norm((z - span @ (span.T @ z)) * transform.rate(y)) + 1e-300))

    if np.ptp(y) <= _STEADY * np.abs(y).max():
        return []
    _, side, gap = min((miss(transform(s, g)), s, g) for s in (1.0, -1.0) for g in _LOG_GAPS)
    found = optimize.minimize_scalar(
        lambda g: np.exp(2 * miss(transform(side, g))),
        bounds=(gap - 1, gap + 1),
        options={"xatol": 1e-9},
    )
    best = transform(side, found.x)
    to_beat = min(map(miss, plain_transforms(y))) - np.log(_SHIFT_GAIN[squared])
    return [best] if miss(best) < to_beat else []
