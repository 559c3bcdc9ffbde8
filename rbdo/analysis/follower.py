"""Statistics as a function of the design, for an optimizer that the user drives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rbdo.analysis.hold import estimated
from rbdo.arrays import Array
from rbdo.confirmation.evidence import Evidence
from rbdo.errors import OutOfRuns, ProblemError
from rbdo.estimators.tails import Effort
from rbdo.estimators.value import Track
from rbdo.formulas.terms import Term
from rbdo.methods.method import Method
from rbdo.problem.state import State
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study
from rbdo.study.summary import Summary

_EFFORT = Effort(size=2048)


@dataclass(frozen=True)
class _Patch:
    approximation: Approximation
    tracks: dict[Term, Track]


class Follower:
    """Builds an approximation where none covers the design, and else reuses the first that does.

    So a design always has the same value, and the gradient is that value's true derivative.
    """

    def __init__(self, study: Study, method: Method) -> None:
        method.require_affordable(study.problem)
        study.runner.budget = method.max_runs
        self.study = study
        self.method = method
        self.evidence = Evidence()
        self.levels: Mapping[Term, float] = {}
        self._patches: list[_Patch] = []

    def approximate(self, state: State, statistics: list[Term]) -> Approximation:
        try:
            found = estimated(
                self.study, self.method, state, statistics, self.levels, self.evidence
            )
            tracks = {s: found.follow(s, state, _EFFORT) for s in statistics}
            for track in tracks.values():
                track.at(state)
        except OutOfRuns:
            raise ProblemError(f"{self.method!r} has used up max_runs. Raise it.") from None
        for warning in found.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        self._patches.append(_Patch(found, tracks))
        return found

    def summary(self, design: Array, statistics: Sequence[Term]) -> Summary:
        state = self.study.state(design)
        for patch in self._patches:
            if patch.tracks.keys() >= set(statistics) and patch.approximation.covers(state):
                break
        else:
            self.approximate(state, list(statistics))
            patch = self._patches[-1]
        return Summary(state, {s: patch.tracks[s].at(state) for s in statistics})
