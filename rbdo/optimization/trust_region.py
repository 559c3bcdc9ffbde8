"""The trust region: the box of designs in which a surrogate is believed.

Each variable has a move limit of its own, which grows while predictions hold and shrinks where they
fail or the variable turns back, as in the successive response surface method (Stander and Craig,
2002).
"""

from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.optimization.local_model import LocalModel, StepRecord
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.distance import offset_rates

_PROJECTION = 0.2, 0.01  # standard deviations and of a size: so short that the same runs verify it
_AT_THE_EDGE = 0.98
_HALVINGS = 30


@dataclass(frozen=True)
class TrustRegionSettings:
    """A prediction's error is a share of the change that its step could have made."""

    first_deviations: float = 3
    """The initial design reaches about so far."""
    first_shares: tuple[float, float, float] = (0.05, 0.15, 0.25)
    """Of a variable's size: the least, that of a direct variable, and the most."""
    exact: float = 0.01
    good: float = 0.15
    poor: float = 0.4
    growth_if_good: float = 2.0
    growth: float = 1.3
    turn: float = -0.04
    """The product of two steps, over the widths, below which a variable has turned back."""
    blamed: float = 0.1
    """A variable shares in a limit's error if it made so much of that limit's change."""
    lost: float = 1.5
    """An index that falls so far below both its limit and its prediction was predicted poorly."""
    much_worse: float = 10
    """A step that makes the violation so many times larger is taken back."""


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """Half-widths for each design variable: now, and at the start. `last_step` is over them."""

    widths: Array
    first_widths: Array
    last_step: Array

    @classmethod
    def first(cls, start: InputsAtDesign, settings: TrustRegionSettings) -> "TrustRegion":
        least, direct, most = np.outer(
            settings.first_shares, start.space.design.sizes(start.design)
        )
        rates = offset_rates(start)
        reach = np.clip(settings.first_deviations / np.maximum(rates, 1e-300), least, most)
        widths = np.where(rates > 0, reach, direct)
        return cls(widths, widths, np.zeros(len(rates)))

    def fitting_a_projection(self, inputs: InputsAtDesign) -> "TrustRegion":
        return replace(self, widths=np.maximum(self.widths, projection_widths(inputs) / 2))

    def box(self, inputs: InputsAtDesign) -> tuple[Array, Array]:
        """The region about a design, less any part where a distribution would be invalid.

        It holds the discrete variables, which no driver may move.
        """
        return valid_box(inputs, self.widths * ~inputs.space.design.is_discrete)

    def reached(self, inputs: InputsAtDesign, end: Array) -> Array:
        """Which variables a step from a design took to an edge that is not one of their bounds."""
        design, start = inputs.space.design, inputs.design
        inside = (design.lower < end) & (end < design.upper)
        next_value = design.gaps(end) * (end != start)  # the edge may lie short of that
        return inside & (np.abs(end - start) + next_value > _AT_THE_EDGE * self.widths)

    def judged(
        self,
        origin: StepRecord,
        predicted: StepRecord,
        actual: LocalModel,
        settings: TrustRegionSettings,
    ) -> tuple["TrustRegion", bool]:
        """The region after a step, by how well that was predicted, and whether to keep the step."""
        by_variable, is_tested, of_objective = _prediction_errors(
            origin, predicted, actual, settings
        )
        before = origin.violations.sum() + settings.much_worse * actual.slacks.sum()
        is_poor = by_variable > settings.poor
        if actual.violations.sum() > settings.much_worse * before and is_poor.any():
            return self.shrunk(is_poor), False
        design, start, end = origin.inputs.space.design, origin.inputs.design, actual.inputs.design
        gain, loss = origin.driven[0] - predicted.driven[0], actual.driven[0] - origin.driven[0]
        if 0 < gain < loss - actual.noise[0] and not origin.violations.any():
            return self.shrunk(np.abs(end - start) > settings.blamed * self.widths), False
        region = replace(self, widths=np.maximum(self.widths, design.gaps(start)))
        step, errors = (end - start) / region.widths, np.maximum(by_variable, of_objective)
        growth = np.where(errors < settings.good, settings.growth_if_good, settings.growth)
        is_exact = (errors < settings.exact) & is_tested
        growth[is_exact] = settings.growth_if_good**2
        halved = is_poor | ((step * self.last_step < settings.turn) & ~is_exact)
        factors = np.where(halved, 0.5, np.where(region.reached(origin.inputs, end), growth, 1.0))
        widths = np.minimum(region.widths * factors, design.sizes(end) / 2)
        return replace(self, widths=widths, last_step=step), True

    def outgrown(self, noise: float, inputs: InputsAtDesign) -> "TrustRegion":
        """Wide enough to show a change of the objective, of which the share `noise` is unknown.

        Near an optimum a change goes with the square of the step. In a smaller region any design
        would pass for converged.
        """
        least = np.sqrt(noise) * inputs.space.design.sizes(inputs.design)
        return replace(self, widths=np.maximum(self.widths, np.minimum(least, self.first_widths)))

    def widened(
        self, inputs: InputsAtDesign, end: Array, settings: TrustRegionSettings
    ) -> "TrustRegion | None":
        """With more room for variables that keep pressing the same way. None if there are none."""
        pressing = self.reached(inputs, end) & ((end - inputs.design) * self.last_step > 0)
        widest = settings.first_shares[-1] * inputs.space.design.sizes(end)
        wider = np.minimum(settings.growth_if_good**2 * self.widths, widest)
        pressing &= wider > settings.growth * self.widths
        return (
            replace(self, widths=np.where(pressing, wider, self.widths)) if pressing.any() else None
        )

    def shrunk(self, which: Array | bool = True) -> "TrustRegion":
        return replace(self, widths=self.widths / (1 + which), last_step=np.zeros(len(self.widths)))


def _prediction_errors(
    origin: StepRecord, predicted: StepRecord, actual: LocalModel, settings: TrustRegionSettings
) -> tuple[Array, Array, float]:
    """Of a step: the worst among the near limits that each variable moved, whether it moved any, and
    the objective's."""
    expected, found = predicted.driven, actual.driven
    slopes = np.maximum(np.abs(origin.jacobian), np.abs(actual.jacobian))
    parts = slopes * np.abs(actual.inputs.design - origin.inputs.design)
    possible = parts.sum(axis=1)
    errors = np.maximum(np.abs(found - expected) - actual.noise, 0)
    shares = np.nan_to_num(errors / (possible + 1e-300), nan=np.inf)
    matters = np.maximum(expected, found)[1:] > -settings.poor * possible[1:]
    is_index = np.array([c.level is not None for c in actual.goal.constraints], dtype=bool)
    shares[1:][is_index & (np.minimum(found, errors)[1:] > settings.lost)] = np.inf
    shares[1:][errors[1:] <= settings.much_worse * actual.slacks] = 0.0
    is_blamed = (parts >= settings.blamed * parts.max(axis=1, keepdims=True))[1:] & matters[:, None]
    worst = np.where(is_blamed, shares[1:, None], 0.0).max(axis=0, initial=0.0)
    return worst, is_blamed.any(axis=0), float(shares[0])


def projection_widths(inputs: InputsAtDesign) -> Array:
    """How far each variable may move, onto the limits, and still count as converged."""
    (deviations, share), design = _PROJECTION, inputs.space.design
    by_scatter = deviations / np.maximum(offset_rates(inputs), 1e-300)
    return np.minimum(by_scatter, share * design.sizes(inputs.design)) * ~design.is_discrete


def is_projection(start: InputsAtDesign, end: InputsAtDesign) -> bool:
    return bool((np.abs(end.design - start.design) <= projection_widths(start)).all())


def valid_box(inputs: InputsAtDesign, widths: Array) -> tuple[Array, Array]:
    design = inputs.space.design
    ends = np.clip(inputs.design + np.outer([-1, 1], widths), design.lower, design.upper)
    for end in (end for end in ends if not _is_valid(inputs, end)):
        for k in range(len(end)):
            for _ in range(_HALVINGS):
                if _is_valid(inputs, np.where(np.arange(len(end)) == k, end, inputs.design)):
                    break
                end[k] = (end[k] + inputs.design[k]) / 2
    return ends[0], ends[1]


def _is_valid(inputs: InputsAtDesign, design: Array) -> bool:
    try:
        InputsAtDesign(inputs.space, design)
    except ProblemError:
        return False
    return True
