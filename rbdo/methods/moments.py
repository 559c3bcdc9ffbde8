"""Moments and cumulants of a decomposition, from its coefficients."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from rbdo.arrays import Array, Surface
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.cumulants import cumulant
from rbdo.decomposition.cuts import expand, run_cuts
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.predictor import Decomposition
from rbdo.estimators.value import Value
from rbdo.formulas.terms import Term, differentiate, evaluate, is_affine
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes

_Statistic = Callable[[Expansion], tuple[float, Array]]


def is_polynomial(response: Term, decomposition: Decomposition, count: int) -> bool:
    """Whether a response is a weighted sum of outputs and of the model's random inputs."""
    random = {column for column in response.columns("point") if column < count}
    return (
        is_affine(response)
        and bool(response.parts("output"))
        and random <= set(decomposition.grid.columns.tolist())
    )


class PolynomialMoments:
    """One response of a decomposition, re-expressed under the measure of the design `inputs`."""

    def __init__(
        self, response: Term, decomposition: Decomposition, inputs: InputsAtDesign
    ) -> None:
        self.inputs = inputs
        self.grid, self.direct = decomposition.grid, decomposition.direct
        self._weights = differentiate(response, lambda leaf: 0.0)
        outputs = response.parts("output")
        self._copies = [
            Expansion.combine([self._weights[output] for output in outputs], parts)
            for parts in zip(*(decomposition.expansions(o.value) for o in outputs), strict=True)
        ]
        self._offset = evaluate(
            response, lambda t: inputs.centre[t.value] if t.op == "point" else 0.0
        )
        self._basis = Basis(inputs.margins.select(self.grid.columns), self.grid.basis.order)

    def _mixed(self, weights: Array) -> Expansion:
        return Expansion.combine(weights, self._copies).under(self._basis)

    @cached_property
    def expansion(self) -> Expansion:
        found = self._mixed(self.direct.weights(self.inputs.centre[None])[:, 0])
        found.coefficients[0][0] += self._offset
        for leaf, weight in self._weights.items():
            if leaf.op == "point" and leaf.value < self.inputs.count:
                row = np.searchsorted(self.grid.columns, leaf.value)
                found.coefficients[1][row, 0] += weight * self.inputs.margins.std[leaf.value]
        return found

    def cumulant(self, order: int) -> Value:
        """The mean, the variance, or the third or fourth cumulant."""
        statistic: _Statistic = partial(cumulant, order=order)
        if order == 1:
            statistic = lambda e: (e.mean, e.mean_slopes())  # noqa: E731
        if order == 2:
            statistic = lambda e: (e.variance, e.variance_slopes())  # noqa: E731
        value, by_inputs = statistic(self.expansion)

        @cache
        def slopes() -> Slopes:
            found, count = self.inputs.no_slopes(), self.inputs.count
            found.natural[self.grid.columns] = by_inputs
            for column, weights in zip(
                self.direct.columns, self.direct.weight_slopes(self.inputs.centre), strict=True
            ):
                found.fixed[column - count] = self._along(statistic, self._mixed(weights), order)
            for leaf, weight in self._weights.items():
                if order == 1 and leaf.op == "point" and leaf.value >= count:
                    found.fixed[leaf.value - count] += weight
            return found

        return Value(value, lambda columns: slopes())

    def _along(self, statistic: _Statistic, change: Expansion, order: int) -> float:
        """The statistic's derivative as the expansion moves by `change`."""
        if order <= 2:
            return change.mean if order == 1 else 2 * self.expansion.covariance(change)
        step = 1e-4 * np.sqrt(self.expansion.variance / change.variance) if change.variance else 1.0
        up, down = (Expansion.combine([1, s], [self.expansion, change]) for s in (step, -step))
        return (statistic(up)[0] - statistic(down)[0]) / (2 * step)


def reduced_moments(
    response: Surface,
    basis: Basis,
    variates: int,
    inputs: InputsAtDesign,
    orders: Sequence[int],
    fixed: Array,
) -> list[Value]:
    """Raw moments by dimension-reduction integration of the response's powers.

    This is Option II of Rahman and Ren (2014), and Eqs. 19 and 20 of Rahman (2009). It runs only
    the surrogate, on the Gauss nodes of `basis`. `fixed` lists the columns, not random, that it reads.
    """
    nodes, here = basis.gauss[0], Basis(inputs.margins, basis.order)

    def powers(others: Array) -> list[Expansion]:
        def at(x: Array) -> Array:
            return response(np.hstack([x, np.tile(others, (len(x), 1))]))

        cuts = run_cuts(at, basis.margins.mean, nodes, variates)
        return [expand(basis, nodes, [cut**power for cut in cuts]).under(here) for power in orders]

    @cache
    def by_fixed() -> Array:
        found = np.zeros((len(orders), len(inputs.fixed)))
        for k in fixed - inputs.count:
            step = 1e-4 * inputs.spreads[inputs.count :] * (np.arange(len(inputs.fixed)) == k)
            up, down = ([e.mean for e in powers(inputs.fixed + s)] for s in (step, -step))
            found[:, k] = np.subtract(up, down) / (2 * step[k])
        return found

    def value(k: int, expansion: Expansion) -> Value:
        return Value(expansion.mean, lambda _: Slopes(expansion.mean_slopes(), by_fixed()[k]))

    return [value(k, expansion) for k, expansion in enumerate(powers(inputs.fixed))]
