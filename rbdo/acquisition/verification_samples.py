"""The next runs: how many for each statistic, and where."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from rbdo.acquisition import exploration as lookout
from rbdo.arrays import Array
from rbdo.errors import OutOfRuns
from rbdo.estimators.lines import draw_lines
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.statistics.candidates import Draw, draw, moment_sites, tail_sites
from rbdo.statistics.prediction import Prediction
from rbdo.study.study import Study

LEAST_RUNS = 8
"""Fewer fresh runs could all miss an error that covers a third of the sites."""
ENOUGH_RUNS = LEAST_RUNS - 1
"""What a finding must be worth. Batches of unequal weight are worth a little less than their runs."""
NARROW = LEAST_RUNS
"""A batch that is wider than this has room for runs that may prove needless."""
_LEAST_DRAW = 3
_FOR_MOMENTS = 2  # times as many at first, without derivatives: their sites fill the whole space
# A round adds at most this share to the runs, since a refit makes the next round cheaper. It adds
# more while the tolerance is far off, and never so little that the refit is wasted.
_GROWTH, _LEAST_GROWTH = {False: 0.16, True: 0.3}, 0.05
_STEERING_GROWTH = {False: 0.12, True: 0.06}  # while the design moves; by whether runs give slopes
_STEERING_PER_INPUT, _STEERING_SLOPES = 0.8, 2  # the fewest in such a round, without and with them
_UNLEARNT = 40  # runs in a round, for a surrogate that will not improve
_SPARE = 1.1  # times the runs that should just suffice, to save a round
_FAR_OFF = 10  # times the runs that are left; a better surrogate will not make up for so many
_FAIR_TRIAL = 200  # runs, within which a surrogate may still find the response's form
_NEARLY_MET = 1.5  # times the tolerance; a few more runs narrow such an interval on any surrogate
_OUT_OF_SIGHT = 1.5  # a limit surface so far past its level is approached, not visited


@dataclass(frozen=True)
class Plan:
    """Standard normal points. `draws` estimate a statistic's error, `approaches` only bound it,
    and `probes` look for other modes. With `resample`, the method draws a sample of its own.
    It `teaches` if the surrogate is yet to improve, so that derivatives are worth their cost.
    """

    draws: Mapping[Term, Draw]
    approaches: Mapping[Term, Array]
    probes: Array
    settled: bool = False
    resample: bool = False
    teaches: bool = True

    @property
    def aimed(self) -> Array:
        """The points that are there for some statistic."""
        draws = {id(draw.picks): draw.u for draw in self.draws.values()}
        return np.vstack([self.probes[:0], *draws.values(), *self.approaches.values()])

    @property
    def u(self) -> Array:
        return np.vstack([self.probes, self.aimed])

    @property
    def only_confirm(self) -> int:
        """How many of the first points need no derivatives."""
        return len(self.probes) if self.teaches else len(self.u)

    def testing(self, statistic: Term) -> Array:
        """The points whose residuals say most about a statistic."""
        if statistic in self.draws:
            return self.draws[statistic].u
        return self.approaches.get(statistic, self.aimed if len(self.aimed) else self.probes)


def next_runs(
    prediction: Prediction,
    findings: Mapping[Term, VerifiedEstimate],
    needs: Mapping[Term, float],
    settled: bool,
    closing: bool,
    width: int,
) -> Plan:
    """Runs that narrow each interval by the factor that it `needs`, the most urgent first.

    A design that has not `settled` gets only enough to steer by. At least `width` runs are drawn,
    and spare ones probe a design that is `closing` in, since it may prove the last.
    """
    approximation, study = prediction.approximation, prediction.approximation.study
    none = np.empty((0, prediction.inputs.count))
    if approximation.is_exact or not (settled or approximation.learns):
        return Plan({}, {}, none)
    if approximation.resamples:
        return Plan({}, {}, none, resample=True)
    read = prediction.fitted
    is_early = closing and not settled and width > NARROW
    probes = lookout.probes_due(prediction) if settled or is_early else none
    probes = probes[: width // 2] if is_early else probes
    if settled and approximation.learns:
        probes = np.vstack([probes, *(lookout.suspect(prediction, s) for s in read if s in needs)])
    if study.remaining < 1:
        raise OutOfRuns
    probes = probes[: int(min(len(probes), study.remaining))]
    wanted = {s: _runs_wanted(findings[s], need) for s, need in needs.items() if s in read}
    for s in (s for s in wanted if s.op in MOMENTS and findings[s].runs < ENOUGH_RUNS):
        wanted[s] *= 1 if study.wants_slopes else _FOR_MOMENTS
    if settled and width > NARROW:  # the refit may move the design, and then ask for more
        wanted = wanted or {s: _LEAST_DRAW for s in read if not prediction.is_far(s)}
    elif settled:  # what only awaits probes, or any residual at all, is served by the others' runs
        served = [s for s in wanted if _is_served(findings[s], needs[s])]
        if len(probes) or len(served) < len(wanted):
            wanted = {s: count for s, count in wanted.items() if s not in served}
    least, most = width - len(probes), study.remaining - len(probes)
    counts = _shared(prediction, wanted, settled, least, most)
    draws, approaches, rng = dict[Term, Draw](), dict[Term, Array](), study.rng
    for moments in (group for group in _groups(counts) if group[0].op in MOMENTS):
        sites = moment_sites(prediction, moments, lookout.LOSS_REACH, rng)
        draws |= zip(moments, draw(sites, counts[moments[0]], rng), strict=True)
    for statistic in (s for s in counts if s.op not in MOMENTS):
        count, is_far = counts[statistic], prediction.is_far(statistic, _OUT_OF_SIGHT)
        has_sites = not (is_far or prediction.is_on_a_plateau(statistic))
        if has_sites and (found := draw([tail_sites(prediction, statistic, rng)], count, rng)):
            (draws[statistic],) = found
        else:
            approaches[statistic] = _approach(prediction, statistic, count, rng)
    teaches = not settled or max(needs.values(), default=0) > _NEARLY_MET
    return Plan(draws, approaches, probes, settled, teaches=teaches)


def is_hopeless(
    study: Study, findings: Mapping[Term, VerifiedEstimate], needs: Mapping[Term, float]
) -> bool:
    """Whether half the budget is spent, and some interval is far out of reach of the rest."""
    wanted = [_runs_wanted(findings[s], need) for s, need in needs.items() if findings[s].runs]
    return (
        study.evaluator.runs > max(study.remaining, _FAIR_TRIAL)
        and max(wanted, default=0) > _FAR_OFF * study.remaining
    )


def _is_served(finding: VerifiedEstimate, need: float) -> bool:
    return need <= 1 and not 0 < finding.runs < ENOUGH_RUNS


def _runs_wanted(finding: VerifiedEstimate, need: float) -> float:
    """An interval narrows as the root of the runs. Where there is none yet, start small."""
    if need <= 1:
        return max(LEAST_RUNS - finding.runs, _LEAST_DRAW)
    if finding.runs < ENOUGH_RUNS:
        return LEAST_RUNS * min(need if finding.runs else 1, _FAR_OFF)
    return max(_SPARE * finding.runs * (min(need, _FAR_OFF**2) ** 2 - 1), _LEAST_DRAW)


def _groups(statistics: Collection[Term]) -> list[list[Term]]:
    """Those that share their runs, as moments do. A cvar needs runs in a tail of its own."""
    moments = [s for s in statistics if s.op in MOMENTS and s.op != "cvar"]
    return [*[moments] * bool(moments), *([s] for s in statistics if s not in moments)]


def _shared(
    prediction: Prediction, wanted: Mapping[Term, float], settled: bool, least: int, most: float
) -> dict[Term, int]:
    """Each statistic's part of one round."""
    approximation, study = prediction.approximation, prediction.approximation.study
    groups, has_moments = _groups(wanted), any(s.op in MOMENTS for s in wanted)
    asked = np.array([max(wanted[s] for s in group) for group in groups])
    if not settled:
        inputs = min(len(study.random_columns), _UNLEARNT)
        by_values = max(_STEERING_PER_INPUT * inputs, _LEAST_DRAW)
        fewest = _STEERING_SLOPES if study.wants_slopes else by_values
        total = max(fewest, _STEERING_GROWTH[study.wants_slopes] * study.evaluator.runs)
        asked = np.ones(len(groups))
    elif approximation.learns:
        runs, least_each = study.evaluator.runs, LEAST_RUNS * (len(groups) + has_moments)
        grown = max(_GROWTH[asked.sum() > 2 * runs] * runs, least_each)
        total = np.clip(asked.sum(), _LEAST_GROWTH * runs * bool(groups), grown)
    else:
        asked = np.clip(asked, 2 * LEAST_RUNS, _UNLEARNT)
        total = asked.sum()
    total = min(max(total, least), most)
    shares = np.minimum(asked, total)
    ends = np.cumsum(shares) / (shares.sum() or 1) * int(total)
    counts = np.diff(np.ceil(ends - 1e-9), prepend=0)  # so that rounding adds no run
    return {s: int(n) for group, n in zip(groups, counts, strict=True) for s in group if n}


def _approach(
    prediction: Prediction, statistic: Term, count: int, rng: np.random.Generator
) -> Array:
    """Points on the way to a limit surface that is too far off to visit, as far as its level."""
    domain = prediction.event(statistic).domain
    level = prediction.level(statistic) if statistic.op == "beta" else 0.0
    lines = draw_lines(domain, count, 1, rng)
    t = min(abs(level), lookout.LOSS_REACH) if level * domain.sign > 0 else 0.0
    return lines.points(rng.choice(len(lines.feet), count), t + rng.random(count))
