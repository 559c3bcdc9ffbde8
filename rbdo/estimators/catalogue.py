"""The default estimator of each statistic on a cheap function: line sampling or cubature."""

from collections.abc import Callable

from rbdo.arrays import Surface
from rbdo.estimators.cubature import MomentEstimator
from rbdo.estimators.tail_mean import TailMeanEstimator
from rbdo.estimators.tails import Effort, IndexEstimator, QuantileEstimator
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign

_Maker = Callable[[Surface, Term, InputsAtDesign, int, Effort], Estimator]


def _by_cubature(kind: type[MomentEstimator]) -> _Maker:
    return lambda of, term, inputs, seed, effort: kind(of, term, inputs, seed, 2 * effort.size)


_MAKERS: dict[str, _Maker] = {
    "beta": lambda of, term, *rest: IndexEstimator(of, *rest),
    "quantile": lambda of, term, *rest: QuantileEstimator(of, term.value, *rest),
    "cvar": _by_cubature(TailMeanEstimator),
    **dict.fromkeys(("mean", "variance", "moment"), _by_cubature(MomentEstimator)),
}


def estimator_of(
    operand: Surface, statistic: Term, inputs: InputsAtDesign, seed: int, effort: Effort
) -> Estimator:
    """`operand` gives what the statistic is of, at any points."""
    return _MAKERS[statistic.op](operand, statistic, inputs, seed, effort)
