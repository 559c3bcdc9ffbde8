"""The trust region: the box of designs in which a surrogate is believed."""

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.optimization.local_model import LocalModel, StepRecord
from rbdo.problem.inputs_at_design import InputsAtDesign

_GOOD, _POOR = 0.15, 0.4  # errors of a step's prediction, as shares of the change it could make
_FIRST_DEVIATIONS = 3  # the first runs reach about so far
_FIRST_SHARES = 0.05, 0.15, 0.25  # of a variable's size: least, for a direct variable, and most
_GROWTH = {True: 2.0, False: 1.3}  # by whether the prediction was good
_NUDGE_DEVIATIONS, _NUDGE_SHARE = 0.2, 0.01  # a move so small that the same runs confirm it
_AT_THE_EDGE = 0.98
_TURN = -0.04  # two steps of a fifth of the width each, in opposite directions
_MUCH_WORSE = 10
_HALVINGS = 30


class TrustRegion:
    """Half-widths for each design variable. They grow while predictions hold, and shrink where they
    fail or a variable turns back."""

    not_carried = ("design",)

    def __init__(self, start: InputsAtDesign) -> None:
        self.design = start.space.design
        least, direct, most = np.outer(_FIRST_SHARES, self.design.sizes(start.design))
        rates = _deviations_per_unit(start)
        reach = np.clip(_FIRST_DEVIATIONS / np.maximum(rates, 1e-300), least, most)
        self.widths = self._first = np.where(rates > 0, reach, direct)
        self._previous = np.zeros(len(rates))

    def box(self, inputs: InputsAtDesign) -> tuple[Array, Array]:
        """The region about a design, less any part where a distribution would be invalid.

        It holds the discrete variables, which no driver may move.
        """
        self.widths = np.maximum(self.widths, nudge_widths(inputs) / 2)
        return valid_box(inputs, self.widths * ~self.design.is_discrete)

    def reached(self, start: Array, end: Array) -> Array:
        """Which variables a step took to an edge that is not one of their bounds."""
        inside = (self.design.lower < end) & (end < self.design.upper)
        next_value = self.design.gaps(end) * (end != start)  # the edge may lie short of that
        return inside & (np.abs(end - start) + next_value > _AT_THE_EDGE * self.widths)

    def judge(self, start: StepRecord, predicted: StepRecord, actual: LocalModel) -> bool:
        """Resize by how far the prediction for a step missed. Returns whether to keep the step."""
        constraint_miss, objective_miss = _misses(start, predicted, actual)
        before = start.violations.sum() + _MUCH_WORSE * actual.slacks.sum()
        if actual.violations.sum() > _MUCH_WORSE * before and constraint_miss > _POOR:
            self.shrink()
            return False
        ends = start.inputs.design, actual.inputs.design
        self.widths = np.maximum(self.widths, self.design.gaps(ends[0]))
        step = (ends[1] - ends[0]) / self.widths
        growth = _GROWTH[max(constraint_miss, objective_miss) < _GOOD]
        halved = (step * self._previous < _TURN) | (constraint_miss > _POOR)
        factors = np.where(halved, 0.5, np.where(self.reached(*ends), growth, 1.0))
        self._previous = step
        self.widths = np.minimum(self.widths * factors, self.design.sizes(ends[1]) / 2)
        return True

    def widen(self, start: Array, end: Array) -> bool:
        """Give more room to variables that keep pressing the same way. Returns whether any got it."""
        pressing = self.reached(start, end) & ((end - start) * self._previous > 0)
        widest = _FIRST_SHARES[-1] * self.design.sizes(end)
        wider = np.minimum(_GROWTH[True] ** 2 * self.widths, widest)
        pressing &= wider > _GROWTH[False] * self.widths
        self.widths = np.where(pressing, wider, self.widths)
        return bool(pressing.any())

    def outgrow(self, noise: float, design: Array) -> None:
        """Stay wide enough to show a change of the objective, of which the share `noise` is unknown.

        Near an optimum a change goes with the square of the step. In a smaller region any design
        would pass for settled.
        """
        least = np.sqrt(noise) * self.design.sizes(design)
        self.widths = np.maximum(self.widths, np.minimum(least, self._first))

    def shrink(self) -> None:
        self.widths = self.widths / 2
        self._previous = np.zeros(len(self.widths))


def _misses(start: StepRecord, predicted: StepRecord, actual: LocalModel) -> tuple[float, float]:
    """How far a step's prediction was off, for the constraints that matter and for the objective,
    as shares of the change that the step could have made."""
    expected, found = predicted.driven, actual.driven
    slopes = np.maximum(np.abs(start.jacobian), np.abs(actual.jacobian))
    possible = slopes @ np.abs(actual.inputs.design - start.inputs.design)
    shares = np.nan_to_num(np.abs(found - expected) / (possible + 1e-300), nan=np.inf)
    matters = np.maximum(expected, found)[1:] > -_POOR * possible[1:]
    matters &= np.abs(found - expected)[1:] > _MUCH_WORSE * actual.slacks
    return float(shares[1:][matters].max(initial=0.0)), float(shares[0])


def nudge_widths(inputs: InputsAtDesign) -> Array:
    """How far each variable may move and still count as settled."""
    sizes, rates = inputs.space.design.sizes(inputs.design), _deviations_per_unit(inputs)
    widths = np.minimum(_NUDGE_DEVIATIONS / np.maximum(rates, 1e-300), _NUDGE_SHARE * sizes)
    return widths * ~inputs.space.design.is_discrete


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


def _deviations_per_unit(inputs: InputsAtDesign) -> Array:
    """How many standard deviations each design variable moves the input that it moves most."""
    speeds = inputs.margins.velocities(np.array([[-1.0], [1.0]]) * np.ones(inputs.count))
    shifts = np.abs(np.einsum("sik,ikm->sim", speeds, inputs.natural_by_design)).mean(axis=0)
    return (shifts / inputs.margins.spread[:, None]).max(axis=0)


def _is_valid(inputs: InputsAtDesign, design: Array) -> bool:
    try:
        InputsAtDesign(inputs.space, design)
    except ProblemError:
        return False
    return True
