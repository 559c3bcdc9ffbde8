"""The fresh runs that test the surrogate's statistics."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.acquisition.rule import NARROW, Batch, Request
from rbdo.acquisition.sample_size import (
    ENOUGH_RUNS,
    LEAST_DRAW,
    Group,
    GrowingRounds,
    RoundSize,
    runs_wanted,
)
from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.formulas.terms import Term
from rbdo.statistics.candidates import Draw, draw
from rbdo.statistics.settings import CandidateSettings
from rbdo.statistics.statistic import Statistic


@dataclass(frozen=True)
class VerificationSamples:
    """Importance samples that narrow each interval by the factor that it needs.

    It comes after the rules that add probes, and fills the round's width beside them.
    """

    round_size: RoundSize = field(default_factory=GrowingRounds)
    candidates: CandidateSettings = field(default_factory=CandidateSettings)
    first_for_averages: float = 2
    """Times the usual first sample, since their candidates fill the whole space."""
    nearly_met: float = 1.5
    """Times the tolerance. A few more runs narrow such an interval, on any surrogate."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        study = request.prediction.study
        if study.remaining < 1:
            raise OutOfRuns
        probes = batch.probes[: int(min(len(batch.probes), study.remaining))]
        draws, approaches = dict[Term, Draw](), dict[Term, Array]()
        counts = self._counts(request, len(probes))
        for group, count in sorted(counts, key=lambda pair: not pair[0][0].is_average):
            candidates = group[0].candidates(group, self.candidates, study.rng)
            if found := candidates and draw(candidates, count, self.candidates, study.rng):
                draws |= zip((statistic.term for statistic in group), found, strict=True)
            else:
                approaches[group[0].term] = group[0].approach(count, study.rng)
        is_rough = max(request.needs.values(), default=0) > self.nearly_met
        return replace(
            batch,
            probes=probes,
            draws=draws,
            approaches=approaches,
            improves_surrogate=not request.converged or is_rough,
        )

    def _wanted(self, request: Request, probes: int) -> Mapping[Statistic, float]:
        prediction, estimates = request.prediction, request.estimates
        needs = {
            prediction[s]: need for s, need in request.needs.items() if prediction[s].is_fitted
        }
        wanted = {s: runs_wanted(estimates[s.term], need) for s, need in needs.items()}
        # What only awaits probes, or any residual at all, is served by the others' runs.
        own = [s for s in wanted if needs[s] > 1 or 0 < estimates[s.term].runs < ENOUGH_RUNS]
        if not request.converged:
            return {s: wanted[s] for s in own} or dict.fromkeys(
                wanted, LEAST_DRAW / max(len(wanted), 1)
            )
        for s in (s for s in wanted if s.is_average and estimates[s.term].runs < ENOUGH_RUNS):
            wanted[s] *= self.first_for_averages
        if request.at_once > NARROW:  # the refit may move the design, and then ask for more
            return wanted or {s: LEAST_DRAW for s in prediction.fitted if not s.is_far()}
        return {s: wanted[s] for s in own} if probes or own else wanted

    def _counts(self, request: Request, probes: int) -> list[tuple[Group, int]]:
        """Each group's part of the round."""
        wanted, by_key = self._wanted(request, probes), dict[Hashable, list[Statistic]]()
        for statistic in sorted(wanted, key=lambda s: s.sample_group is s.term):
            by_key.setdefault(statistic.sample_group, []).append(statistic)
        groups = list(by_key.values())
        most = np.array([max(wanted[statistic] for statistic in group) for group in groups])
        claims, total = self.round_size(request, groups, most)
        total = min(
            max(total, request.at_once - probes), request.prediction.study.remaining - probes
        )
        claims = np.minimum(claims, total)
        ends = np.cumsum(claims) / (claims.sum() or 1) * int(total)
        counts = np.diff(np.ceil(ends - 1e-9), prepend=0)  # so that rounding adds no run
        return [(group, int(count)) for group, count in zip(groups, counts, strict=True) if count]
