"""Runs of a coarse model. They teach the surrogate, lead the search, and narrow the check."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo.acquisition.initial_design import StarDesign
from rbdo.acquisition.other_designs import at_other_designs
from rbdo.acquisition.rule import AcquisitionRule, Batch, Control, Request
from rbdo.arrays import Array
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import draw
from rbdo.statistics.prediction import Prediction
from rbdo.statistics.settings import CandidateSettings
from rbdo.study.distance import run_distances
from rbdo.study.study import Study
from rbdo.surrogate.aided import AidedSurrogate

_NEAR = 5.0  # standard deviations, which takes in the probes


@dataclass(frozen=True)
class FewRuns:
    """The first runs of the model: enough to tell whether the coarse one follows it."""

    least_runs: int = 1
    runs: int = 5

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        if len(study.training()) >= self.runs:
            return np.empty((0, study.space.width))
        count = max(self.runs, self.least_runs) - 1
        return np.vstack(
            [inputs.centre, StarDesign().hypercube_of(study, inputs, count, relative_radius)]
        )


@dataclass(frozen=True)
class IfAided:
    """Some rules while the coarse model aids every statistic that wants runs, and else others.

    While an aided design moves, the coarse model makes the runs that the others ask for.
    """

    aided: Sequence[AcquisitionRule]
    alone: Sequence[AcquisitionRule]
    head_start: tuple[float, int] = (2.0, 15)
    """It does so at first too, so that the model's own runs go to better places:
    until it has cost so many runs, or made so many for each argument."""

    at_the_design: int = 4
    """Coarse runs for each argument that must lie near a design, before the model checks it."""
    most_idle: int = 10
    """Rounds on the coarse model alone, after which the model tests what they have led to."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        prediction, study = request.prediction, request.prediction.study
        wanting = [s for s in prediction.fitted if s.term in request.needs] or prediction.fitted
        columns = sorted({c for s in wanting for c in s.term.args[0].columns("output")})
        if _surrogate(prediction).aided(columns) != columns:
            batch = _proposed(self.alone, request, batch)
            if len(study.training()) > 2 * len(study.arguments):
                return batch
            star = StarDesign().plan(study, batch.inputs, request.relative_radius)
            return batch.with_training_points(star)
        assert study.evaluator.coarse is not None
        (cost, per_argument), made = self.head_start, study.evaluator.coarse.runs
        first = min(cost / study.evaluator.coarse_cost, per_argument * len(study.arguments))
        near = (run_distances(study, batch.inputs, study.evaluator.coarse.history.x) < _NEAR).sum()
        is_ready = made >= first and near >= self.at_the_design * len(study.arguments)
        if (request.converged and is_ready) or request.idle_rounds >= self.most_idle:
            return _proposed(self.aided, request, batch)
        points = [_proposed(self.alone, request, batch).points]
        for statistic in wanting[:3] if made < first else ():
            u = statistic.decisive_points(int(first / 4 / len(wanting[:3])) + 1, study.rng)
            points += [at_other_designs(study, batch.inputs, u, request.relative_radius, study.rng)]
        # One run of the model at each new design keeps the fit of the rest from extrapolating.
        is_new = not (run_distances(study, batch.inputs, study.training().x) < _NEAR).any()
        batch = batch.with_training_points(points[0][: int(is_new)])
        return replace(batch, coarse_points=np.vstack(points))


def _proposed(rules: Sequence[AcquisitionRule], request: Request, batch: Batch) -> Batch:
    for rule in rules:
        batch = rule.propose(request, batch)
    return batch


@dataclass(frozen=True)
class CoarseSamples:
    """For each draw on the model, a larger one on the coarse model, and as many at other designs.

    Their sizes are as in multifidelity Monte Carlo (Peherstorfer, Willcox and Gunzburger, 2016).
    """

    candidates: CandidateSettings = field(default_factory=CandidateSettings)
    most_cost: float = 0.4
    """Of that of the model's runs in the round."""
    caution: float = 1.5
    """The fit of the rest has few runs, and understates its error by about this factor."""
    most_runs: int = 300
    """For one draw. More would cost the fit more computing than they save."""
    at_other_designs: int = 3
    """For each variable that the model reads itself."""

    def propose(self, request: Request, batch: Batch) -> Batch:
        prediction, study = request.prediction, request.prediction.study
        groups: dict[int, list[Term]] = {}
        for term, own in batch.draws.items():
            groups.setdefault(id(own.picks), []).append(term)
        controls, points = dict[Term, Control](), [batch.coarse_points]
        for terms in groups.values():
            at = batch.points_at(batch.draws[terms[0]].u)
            reads = [s.args[0].columns("output") for s in terms]
            shares = [_surrogate(prediction).share_of_rest(at, columns) for columns in reads]
            if (count := self._count(len(at), min(shares), study.evaluator.coarse_cost)) > len(at):
                group = [prediction[s] for s in terms]
                dense = replace(self.candidates, lines=self.candidates.lines + 4 * count)
                wider = draw(group[0].candidates(group, dense, study.rng), count, dense, study.rng)
                points += [at, wide := batch.inputs.points(wider[0].u)]
                controls |= {
                    s: Control(d, wide, share)
                    for s, d, share in zip(terms, wider, shares, strict=True)
                }
        if count := self.at_other_designs * len(study.direct_columns):
            for term in [*(terms[0] for terms in groups.values()), *batch.approaches][:3]:
                u = prediction[term].decisive_points(count, study.rng)
                points.append(
                    at_other_designs(study, batch.inputs, u, request.relative_radius, study.rng)
                )
        return replace(batch, controls=controls, coarse_points=np.vstack(points))

    def _count(self, runs: int, share: float, cost: float) -> int:
        """`share` of the surrogate's error is what a coarse run leaves."""
        best = np.sqrt(max(1 - share**2, 0) / cost) / max(self.caution * share, 1e-3)
        return int(min(runs * min(best, self.most_cost / cost), self.most_runs))


def _surrogate(prediction: Prediction) -> AidedSurrogate:
    assert isinstance(prediction.approximation.surrogate, AidedSurrogate)
    return prediction.approximation.surrogate
