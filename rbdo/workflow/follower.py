"""Statistics as a function of the design, for an optimizer that the user drives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.effort import Effort
from rbdo.estimators.value import Estimator, Value
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.summary import Summary
from rbdo.workflow.fixed_design import Estimated, estimated
from rbdo.workflow.session import Session

_EFFORT = Effort(size=2048)


@dataclass(frozen=True)
class _Patch:
    approximation: Approximation
    estimators: dict[Term, Estimator]


class Follower:
    """Builds an approximation where none covers the design, and else reuses the first that does.

    So a design always has the same value, and the gradient is that value's true derivative.
    """

    def __init__(self, session: Session) -> None:
        self.session, self.study = session, session.study
        self.limits: Mapping[Term, float] = {}
        self._patches: list[_Patch] = []

    def estimate(
        self, inputs: InputsAtDesign, statistics: list[Term]
    ) -> tuple[Mapping[Term, Value], bool]:
        """The statistics at a design, and whether they are all trusted."""
        found = self._add_patch(inputs, statistics)
        return found.values, found.trusted.issuperset(statistics)

    def _add_patch(self, inputs: InputsAtDesign, statistics: list[Term]) -> Estimated:
        try:
            found = estimated(self.session, inputs, statistics, self.limits)
            estimators = {s: found.approximation.follow(s, inputs, _EFFORT) for s in statistics}
            for estimator in estimators.values():
                estimator.at(inputs)
        except OutOfRuns:
            raise ProblemError(f"{self.session.method!r} has used up max_runs. Raise it.") from None
        for warning in (*found.warnings, *found.approximation.warnings):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        self._patches.append(_Patch(found.approximation, estimators))
        return found

    def summary(self, design: Array, statistics: Sequence[Term]) -> Summary:
        inputs = self.study.inputs_at(design)
        for patch in self._patches:
            if patch.estimators.keys() >= set(statistics) and patch.approximation.covers(inputs):
                break
        else:
            self._add_patch(inputs, list(statistics))
            patch = self._patches[-1]
        return Summary(inputs, {s: patch.estimators[s].at(inputs) for s in statistics})
