"""Judge a design's constraints by what the model itself showed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.finding import Finding
from rbdo.formulas.terms import STATISTICS, Term
from rbdo.optimization.local import LocalModel
from rbdo.optimization.program import lagrange_multipliers
from rbdo.results.parts import ConstraintResult
from rbdo.study.summary import Summary


@dataclass(frozen=True)
class Verdict:
    """`findings` is None for a design that was never checked. Arrays are in the driver's units."""

    local: LocalModel
    findings: Mapping[Term, Finding] | None

    @cached_property
    def summary(self) -> Summary:
        if self.findings is None:
            return self.local.summary
        return Summary(self.local.state, {s: f.value for s, f in self.findings.items()})

    def _each(self, ranges: Mapping[Term, tuple[float, float]]) -> Array:
        swings = [self.summary.swing(formula, ranges) for formula in self.local.goal.driven]
        return np.array(swings).T

    @cached_property
    def excess(self) -> Array:
        found = np.array([self.summary.value(formula) for formula in self.local.goal.driven[1:]])
        return np.where(self.local.goal.equalities, np.abs(found), found)

    @cached_property
    def errors(self) -> Array:
        """How far the objective and each constraint may truly lie below (row 0) and above (1)."""
        return self._each(self.summary.intervals)

    @cached_property
    def allowances(self) -> Array:
        """How far above its value the tolerance lets the objective and each constraint lie."""
        accepted = {s: finding.accepted for s, finding in (self.findings or {}).items()}
        return np.maximum(self._each(accepted)[1], np.append(0, self.local.slacks * self._exact))

    @cached_property
    def _exact(self) -> Array:
        return np.array(
            [not c.excess.parts(*STATISTICS) for c in self.local.goal.constraints], bool
        )

    @cached_property
    def _sound(self) -> Array:
        """Which constraints rest only on findings that nothing casts doubt on."""
        findings = self.findings or {}
        return np.array(
            [
                all(s in findings and not findings[s].doubt for s in c.excess.parts(*STATISTICS))
                for c in self.local.goal.constraints
            ],
            dtype=bool,
        )

    @cached_property
    def confirmed(self) -> Array:
        """The whole interval lies within tolerance of the limit, and the estimate well within."""
        allowed = self.allowances[1:]
        close = self.excess <= np.where(self._exact, 1.0, 0.4) * allowed
        return self._sound & close & (self.excess + self.errors[1, 1:] <= allowed)

    @cached_property
    def violated(self) -> Array:
        known = self._exact | (self.findings is not None)
        return known & ~self.confirmed & (self.excess - self.errors[0, 1:] > 0)

    @cached_property
    def active(self) -> Array:
        near = (
            2 * self.local.memory.margins
            + 3 * self.allowances[1:]
            + 100 * self.local.slacks * self._exact
        )
        return self.local.goal.equalities | (
            self.excess > -np.maximum(near, 10 * self.local.slacks)
        )

    @cached_property
    def prices(self) -> Array:
        """The Lagrange multiplier of each constraint."""
        state, goal = self.local.state, self.local.goal
        design, unit = state.space.design, np.eye(len(state.design))
        sizes = design.sizes(state.design)
        jacobian = self.local.jacobian * sizes
        at_lower, at_upper = (
            np.abs(state.design - end) <= 1e-4 * sizes for end in (design.lower, design.upper)
        )
        normals = np.vstack([jacobian[1:][self.active], -unit[at_lower], unit[at_upper]])
        count = int(self.active.sum())
        free_sign = np.append(goal.equalities[self.active], np.zeros(len(normals) - count, bool))
        found = np.zeros(len(goal.constraints))
        found[self.active] = lagrange_multipliers(jacobian[0], normals, free_sign)[0][:count]
        return found

    def needed_margins(self) -> Array:
        """How far to stay from each limit for an interval this wide to confirm it."""
        wanted = np.maximum(
            1.1 * self.errors[1, 1:] - 0.7 * self.allowances[1:], self.allowances[1:] / 10
        )
        bounded = [
            any(self.findings and self.findings[s].bound for s in c.excess.parts("beta"))
            for c in self.local.goal.constraints
        ]
        skip = (
            self._exact
            | self.local.goal.equalities
            | np.array(bounded, bool)
            | ~np.isfinite(wanted)
        )
        return np.where(skip, self.local.memory.margins, wanted)

    def results(self, priced: bool) -> list[ConstraintResult]:
        """Each constraint as a result shows it. Multipliers mean something only at an optimum."""
        summary, found = self.summary, []
        for k, constraint in enumerate(self.local.goal.constraints):
            value = summary.value(constraint.left)
            fall, rise = summary.swing(constraint.excess, summary.intervals)
            fall, rise = (rise, fall) if constraint.sense == ">=" else (fall, rise)
            known = self.findings is not None or self._exact[k]
            verdict = "violated" if self.violated[k] else "unsettled"
            found.append(
                ConstraintResult(
                    formula=constraint.formula,
                    value=value,
                    sense=constraint.sense,
                    limit=summary.value(constraint.right),
                    error=float(max(fall, rise)) if known else None,
                    interval=[value - fall, value + rise] if known else None,
                    satisfied=bool(self.confirmed[k]),
                    verdict="confirmed" if self.confirmed[k] else verdict,
                    active=bool(self.active[k]),
                    is_probability=constraint.is_probability,
                    multiplier=self._multiplier(k) if priced else None,
                )
            )
        return found

    def _multiplier(self, k: int) -> float:
        """The price of constraint k, in the units of the stated objective and limit."""
        goal, summary = self.local.goal, self.summary
        constraint = goal.constraints[k]

        def rate(stated: Term, driven: Term) -> float:
            by_stated, by_driven = summary.rates(stated), summary.rates(driven)
            leaf = max(by_stated, key=lambda part: abs(by_stated[part]), default=None)
            return by_stated[leaf] / by_driven[leaf] if leaf and by_driven.get(leaf) else 1.0

        if not self.prices[k]:
            return 0.0
        per_excess = self.prices[k] / (rate(constraint.excess, constraint.driven) or np.nan)
        relaxes = -1.0 if constraint.sense == ">=" else 1.0
        return float(-relaxes * per_excess * rate(goal.objective, goal.driven[0]))
