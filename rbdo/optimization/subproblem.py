"""Let a driver converge on a local model, inside a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.linearised import linearised
from rbdo.formulas.kinks import Border, Piece
from rbdo.formulas.terms import Term, constant, difference, statistics_of, term
from rbdo.optimization.local_model import LEVEL, LocalModel
from rbdo.optimization.many_limits import CROWD, MANY_LIMITS, likely_to_bind, most_broken
from rbdo.optimization.program import Program
from rbdo.optimization.trail import Stalled, Trail
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.goal import Constraint
from rbdo.study.summary import Summary

# Distances are in units of the box, along each constraint's own gradient.
_FEASIBLE, _ACTIVE, _RESTORABLE = 1e-6, 1e-3, 0.1
_STATIONARY = 0.02  # the share of the objective's gradient that the constraints may leave over
_WORTH_A_STEP = 1e-3  # of the objective's change across the box; ten times a driver's tolerance
_OUT_OF_REACH = 1.5  # an index so far from its limit everywhere in the box only costs time
_RESAMPLINGS = 4
_OF_THE_STEP = 0.02  # of a limit's change in a step: so small a miss is left to the next round
_POORLY = 5  # the objective may be missed by so many times that share
_BINDING = 10  # times its slack, within which a limit binds
_OWN_PART = (
    0.2  # of a limit's unit normal, beside those of others; with less it is a twin of theirs
)
_EXCHANGES = 6
_ON_A_BOUND = 1e-9  # of the box: what scaling and its inverse lose to rounding
_MOST_PIECES = 20  # of a formula with kinks, that one step passes through
UNDEFINED = 1e6
"""What a driver sees where a formula has no value, so that it backs off."""


@dataclass(frozen=True)
class Subproblem:
    """Minimise the first of the `formulas`. Keep the others at most zero, or zero if `equalities`.

    `summarise` gives their statistics at a design. `sizes` scale the design variables.
    """

    formulas: Sequence[Term]
    equalities: Array
    start: Array
    lower: Array
    upper: Array
    sizes: Array
    summarise: Callable[[Array], Summary]


Driver = Callable[[Subproblem], tuple[Array, bool]]
"""Gives the design where it ends, and whether it converged."""


@dataclass(frozen=True)
class Step:
    """Where the driver ended. It is `stationary` if nothing within the box is better."""

    local: LocalModel
    feasible: bool
    stationary: bool

    @property
    def design(self) -> Array:
        return self.local.inputs.design


def best_step(local: LocalModel, box: tuple[Array, Array], driver: Driver) -> Step:
    """The best design in a box, or the nearest to feasible.

    The driver's sample is fixed at the design it starts from. So a fresh one is drawn where it
    ends, and it goes on from there if that one disagrees.
    """
    if not (box[0] < box[1]).any():
        return Step(local, not local.violations.any(), True)
    origin, is_rough = local, local.sampling.is_rough
    for attempt in range(_RESAMPLINGS + is_rough):
        scaled, x, feasible, stationary = _solved(local, box, driver, attempt < _RESAMPLINGS - 1)
        seen, rows = scaled.values(x) * scaled.scales, scaled.rows
        start, local = local, local.at(scaled.design(x))
        seen[0] += start.driven[0]
        moved = _OF_THE_STEP * np.abs(local.driven - origin.driven) * is_rough
        slacks = np.maximum(2 * local.slacks, moved[1:])
        errors, own = np.abs(local.driven[rows] - seen), slacks[rows[1:] - 1]
        is_off = ((errors[1:] > own) & (seen[1:] > -own)).any()
        is_off |= (local.violations > slacks - local.slacks).any()
        is_off |= is_rough and errors[0] > _POORLY * moved[0] + local.noise[0]
        has_overshot = is_rough and attempt > 0  # since the first pass found a feasible design
        if not (is_off if feasible else has_overshot):
            break
    return Step(local, feasible, stationary)


def _solved(
    local: LocalModel, box: tuple[Array, Array], driver: Driver, roughly: bool = True
) -> tuple["_Scaled", Array, bool, bool]:
    """As `_Scaled.solve`. Of very many limits, any that the answer breaks are added, and so on."""
    added = np.empty(0, dtype=int)
    for _ in range(_EXCHANGES):
        scaled = _Scaled(local, box, roughly, added)
        x, feasible, stationary = scaled.solve(driver)
        if not (feasible and len(broken := scaled.left_out_and_broken(x))):
            break
        added = np.append(added, broken)
    return scaled, x, feasible, stationary


def rough_optimum(local: LocalModel, box: tuple[Array, Array], driver: Driver) -> Array:
    """The same on one sample. The box may hold some variables at other values than the local."""
    scaled, x, *_ = _solved(local, box, driver)
    return scaled.design(x)


def onto_limits(local: LocalModel, box: tuple[Array, Array], step: Step) -> Array | None:
    """The nearest design in a box that lies on the limits which bind after a step, if any does."""
    if not (box[0] < box[1]).any():
        return None
    binds = _independent(step.local, box)
    added = np.flatnonzero(binds) + 1
    for _ in range(_EXCHANGES):
        scaled = _Scaled(local, box, added=added)
        program = replace(scaled.program, equalities=scaled.equalities | binds[scaled.rows[1:] - 1])
        x = scaled.program.restored(program.restored(program.start))
        if not len(broken := scaled.left_out_and_broken(x)):
            break
        added = np.append(added, broken)
    return scaled.design(x) if scaled.violation(x) <= _FEASIBLE else None


def _independent(local: LocalModel, box: tuple[Array, Array]) -> Array:
    """Which limits bind, less each that nearer ones already fix, as one of two twin bars does."""
    values, normals = local.driven[1:], local.jacobian[1:] * (box[1] - box[0])
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    binds, found = values > -_BINDING * local.slacks, np.zeros(len(values), dtype=bool)
    for k in np.argsort(-values, kind="stable"):
        if binds[k] and (length := np.linalg.norm(normals[k])) > _OWN_PART:
            found[k], unit = True, normals[k] / length
            normals = normals - np.outer(normals @ unit, unit)
    return found


class _Scaled:
    """The goal with the box as its unit, and each formula scaled by its gradient."""

    def __init__(
        self,
        local: LocalModel,
        box: tuple[Array, Array],
        roughly: bool = True,
        added: Array | None = None,
    ) -> None:
        self.local, self.box, self._roughly = local, box, roughly
        goal, centre = local.goal, local.inputs.design
        self.free = np.flatnonzero(box[0] < box[1])
        self.widths = np.maximum(box[1] - centre, centre - box[0])
        slopes, driven = (local.jacobian * self.widths)[:, self.free], local.driven
        is_index = np.array([False, *(c.level is not None for c in goal.constraints)])
        idle = is_index & (driven + 2 * np.abs(local.jacobian) @ self.widths < -_OUT_OF_REACH)
        lower, upper = map(self._place, box)
        is_seen = ~idle | np.append(True, goal.equalities)
        self._left_out = np.flatnonzero(is_seen & is_index & ~np.append(True, goal.equalities))
        if len(crowd := self._left_out) > CROWD:
            picks = likely_to_bind(slopes[0], driven[crowd], slopes[crowd], (lower, upper))
            self._left_out = np.setdiff1d(
                crowd, np.append(crowd[picks], [] if added is None else added)
            )
        else:
            self._left_out = crowd[:0]
        is_seen[self._left_out], self._slopes = False, slopes
        self.rows = np.flatnonzero(is_seen)
        self._is_sampled = is_index[self.rows]
        self.equalities = goal.equalities[self.rows[1:] - 1]
        norms = np.maximum(np.linalg.norm(slopes, axis=1), LEVEL * np.abs(driven))[self.rows]
        self.scales = np.where(norms > 0, norms, 1.0)
        offsets = np.append(-driven[0], local.back_offs)[self.rows]
        self.formulas = [
            term("divide", term("add", goal.driven[row], constant(offset)), constant(scale))
            for row, offset, scale in zip(self.rows, offsets, self.scales, strict=True)
        ]
        # Past a number, the probabilities furthest from their limits are taken as planes.
        indices = sorted(self.rows[is_index[self.rows]], key=lambda row: -driven[row])
        furthest = indices[max(len(self.free), MANY_LIMITS) :]
        flat = statistics_of([goal.driven[row] for row in furthest])
        values = local.near(local.inputs, flat).values
        self._planes = {s: linearised(values[s], local.inputs, local.inputs) for s in flat}
        self._curved = [s for s in statistics_of(self.formulas) if s not in self._planes]
        self._summary = lru_cache(maxsize=8)(self._summarise)
        start = np.zeros(len(self.free))
        self.program = Program(start, lower, upper, self.values, self.jacobian, self.equalities)

    def left_out_and_broken(self, x: Array) -> Array:
        """The rows of a few limits that it does not see, and whose planes a point breaks."""
        rows, local = self._left_out, self.local
        values = local.driven[rows] + self._slopes[rows] @ x - local.slacks[rows - 1]
        return rows[most_broken(values, self._slopes[rows])]

    def design(self, x: Array) -> Array:
        found = self.local.inputs.design.copy()
        found[self.free] += x * self.widths[self.free]
        for end in self.box:  # land exactly on a bound that the driver reached
            near = np.abs(found - end) < _ON_A_BOUND * (self.box[1] - self.box[0])
            found[near] = end[near]
        return np.clip(found, *self.box)

    def _place(self, design: Array) -> Array:
        step = np.clip(design, *self.box) - self.local.inputs.design
        return step[self.free] / self.widths[self.free]

    def _summarise(self, key: bytes) -> Summary:
        design, local = np.frombuffer(key), self.local
        is_here = np.array_equal(design, local.inputs.design)
        inputs = local.inputs if is_here else InputsAtDesign(local.inputs.space, design)
        planes = {statistic: plane.at(inputs) for statistic, plane in self._planes.items()}
        return Summary(inputs, {**local.near(inputs, self._curved, self._roughly).values, **planes})

    def _at(self, x: Array) -> Summary:
        return self._summary(self.design(x).tobytes())

    def values(self, x: Array) -> Array:
        summary = self._at(x)
        found = np.array([summary.value(formula) for formula in self.formulas])
        found = found * ~(self._is_sampled & (np.abs(found) < _FEASIBLE))  # no use refining noise
        return np.nan_to_num(found, nan=UNDEFINED, posinf=UNDEFINED, neginf=-UNDEFINED)

    def jacobian(self, x: Array, formulas: list[Term] | None = None) -> Array:
        found = self._at(x).jacobian(formulas or self.formulas) * self.widths
        return np.clip(np.nan_to_num(found[:, self.free]), -UNDEFINED, UNDEFINED)

    def violation(self, x: Array) -> float:
        return self.program.violation(self.values(x))

    def solve(self, driver: Driver) -> tuple[Array, bool, bool]:
        """The point, whether it is feasible, and whether it is stationary."""
        x = self.program.start
        if self.violation(x) < _RESTORABLE:
            x = self.program.restored(x)
        if self.violation(x) > _FEASIBLE:
            x, converged = self._approach(x, driver)
            near = self.program.restored(x) if self.violation(x) < _RESTORABLE else x
            if self.violation(near) > _FEASIBLE:
                return x, False, converged
            x = near
        for _ in range(2):  # a second start renews the driver's model of the curvature
            x, converged = self._drive(self.formulas, self.equalities, x, driver)
            if converged := converged or self._is_stationary(self.formulas, self.equalities, x):
                break
        if weak := self._weak_slope(x):
            objective = term("divide", self.formulas[0], constant(weak))
            x = self._drive([objective, *self.formulas[1:]], self.equalities, x, driver)[0]
        return self.program.restored(x), True, converged

    def _weak_slope(self, x: Array) -> float:
        """What limits and bounds leave of the objective's slope, if it leads downhill across the box.

        Beside the slopes of variables that rest on a bound, a driver takes such a one for 0.
        """
        multipliers, left = self.program.residual(x, _ACTIVE)
        if not left.any():
            return 0.0
        across = np.clip(x - left / np.abs(left).max(), self.program.lower, self.program.upper)
        gain = np.append(1, multipliers) @ (self.values(x) - self.values(across))
        return float(np.linalg.norm(left)) * (gain > _WORTH_A_STEP)

    def _approach(self, start: Array, driver: Driver) -> tuple[Array, bool]:
        """Cut the broken constraints' excess as far as the box allows, and keep the others."""
        excess = self.values(start)[1:]
        broken = np.where(self.equalities, np.abs(excess), excess) > _FEASIBLE
        limits, squares = np.array(self.formulas[1:]), []
        for formula, is_equality in zip(limits[broken], self.equalities[broken], strict=True):
            inside = term("max", term("add", formula, constant(_ACTIVE)), constant(0))
            squares.append(term("multiply", *[formula if is_equality else inside] * 2))
        # Over its slope at the start, so that it changes by about 1 across the box.
        merit = term("divide", term("add", *squares), constant(2 * np.linalg.norm(excess[broken])))
        return self._drive([merit, *limits[~broken]], self.equalities[~broken], start, driver)

    def _drive(
        self, formulas: list[Term], equalities: Array, start: Array, driver: Driver
    ) -> tuple[Array, bool]:
        """Where the driver stalls at a kink, go on through one smooth piece after another."""
        x, converged = self._drive_smooth(formulas, equalities, start, driver, self.program)
        present = {step for formula in formulas for step in formula.steps}
        kinks = [kink for kink in self.local.goal.kinks if kink in present]
        if not kinks:
            return x, converged

        def stated(piece: Piece, x: Array) -> tuple[list[Term], Array]:
            """Each piece has a scale of its own, since a steep penalty hides all else."""
            objective, *limits = map(piece.smooth, formulas)
            objective = difference(objective, constant(self._at(x).value(objective)))
            borders = [self._limit(border, x) for border in piece.borders()]
            are_equalities = np.append(equalities, np.zeros(len(borders), bool))
            return [self._unit(objective, x), *limits, *borders], are_equalities

        piece = Piece.at(kinks, self._at(x).value)
        for _ in range(_MOST_PIECES):
            if not (converged := self._is_stationary(*(own := stated(piece, x)), x)):
                x, converged = self._drive_smooth(*own, x, driver, self._program(*own))
            here = self._at(x).value
            met = (b for b in piece.borders() if here(self._limit(b, x)) > -_ACTIVE)
            better = (
                other
                for other in map(piece.across, met)
                if here(other.smooth(formulas[0])) < here(formulas[0]) + _ACTIVE  # past no jump
                and not self._is_stationary(*stated(other, x), x)
            )
            if (following := next(better, None)) is None:
                return x, converged or self._is_stationary(*own, x)
            piece = following
        return x, False

    def _unit(self, formula: Term, x: Array) -> Term:
        """The formula over the length of its gradient at `x`."""
        length = float(np.linalg.norm(self.jacobian(x, [formula])))
        return term("divide", formula, constant(length or 1.0))

    def _limit(self, border: Border, x: Array) -> Term:
        """A border as a constraint. It lies just inside, in case the formula jumps there."""
        excess = Constraint("", border.low, "<=", border.high).driven
        return term("add", self._unit(excess, x), constant(_FEASIBLE))

    def _drive_smooth(
        self, formulas: list[Term], equalities: Array, start: Array, driver: Driver, limits: Program
    ) -> tuple[Array, bool]:
        """The best feasible point that the driver visits, and whether it converged there.

        Its last point is also tried once it is moved back onto the `limits`.
        """
        trail = Trail(replace(self.program, equalities=equalities), _FEASIBLE)

        def summarise(design: Array, may_stop: bool = False) -> Summary:
            summary = self._at(x := self._place(design))
            trail.add(x, np.array([summary.value(formula) for formula in formulas]))
            if may_stop and trail.has_stalled:
                raise Stalled
            return summary

        first = self.design(start)
        summarise(first)
        sizes = np.where(self.widths > 0, self.widths, 1.0)
        watched = partial(summarise, may_stop=True)
        try:
            end, converged = driver(
                Subproblem(formulas, equalities, first, *self.box, sizes, watched)
            )
        except Stalled:
            end, converged = self.design(trail.best(start, is_feasible=False)), False
        summarise(end)
        summarise(self.design(limits.restored(self._place(end))))
        best = trail.best(start)
        return best, converged and np.allclose(self._place(end), best, atol=_STATIONARY)

    def _program(self, formulas: list[Term], equalities: Array) -> Program:
        def values(x: Array) -> Array:
            return np.array([self._at(x).value(formula) for formula in formulas])

        jacobian = partial(self.jacobian, formulas=formulas)
        return replace(self.program, values=values, jacobian=jacobian, equalities=equalities)

    def _is_stationary(self, formulas: list[Term], equalities: Array, x: Array) -> bool:
        left = self._program(formulas, equalities).residual(x, _ACTIVE)[1]
        return bool(np.linalg.norm(left) < _STATIONARY)
