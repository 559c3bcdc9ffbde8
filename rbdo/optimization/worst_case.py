"""Where in the intervals each formula is at its worst, on the surrogate.

A screening of the whole range shows a formula's peaks. Its own estimators then climb each one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import distance
from scipy.stats import qmc

from rbdo.arrays import Array
from rbdo.estimators.effort import Effort
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import Term
from rbdo.optimization.screening import Screening
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.cases import Case, places_of, values_of
from rbdo.study.summary import Summary

# Lengths are shares of the intervals, and gains are shares of what the tolerance allows.
_SCREENED = 64  # places for each interval
_REACH, _CLIMBS, _STEP = 0.2, 6, 1e-3
_SAME = 0.01  # two cases that lie nearer are one
_WORTH_A_MOVE, _HIGHER = 0.02, 0.25
_MISJUDGED = 60.0  # about 1 in an index: a screening may underrate a curved limit state by much
_MOST_PEAKS = 3
_OF_THE_RANGE = 0.1  # of a formula's change over the intervals, which stands in for no scatter


def spread_places(count: int, inside: int, most_corners: int) -> Array:
    """Corners of the intervals, and so many places inside, evenly spread: (places, count)."""
    if count == 1:
        return np.linspace(0, 1, inside + 2)[:, None]
    if 2**count <= most_corners:
        corners = np.array([*product([0.0, 1.0], repeat=count)])
    else:
        half = qmc.Sobol(count, scramble=False).random(most_corners // 2) >= 0.5
        corners = 1.0 * np.vstack([half, ~half])
    return np.vstack([corners, qmc.Halton(count, scramble=False).random(inside + 1)[1:]])


class Peak(NamedTuple):
    """Its `height` lies so much `above` the highest that is followed."""

    values: Array
    height: float
    above: float


@dataclass(frozen=True, eq=False)
class WorstCases:
    """Some `cases` at the design of `inputs`. `levels` are the indices at which limits bind."""

    cases: Sequence[Case]
    levels: Mapping[Term, float]
    approximation: Approximation
    inputs: InputsAtDesign

    def located(self, earlier: Sequence[Array], may_jump: bool = True) -> list[Array]:
        """The intervals' values in each case, from those that it had `earlier`, if any."""
        found: list[Array] = []
        starts: Sequence[Any] = earlier or [case.start for case in self.cases]
        for k, (case, start) in enumerate(zip(self.cases, starts, strict=True)):
            if start is None:
                own = self._climbed(k, self._values(self.places[self.screened[0][:, k].argmax()]))
            else:
                pairs = zip(self.cases, [*found, *starts[k:]], strict=True)
                own = self._near(
                    k, start, [v for c, v in pairs if c.row == case.row and c is not case]
                )
            if start is None or (may_jump and case.jumps_below > -np.inf):
                other = self.higher(k, [own])
                if other and (start is None or other.height < case.jumps_below):
                    own = other.values
            found.append(next((one for one in found if self.are_same(one, own)), own))
        return found

    def inputs_of(self, values: Sequence[Array]) -> dict[Term, InputsAtDesign]:
        """Of each statistic. Those in the same case share theirs."""
        shared = {one.tobytes(): self.inputs.in_case(one) for one in values}
        pairs = zip(self.cases, values, strict=True)
        return {s: shared[one.tobytes()] for case, one in pairs for s in case.statistics}

    def gaps(self, values: Array, others: Sequence[Array]) -> Array:
        """From some values of the intervals to each of the others, as a share of them."""
        return (np.abs(np.array(others) - values) / np.ptp(self.inputs.space.cases, axis=0)).max(
            axis=1
        )

    def are_same(self, one: Array, other: Array) -> bool:
        return bool(self.gaps(one, [other])[0] < _SAME)

    def higher(self, k: int, held: Sequence[Array]) -> Peak | None:
        """A peak of case k's formula that is clearly above all those `held`."""
        climbed = (self._climbed(k, start) for start in self._other_peaks(k, held))
        others = [one for one in climbed if not any(self.are_same(one, own) for own in held)]
        if not others:
            return None
        top = max(self._height(k, one) for one in held)
        best = max(others, key=lambda one: self._height(k, one))
        found = Peak(best, self._height(k, best), self._height(k, best) - top)
        return found if found.above > _HIGHER * self.allowance(k, held[0]) else None

    @cached_property
    def places(self) -> Array:
        count = len(self.inputs.case)
        return spread_places(count, _SCREENED * count - 1, _SCREENED)

    @cached_property
    def screening(self) -> Screening:
        return Screening([case.formula for case in self.cases], self.levels, self.approximation)

    @cached_property
    def screened(self) -> tuple[Array, Array]:
        """Each formula at each of the `places`, and how much higher it may be: (places, cases)."""
        return self.screened_at(self._values(self.places))

    def screened_at(self, values: Sequence[Array] | Array) -> tuple[Array, Array]:
        return self.screening.values([*map(self.inputs.in_case, values)], True, side=1)

    def allowance(self, k: int, values: Array) -> float:
        """What the tolerance lets case k's formula be off."""
        if k not in self._allowances:
            at = self._prediction(k, values, is_rough=True)
            accepted = {s.term: s.accepted(s.value.value) for s in at}
            own = _summary(at, at.inputs).swing(self.cases[k].formula, accepted)[1]
            heights = np.ma.masked_invalid(self.screened[0][:, k])
            change = np.ma.filled(heights.max() - np.ma.median(heights), 0.0)
            least = 0.0 if own > 0 and self.cases[k].formula.parts("beta") else change
            found = max(own, self.approximation.tolerance * _OF_THE_RANGE * least, 1e-150)
            self._allowances[k] = float(found)
        return self._allowances[k]

    @cached_property
    def _allowances(self) -> dict[int, float]:
        return {}

    def _values(self, places: Array) -> Array:
        return values_of(self.inputs.space, places)

    def _other_peaks(self, k: int, held: Sequence[Array]) -> Iterator[Array]:
        """The screened places that top their neighbours, and may top those `held`."""
        own, heights = self.screened_at(held)[0][:, k], self.screened[0][:, k]
        places = np.vstack([places_of(self.inputs.space, np.array(held)), self.places])
        heights, allowance = np.append(own, heights), self.allowance(k, held[0])
        heights[: len(held)] += _WORTH_A_MOVE * allowance
        apart = distance.squareform(distance.pdist(places))
        nearest = np.argsort(apart, axis=1, kind="stable")[:, : 3 * places.shape[1] + 2]
        order = np.argsort(-heights, kind="stable")
        ranks = np.argsort(order)
        is_peak = ranks == ranks[nearest].min(axis=1)
        is_peak &= (heights > own.max() - _MISJUDGED * allowance) & (
            np.arange(len(ranks)) >= len(held)
        )
        yield from self._values(places[order[is_peak[order]][:_MOST_PEAKS]])

    def _prediction(self, k: int, values: Array, is_rough: bool) -> Prediction:
        if (key := (k, values.tobytes(), is_rough)) not in self._predictions:
            inputs = self.inputs.in_case(values)

            def follow(statistic: Term) -> Estimator:
                effort = Effort(128, level=self.levels.get(statistic), is_rough=is_rough)
                return self.approximation.follow(statistic, inputs, effort)

            terms = self.cases[k].statistics
            self._predictions[key] = Prediction(
                self.approximation, inputs, terms, follow, self.levels
            )
        return self._predictions[key]

    @cached_property
    def _predictions(self) -> dict[tuple[int, bytes, bool], Prediction]:
        return {}

    def _height(self, k: int, values: Array) -> float:
        at = self._prediction(k, values, is_rough=False)
        return Summary(at.inputs, {s.term: s.value for s in at}).value(self.cases[k].formula)

    def _near(self, k: int, values: Array, siblings: Sequence[Array]) -> Array:
        """A case that slid far away would leave a search free to come back to where it was worst.

        So it makes one climb. Beside other cases of its formula, that must end on a peak that
        none of them is nearer to.
        """
        if (better := self._better(k, values)) is None:
            return values
        own, *others = self.gaps(better, [values, *siblings])
        return values if others and own > min(*others, _REACH - _STEP) else better

    def _climbed(self, k: int, values: Array) -> Array:
        """A gain too small to matter moves nothing, so that earlier runs still test the case."""
        for _ in range(_CLIMBS):
            if (better := self._better(k, values)) is None:
                break
            values = better
        return values

    def _better(self, k: int, values: Array) -> Array | None:
        at, allowance = self._prediction(k, values, is_rough=True), self.allowance(k, values)
        start, formula = places_of(self.inputs.space, values), self.cases[k].formula
        here, seen = _summary(at, at.inputs).value(formula), [(0.0, start)]

        def loss(place: Array) -> float:
            there = _summary(at, self.inputs.in_case(self._values(place))).value(formula)
            seen.append((float(np.nan_to_num((here - there) / allowance)), place.copy()))
            return seen[-1][0]

        bounds = np.clip(np.column_stack([start - _REACH, start + _REACH]), 0, 1)
        options = {"eps": _STEP, "maxfun": 10 * (len(start) + 1), "ftol": 1e-3, "gtol": 1e-2}
        optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
        least, best = min(seen, key=lambda pair: pair[0])
        return self._values(best) if least < -_WORTH_A_MOVE else None


def _summary(at: Prediction, inputs: InputsAtDesign) -> Summary:
    return Summary(inputs, {s.term: s.at(inputs, False) for s in at})


@dataclass(frozen=True, eq=False)
class FollowedCases:
    """The cases that a `prediction` is in."""

    worst: WorstCases
    prediction: Prediction

    @classmethod
    def of(
        cls, cases: Sequence[Case], levels: Mapping[Term, float], prediction: Prediction
    ) -> "FollowedCases":
        worst = WorstCases(cases, levels, prediction.approximation, prediction.inputs)
        found: FollowedCases = prediction.memo.setdefault(cls.__name__, cls(worst, prediction))
        return found

    @cached_property
    def held(self) -> dict[int, list[Array]]:
        """By the first case of each stated formula, the intervals' values in all of its cases."""
        firsts, found = dict[int, int](), dict[int, list[Array]]()
        for k, case in enumerate(self.worst.cases):
            own = found.setdefault(firsts.setdefault(case.row, k), [])
            own.append(self.prediction[case.statistics[0]].inputs.case)
        return found

    @cached_property
    def worse(self) -> dict[int, Peak]:
        """By row, a higher peak than those."""
        peaks = {k: self.worst.higher(k, own) for k, own in self.held.items()}
        return {self.worst.cases[k].row: peak for k, peak in peaks.items() if peak}

    @property
    def needing_a_case(self) -> dict[int, Peak]:
        """Those of them that no case may jump to."""
        limits = {case.row: case.jumps_below for case in self.worst.cases}
        return {row: peak for row, peak in self.worse.items() if peak.height >= limits[row]}
