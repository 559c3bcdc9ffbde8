"""The runs of a stochastic model: where its own scatter weighs most, and at designs far enough apart
for their effect to show through that scatter."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from rbdo.acquisition.other_designs import stepped
from rbdo.acquisition.rule import Batch, Request
from rbdo.acquisition.sample_size import runs_wanted
from rbdo.arrays import Array, draw_by_weight
from rbdo.errors import OutOfRuns
from rbdo.estimators.points import quasi_normal
from rbdo.inputs.seed import SEED
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.over_noise import OverNoise
from rbdo.statistics.prediction import Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.study.study import Study

ENOUGH_NOISY_RUNS = 40
"""Fewer say too little of a scatter for an interval to rest on them."""
_APART = 0.2  # of a variable's size


def over_noise(prediction: Prediction, statistic: Statistic) -> OverNoise:
    if (key := (OverNoise, statistic.term)) not in prediction.memo:
        prediction.memo[key] = OverNoise(statistic)
    found: OverNoise = prediction.memo[key]
    return found


@dataclass(frozen=True)
class ScatteredDesign:
    """The first runs. A star would learn each slope from two noisy runs, and these from all."""

    least_runs: int = 1
    runs: tuple[int, int] = (16, 3)
    """A base, and so many more for each argument."""
    scatter: float = 1.4

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        count = max(self.runs[0] + self.runs[1] * len(study.arguments), self.least_runs)
        if len(study.training()) >= count:
            return np.empty((0, study.space.width))
        u = np.clip(self.scatter * quasi_normal(count, inputs.count, study.rng), -3, 3)
        return _at_other_designs(study, inputs, _reseeded(study, u), bool(relative_radius))


@dataclass(frozen=True)
class NoisySamples:
    """Growths are shares of the runs so far. It also gives a new seed to each probe before it."""

    growth: float = 0.35
    steering_growth: float = 0.15
    least_runs: int = 12
    patience: int = 3
    """Rounds with no run, in which a design may come to rest."""
    elsewhere: float = 0.15
    """The share of a round that is made at other designs, once the design has nearly converged."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        prediction, study = request.prediction, request.prediction.study
        if study.remaining < 1:
            if not self._is_settling(request):
                raise OutOfRuns
            return batch  # it may converge on the runs that there are
        groups, wanted = self._wanted(request)
        growth = self.growth if request.nearly_converged else self.steering_growth
        least = max(self.least_runs, request.at_once - len(batch.probes))
        total = np.clip(wanted.sum(), least, max(least, growth * study.evaluator.runs))
        probes = batch.probes[: int(min(len(batch.probes), study.remaining))]
        total = min(total, study.remaining - len(probes))
        ends = np.ceil(np.cumsum(wanted) / (wanted.sum() or 1) * int(total) - 1e-9)
        batch = replace(batch, probes=_reseeded(study, probes, 1e-3))
        moves = bool(request.relative_radius)
        share = self.elsewhere if request.nearly_converged else 0.5
        for group, count in zip(groups, np.diff(ends, prepend=0).astype(int), strict=True):
            u = self._drawn(prediction, group, count)
            apart = round(share * count) * bool(moves or len(study.direct_columns))
            batch = replace(batch, approaches={**batch.approaches, group[0].term: u[apart:]})
            batch = batch.with_training_points(
                _at_other_designs(study, batch.inputs, u[:apart], moves)
            )
        return batch

    def _is_settling(self, request: Request) -> bool:
        is_near = request.nearly_converged and not request.converged
        return is_near and request.idle_rounds < self.patience

    def _wanted(self, request: Request) -> tuple[list[list[Statistic]], Array]:
        """A design that only has to come to rest gets no runs, since each would move it again."""
        prediction, wanted = request.prediction, dict[Statistic, float]()
        for statistic in (s for s in prediction.fitted if s.term in request.needs):
            estimate, need = request.estimates[statistic.term], request.needs[statistic.term]
            lacking = (ENOUGH_NOISY_RUNS - estimate.runs) * (not estimate.bound or need > 1)
            if lacking > 0 or need > 1:
                wanted[statistic] = max(lacking, runs_wanted(estimate, need)) / (1 - self.elsewhere)
        if not (wanted or self._is_settling(request)):
            doubted = [s for s in prediction.fitted if s.term in request.needs]
            wanted = dict.fromkeys(doubted or prediction.fitted, 1.0)
        groups: dict[Hashable, list[Statistic]] = {}
        for statistic in wanted:
            groups.setdefault(statistic.sample_group, []).append(statistic)
        most = [max(wanted[s] for s in group) for group in groups.values()]
        return [*groups.values()], np.minimum(most, prediction.study.remaining)

    def _drawn(self, prediction: Prediction, group: list[Statistic], count: int) -> Array:
        study, nodes = prediction.study, over_noise(prediction, group[0])
        order = np.argsort(nodes.u @ study.rng.standard_normal(nodes.u.shape[1]))
        picks = (
            order[draw_by_weight(nodes.chances[order], count, study.rng)] if count else order[:0]
        )
        return _reseeded(study, nodes.u[study.rng.permutation(picks)])


def _reseeded(study: Study, u: Array, by: float = 1.0) -> Array:
    found = u.copy()
    found[:, study.space.places[SEED]] += by * study.rng.standard_normal(len(u))
    return found


def _at_other_designs(study: Study, inputs: InputsAtDesign, u: Array, moves: bool) -> Array:
    """If the design `moves`, all its variables vary. Else those do that the model reads itself."""
    design = study.space.design
    is_read = inputs.fixed_by_design[study.direct_columns - inputs.count].any(axis=0)
    most = np.maximum(_APART * design.sizes(inputs.design), design.gaps(inputs.design))
    most *= (is_read | moves) & (design.lower < design.upper)
    if not (most.any() and len(u)):
        return inputs.points(u)
    steps = most * np.tanh(2 * quasi_normal(len(u), len(most), study.rng))
    pairs = zip(steps, u, strict=True)
    return np.vstack([stepped(study, inputs, step).points(row[None]) for step, row in pairs])
