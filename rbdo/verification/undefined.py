"""Whether the points at which a formula has no value could change a statistic."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from rbdo.estimators.undefined import CURE, NEGLIGIBLY_UNDEFINED, Undefined
from rbdo.formulas.terms import MOMENTS, Term
from rbdo.formulas.wording import labels_of, worded
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import NEAR, NEGLIGIBLE
from rbdo.study.approximation import Approximation

_HARMLESS = 0.1  # of the tolerance


def telling_gap(
    approximation: Approximation,
    inputs: InputsAtDesign,
    statistic: Term,
    value: float,
    level: float | None,
) -> Undefined | None:
    """Where its formula is undefined, if that matters. `level` is the index at which it binds."""
    if (found := approximation.undefined(statistic, inputs)) is None:
        return None
    if statistic.op in MOMENTS:
        harmless = NEGLIGIBLY_UNDEFINED
    elif statistic.op == "quantile":
        harmless = _HARMLESS * approximation.tolerance * min(statistic.value, 1 - statistic.value)
    else:
        rare = special.ndtr(-abs(value))
        is_met = level is not None and level * value > 0
        to_spare = special.ndtr(-abs(level) - NEAR) - rare if level and is_met else 0.0
        harmless = max(_HARMLESS * approximation.tolerance * rare, to_spare)
        harmless = max(harmless, special.ndtr(-NEGLIGIBLE))
    return found if found.probability > harmless else None


def is_counted(approximation: Approximation, statistic: Term) -> bool:
    """Whether the user has said that a run with no value meets a probability's condition."""
    return statistic.op == "beta" and approximation.study.evaluator.tolerant


def undefined_warnings(
    approximation: Approximation,
    inputs: InputsAtDesign,
    values: Mapping[Term, float],
    levels: Mapping[Term, float],
) -> list[str]:
    """Where and how often each formula is undefined, among those for which that matters."""
    study, warnings = approximation.study, dict[Term, str]()
    for statistic, value in values.items():
        formula = statistic.args[0]
        if found := telling_gap(approximation, inputs, statistic, value, levels.get(statistic)):
            read = study.columns if formula.parts("output") else study.columns[:0]
            columns = np.union1d(read, formula.columns("point")).astype(int).tolist()
            name = worded(formula, labels_of(study.binder.names))
            effect = "No statistic that this could change is trusted."
            if is_counted(approximation, statistic):
                effect = "The condition counts as met there, as it does in a failed run."
            where = found.describe(study.space.labels, columns)
            warnings[formula] = f"{name} is undefined {where}. {effect} {CURE}"
    return list(warnings.values())
