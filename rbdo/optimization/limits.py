"""Move limits: the subregion in which a stand-in is believed."""

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.optimization.local import LocalModel
from rbdo.problem.state import State

GOOD, POOR = 0.15, 0.4


class MoveLimits:
    """Half-widths for each design variable. They start at three standard deviations of the inputs
    that it moves, grow while predictions hold, and shrink where they fail or a variable turns back.
    """

    def __init__(self, start: State) -> None:
        self.design = start.space.design
        sizes = self.design.sizes(start.design)
        rates = _deviations_per_unit(start)
        reach = np.clip(3 / np.maximum(rates, 1e-300), sizes / 20, sizes / 4)
        self.widths = np.where(rates > 0, reach, 0.15 * sizes)
        self._previous = np.zeros(len(sizes))

    def box(self, state: State) -> tuple[Array, Array]:
        """The subregion about a design, less any part where a distribution would be invalid."""
        ends = np.clip(
            state.design + np.outer([-1, 1], self.widths), self.design.lower, self.design.upper
        )
        for end in ends:
            if _is_valid(state, end):
                continue
            for k in range(len(end)):
                for _ in range(30):
                    if _is_valid(state, np.where(np.arange(len(end)) == k, end, state.design)):
                        break
                    end[k] = (end[k] + state.design[k]) / 2
        return ends[0], ends[1]

    def reached(self, start: Array, end: Array) -> Array:
        """Which variables a step took to a move limit that is not one of their bounds."""
        inside = (self.design.lower < end) & (end < self.design.upper)
        return inside & (np.abs(end - start) > 0.98 * self.widths)

    def adapt(
        self, start: Array, end: Array, constraint_miss: float, objective_miss: float
    ) -> None:
        """Resize after a step, by how far the predictions for it missed."""
        step = (end - start) / self.widths
        turned = step * self._previous < -0.04
        growth = 2.0 if max(constraint_miss, objective_miss) < GOOD else 1.3
        factors = np.where(turned, 0.5, np.where(self.reached(start, end), growth, 1.0))
        if constraint_miss > POOR:
            factors = np.minimum(factors, 0.5)
        self._previous = step
        self.widths = np.minimum(self.widths * factors, self.design.sizes(end) / 2)

    def widen(self, start: Array, end: Array) -> bool:
        """Give more room to variables that keep pressing the same way. Returns whether any got it."""
        pressing = self.reached(start, end) & ((end - start) * self._previous > 0)
        wider = np.minimum(4 * self.widths, self.design.sizes(end) / 4)
        pressing &= wider > 1.5 * self.widths
        self.widths = np.where(pressing, wider, self.widths)
        return bool(pressing.any())

    def shrink(self) -> None:
        self.widths = self.widths / 2
        self._previous = np.zeros(len(self.widths))


def misses(start: LocalModel, predicted: LocalModel, actual: LocalModel) -> tuple[float, float]:
    """How far a step's prediction was off, for the constraints that matter and for the objective,
    as shares of the change that the step could have made."""
    expected, found = predicted.driven, actual.driven
    slopes = np.maximum(np.abs(start.jacobian), np.abs(actual.jacobian))
    possible = slopes @ np.abs(actual.state.design - start.state.design)
    shares = np.nan_to_num(np.abs(found - expected) / (possible + 1e-300), nan=np.inf)
    matters = np.maximum(expected, found)[1:] > -0.3 * possible[1:]
    matters &= np.abs(found - expected)[1:] > 10 * actual.slacks
    return float(shares[1:][matters].max(initial=0.0)), float(shares[0])


def nudge_box(state: State) -> tuple[Array, Array]:
    """Designs so near that a check of this one holds for them: a tenth of a standard deviation."""
    design, rates = state.space.design, _deviations_per_unit(state)
    widths = np.minimum(0.1 / np.maximum(rates, 1e-300), 0.004 * design.sizes(state.design))
    ends = np.clip(state.design + np.outer([-1, 1], widths), design.lower, design.upper)
    return ends[0], ends[1]


def _deviations_per_unit(state: State) -> Array:
    """How many standard deviations each design variable moves the input that it moves most."""
    speeds = state.margins.velocities(np.array([[-1.0], [1.0]]) * np.ones(state.count))
    shifts = np.abs(np.einsum("sik,ikm->sim", speeds, state.natural_by_design)).mean(axis=0)
    return (shifts / state.margins.spread[:, None]).max(axis=0)


def _is_valid(state: State, design: Array) -> bool:
    try:
        State(state.space, design)
    except ProblemError:
        return False
    return True
