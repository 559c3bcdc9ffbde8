"""For a method with no surrogate to re-express: its value and gradient, as a plane in the design."""

from dataclasses import dataclass
from functools import cached_property

from rbdo.arrays import Array
from rbdo.estimators.value import FormulaTrack, Track, Value
from rbdo.problem.state import State

REACH = 0.01
"""How far, in standard deviations, such a plane serves in place of a new analysis."""


def linearised(value: Value, anchor: State, state: State) -> Track:
    """The track near `state` of a value that was estimated at `anchor`."""
    return FormulaTrack(_Plane(value, anchor), state)


@dataclass(frozen=True)
class _Plane:
    value: Value
    anchor: State

    @cached_property
    def gradient(self) -> Array:
        return self.anchor.by_design(self.value.slopes(self.anchor.moving))

    def __call__(self, state: State) -> Value:
        slopes = state.no_slopes()
        slopes.fixed[: len(self.gradient)] = self.gradient
        change = float(self.gradient @ (state.design - self.anchor.design))
        return Value(self.value.value + change, lambda columns: slopes)
