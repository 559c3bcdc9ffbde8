"""Whether runs are lost at random. If not, skipping them could hide a failure of the design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from rbdo.acquisition.rule import Batch
from rbdo.arrays import Array
from rbdo.estimators.verified import Doubt
from rbdo.execution.dataset import Runs, Status
from rbdo.formulas.terms import Term
from rbdo.results.text import number
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.probability import Probability
from rbdo.statistics.settings import ZONE
from rbdo.statistics.statistic import Statistic
from rbdo.study.distance import run_distances
from rbdo.study.fitted_runs import as_points
from rbdo.verification.verifier import Evidence, Verifier

_SIGNIFICANT = 1e-3  # over all arguments and responses together
_TOWARDS_FAILURE = 0.01
_CLEARLY = 0.25  # standard deviations past the limit state
_TELLING = 3  # scattered failures, for a study that ends well to mention them


@dataclass(frozen=True)
class LossTest:
    """Another verifier, with a doubt wherever failed runs gather and could change the answer."""

    verifier: Verifier

    def update(self, evidence: Evidence, prediction: Prediction, batch: Batch) -> Evidence:
        return self.verifier.update(evidence, prediction, batch)

    def estimates(self, evidence: Evidence, prediction: Prediction, converged: bool) -> Estimates:
        found = self.verifier.estimates(evidence, prediction, converged)
        if not (converged and (hidden := _hiding(prediction))):
            return found
        return {**found, **{s: replace(found[s], doubt=Doubt.LOST) for s in hidden}}

    def final(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        return self.verifier.final(prediction, estimates)

    def comparisons(self, evidence: Evidence, prediction: Prediction) -> Mapping[Term, Array]:
        return self.verifier.comparisons(evidence, prediction)


def failure_warnings(prediction: Prediction, is_confirmed: bool) -> list[str]:
    """Where lost runs gather or, of runs that count as failures, that they may only be lost."""
    study, evaluator = prediction.study, prediction.study.evaluator
    if not evaluator.failed or study.is_offline:
        return []
    if hidden := _hiding(prediction):
        x = np.vstack([*hidden.values()])
        named = evaluator.call.named(x[run_distances(study, prediction.inputs, x).argmin()])
        where = ", ".join(f"{name} = {number(value)}" for name, value in [*named.items()][:12])
        return [
            f"Runs do not fail at random: they gather near {where}, where the answer depends on "
            "them. If the design fails there, count them (--on-failure count). If not, mend the model."
        ]
    if evaluator.lost and study.problem.stochastic:
        return [
            f"{evaluator.lost} runs were lost. If the model's own random numbers caused that, the "
            "answer leaves out what they would have shown, and no run can test for it."
        ]
    counted = (evaluator.history.status == Status.FAILED).sum()
    if evaluator.skips or counted < (_TELLING if is_confirmed else 1) or _depends(prediction):
        return []
    cure = "write 'lost' in the column 'failed'" if study.is_by_hand else "use --on-failure skip"
    return [
        f"The {counted} failed run(s) show no pattern, and count as failures of the design. If "
        f"they say nothing of it, as when a mesher or a licence fails, {cure}."
    ]


def _hiding(prediction: Prediction) -> dict[Term, Array]:
    """By statistic, the arguments of the skipped runs that gather where they could change it."""
    evaluator = prediction.study.evaluator
    if not (evaluator.lost or (evaluator.skips and evaluator.failed)):
        return {}
    if (key := (LossTest, len(evaluator.failed))) not in prediction.memo:
        runs = evaluator.history
        is_suspect = (runs.status == Status.FAILED) & evaluator.skips
        if _depends(prediction, runs if evaluator.skips else runs[runs.status != Status.FAILED]):
            is_suspect |= runs.status == Status.LOST
        x = runs.x[is_suspect]
        on_model = [s for s in prediction if s.term.args[0].parts("output")] if len(x) else []
        found = {s.term: x[_could_change(s, x)] for s in on_model}
        prediction.memo[key] = {term: own for term, own in found.items() if len(own)}
    return dict(prediction.memo[key])


def _could_change(statistic: Statistic, x: Array) -> Array:
    """A run is harmless far out, or where the responses show the rare event anyway."""
    approximation, inputs = statistic.approximation, statistic.inputs
    if not approximation.is_learnt:
        return np.ones(len(x), dtype=bool)
    study = approximation.study
    is_near = run_distances(study, inputs, x) < statistic.exploration_radius + ZONE
    if not (isinstance(statistic, Probability) and statistic.rare_side > 0):
        return is_near
    if (study.arguments.plain[: study.arguments.random] < 0).any():  # no point is known for a run
        return is_near
    points = as_points(study, inputs, x)
    margins = approximation.surface(statistic.term.args[0])(np.vstack([inputs.centre, points]))
    return is_near & (margins[1:] > -_CLEARLY * abs(margins[0]) / statistic.exploration_radius)


def _gather_towards_failure(prediction: Prediction, points: Array, failed: Array) -> bool:
    """Whether runs fail more often past half the way to a limit, by Fisher's exact test.

    That is the pattern to fear, so it gets a keener test. Ranks hide it, as most runs lie there.
    """
    limits = [s for s in prediction.fitted if isinstance(s, Probability) and not s.is_far()]
    is_near = np.zeros(len(points), dtype=bool)
    for statistic in limits:
        margin = prediction.approximation.surface(statistic.term.args[0])
        is_near |= (
            statistic.rare_side * (margin(points) - margin(statistic.inputs.centre[None]) / 2) < 0
        )
    chance = stats.hypergeom.sf(
        (failed & is_near).sum() - 1, len(failed), failed.sum(), is_near.sum()
    )
    return bool(chance < _TOWARDS_FAILURE)


def _depends(prediction: Prediction, runs: Runs | None = None) -> bool:
    """Whether failed runs rank high, low or far out in some argument or predicted response.

    It is Wilcoxon's rank-sum test, with Bonferroni's bound over all of those.
    """
    study, approximation = prediction.study, prediction.approximation
    runs = study.evaluator.history if runs is None else runs
    failed = runs.status != Status.OK
    count, total = int(failed.sum()), len(runs)
    if not 0 < count < total:
        return bool(count)
    features = [*runs.x.T, *np.abs(runs.x - np.median(runs.x, axis=0)).T]
    if approximation.is_learnt:
        read = sorted({c for s in prediction for c in s.term.args[0].columns("output")})
        points = as_points(study, prediction.inputs, runs.x)
        features += approximation.surrogate.predict(points, read).values()
        if _gather_towards_failure(prediction, points, failed):
            return True
    ranks = stats.rankdata(np.nan_to_num(features), axis=1) - (total + 1) / 2
    variances = ranks.var(axis=1) * count * (total - count) / (total - 1)
    scores = np.abs(ranks[:, failed].sum(axis=1)) / np.sqrt(variances + 1e-300)
    return bool(2 * len(features) * special.ndtr(-scores.max()) < _SIGNIFICANT)
