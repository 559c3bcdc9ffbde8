"""Statistics as a function of the design, for an optimizer that the user drives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.tails import Effort
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import Term
from rbdo.methods.method import Method
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.strategies.fixed_design import estimated
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study
from rbdo.study.summary import Summary
from rbdo.verification.fresh_runs import Evidence

_EFFORT = Effort(size=2048)


@dataclass(frozen=True)
class _Patch:
    approximation: Approximation
    estimators: dict[Term, Estimator]


class Follower:
    """Builds an approximation where none covers the design, and else reuses the first that does.

    So a design always has the same value, and the gradient is that value's true derivative.
    """

    def __init__(self, study: Study, method: Method) -> None:
        method.require_affordable(study.problem)
        study.evaluator.budget = method.max_runs
        self.study = study
        self.method = method
        self.evidence = Evidence()
        self.levels: Mapping[Term, float] = {}
        self._patches: list[_Patch] = []

    def approximate(self, inputs: InputsAtDesign, statistics: list[Term]) -> Approximation:
        try:
            found = estimated(
                self.study, self.method, inputs, statistics, self.levels, self.evidence
            )
            estimators = {s: found.follow(s, inputs, _EFFORT) for s in statistics}
            for estimator in estimators.values():
                estimator.at(inputs)
        except OutOfRuns:
            raise ProblemError(f"{self.method!r} has used up max_runs. Raise it.") from None
        for warning in found.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        self._patches.append(_Patch(found, estimators))
        return found

    def summary(self, design: Array, statistics: Sequence[Term]) -> Summary:
        inputs = self.study.inputs_at(design)
        for patch in self._patches:
            if patch.estimators.keys() >= set(statistics) and patch.approximation.covers(inputs):
                break
        else:
            self.approximate(inputs, list(statistics))
            patch = self._patches[-1]
        return Summary(inputs, {s: patch.estimators[s].at(inputs) for s in statistics})
