"""Let a driver converge on a local model, inside move limits."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import statistics_of
from rbdo.optimization.local import LocalModel
from rbdo.optimization.program import Driver, Program, lagrange_multipliers
from rbdo.problem.state import State
from rbdo.study.summary import Summary

_FEASIBLE = 1e-6


@dataclass(frozen=True)
class Step:
    """Where the driver ended. It is `stationary` if nothing within the move limits is better."""

    local: LocalModel
    feasible: bool
    stationary: bool

    @property
    def design(self) -> Array:
        return self.local.state.design


def best_step(local: LocalModel, lower: Array, upper: Array, driver: Driver) -> Step:
    """The best design in a box, or the nearest to feasible.

    The driver's sample is fixed at the design it starts from. So a fresh one is drawn where it
    ends, and it goes on from there if that one disagrees.
    """
    for _ in range(4):
        scaled = _Scaled(local, lower, upper)
        x, feasible, stationary = scaled.solve(driver)
        seen = scaled.unscaled_values(x)
        local = local.moved(scaled.design(x))
        off = np.abs(local.driven[scaled.rows] - seen)[1:] > local.slacks[scaled.rows[1:] - 1]
        binding = seen[1:] > -10 * local.slacks[scaled.rows[1:] - 1]
        if not feasible or not (local.violations.any() or (off & binding).any()):
            break
    return Step(local, feasible, stationary)


class _Scaled:
    """The subproblem with the box as its unit, and each function scaled by its gradient."""

    def __init__(self, local: LocalModel, lower: Array, upper: Array) -> None:
        self.local, self.box = local, (lower, upper)
        goal, centre = local.goal, local.state.design
        self.free = np.flatnonzero(lower < upper)
        self.widths = np.maximum(upper - centre, centre - lower)[self.free]
        self.lower, self.upper = ((end - centre)[self.free] / self.widths for end in self.box)
        slopes, driven = local.jacobian[:, self.free] * self.widths, local.driven
        # A probability that no design in the box can bring near its limit only costs time.
        idle = driven[1:] + 2 * np.abs(slopes[1:]).sum(axis=1) < -1.5
        idle &= np.array([c.level is not None for c in goal.constraints], dtype=bool)
        self.rows = np.append(0, 1 + np.flatnonzero(~idle | goal.equalities))
        # Past a number, the probabilities furthest from their limits are taken as planes.
        tails = [row for row in self.rows[1:] if goal.constraints[row - 1].level is not None]
        planes = sorted(tails, key=lambda row: -driven[row])[max(len(self.free), 12) :]
        self.curved = ~np.isin(self.rows, planes)
        self.planes = np.column_stack([driven, slopes])[self.rows]
        self.formulas = [goal.driven[row] for row in self.rows[self.curved]]
        self.statistics = statistics_of(self.formulas)
        self.equalities = goal.equalities[self.rows[1:] - 1]
        norms = np.maximum(np.linalg.norm(slopes, axis=1), 1e-7 * np.abs(driven))[self.rows]
        self.scales = np.where(norms > 0, norms, 1.0)
        self.offsets = np.append(-driven[0], local.memory.margins)[self.rows]
        self._summary = lru_cache(maxsize=4)(self._summarise)

    def design(self, x: Array) -> Array:
        found = self.local.state.design.copy()
        found[self.free] += x * self.widths
        for end in self.box:  # land exactly on a bound that the driver reached
            near = np.abs(found - end) < 1e-9 * (self.box[1] - self.box[0])
            found[near] = end[near]
        return np.clip(found, *self.box)

    def _summarise(self, key: bytes) -> Summary:
        x, local = np.frombuffer(key), self.local
        state = State(local.state.space, self.design(x)) if x.any() else local.state
        return local.near(state, self.statistics)

    def unscaled_values(self, x: Array) -> Array:
        summary, found = self._summary(x.tobytes()), self.planes @ np.append(1, x)
        found[self.curved] = [summary.value(f) for f in self.formulas] + self.offsets[self.curved]
        return found

    def values(self, x: Array) -> Array:
        # A design where a formula is undefined is made to look very bad, so the driver backs off.
        return np.nan_to_num(
            self.unscaled_values(x) / self.scales, nan=1e6, posinf=1e6, neginf=-1e6
        )

    def jacobian(self, x: Array) -> Array:
        found = self.planes[:, 1:].copy()
        found[self.curved] = (
            self._summary(x.tobytes()).jacobian(self.formulas)[:, self.free] * self.widths
        )
        return np.clip(np.nan_to_num(found / self.scales[:, None]), -1e6, 1e6)

    def program(self, start: Array) -> Program:
        return Program(start, self.lower, self.upper, self.values, self.jacobian, self.equalities)

    def solve(self, driver: Driver) -> tuple[Array, bool, bool]:
        """The point, whether it is feasible, and whether it is stationary."""
        x = np.zeros(len(self.free))
        program = self.program(x)
        if program.violation(self.values(x)) < 0.1:
            x = program.restored(x)
        if program.violation(self.values(x)) > _FEASIBLE:
            x, converged = self._approach(x, driver)
            near = program.restored(x) if program.violation(self.values(x)) < 1e-3 else x
            if program.violation(self.values(near)) > _FEASIBLE:
                return x, False, converged
            x = near
        best, converged = _Best(self.program(x)), False
        for _ in range(2):
            end, converged = driver(best.watched())
            best.values(program.restored(np.clip(end, self.lower, self.upper)))
            if converged := (
                converged and np.allclose(end, best.x, atol=0.02)
            ) or self._is_stationary(best.x):
                break
        return program.restored(best.x), True, converged

    def _approach(self, start: Array, driver: Driver) -> tuple[Array, bool]:
        """Cut the broken constraints' excess as far as the box allows, and keep the others."""
        excess, count = self.values(start)[1:], len(start)
        broken = np.where(self.equalities, np.abs(excess), excess) > _FEASIBLE
        signs = np.where(broken & (excess < 0), -1.0, 1.0)
        needed = (signs * excess)[broken]
        cuts = np.eye(len(excess))[:, broken]
        held = np.where(broken, signs * excess, 0.0)

        def values(y: Array) -> Array:
            return np.append(
                -y[count:].sum(), signs * self.values(y[:count])[1:] - held + cuts @ y[count:]
            )

        def jacobian(y: Array) -> Array:
            first = np.append(np.zeros(count), -np.ones(len(needed)))
            return np.vstack(
                [first, np.hstack([signs[:, None] * self.jacobian(y[:count])[1:], cuts])]
            )

        none = np.zeros(len(needed))
        ends = np.append(self.lower, none), np.append(self.upper, np.minimum(needed, 1e3))
        best = _Best(Program(np.append(start, none), *ends, values, jacobian, self.equalities))
        end, converged = driver(best.watched())
        best.values(best.program.restored(np.clip(end, *ends)))
        return best.x[:count], converged

    def _is_stationary(self, x: Array) -> bool:
        jacobian, unit = self.jacobian(x), np.eye(len(x))
        active = self.equalities | (self.values(x)[1:] > -1e-3)
        ends = [-unit[x < self.lower + 1e-3], unit[x > self.upper - 1e-3]]
        normals = np.vstack([jacobian[1:][active], *ends])
        free_sign = np.append(self.equalities[active], np.zeros(len(normals) - active.sum(), bool))
        return bool(np.linalg.norm(lagrange_multipliers(jacobian[0], normals, free_sign)[1]) < 0.02)


class _Best:
    """Remembers the best feasible point that a driver visits, in case it ends on a worse one."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.x, self.objective = program.start, program.values(program.start)[0]

    def values(self, x: Array) -> Array:
        found = self.program.values(x)
        violation = self.program.violation(found)
        if violation <= _FEASIBLE and found[0] + 10 * violation < self.objective:
            self.x, self.objective = x.copy(), found[0] + 10 * violation
        return found

    def watched(self) -> Program:
        return replace(self.program, start=self.x, values=self.values)
