"""The modified method of feasible directions, after Vanderplaats (1984).

Each iteration finds a direction that lowers the objective and follows the active constraints, with
a push-off that leans it into the feasible side. The line search then steps along it, and returns
each trial point to the constraints by Newton corrections. So once feasible, every iterate is.
Lengths are measured in a quasi-Newton metric, which makes the last iterations converge fast.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from rbdo.arrays import Array
from rbdo.optimization.program import Program, lagrange_multipliers

_ROOT_EPSILON = np.sqrt(np.finfo(float).eps)
"""A line search that compares values can cut a slope by about this factor, and no further."""

# Steps, over the variables' size. With no curvature known yet, only a short one is believed.
_FIRST_STEP, _LONGEST_STEP, _LONGEST_RECOVERY = 0.3, 3, 10
_SHORTEST_STEP = 1e-13  # any shorter is lost in rounding
_LEAN = 0.01  # of a step: a push-off that keeps it feasible, and costs little of its descent
_BACKTRACKS, _CORRECTIONS, _HALVINGS = 25, 12, 20  # the most in a line search, trial and recovery
_ARMIJO = 1e-4  # the share of the predicted descent that a step must achieve
_CUTS, _BLIND_CUT = (0.1, 0.5), 0.4  # of a failed step: by a parabola, and where none fits
_RECOVERY, _LEAST_RECOVERY = 1e-3, 1e-7  # of the violation, to be shed by a whole step and by any
_DAMPING = 1e-3  # keeps a Gauss-Newton step short where the broken limits leave it free
_IDLE = 1e8  # a limit so much further off than the worst cannot bind, and would spoil the scaling
_CONTRADICTION = 1e-10  # a smaller residual means that no step meets all the limits
_RESCALING = 0.1, 1e3  # the most that a first step may change the whole metric by
_POWELL = 0.2  # the least share of the expected curvature that an update keeps
_SINGULAR = 1e-11  # a metric whose eigenvalues differ more is started afresh


@dataclass(frozen=True)
class Settings:
    """A constraint is active within `active` of its limit, and broken beyond `feasible`. Both are
    distances: the constraint over its gradient's length, as a share of the size of the variables
    that it depends on. A variable's size is its magnitude, and at least 1."""

    tolerance: float = 1e-6
    feasible: float = 1e-8
    active: float = 0.03
    push_off: float = 1.0
    iterations: int = 200


@dataclass(frozen=True)
class Ending:
    x: Array
    success: bool
    message: str
    iterations: int


def minimize(program: Program, settings: Settings) -> Ending:
    """Minimise from `program.start`, which need not be feasible."""
    x = np.clip(program.start, program.lower, program.upper)
    values = program.values(x)
    if not np.isfinite(values).all():
        return Ending(x, False, "The model has no finite value at the start.", 0)
    here = _Point(program, settings, x, values)
    first_slope = float(np.linalg.norm(here.jacobian[0]))
    metric, fresh = here.plain_metric(), True
    for iteration in range(settings.iterations):
        if here.is_optimal(first_slope):
            return Ending(here.x, True, "The KKT conditions hold.", iteration)
        found = here.direction(metric, here.push_offs(metric))
        there = found and (here.descend(*found) if here.is_feasible else here.recover(found[0]))
        if not there and not here.is_feasible:
            there = here.recover(here.least_violation_step())
        if there:
            metric = _updated(metric, here, there, found[1] if found else None, fresh)
            here, fresh = there, False
        elif not fresh:
            metric, fresh = here.plain_metric(), True
        elif not here.is_feasible:
            return Ending(here.x, False, "No feasible point was found.", iteration)
        else:  # rounding stops the line search a little short of a very tight tolerance
            close = here.is_optimal_to_rounding(first_slope)
            message = (
                "The KKT conditions hold to rounding." if close else "The line search stalled."
            )
            return Ending(here.x, close, message, iteration)
    return Ending(here.x, False, "The iteration limit was reached.", settings.iterations)


class _Point:
    """An iterate. Its `rows` are all the limits as inequalities: constraints, the other sides of
    equalities, then bounds."""

    def __init__(self, program: Program, settings: Settings, x: Array, values: Array) -> None:
        self.program, self.settings = program, settings
        self.x, self.values = x, values
        self.jacobian = program.jacobian(x)
        self.size = max(float(np.abs(x).max()), 1.0)
        unit, rows = np.eye(len(x)), self.jacobian[1:]
        normals = np.vstack([rows, -rows[program.equalities], -unit, unit])
        lengths = np.linalg.norm(normals, axis=1)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.normals = normals / self.lengths[:, None]
        self.distances = self.measure(x, values)
        sizes = np.linalg.norm(self.normals * np.maximum(np.abs(x), 1.0), axis=1)
        self.sizes = np.maximum(sizes, 1.0)  # along each row's normal
        self.is_feasible = bool((self.distances <= settings.feasible * self.sizes).all())

    def fine_sizes(self, x: Array) -> Array:
        """The sizes, or the way from the start to `x` if that is shorter.

        Tolerances aim at these, since a gap that is small beside the design can be all there is
        to gain. Where rounding forbids that, the plain sizes do.
        """
        return np.minimum(self.sizes, np.abs(x - self.program.start).max())

    def measure(self, x: Array, values: Array) -> Array:
        """How far a point lies beyond each limit, by this iterate's gradients."""
        program, own = self.program, values[1:]
        rows = [own, -own[program.equalities], program.lower - x, x - program.upper]
        return np.concatenate(rows) / self.lengths

    def plain_metric(self) -> Array:
        slope = np.linalg.norm(self.jacobian[0]) or 1.0
        return np.eye(len(self.x)) * slope / (_FIRST_STEP * self.size)

    def push_offs(self, metric: Array) -> Array:
        """The margin to aim for from each inequality: (1 - g / active)^2 times the step's square."""
        found, count = np.zeros(len(self.distances)), len(self.values) - 1
        plain = self.direction(metric, found)
        if plain:
            length = np.linalg.norm(plain[0]) / self.size
            reach = self.settings.active * self.size
            nearness = np.clip(1 + self.distances[:count] / reach, 0, 2)
            lean = _LEAN * self.settings.push_off * self.size * min(length, length**2)
            found[:count] = np.where(self.program.equalities, 0.0, lean * nearness**2)
        return found

    def direction(self, metric: Array, pushes: Array) -> tuple[Array, Array] | None:
        """The step and the multipliers, or None if the linearised limits contradict each other."""
        root = linalg.cholesky(metric, lower=True)
        whitened = linalg.solve_triangular(root, self.normals.T, lower=True).T
        gradient = linalg.solve_triangular(root, self.jacobian[0], lower=True)
        for margins in (pushes, 0.0) if pushes.any() else (0.0,):
            found = _least_norm(whitened, whitened @ gradient - self.distances - margins)
            if found:
                step = linalg.solve_triangular(root.T, found[0] - gradient)
                if (
                    self.is_feasible
                    and np.any(margins)
                    and step @ self.jacobian[0] > -step @ metric @ step / 2
                ):
                    continue  # the push-off would cost most of the descent
                return step, found[1]
        return None

    def is_optimal(self, first_slope: float) -> bool:
        tolerance, sizes = self.settings.tolerance, self.fine_sizes(self.x)
        return (
            self.is_feasible
            and bool((self.distances <= tolerance * sizes).all())
            and self._unbalanced(sizes) <= tolerance * self._slope(first_slope)
        )

    def is_optimal_to_rounding(self, first_slope: float) -> bool:
        tolerance = self.settings.tolerance
        allowed = max(np.sqrt(tolerance) * self._slope(first_slope), _ROOT_EPSILON * first_slope)
        return bool(self._unbalanced(self.sizes) <= allowed)

    def _slope(self, first_slope: float) -> float:
        """The objective's slope, with a floor for an optimum at which it vanishes."""
        return max(float(np.linalg.norm(self.jacobian[0])), min(first_slope, 1.0))

    def _unbalanced(self, sizes: Array) -> float:
        """The length of the part of the objective's gradient that no limit in touch can balance."""
        near = self.distances >= -self.settings.tolerance * sizes
        free_sign = np.zeros(near.sum(), bool)
        left = lagrange_multipliers(self.jacobian[0], self.normals[near], free_sign)[1]
        return float(np.linalg.norm(left))

    def descend(self, step: Array, multipliers: Array) -> "_Point | None":
        """Backtrack along the step, returning each trial point to the constraints."""
        slope = float(self.jacobian[0] @ step)
        share = min(1.0, _LONGEST_STEP * self.size / (np.abs(step).max() or 1))
        known = np.isfinite(self.distances)

        def merit(values: Array, distances: Array) -> float:
            return float(values[0] + 2 * multipliers[known] @ np.maximum(distances[known], 0))

        start = merit(self.values, self.distances)
        for _ in range(_BACKTRACKS):
            trial = self._corrected(self.x + share * step)
            change = merit(trial[1], self.measure(*trial)) - start if trial else np.inf
            if trial and change < _ARMIJO * share * min(slope, 0):
                return _Point(self.program, self.settings, *trial)
            bend = 2 * (change - slope * share)
            is_curved = 0 < bend < np.inf
            share *= float(np.clip(-slope * share / bend, *_CUTS)) if is_curved else _BLIND_CUT
            if share * np.abs(step).max() < _SHORTEST_STEP * np.abs(self.x).max():
                break
        return None

    def _corrected(self, x: Array) -> tuple[Array, Array] | None:
        """Newton corrections with this iterate's gradients, sharpened by Broyden updates."""
        normals, worst, previous, passable = self.normals, np.inf, None, None
        allowed = self.settings.feasible / 10
        for _ in range(_CORRECTIONS):
            x = np.clip(x, self.program.lower, self.program.upper)
            values = self.program.values(x)
            if not np.isfinite(values).all():
                break
            distances = self.measure(x, values)
            if (distances <= allowed * self.fine_sizes(x)).all():
                return x, values
            if (distances <= allowed * self.sizes).all():
                passable = x, values
            if previous is not None:
                moved, known = x - previous[0], np.isfinite(distances)
                surprise = np.zeros(len(distances))
                surprise[known] = distances[known] - previous[1][known] - normals[known] @ moved
                normals = normals + np.outer(surprise, moved) / max(moved @ moved, 1e-300)
            found = _least_norm(normals, -distances)
            if not found or distances.max() >= worst:
                break
            worst, previous, x = distances.max(), (x, distances), x + found[0]
        return passable

    def least_violation_step(self) -> Array:
        """A damped Gauss-Newton step on the broken limits, for when no step can meet them all."""
        broken, count = self.distances > 0, len(self.x)
        matrix = np.vstack([self.normals[broken], _DAMPING * np.eye(count)])
        lower, upper = self.program.lower - self.x, self.program.upper - self.x
        target = np.append(-self.distances[broken], np.zeros(count))
        return optimize.lsq_linear(matrix, target, (lower, np.maximum(upper, lower + 1e-14))).x

    def recover(self, step: Array) -> "_Point | None":
        """Backtrack along the step until the limits are less broken."""
        before = np.linalg.norm(np.maximum(self.distances, 0))
        share = min(1.0, _LONGEST_RECOVERY * self.size / (np.abs(step).max() or 1))
        for _ in range(_HALVINGS):
            x = np.clip(self.x + share * step, self.program.lower, self.program.upper)
            values = self.program.values(x)
            after = np.linalg.norm(np.maximum(self.measure(x, values), 0))
            shed = max(_RECOVERY * share, _LEAST_RECOVERY)
            if np.isfinite(values).all() and after < before * (1 - shed):
                return _Point(self.program, self.settings, x, values)
            share /= 2
        return None


def _least_norm(normals: Array, room: Array) -> tuple[Array, Array] | None:
    """The shortest z with `normals @ z <= room`, and its multipliers (Lawson and Hanson's LDP)."""
    rows, lengths = np.isfinite(room), np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    distances = room[rows] / lengths[rows]
    multipliers, scale = np.zeros(len(room)), -distances.min(initial=0.0)
    if scale <= 0:
        return np.zeros(normals.shape[1]), multipliers
    # The two sides of an equality must not contradict each other by rounding.
    needs = -np.minimum(distances / scale, _IDLE) - 1e-12
    matrix = np.vstack([-(normals[rows] / lengths[rows, None]).T, needs])
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    weights = optimize.nnls(matrix, target, maxiter=50 * matrix.shape[1])[0]
    residual = matrix @ weights - target
    if -residual[-1] < _CONTRADICTION:
        return None
    multipliers[rows] = scale * weights / -residual[-1] / lengths[rows]
    return -scale * residual[:-1] / residual[-1], multipliers


def _updated(
    metric: Array, old: _Point, new: _Point, multipliers: Array | None, fresh: bool
) -> Array:
    """Powell's damped BFGS update, on the gradient of the Lagrangian."""
    if multipliers is None:
        return metric
    moved = new.x - old.x
    turned = new.normals * (new.lengths / old.lengths)[:, None] - old.normals
    change = new.jacobian[0] - old.jacobian[0] + multipliers @ turned
    if fresh and moved @ change > 0:
        metric = metric * np.clip(moved @ change / (moved @ metric @ moved), *_RESCALING)
    image = metric @ moved
    expected, found = moved @ image, moved @ change
    if not expected > 0:
        return metric
    if found < _POWELL * expected:
        share = (1 - _POWELL) * expected / (expected - found)
        change = share * change + (1 - share) * image
    updated = (
        metric - np.outer(image, image) / expected + np.outer(change, change) / (moved @ change)
    )
    spectrum = np.linalg.eigvalsh(updated)
    return updated if spectrum[0] > _SINGULAR * spectrum[-1] else new.plain_metric()
