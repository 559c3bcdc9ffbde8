"""The final surrogate, asked again with other laws for the measured inputs. It takes no run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.catalogue import estimator_of
from rbdo.estimators.cubature import MomentEstimator
from rbdo.estimators.effort import Effort
from rbdo.estimators.points import quasi_normal
from rbdo.estimators.value import Estimator, Value
from rbdo.formulas.terms import Term, on_points, statistics_of
from rbdo.inputs.fitted import Fitted
from rbdo.optimization.worst_case import WorstCases
from rbdo.postprocess.explorer import Explorer
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.space import Space
from rbdo.study.cases import Case
from rbdo.study.goal import Constraint
from rbdo.study.summary import Summary

_EFFORT = Effort(precision=0.01)  # well inside a disagreement worth telling
_HUGE = 1e30  # a moment that only the cap on a predictive law keeps finite
_NEGLIGIBLE = 1e-12  # a probability beyond the reach of a predictive law


@dataclass(frozen=True)
class Question:
    """A formula to estimate again. In a solve it may be the left side of a `limit`.

    With intervals, `case` is where `rising` was greatest in the study. Another law may move that.
    """

    label: str
    formula: Term
    limit: Constraint | None = None
    has_room: bool = False
    multiplier: float | None = None
    case: Mapping[str, float] = field(default_factory=dict)
    rising: Term | None = None

    @property
    def statistics(self) -> list[Term]:
        return statistics_of([self.formula, *([self.limit.right] if self.limit else [])])

    def is_spared(self, summary: Summary) -> bool:
        """Whether it is a limit that had room to spare, and still holds."""
        return bool(self.limit and self.has_room and summary.value(self.limit.excess) <= 0)


class Variant:
    """The problem with some inputs `replaced`. A ProblemError if these cannot take its correlations."""

    def __init__(self, at: Explorer, replaced: Mapping[str, Fitted]) -> None:
        self._at, self.inputs = at, at.inputs
        problem = at.approximation.study.problem
        self._arrays = [n for n, one in replaced.items() if one.shared or problem.inputs[n].shared]
        if replaced:
            given = {**problem.inputs, **replaced}
            pairs = _attainable(at, replaced)
            space = replace(problem, inputs=given, **pairs).space  # type: ignore[arg-type]
            self.inputs = InputsAtDesign(space, at.inputs.design, at.inputs.case)

    def estimator(self, statistic: Term, case: Mapping[str, float]) -> Estimator:
        approximation, inputs = self._at.approximation, self.inputs
        if case:
            inputs = inputs.in_case(np.array([case[name] for name in inputs.space.intervals]))
        if not self._arrays:
            return approximation.sample(statistic, inputs, _EFFORT)
        surface = approximation.surface(approximation.operand(statistic))

        def values(points: Array) -> Array:
            return surface(self._as_studied(points))

        return estimator_of(values, statistic, inputs, approximation.seed, _EFFORT)

    def summary(self, asked: Sequence[Question]) -> Summary | None:
        """None for a method that has no surrogate, and so would run the model."""
        with suppress(OutOfRuns, ProblemError, ModelError):
            worst = zip(asked, map(self._worst_case, asked), strict=True)
            cases = {s: case for question, case in worst for s in question.statistics}
            return Summary(self._at.inputs, {s: self._value(s, c) for s, c in cases.items()})
        return None

    def _worst_case(self, question: Question) -> Mapping[str, float]:
        if (
            not (question.case and question.rising)
            or self._arrays
            or self.inputs is self._at.inputs
        ):
            return question.case
        case = Case(question.rising, 0, np.inf, start=np.array([*question.case.values()]))
        (found,) = WorstCases([case], {}, self._at.approximation, self.inputs).located(())
        return self.inputs.in_case(found).named_case

    def _value(self, statistic: Term, case: Mapping[str, float]) -> Value:
        """NaN for a moment that the tails of a predictive law forbid."""
        estimator, margins = self.estimator(statistic, case), self.inputs.margins
        may_lack = self._arrays or not np.isfinite(margins.std).all()
        if not (may_lack and isinstance(estimator, MomentEstimator)):
            return estimator.value
        is_finite = abs(estimator.value.value) < _HUGE and estimator.converges(
            self._at.approximation.tolerance
        )
        return estimator.value if is_finite else replace(estimator.value, value=np.nan)

    def _as_studied(self, points: Array) -> Array:
        """Points in the study's own layout, which differs for an array of shared parameters."""
        own, other = self._at.inputs.space, self.inputs.space
        found = np.zeros((len(points), own.width))
        for name, places in own.places.items():
            if name not in self._arrays:
                found[:, places] = points[:, other.places[name]]
                continue
            values = np.column_stack([on_points(t, points, {}) for t in _terms(other, name)])
            if shared := own.inputs[name].shared:
                drawn = points[:, other.places[name][: shared.count]]
                values = np.hstack([drawn, shared.ranks_of(values, drawn)])
            found[:, places] = values
        return found


def _terms(space: Space, name: str) -> Array:
    return space.derived[name] if name in space.derived else space.terms_at(space.places[name])


def _attainable(at: Explorer, replaced: Mapping[str, Fitted]) -> dict[str, object]:
    """A law with no variance has no Pearson correlation, so one of ranks stands in for it."""
    problem = at.approximation.study.problem
    heavy = {
        n for n, one in replaced.items() if one.is_uncertain and np.isinf(one.law.moments()[1])
    }
    moved = {pair: rho for pair, rho in problem.correlation.items() if heavy.intersection(pair)}
    ranks = {pair: 6 / np.pi * np.arcsin(np.divide(rho, 2)) for pair, rho in moved.items()}
    return {
        "correlation": {p: rho for p, rho in problem.correlation.items() if p not in moved},
        "rank_correlation": {**problem.rank_correlation, **ranks},
    }


def differs(at: Explorer, statistic: Term, own: Summary, rival: Summary) -> bool:
    """By more than the tolerance: of a probability, or of the response's scatter."""
    one, other, tolerance = own.value(statistic), rival.value(statistic), at.approximation.tolerance
    if np.isnan(one) or np.isnan(other):
        return not np.isnan(one)
    if statistic.op == "beta":
        rarer = special.ndtr(-np.sign(one or 1) * np.array([one, other]))
        return bool(np.ptp(rarer) > max(tolerance * rarer.min(), _NEGLIGIBLE))
    if statistic.op == "variance":
        return bool(abs(abs(other) ** 0.5 - abs(one) ** 0.5) > tolerance * abs(one) ** 0.5)
    u = quasi_normal(256, at.inputs.count, at.approximation.study.same_rng())
    values = at.approximation.surface(at.approximation.operand(statistic))(at.inputs.points(u))
    return bool(abs(other - one) > tolerance * np.nanstd(values))
