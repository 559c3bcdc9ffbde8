"""Whether the points at which a formula has no value could change a statistic."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rbdo.estimators.undefined import CURE, Undefined
from rbdo.estimators.verified import Doubt
from rbdo.formulas.terms import Term
from rbdo.formulas.wording import worded
from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.statistics.statistic import Statistic


def with_undefined(
    prediction: Prediction, estimates: Estimates, seen: Collection[Term] = ()
) -> Estimates:
    """The estimates, with a doubt where a gap matters, or where runs have `seen` one."""
    found = dict(estimates)
    for statistic in (statistic for statistic in prediction if not _is_counted(statistic)):
        if statistic.term in seen or _telling_gap(prediction, statistic, estimates):
            found[statistic.term] = replace(found[statistic.term], doubt=Doubt.UNDEFINED)
    return found


def undefined_warnings(prediction: Prediction, estimates: Estimates) -> list[str]:
    """Where and how often each formula is undefined, among those for which that matters."""
    study, warnings = prediction.study, dict[Term, str]()
    for statistic in prediction:
        formula = statistic.term.args[0]
        if found := _telling_gap(prediction, statistic, estimates):
            read = study.columns if formula.parts("output") else study.columns[:0]
            columns = np.union1d(read, formula.columns("point")).astype(int).tolist()
            name = worded(formula, study.labels)
            effect = "No statistic that this could change is trusted."
            if _is_counted(statistic):
                effect = "The condition counts as met there, as it does in a failed run."
            where = found.describe(study.space.labels, columns)
            warnings[formula] = f"{name} is undefined {where}. {effect} {CURE}"
    return list(warnings.values())


def _telling_gap(
    prediction: Prediction, statistic: Statistic, estimates: Estimates
) -> Undefined | None:
    if (key := (Undefined, statistic.term)) not in prediction.memo:
        prediction.memo[key] = prediction.approximation.undefined(statistic.term, prediction.inputs)
    found: Undefined | None = prediction.memo[key]
    if found and found.probability > statistic.harmless_gap(estimates[statistic.term].value.value):
        return found
    return None


def _is_counted(statistic: Statistic) -> bool:
    """Whether the user has said that a run with no value meets a probability's condition."""
    study = statistic.approximation.study
    counts = study.evaluator.tolerant and not (study.evaluator.skips or study.problem.stochastic)
    return statistic.is_probability and counts
