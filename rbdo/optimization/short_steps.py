"""A step for a goal whose worst cases move with the design.

A driver sees each case held, and so may step out from under a peak that follows it. The step is
therefore made in parts, on the surrogate, each as long as the held cases stay nearly the worst.
"""

import numpy as np

from rbdo.arrays import Array
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.subproblem import Driver, Step, best_step, rough_optimum
from rbdo.optimization.worst_case import FollowedCases

_MOST_PARTS = 12
_SHORTEST = 0.01  # of the box
_OF_THE_GAIN, _OF_THE_CHANGE = 0.5, 0.2  # what a move of the cases may take back
_SHRINK, _GROWTH = 0.4, 1.5


def step_over_cases(local: LocalModel, box: tuple[Array, Array], driver: Driver) -> Step:
    """As `best_step`."""
    if not (local.goal.cases and (box[0] < box[1]).any()):
        return best_step(local, box, driver)
    widths, share = box[1] - box[0], 1.0

    def part() -> tuple[Array, Array]:
        ends = np.clip(local.inputs.design + np.outer([-share, share], widths), *box)
        return ends[0], ends[1]

    for _ in range(_MOST_PARTS):
        there = local.at(rough_optimum(local, inner := part(), driver))
        length = np.max(np.abs(there.inputs.design - local.inputs.design) / (widths + 1e-300))
        if not _holds(local, there):
            if (share := _SHRINK * length) < _SHORTEST:
                break
            continue
        if _unfollowed(there).any():  # the search must first take up another case
            return Step(there, not there.violations.any(), False)
        is_cut = (np.isclose(there.inputs.design, inner) & (np.array(inner) != box)).any()
        local, share = there, min(_GROWTH * share, 1.0) if is_cut else share
        if not is_cut:
            break
    step = best_step(local, part(), driver)
    is_worse = step.local.driven[0] + _unfollowed(step.local)[0] > local.driven[0]
    return Step(local, True, True) if is_worse and not local.violations.any() else step


def _unfollowed(local: LocalModel) -> Array:
    """How far a peak with no case tops the objective's cases, and each limit."""
    goal, found = local.goal, np.zeros(len(local.driven))
    for row, peak in FollowedCases.of(
        goal.cases, goal.levels, local.prediction
    ).needing_a_case.items():
        found[row] = min(peak.above, peak.height) if row else peak.above
    return np.maximum(found, 0)


def _holds(here: LocalModel, there: LocalModel) -> bool:
    """Whether the goal with its cases held foretold the step well enough."""
    unfollowed = _unfollowed(there)
    if all(map(np.array_equal, here.cases, there.cases)) and not unfollowed.any():
        return True
    summary = here.near(there.inputs, here.goal.statistics)
    held = np.array([*map(summary.value, here.goal.driven)]) + np.append(0, here.back_offs)
    rise = there.driven + unfollowed - held - here.noise
    possible = np.abs(here.jacobian) @ np.abs(there.inputs.design - here.inputs.design)
    gain = possible[0] if here.violations.any() else here.driven[0] - held[0]
    is_off = (rise > _OF_THE_CHANGE * possible)[1:] & (there.violations + unfollowed[1:] > 0)
    return bool(rise[0] <= _OF_THE_GAIN * max(gain, 0) and not is_off.any())
