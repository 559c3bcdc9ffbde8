"""The choice of estimator that the papers' methods offer, and the approximations that honour it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from rbdo.decomposition.basis import Basis
from rbdo.decomposition.predictor import Decomposition
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.estimators import saddlepoint
from rbdo.estimators.cubature import MomentEstimator, order_of
from rbdo.estimators.effort import Effort
from rbdo.estimators.value import (
    CERTAIN,
    Estimator,
    FormulaEstimator,
    Value,
    combined,
    index_value,
    transformed,
)
from rbdo.formulas.terms import MOMENTS, Term, term
from rbdo.methods.method import FixedPlan
from rbdo.methods.moments import PolynomialMoments, is_polynomial, reduced_moments
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation, Predictor
from rbdo.study.study import Study

DEFAULT_SAMPLES = 1_000_000
MAX_SAMPLES = 10**9


def sample_size(given: float) -> int:
    """A number of samples, which users may write as 1e6."""
    whole = int(given) if isinstance(given, float) and given.is_integer() else given
    require_integer("samples", whole, 2, MAX_SAMPLES)
    return int(whole)


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimating(FixedPlan):
    """A method with a choice of estimator on its surrogate.

    "simulation" is plain Monte Carlo with score functions, on `samples` points. "saddlepoint" takes
    probabilities and quantiles from four cumulants. "auto" integrates moments and takes tails by
    line sampling; if `samples` is given, it tries plain Monte Carlo for these first.
    """

    estimator: str = "auto"
    samples: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator", self.estimator, ("auto", "simulation", "saddlepoint"))
        if self.samples is not None:
            object.__setattr__(self, "samples", sample_size(self.samples))

    @staticmethod
    def direct_step(moving: bool) -> float:
        """Steps in direct variables: short for a gradient, long for a subregion."""
        return 0.2 if moving else 0.02


class EstimatedApproximation(Approximation):
    """Applies the chosen estimator to any surrogate."""

    def __init__(
        self, study: Study, anchor: InputsAtDesign, surrogate: Predictor, method: Estimating
    ) -> None:
        super().__init__(study, anchor, surrogate, method.tolerance)
        self.method = method

    def estimate(self, statistics: Sequence[Term]) -> dict[Term, Value]:
        method, found = self.method, {}
        tails = [s for s in statistics if s.op not in MOMENTS]
        if method.estimator == "simulation":
            return self.simulate(statistics, method.samples or DEFAULT_SAMPLES)
        if method.estimator == "saddlepoint":
            found = {s: self.by_saddlepoint(s, self.anchor) for s in tails}
        elif method.samples:
            sampled = self.simulate(tails, method.samples).items()
            found = {s: v for s, v in sampled if s.op != "beta" or abs(v.value) < CERTAIN}
        return found | super().estimate([s for s in statistics if s not in found])

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        if self.method.estimator != "saddlepoint" or statistic.op in MOMENTS:
            return self.sample(statistic, inputs, effort)
        _require_component(statistic)
        lines = cache(lambda: self.sample(statistic, inputs, effort))

        def formula(at: InputsAtDesign) -> Value:
            try:
                return self.by_saddlepoint(statistic, at)
            except saddlepoint.NoSaddlepoint:  # a driver may pass through such designs
                return lines().at(at)

        return FormulaEstimator(formula, inputs)

    def cumulants(self, response: Term, inputs: InputsAtDesign) -> list[Value]:
        """The first four cumulants of a response."""
        surface = self.surface(response)

        def moment(about: float, order: int) -> Value:
            statistic = term("moment", response, value=order)
            return MomentEstimator(
                lambda p: surface(p) - about, statistic, inputs, self.seed, Effort(size=0)
            ).value

        mean = replace(moment(0.0, 1), interval=None)
        central = [moment(mean.value, order) for order in range(1, 5)]
        return [mean, *transformed(saddlepoint.cumulants_from_moments, central)[1:]]

    def density(self, index: Term) -> float:
        if self.method.estimator != "saddlepoint":
            return super().density(index)
        cumulants = self.cumulants(self.operand(index), self.anchor)
        return saddlepoint.tail(np.array([c.value for c in cumulants]), 0.0).density

    def by_saddlepoint(self, statistic: Term, inputs: InputsAtDesign) -> Value:
        _require_component(statistic)
        cumulants = self.cumulants(self.operand(statistic), inputs)
        numbers = np.array([cumulant.value for cumulant in cumulants])
        if statistic.op == "quantile":
            threshold = saddlepoint.quantile(numbers, statistic.value)
            slopes = saddlepoint.tail(numbers, threshold).slopes
            return combined(threshold, cumulants, slopes / slopes[0])
        tail = saddlepoint.tail(numbers, 0.0)
        sign = 1.0 if tail.below < 0.5 else -1.0
        rare = combined(min(tail.below, tail.above), cumulants, sign * tail.slopes)
        return index_value(rare.value, sign, rare.slopes, None)


class PolynomialApproximation(EstimatedApproximation):
    """Takes what it can from the coefficients of a decomposition in the inputs themselves.

    `reduction` is the interaction level and order of Option II, or None for Option I.
    """

    surrogate: Decomposition

    def __init__(
        self,
        study: Study,
        anchor: InputsAtDesign,
        surrogate: Decomposition,
        method: Estimating,
        reduction: tuple[int, int] | None,
    ) -> None:
        super().__init__(study, anchor, surrogate, method)
        self.reduction = reduction
        self._moments = lru_cache(maxsize=256)(partial(PolynomialMoments, decomposition=surrogate))

    def moments(self, response: Term, inputs: InputsAtDesign) -> PolynomialMoments | None:
        """The response's expansion, if the coefficients alone give its moments."""
        independent = inputs.space.correlation is None and len(self.study.random_columns) > 0
        if independent and is_polynomial(response, self.surrogate, inputs.count):
            return self._moments(response, inputs=inputs)
        return None

    def _exact_to(self, order: int, response: Term, inputs: InputsAtDesign) -> bool:
        bivariate = min(self.surrogate.grid.variates, len(self.study.random_columns)) <= 2
        if self.moments(response, inputs) is None or order > (4 if bivariate else 2):
            return False
        self.surrogate.grid.basis.require_products(order)
        return True

    def _cumulants(self, response: Term, inputs: InputsAtDesign, order: int) -> list[Value]:
        moments = self.moments(response, inputs)
        assert moments is not None
        return [moments.cumulant(r) for r in range(1, order + 1)]

    def _reduced(
        self, response: Term, inputs: InputsAtDesign, orders: Sequence[int]
    ) -> list[Value]:
        assert self.reduction is not None
        read = np.union1d(self.study.direct_columns, response.columns("point")).astype(int)
        variates, order = self.reduction
        surface, basis = self.surface(response), Basis(self.anchor.margins, order)
        return reduced_moments(surface, basis, variates, inputs, orders, read[read >= inputs.count])

    def _reduces(self, inputs: InputsAtDesign) -> bool:
        return self.reduction is not None and inputs.space.correlation is None

    def sample(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        response, order = statistic.args[0], order_of(statistic)
        is_power = statistic.op in ("mean", "variance", "moment")
        if not (is_power and self._exact_to(order, response, inputs)):
            return super().sample(statistic, inputs, effort)

        def formula(at: InputsAtDesign) -> Value:
            cumulants = self._cumulants(response, at, order)
            if statistic.op == "moment":
                return transformed(saddlepoint.moments_from_cumulants, cumulants)[-1]
            return cumulants[-1]

        return FormulaEstimator(formula, inputs)

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        if statistic.op == "moment" and self._reduces(inputs):
            response, orders = statistic.args[0], [statistic.value]
            return FormulaEstimator(lambda at: self._reduced(response, at, orders)[0], inputs)
        return super().follow(statistic, inputs, effort)

    def cumulants(self, response: Term, inputs: InputsAtDesign) -> list[Value]:
        if self._reduces(inputs) and self.moments(response, inputs):
            first, second = self._cumulants(response, inputs, 2)
            square = transformed(saddlepoint.moments_from_cumulants, [first, second])[1]
            moments = [first, square, *self._reduced(response, inputs, [3, 4])]
            return transformed(saddlepoint.cumulants_from_moments, moments)
        if self._exact_to(4, response, inputs):
            return self._cumulants(response, inputs, 4)
        return super().cumulants(response, inputs)


def _require_component(statistic: Term) -> None:
    if statistic.args[0].op in ("any", "all"):
        raise ProblemError(
            "The saddlepoint method has no form for a system of conditions. "
            "Use estimator='auto' or 'simulation'."
        )
