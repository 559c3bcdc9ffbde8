"""For a method with no surrogate to re-express: its value and gradient, as a plane in the design."""

from dataclasses import dataclass
from functools import cached_property

from rbdo.arrays import Array
from rbdo.estimators.value import Estimator, FormulaEstimator, Value
from rbdo.problem.inputs_at_design import InputsAtDesign

REACH = 0.01
"""How far, in standard deviations, such a plane serves in place of a new analysis."""


def linearised(value: Value, anchor: InputsAtDesign, inputs: InputsAtDesign) -> Estimator:
    """The estimator near `inputs` of a value that was estimated at `anchor`."""
    return FormulaEstimator(_Plane(value, anchor), inputs)


@dataclass(frozen=True)
class _Plane:
    value: Value
    anchor: InputsAtDesign

    @cached_property
    def gradient(self) -> Array:
        return self.anchor.by_design(self.value.slopes(self.anchor.moving))

    def __call__(self, inputs: InputsAtDesign) -> Value:
        slopes = inputs.no_slopes()
        slopes.fixed[: len(self.gradient)] = self.gradient
        change = float(self.gradient @ (inputs.design - self.anchor.design))
        return Value(self.value.value + change, lambda columns: slopes)
