"""Test on the model whether the modes that a random field leaves out change the statistics.

A few points are run three times: as the study has the field, and with one sample of the missing
modes added and subtracted. The even part of the change is a bias, as of a minimum. The odd part is
scatter that the study lacks, as of the value at one point.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.problem.formula_model import FormulaModel
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.probability import Probability
from rbdo.statistics.statistic import Statistic
from rbdo.study.study import Study

_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class TruncationTest:
    points: int = 4
    """Each costs three runs."""
    aimed: bool = True
    """Whether they lie where the statistics are decided. It takes a surrogate to find such places."""
    whole: float = 0.999
    """Of a field's variance. The rest moves a probability of 1e-3 by half a percent."""
    harmless: float = 0.5
    """Of what the tolerance allows, which leaves most of it to the interval."""

    def applied(self, prediction: Prediction, estimates: Estimates) -> Estimates:
        """The estimates, with a doubt and a wider interval where the missing modes change them."""
        study, found = prediction.study, dict(estimates)
        cut = [
            name for name, b in study.space.bases.items() if (b**2).sum(axis=1).mean() < self.whole
        ]
        modes = {int(column) for name in cut for column in study.space.places[name]}
        terms = [s for s in found if modes & _columns_behind(study, s) and not found[s].doubt]
        if not terms:
            return found
        if study.is_by_hand or study.remaining < 3 * self.points:
            return found | {s: replace(found[s], doubt=Doubt.TRUNCATION_UNTESTED) for s in terms}
        rng = np.random.default_rng([study.seed, 6])
        points = prediction.inputs.points(self._normals([prediction[s] for s in terms], rng))
        rests = {name: study.space.remainder(name, self.points, rng) for name in cut}
        for s, operands in _three_ways(prediction, terms, points, rests).items():
            is_whole = ~np.isnan(operands).any(axis=0)
            are_lost = study.evaluator.skips and is_whole.sum() > 1
            without, plus, minus = operands[:, is_whole] if are_lost else operands
            even, odd = (plus + minus) / 2 - without, (plus - minus) / 2
            bias = abs(even.mean()) + _STANDARD_ERRORS * even.std(ddof=1) / np.sqrt(len(even))
            change = prediction[s].effect(bias, np.mean(odd**2) + even.var())
            if not change <= self.harmless * _room(prediction[s], found[s]):
                error = found[s].value.error + np.nan_to_num(change, nan=np.inf)
                found[s] = replace(
                    found[s], value=found[s].value.within(error), doubt=Doubt.TRUNCATED
                )
        return found

    def _normals(self, statistics: list[Statistic], rng: np.random.Generator) -> Array:
        """Where each statistic is decided, in turn."""
        if not self.aimed:
            return quasi_normal(self.points, statistics[0].inputs.count, rng)
        near = [statistic for statistic in statistics if not statistic.is_far()]
        places = [s.decisive_points(self.points, rng) for s in near[: self.points]]
        places = places or [statistics[0].approach(self.points, rng)]
        return np.array([places[row % len(places)][row] for row in range(self.points)])


def _room(statistic: Statistic, estimate: VerifiedEstimate) -> float:
    """What the tolerance allows or, for a probability that is far from its limit, that distance."""
    if not (isinstance(statistic, Probability) and statistic.is_far()):
        return estimate.allowed_error
    to_spare = abs(estimate.value.value - statistic.level) - estimate.value.error
    return max(estimate.allowed_error, to_spare)


def _columns_behind(study: Study, statistic: Term) -> set[int]:
    formula = statistic.args[0]
    return {*formula.columns("point"), *(study.columns.tolist() if formula.parts("output") else ())}


def _three_ways(
    prediction: Prediction, statistics: list[Term], points: Array, rests: Mapping[str, Array]
) -> dict[Term, Array]:
    """Each operand at the points (columns), without the `rests`, plus them and minus them (rows)."""
    study = prediction.study
    space, model, signs = study.space, study.problem.simulator, (0.0, 1.0, -1.0)
    rests = {name: np.vstack([sign * rest for sign in signs]) for name, rest in rests.items()}
    wide = np.hstack([np.tile(points, (len(signs), 1)), *rests.values()])
    ranks = (value.args[0] for name in rests for value in space.derived[name].flat)
    whole = {r: term("add", r, term("point", value=k)) for k, r in enumerate(ranks, space.width)}

    def at_wide(formula: Term, outputs: Array) -> Array:
        return on_points(substitute(formula, whole), wide, outputs)

    outputs = np.empty(0)
    if isinstance(model, FormulaModel):
        outputs = np.array([at_wide(formula, outputs) for formula in model.outputs])
    elif any(statistic.args[0].parts("output") for statistic in statistics):
        x = np.column_stack([at_wide(formula, outputs) for formula in study.arguments.terms])
        outputs = study.evaluator.aside(study.arguments.with_remainders(x, rests)).T
    if len(outputs):
        outputs = prediction.approximation.with_survival(study.with_reductions(outputs.T, False)).T
    return {
        s: at_wide(prediction.approximation.operand(s), outputs).reshape(len(signs), -1)
        for s in statistics
    }
