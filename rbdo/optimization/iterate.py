"""A design on the way, as it was known once the model had run there."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.loop.codec import TRANSIENT
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.merit import Merit
from rbdo.problem.inputs_at_design import InputsAtDesign

WIDEST = 4
"""Times the tolerance. A wider interval is not steered by, but narrowed."""
_AS_GOOD_AS_FEASIBLE = 1e-3  # a distance from the limits, over the design's size


@dataclass(frozen=True, eq=False)
class Iterate:
    """`runs` were spent by then. `driven` is the objective as the driver saw it.

    Its `merit` takes the objective at the bad end of its interval.
    """

    inputs: InputsAtDesign
    runs: int
    objective: float
    constraints: list[float]
    driven: float
    merit: Merit
    estimates: Mapping[Term, VerifiedEstimate]
    status: ConstraintStatus | None = field(default=None, metadata=TRANSIENT)

    @classmethod
    def of(cls, status: ConstraintStatus, runs: int) -> "Iterate":
        local, goal, value = status.local, status.local.goal, status.local.summary.value
        sizes = local.inputs.space.design.sizes(local.inputs.design)
        with np.errstate(all="ignore"):
            excess = status.excess - status.allowances[1:]
            worst = status.summary.value(goal.driven[0]) + status.errors[1, 0]
        scales = np.abs(local.jacobian[1:]) @ sizes + 1e-300
        is_rough = bool(status.objective_error > WIDEST * status.allowances[0])
        return cls(
            local.inputs,
            runs,
            local.summary.value(goal.stated[0]),
            [value(goal.constraints[k].left) for k in goal.worst_copies(value)],
            local.driven[0],
            Merit.of(worst, excess, scales, is_rough, _AS_GOOD_AS_FEASIBLE),
            status.estimates,
            status,
        )
