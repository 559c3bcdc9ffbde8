"""Further questions about one design, which its approximation answers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.cuts import expand, run_cuts
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.sobol import variance_shares
from rbdo.decomposition.subsets import planned_runs
from rbdo.errors import ProblemError
from rbdo.estimators.value import Value
from rbdo.formulas.syntax import quoted
from rbdo.formulas.terms import Term, constant, difference, term
from rbdo.methods.estimating import PolynomialApproximation
from rbdo.postprocess.design_point import DesignPoint, causes, design_point, only_index
from rbdo.postprocess.forecast import predict
from rbdo.postprocess.means import input_means
from rbdo.problem.design import as_numbers
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.parts import ConstraintResult, Curve, SobolIndices
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal
from rbdo.study.summary import Summary

_SOBOL_POINTS = 100_000


class Explorer:
    """Keeps the approximation at a design, and its `verified` values, after the study has ended.

    With intervals, each statistic has its `own` case, and `inputs` are in the leading one's.
    """

    def __init__(
        self,
        approximation: Approximation,
        inputs: InputsAtDesign,
        verified: Mapping[Term, Value] | None = None,
        own: Mapping[Term, InputsAtDesign] | None = None,
    ) -> None:
        self._verified, self._own = verified or {}, own or {}
        self.approximation = approximation
        self.inputs = inputs
        self._design_points: dict[Term, DesignPoint | None] = {}
        self._means: dict[bytes, dict[str, Array]] = {}

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        leading: Sequence[Term] = (),
        verified: Mapping[Term, Value] | None = None,
    ) -> "Explorer":
        own = {statistic.term: statistic.inputs for statistic in prediction}
        first = own[leading[0]] if leading else prediction.inputs
        return cls(prediction.approximation, first, verified, own)

    def inputs_of(self, statistics: Sequence[Term]) -> InputsAtDesign:
        """Those of some statistics that are in one case."""
        return next((self._own[s] for s in statistics if s in self._own), self.inputs)

    def worst_case(self, statistics: Sequence[Term]) -> dict[str, float]:
        return self.inputs_of(statistics).named_case if statistics else {}

    def predict(self, columns: Mapping[str, Any]) -> dict[str, Array]:
        return predict(self.approximation, self.inputs, columns)

    def design_point(self, formula: Term) -> DesignPoint | None:
        """That of a formula of one probability."""
        if (index := only_index(formula)) is None:
            return None
        if index not in self._design_points:
            self._design_points[index] = design_point(
                self.approximation, self.inputs_of([index]), index
            )
        return self._design_points[index]

    def means(self, inputs: InputsAtDesign) -> dict[str, Array]:
        """Those of the inputs, in one of its cases."""
        if (case := inputs.case.tobytes()) not in self._means:
            self._means[case] = input_means(inputs)
        return self._means[case]

    def with_causes(self, rows: Sequence[ConstraintResult], goal: Goal) -> list[ConstraintResult]:
        """A goal's constraints, with their design points."""
        return [
            replace(row, **causes(self.design_point, self.means, [constraint.excess]))
            for row, constraint in zip(rows, goal.constraints, strict=True)
        ]

    def response(self, text: str) -> Term:
        found = self.approximation.study.binder.response(text)
        if found.size != 1:
            raise ProblemError(f"{quoted(text)} is an array. Choose one element, as in y[0].")
        return found.item()

    def sobol(self, text: str) -> SobolIndices:
        return self.sobol_of(self.response(text))

    def sobol_of(self, response: Term) -> SobolIndices:
        if self.inputs.space.correlation is not None:
            raise ProblemError(
                "Sobol indices split the variance among independent inputs, and these are "
                "correlated. Read the gradients by 'x.std' instead."
            )
        expansion = self._expansion(response)
        names, (first, second, total) = expansion.basis.margins.names, variance_shares(expansion)
        unread = dict.fromkeys(self.inputs.margins.names, 0.0)
        pairs = combinations(range(len(names)), 2) if second.any() else ()
        return SobolIndices(
            first=unread | dict(zip(names, first.tolist(), strict=True)),
            second={(names[i], names[j]): float(second[i, j]) for i, j in pairs},
            total=unread | dict(zip(names, total.tolist(), strict=True)),
        )

    def _expansion(self, response: Term) -> Expansion:
        """The method's own PDD, or else a PDD of its surrogate."""
        approximation, inputs = self.approximation, self.inputs
        if isinstance(approximation, PolynomialApproximation):
            moments = approximation.moments(response, inputs)
            if moments:
                return moments.expansion
        settings = [(inputs.count, 10), (inputs.count, 6), (3, 4), (2, 4), (2, 2), (1, 6)]
        variates, order = next(
            (s, m)
            for s, m in settings
            if planned_runs(inputs.count, s, m) < _SOBOL_POINTS or s == 1
        )
        # Bounded inputs keep their own polynomials. The others may lack moments, so take their ranks.
        margins, surface = inputs.margins, approximation.surface(response)
        bounded = np.isfinite(margins.ends[1] - margins.ends[0])
        basis = Basis(margins.with_standard_normals(~bounded), order)

        def at(coordinates: Array) -> Array:
            x = np.where(bounded, coordinates, margins.from_normal(coordinates * ~bounded))
            return surface(np.hstack([x, np.tile(inputs.fixed, (len(x), 1))]))

        nodes = basis.gauss[0]
        return expand(basis, nodes, run_cuts(at, basis.margins.mean, nodes, variates))

    def curve(self, text: str, at: Sequence[float] | Array) -> Curve:
        response, levels = self.response(text), np.ravel(as_numbers("at", at))
        indices = [
            term("beta", term("not_above", difference(response, constant(x)))) for x in levels
        ]
        others = self.approximation.estimate([s for s in indices if s not in self._verified])
        summary = Summary(self.inputs, {**self._verified, **others})
        below = [term("chance", term("negative", index)) for index in indices]
        every = np.ones(self.inputs.space.width, dtype=bool)
        gradients = [self.inputs.by_name(summary.slopes(formula, every, {})) for formula in below]
        errors = [summary.error(formula) for formula in below]
        return Curve(
            at=levels,
            probability=np.array([summary.value(formula) for formula in below]),
            error=None if None in errors else np.array(errors),
            density=np.array([self.approximation.density(index) for index in indices]),
            gradient={name: np.array([one[name] for one in gradients]) for name in gradients[0]},
        )
