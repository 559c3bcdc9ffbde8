"""A design on the way, as it was known once the model had run there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.methods.method import Method
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.local_model import LocalModel, least_margins, predict
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.goal import Goal
from rbdo.study.study import Study

WIDEST = 4  # times the tolerance; a wider interval is not steered by, but narrowed
_AS_GOOD_AS_FEASIBLE = 1e-3  # a distance from the limits, over the design's size


@dataclass(frozen=True, eq=False)
class Iterate:
    """`runs` were spent by then. `driven` is the objective as the driver saw it.

    The least `merit` is the best design: the nearest to feasible, then one whose objective is not
    rough, then the best at the bad end of its interval. One from a checkpoint has no `_verdict`.
    """

    inputs: InputsAtDesign
    runs: int
    objective: float
    constraints: list[float]
    driven: float
    merit: tuple[float, bool, float]
    findings: Mapping[Term, VerifiedEstimate]
    _verdict: ConstraintStatus | None

    @classmethod
    def of(cls, verdict: ConstraintStatus, runs: int) -> "Iterate":
        local, goal = verdict.local, verdict.local.goal
        return cls(
            local.inputs,
            runs,
            local.summary.value(goal.objective),
            [local.summary.value(constraint.left) for constraint in goal.constraints],
            local.driven[0],
            _merit(verdict),
            verdict.findings,
            verdict,
        )

    @property
    def is_rough(self) -> bool:
        """Whether its objective is so roughly known that it may look best by luck."""
        return self.merit[1]

    @property
    def is_live(self) -> bool:
        return self._verdict is not None

    def verdict(self, study: Study, method: Method, goal: Goal) -> ConstraintStatus:
        """For one from a checkpoint, its findings on a surrogate that is fitted anew."""
        if self._verdict:
            return self._verdict
        approximation = method.approximate(study, self.inputs, goal.statistics, True)
        prediction = predict(goal, approximation, self.inputs, None)
        findings = {
            s: replace(f, value=replace(f.value, slopes=prediction.estimators[s].value.slopes))
            for s, f in self.findings.items()
        }
        margins = least_margins(goal, method.tolerance)
        return ConstraintStatus(LocalModel(goal, prediction, {}, margins), findings)


def _merit(verdict: ConstraintStatus) -> tuple[float, bool, float]:
    local = verdict.local
    sizes = local.inputs.space.design.sizes(local.inputs.design)
    with np.errstate(all="ignore"):
        excess = np.maximum(verdict.excess - verdict.allowances[1:], 0)
        distance = (excess / (np.abs(local.jacobian[1:]) @ sizes + 1e-300)).sum()
        worst = verdict.summary.value(local.goal.driven[0]) + verdict.errors[1, 0]
    is_rough = bool(verdict.objective_error > WIDEST * verdict.allowances[0])
    return max(distance, _AS_GOOD_AS_FEASIBLE), is_rough, 0.0 if is_rough else worst
