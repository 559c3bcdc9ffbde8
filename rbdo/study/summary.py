"""A formula of statistics and design variables, evaluated at one design."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.value import Value
from rbdo.formulas.terms import STATISTICS, Term, differentiate, evaluate
from rbdo.problem.inputs_at_design import InputsAtDesign, Slopes


@dataclass(frozen=True)
class Summary:
    """The statistics at one design."""

    inputs: InputsAtDesign
    values: Mapping[Term, Value]

    def _leaf(self, leaf: Term) -> float:
        if leaf.op == "point":
            return self.inputs.fixed[leaf.value - self.inputs.count]
        return np.float64(self.values[leaf].value)

    def value(self, formula: Term) -> float:
        return float(evaluate(formula, self._leaf))

    def rates(self, formula: Term) -> dict[Term, float]:
        """The formula's derivative by each statistic and design variable in it."""
        return differentiate(formula, self._leaf)

    def slopes(self, formula: Term, columns: Array, known: dict[Term, Slopes]) -> Slopes:
        """The formula's derivatives. `known` keeps each statistic's own for the next formula."""
        found = self.inputs.no_slopes()
        for leaf, rate in self.rates(formula).items():
            if leaf.op == "point":
                found.fixed[leaf.value - self.inputs.count] += rate
            elif rate:
                if leaf not in known:
                    known[leaf] = self.values[leaf].slopes(columns)
                found += known[leaf] * rate
        return found

    def jacobian(self, formulas: list[Term]) -> Array:
        """The derivatives by the design, one row per formula."""
        known: dict[Term, Slopes] = {}
        rows = [self.inputs.by_design(self.slopes(f, self.inputs.moving, known)) for f in formulas]
        return np.array(rows).reshape(len(formulas), len(self.inputs.design))

    def swing(
        self, formula: Term, ranges: Mapping[Term, tuple[float, float]]
    ) -> tuple[float, float]:
        """How far the formula falls and rises as each statistic covers its range, summed."""
        centre, fall, rise = self.value(formula), 0.0, 0.0
        for statistic in formula.parts(*STATISTICS):
            ends = np.array(ranges.get(statistic, (self._leaf(statistic),)))
            if statistic.op == "variance":
                ends = np.maximum(ends, 0.0)
            moved = evaluate(formula, lambda t, s=statistic, e=ends: e if t is s else self._leaf(t))  # type: ignore[misc]
            changes = np.nan_to_num(moved - centre, nan=np.inf, posinf=np.inf, neginf=-np.inf)
            fall, rise = fall + max(-changes.min(), 0.0), rise + max(changes.max(), 0.0)
        return fall, rise

    @cached_property
    def intervals(self) -> dict[Term, tuple[float, float]]:
        return {s: value.interval for s, value in self.values.items() if value.interval}

    def error(self, formula: Term) -> float | None:
        """Half a 95 % interval, or None if no statistic in the formula has one."""
        statistics = formula.parts(*STATISTICS)
        if statistics and not any(self.values[s].interval for s in statistics):
            return None
        return float(max(self.swing(formula, self.intervals)))
