"""Runs all over the intervals, so that the worst case on the surrogate is the model's too.

A design is *covered* once runs near it lie all over the range, and at each *contender*: a place
where the formula's upper confidence bound tops its worst case.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import distance

from rbdo.acquisition.initial_design import InitialDesign, NoInitialDesign
from rbdo.acquisition.rule import NARROW, AcquisitionRule, Batch, Request
from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.verified import Doubt
from rbdo.formulas.terms import Term
from rbdo.loop.parts import Parts
from rbdo.optimization.worst_case import FollowedCases, spread_places
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.study.cases import Case, places_of, values_of
from rbdo.study.distance import design_distance
from rbdo.study.study import Study
from rbdo.verification.verifier import Evidence, Verifier

_UNSETTLED = (
    "The surrogate stays unsure in parts of the intervals, so a worse case may lie there. Narrow "
    "the intervals, or split one and study each part."
)


@dataclass(frozen=True)
class Visit:
    """A run that is due at some `values` of the intervals, for the sake of some `formulas`."""

    values: Array
    formulas: Sequence[Term]


@dataclass(frozen=True)
class Covering:
    """Lengths are shares of the intervals. Counts are a base, and so many more for each interval."""

    cases: Sequence[Case]
    levels: Mapping[Term, float]
    inside: tuple[int, int] = (3, 4)
    """Runs inside the range, beside its corners."""
    most_corners: int = 8
    most_runs: tuple[int, int] = (16, 16)
    """With the contenders, at one design."""
    apart: float = 0.02
    """A contender gets no run so near an earlier one."""
    at_once: int = 3
    near: float = 1.0
    """Standard deviations. Runs for a design further away do not cover this one."""

    def applied(self, parts: Parts) -> Parts:
        if isinstance(parts.initial_design, NoInitialDesign):
            initial: InitialDesign = parts.initial_design
        else:
            initial = _AcrossIntervals(parts.initial_design)
        return replace(
            parts,
            verifier=_InEachCase(self, parts.verifier),
            acquisition=(_CoverFirst(self, parts.acquisition),),
            initial_design=initial,
        )

    def followed(self, whole: Prediction) -> FollowedCases:
        return FollowedCases.of(self.cases, self.levels, whole)

    def due(self, whole: Prediction, probes: Array) -> list[Visit]:
        """Those that cover the range or, after them, some contenders. It holds for the whole round."""
        if Covering not in whole.memo:
            visited = self._visited(whole, probes)
            found = self._uncovered(whole, visited) if whole.fitted else []
            spare = self._count(self.most_runs, whole) - len(visited)
            if whole.fitted and not found:
                found = [*self.contenders(whole, visited)]
                whole.memo[_UNSETTLED] = bool(found) and spare <= 0
                found = found[: max(spare, 0)]
            whole.memo[Covering] = found
        due: list[Visit] = whole.memo[Covering]
        return due

    def contenders(self, whole: Prediction, visited: Array) -> Iterator[Visit]:
        worst, space = self.followed(whole).worst, whole.inputs.space
        excess = np.full((len(worst.places), len(self.cases)), -np.inf)
        for k, own in self.followed(whole).held.items():
            top = worst.screened_at(own)[0][:, k].max()
            top = max(top, 0.0) if self.cases[k].is_limit else top
            (heights, errors), allowance = worst.screened, worst.allowance(k, own[0])
            is_in_doubt = errors[:, k] > allowance
            excess[is_in_doubt, k] = ((heights + errors)[is_in_doubt, k] - top) / allowance
        held = [values for own in self.followed(whole).held.values() for values in own]
        taken = np.vstack([visited, places_of(space, np.array(held))])
        gaps = distance.cdist(worst.places, taken, "chebyshev").min(axis=1)
        is_open = (gaps > self.apart) & (excess.max(axis=1) > 1)
        for _ in range(self.at_once):
            if not is_open.any():
                return
            best = np.where(is_open, excess.max(axis=1), -np.inf).argmax()
            place = worst.places[best]
            yield Visit(values_of(space, place), [self.cases[excess[best].argmax()].formula])
            is_open &= np.abs(worst.places - place).max(axis=1) > 4 * self.apart

    def _count(self, counts: tuple[int, int], whole: Prediction) -> int:
        return counts[0] + counts[1] * len(whole.inputs.case)

    def _visited(self, whole: Prediction, probes: Array) -> Array:
        """The places (rows) of the exploration runs near its design."""
        study, inputs, space = whole.study, whole.inputs, whole.inputs.space
        designs, which = np.unique(
            probes[:, space.count : space.count + len(space.design)], axis=0, return_inverse=True
        )
        apart = np.array([design_distance(study, inputs.moved(d), inputs) for d in designs])
        near = probes[apart[which.ravel()] < self.near]
        return np.unique(places_of(space, near[:, space.case_columns]), axis=0)

    def _uncovered(self, whole: Prediction, visited: Array) -> list[Visit]:
        inside, count = self._count(self.inside, whole), len(whole.inputs.case)
        places = spread_places(count, inside, self.most_corners)
        gaps = distance.cdist(places, visited, "chebyshev").min(axis=1, initial=np.inf)
        nearest = [
            case.formula
            for case in self.cases
            if not all(whole[s].is_far() for s in case.statistics)
        ]
        values = values_of(whole.inputs.space, places[gaps > self.apart])
        return [Visit(one, nearest or [case.formula for case in self.cases]) for one in values]


@dataclass(frozen=True)
class _AcrossIntervals:
    """An initial design, and a few runs that give the first surrogate the intervals' trend."""

    usual: InitialDesign

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        if not len(usual := self.usual.points(study, inputs, relative_radius)):
            return usual
        count = len(inputs.case)
        values = values_of(study.space, spread_places(count, 2 * count, 4))
        normals = np.clip(quasi_normal(len(values), inputs.count, study.rng), -2.5, 2.5)
        pairs = zip(values, normals, strict=True)
        return np.vstack([usual, *(inputs.in_case(one).points(u[None]) for one, u in pairs)])


@dataclass(frozen=True)
class _CoverFirst:
    """The usual `rules` wait for the range to be covered, since that may move the worst case."""

    covering: Covering
    rules: Sequence[AcquisitionRule]

    def propose(self, request: Request, batch: Batch) -> Batch:
        whole, rng = request.prediction.whole, request.prediction.study.rng
        if request.converged:
            visits = self.covering.due(whole, request.probe_points)
        else:
            none = np.empty((0, len(whole.inputs.case)))
            visits = [*self.covering.contenders(whole, none)][:2] if whole.fitted else []
        if not (request.converged and visits and request.at_once <= NARROW):
            for rule in self.rules:
                batch = rule.propose(request, batch)
        if not visits or request.prediction is not whole.cases[0]:
            return batch
        screening = self.covering.followed(whole).worst.screening
        points = [
            screening.decisive_point(whole.inputs.in_case(one.values), one.formulas, rng)
            for one in visits
        ]
        return replace(batch.with_training_points(np.array(points)), in_other_cases=len(points))


@dataclass(frozen=True)
class _InEachCase:
    """The `usual` verifier for each case, with doubts until the range is covered."""

    covering: Covering
    usual: Verifier

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        visits = batch.points[len(batch.points) - batch.in_other_cases :]
        evidence = self.usual.update(evidence, prediction, batch)
        return evidence.with_probe_points(visits[prediction.study.has_run(visits)])

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        found = {
            term: estimate
            for case in prediction.cases
            for term, estimate in self.usual.estimates(evidence, case, converged).items()
        }
        if converged and self.covering.due(prediction, evidence.probe_points):
            for term in (statistic.term for statistic in prediction.fitted):
                found[term] = replace(found[term], doubt=found[term].doubt or Doubt.UNCOVERED)
        else:
            followed = self.covering.followed(prediction)
            worse = followed.worse if converged else followed.needing_a_case
            for term in (s for c in self.covering.cases if c.row in worse for s in c.statistics):
                found[term] = replace(found[term], doubt=Doubt.WORSE_CASE)
        return {term: found[term] for term in prediction.terms}

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        if prediction.memo.get(_UNSETTLED):
            prediction.study.warn(_UNSETTLED)
        found = dict(estimates)
        for case in prediction.cases:
            found |= self.usual.final(case, {term: estimates[term] for term in case.terms})
        return found

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return self.usual.comparisons(evidence, prediction)
