"""A function of the inputs with constants of its own, which a trend may use as one of its terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from rbdo.arrays import Array


@dataclass(frozen=True, eq=False)
class Feature(ABC):
    """`t` (n, inputs) are coordinates."""

    @abstractmethod
    def __call__(self, t: Array) -> Array: ...

    @abstractmethod
    def slopes(self, t: Array) -> Array:
        """Its gradient at each row."""

    @abstractmethod
    def refitted(self, t: Array, y: Array) -> "Feature":
        """To other runs, starting from its own constants."""
