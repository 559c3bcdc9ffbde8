"""Judge a design's constraints by what the model itself showed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.verified import Doubt, VerifiedEstimate
from rbdo.formulas.kinks import Piece
from rbdo.formulas.terms import STATISTICS, Term, difference
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.program import lagrange_multipliers
from rbdo.results.parts import ConstraintResult
from rbdo.study.summary import Summary

_WELL_WITHIN = 0.4  # of the tolerance, by which an estimate itself may lie past its limit
_SPARE = 0.1  # of an interval and of the tolerance, left for the next refit to move into
_ACTIVE = 3  # times the tolerance
_ACTIVE_SLACKS = 100  # the same in slacks, since a plain formula has no tolerance
_ON_A_KINK = 0.005  # of the variables' sizes: about how far a settled design may be from it
_AT_A_BOUND = 1e-4  # of a variable's size: about where a driver stops


@dataclass(frozen=True, eq=False)
class ConstraintStatus:
    """Arrays are in the driver's units. A search that was cut short confirms no statistic."""

    local: LocalModel
    estimates: Mapping[Term, VerifiedEstimate]
    is_final: bool = True

    @cached_property
    def summary(self) -> Summary:
        return Summary(self.local.inputs, {s: f.value for s, f in self.estimates.items()})

    @property
    def is_index(self) -> Array:
        return np.array([c.driven is not c.excess for c in self.local.goal.constraints], dtype=bool)

    def _swings(self, ranges: Mapping[Term, tuple[float, float]]) -> Array:
        swings = [self.summary.swing(formula, ranges) for formula in self.local.goal.driven]
        return np.array(swings).T

    @cached_property
    def excess(self) -> Array:
        found = np.array([self.summary.value(formula) for formula in self.local.goal.driven[1:]])
        return np.where(self.local.goal.equalities, np.abs(found), found)

    @cached_property
    def errors(self) -> Array:
        """How far the objective and each constraint may truly lie below (row 0) and above (1)."""
        found = self._swings(self.summary.intervals)
        return np.where(np.append(False, self.local.goal.equalities), found.max(axis=0), found)

    @cached_property
    def objective_error(self) -> float:
        return self.error_of(self.local.goal.objective)

    def error_of(self, objective: Term) -> float:
        """Half a 95 % interval for an objective. It is endless if that is not to be relied on."""
        estimates = {s: self.estimates[s] for s in objective.parts(*STATISTICS)}
        if any(
            f.doubt or (f.bound and not self.local.prediction[s].is_probability)
            for s, f in estimates.items()
        ):
            return np.inf
        return self.summary.error(objective) or 0.0

    @cached_property
    def allowances(self) -> Array:
        """How far above its value the tolerance lets the objective and each constraint lie."""
        accepted = {s: estimate.accepted for s, estimate in self.estimates.items()}
        return np.maximum(
            self._swings(accepted)[1], np.append(0, self.local.slacks * ~self.is_index)
        )

    @cached_property
    def _exact(self) -> Array:
        """Which constraints rest on no statistic."""
        return ~self._any(lambda estimate: True)

    def _any(self, holds: Callable[[VerifiedEstimate], object]) -> Array:
        """Which constraints rest on an estimate for which something holds."""
        parts = (c.excess.parts(*STATISTICS) for c in self.local.goal.constraints)
        return np.array([any(holds(self.estimates[s]) for s in own) for own in parts], dtype=bool)

    @cached_property
    def confirmed(self) -> Array:
        """The whole interval lies within tolerance of the limit, and the estimate well within."""
        allowed = self.allowances[1:]
        close = self.excess <= np.where(self._exact, 1.0, _WELL_WITHIN) * allowed
        sound = ~self._any(lambda estimate: estimate.doubt or not self.is_final)
        sound &= ~(self.active & ~self.is_index & self._any(lambda estimate: estimate.bound))
        return sound & close & (self.excess + self.errors[1, 1:] <= allowed)

    @cached_property
    def violated(self) -> Array:
        """The whole interval lies past the limit."""
        tested = ~self._any(lambda estimate: estimate.doubt not in (None, Doubt.UNPROBED))
        return tested & ~self.confirmed & (self.excess - self.errors[0, 1:] > 0)

    @cached_property
    def active(self) -> Array:
        """Whether the design lies on the limit, as far as is known."""
        local, allowed = self.local, _ACTIVE * self.allowances[1:]
        errors = np.minimum(self.errors[1, 1:], allowed)
        near = (
            2 * local.back_offs + allowed + errors + _ACTIVE_SLACKS * local.slacks * ~self.is_index
        )
        return local.goal.equalities | (self.excess > -near)

    @property
    def multipliers(self) -> Array:
        """The Lagrange multiplier of each constraint, with the discrete variables held."""
        return self._multipliers[0]

    def bound_multipliers(self) -> dict[str, float]:
        """By each variable that lies on a bound, the objective's change per unit rise of it."""
        goal, names = self.local.goal, self.local.inputs.space.design.names
        rates = self._multipliers[1] * self._rate(goal.objective, goal.driven[0])
        return {
            n: rate for n, rate in zip(names, rates.tolist(), strict=True) if not np.isnan(rate)
        }

    @cached_property
    def _multipliers(self) -> tuple[Array, Array]:
        """Those of the constraints, and of each variable's bound; NaN if it lies on none."""
        inputs, goal = self.local.inputs, self.local.goal
        design, unit = inputs.space.design, np.eye(len(inputs.design))
        sizes = design.sizes(inputs.design)
        jacobian = self.local.jacobian * sizes * ~design.is_discrete
        gaps = np.abs(inputs.design - np.array([design.lower, design.upper]))
        at_lower, at_upper = gaps <= _AT_A_BOUND * sizes
        kinks = self._kink_normals(sizes) * ~design.is_discrete
        normals = np.vstack([jacobian[1:][self.active], kinks, -unit[at_lower], unit[at_upper]])
        count, free_sign = int(self.active.sum()), np.zeros(len(normals), bool)
        free_sign[:count], free_sign[count : count + len(kinks)] = (
            goal.equalities[self.active],
            True,
        )
        every = lagrange_multipliers(jacobian[0], normals, free_sign)[0]
        found, bounds = np.zeros(len(goal.constraints)), slice(count + len(kinks), None)
        found[self.active] = every[:count]
        return found, np.where(
            at_lower | at_upper, -every[bounds] @ normals[bounds] / sizes, np.nan
        )

    def _kink_normals(self, sizes: Array) -> Array:
        """Of the kinks that the design lies on (rows). They hold it there, as a limit would."""
        if not (kinks := self.local.goal.kinks):
            return np.empty((0, len(sizes)))
        here = self.local.near(self.local.inputs, self.local.goal.statistics)
        gaps = [difference(b.low, b.high) for b in Piece.at(kinks, here.value).borders()]
        normals = np.nan_to_num(here.jacobian(gaps), posinf=0.0, neginf=0.0) * sizes
        return normals[np.abs([*map(here.value, gaps)]) < _ON_A_KINK * np.abs(normals).sum(axis=1)]

    def needed_back_offs(self, spare: float = _SPARE) -> Array:
        """How far to stay from each limit for an interval this wide to confirm it."""
        allowed = self.allowances[1:]
        beyond = (1 + spare) * self.errors[1, 1:] - (1 - 2 * spare) * allowed
        wanted = np.maximum(beyond, _SPARE * allowed)
        rough = self._any(lambda estimate: estimate.bound) & (wanted > allowed)
        return np.where(self._exact | self.local.goal.equalities | rough, 0.0, wanted)

    def results(self, with_multipliers: bool) -> list[ConstraintResult]:
        """Each constraint as a result shows it. Multipliers mean something only at an optimum.

        With discrete variables a limit has one only where continuous variables follow it.
        """
        summary, found = self.summary, []
        is_held = self.local.inputs.space.design.is_discrete
        for k, constraint in enumerate(self.local.goal.constraints):
            value = summary.value(constraint.left)
            fall, rise = summary.swing(constraint.excess, summary.intervals)
            fall, rise = (rise, fall) if constraint.sense == ">=" else (fall, rise)
            known = np.isfinite(self.errors[:, 1 + k]).all()
            has_multiplier = with_multipliers and (self.multipliers[k] or not is_held.any())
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
                    multiplier=self._multiplier(k) if has_multiplier else None,
                )
            )
        return found

    def _multiplier(self, k: int) -> float:
        """The multiplier of constraint k, in the units of the stated objective and limit."""
        goal, constraint = self.local.goal, self.local.goal.constraints[k]
        if not self.multipliers[k]:
            return 0.0
        rate = self._rate(constraint.excess, constraint.driven) or np.nan
        relaxes = -1.0 if constraint.sense == ">=" else 1.0
        per_excess = self.multipliers[k] / rate
        return float(-relaxes * per_excess * self._rate(goal.objective, goal.driven[0]))

    def _rate(self, stated: Term, driven: Term) -> float:
        """A formula's change per unit of the form in which the driver sees it."""
        by_stated, by_driven = self.summary.rates(stated), self.summary.rates(driven)
        leaf = max(by_stated, key=lambda part: abs(by_stated[part]), default=None)
        return by_stated[leaf] / by_driven[leaf] if leaf and by_driven.get(leaf) else 1.0
