"""The default estimator of each statistic on a cheap function: line sampling or cubature."""

from collections.abc import Callable

from rbdo.arrays import Surface
from rbdo.estimators.cubature import MomentEstimator
from rbdo.estimators.effort import Effort
from rbdo.estimators.over_rows import RowIndexEstimator, RowQuantileEstimator
from rbdo.estimators.quantile import QuantileEstimator
from rbdo.estimators.tail_mean import TailMeanEstimator
from rbdo.estimators.tails import IndexEstimator
from rbdo.estimators.value import Estimator
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign

_Maker = Callable[[Surface, Term, InputsAtDesign, int, Effort], Estimator]


_MAKERS: dict[str, _Maker] = {
    "beta": lambda of, term, *rest: IndexEstimator(of, *rest),
    "quantile": lambda of, term, *rest: QuantileEstimator(of, term.value, *rest),
    "cvar": TailMeanEstimator,
    **dict.fromkeys(("mean", "variance", "moment"), MomentEstimator),
}
_OVER_ROWS: dict[str, _Maker] = {
    "beta": lambda of, term, *rest: RowIndexEstimator(of, *rest),
    "quantile": lambda of, term, *rest: RowQuantileEstimator(of, term.value, *rest),
}


def estimator_of(
    operand: Surface, statistic: Term, inputs: InputsAtDesign, seed: int, effort: Effort
) -> Estimator:
    """`operand` gives what the statistic is of, at any points."""
    makers = _MAKERS | _OVER_ROWS if inputs.space.tables else _MAKERS
    return makers[statistic.op](operand, statistic, inputs, seed, effort)
