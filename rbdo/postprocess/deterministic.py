"""The optimum with every input at its mean and no margin, on the final surrogate.

The gap from there to the reliable design is what reliability costs.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.formulas.terms import Term, constant, differentiate, statistics_of, substitute, term
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.forecast import at_no_cost, far_arguments
from rbdo.postprocess.means import at_means
from rbdo.results.details import Deterministic
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Constraint, Goal
from rbdo.threads import one_thread

_MOST_VARIABLES, _MOST_ITERATIONS = 50, 60  # which keep it to about the time of a few figures
_BATCH, _MOST_BATCHES = 40, 6  # of many limits, the nearest are followed, and then those that break
_STEP, _FEASIBLE, _SETTLED = 1e-5, 1e-4, 1e-7  # of the variables' sizes
_FURTHEST = 10  # times those sizes. A design that goes so far has no bound to stop at

_Row = tuple[Term, list[Term]]
"""A formula of one run, and the statistics whose case it is taken in."""


def deterministic_optimum(final: Explorer, goal: Goal) -> Deterministic | None:
    """The nearest one. None if the goal has no such form, or if the search does not settle."""
    at, space = at_no_cost(final.approximation), final.inputs.space
    if not (at and (at.is_learnt or at.is_exact)):  # a fixed plan knows only its own design
        return None
    if space.design.discrete or len(space.design) > _MOST_VARIABLES:
        return None
    if goal.objectives or goal.objective.parts("beta") or not _has_a_margin(goal):
        return None
    with at.study.no_more_runs(), one_thread(), suppress(OutOfRuns, ProblemError, ModelError):
        rows, equalities = (
            [(_without_scatter(goal.objective), statistics_of([goal.objective]))],
            [False],
        )
        for constraint in goal.constraints:
            for excess in _excesses(at, constraint):
                rows.append((excess, statistics_of([constraint.excess])))
                equalities.append(constraint.sense == "==")
        if rows[0][0].op == "constant":
            return None
        design = _minimum(final, at, rows, goal.sign, np.array(equalities))
        if design is None:
            return None
        x = at.study.arguments(final.inputs.moved(design).centre[None])
        given = dict(zip(at.study.arguments.terms, x.T, strict=True))
        return Deterministic(
            objective=float(_values(final, at, rows[:1], design[None])[0, 0]),
            design=design.tolist(),
            is_exact=at.is_exact,
            is_far=not at.is_exact and any(far_arguments(at.study, given)),
        )
    return None


def _has_a_margin(goal: Goal) -> bool:
    """Whether scatter holds the design back from a limit, in a way that can be taken out."""
    limits = [c.excess for c in goal.constraints]
    if any(c.excess.parts("beta") and c.level is None for c in goal.constraints):
        return False
    has_moments = any(statistic.op == "moment" for statistic in goal.statistics)
    return not has_moments and any(statistic.op != "mean" for statistic in statistics_of(limits))


def _without_scatter(formula: Term) -> Term:
    own = statistics_of([formula])
    return substitute(formula, {s: constant(0) if s.op == "variance" else s.args[0] for s in own})


def _excesses(at: Approximation, constraint: Constraint) -> list[Term]:
    """Formulas of one run, each above 0 where the constraint is broken."""
    if constraint.level is None:
        excess = _without_scatter(constraint.excess)
        return [] if excess.op == "constant" else [excess]
    ((index, rate),) = differentiate(constraint.driven, lambda leaf: 1.0).items()
    margin = at.operand(index)
    return _pieces(margin if rate > 0 else term("negative", margin))


def _pieces(part: Term, sign: int = 1) -> list[Term]:
    """Smooth terms whose greatest is `sign * part`, since a driver stalls on a corner."""
    op, args = part.op, part.args
    if op in ("below", "not_above", "negative"):
        return _pieces(args[0], -sign if op == "negative" else sign)
    if op in (("all", "max") if sign > 0 else ("any", "min")):
        return [piece for arg in args for piece in _pieces(arg, sign)]
    if op == "divide" and args[1].op == "constant" and args[1].value > 0:
        return [term("divide", piece, args[1]) for piece in _pieces(args[0], sign)]
    if op == "add" and len(args) == 2:
        one, other = (_pieces(arg, sign) for arg in args)
        if min(len(one), len(other)) == 1:
            return [term("add", first, second) for first in one for second in other]
    return [part if sign > 0 else term("negative", part)]


def _values(final: Explorer, at: Approximation, rows: Sequence[_Row], designs: Array) -> Array:
    """Each row at each design. An interval stays in the case that was its worst."""
    found, cases = np.empty((len(rows), len(designs))), dict[bytes, list[int]]()
    for k, (_, statistics) in enumerate(rows):
        cases.setdefault(final.inputs_of(statistics).case.tobytes(), []).append(k)
    for own in cases.values():
        inputs = final.inputs_of(rows[own[0]][1])
        found[own] = at_means(at, [rows[k][0] for k in own], [*map(inputs.moved, designs)])
    return found


def _minimum(
    final: Explorer, at: Approximation, rows: list[_Row], sign: float, equalities: Array
) -> Array | None:
    variables, start = final.inputs.space.design, final.inputs.design
    sizes = variables.sizes(start)
    ends = (np.array([variables.lower, variables.upper]) - start) / sizes
    lower, upper = np.clip(ends, -_FURTHEST, _FURTHEST)

    def design(z: Array) -> Array:
        return np.clip(start + sizes * z, variables.lower, variables.upper)

    def linear(own: Sequence[int], z: Array) -> tuple[Array, Array]:
        steps = np.where(z + _STEP > upper, -_STEP, _STEP)
        near = design(np.vstack([z, z + np.diag(steps)]))
        values = _values(final, at, [rows[k] for k in own], near)
        return values[:, 0], (values[:, 1:] - values[:, :1]) / steps

    z = np.zeros(len(start))
    values, slopes = linear(range(len(rows)), z)
    scales = np.linalg.norm(slopes, axis=1)
    scales = np.where(scales > 0, scales, np.abs(values) + 1e-300)
    scales[0] *= sign
    followed, excess = equalities | (np.arange(len(rows)) == 0), values / scales
    for _ in range(_MOST_BATCHES):
        followed[np.argsort(np.where(followed, np.inf, -excess), kind="stable")[:_BATCH]] = True
        own = np.flatnonzero(followed)

        def scaled(z: Array, own: Array = own) -> tuple[Array, Array]:
            values, slopes = linear(own.tolist(), z)
            return values / scales[own], slopes / scales[own, None]

        if (found := _solved(scaled, z, lower, upper, equalities[own])) is None:
            return None
        z, excess = found, _values(final, at, rows, design(found)[None])[:, 0] / scales
        if np.isfinite(excess).all() and (excess[1:] < _FEASIBLE).all():
            return design(z) if np.abs(z).max() < _FURTHEST - _FEASIBLE else None
    return None


def _solved(
    linear: Callable[[Array], tuple[Array, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    equalities: Array,
) -> Array | None:
    """`linear` gives the values and the slopes of the objective, and then of each excess."""

    @lru_cache(maxsize=1)
    def at(z: bytes) -> tuple[Array, Array]:
        return linear(np.frombuffer(z))

    def limits(kind: str, own: Array) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda z: -at(z.tobytes())[0][own],
            "jac": lambda z: -at(z.tobytes())[1][own],
        }

    kinds = {"eq": np.flatnonzero(equalities), "ineq": np.flatnonzero(~equalities)[1:]}
    found = optimize.minimize(
        lambda z: at(z.tobytes())[0][0],
        start,
        jac=lambda z: at(z.tobytes())[1][0].copy(),
        method="SLSQP",
        bounds=optimize.Bounds(lower, upper),
        constraints=[limits(kind, own) for kind, own in kinds.items() if len(own)],
        options={"maxiter": _MOST_ITERATIONS, "ftol": _SETTLED},
    )
    return found.x if found.success else None
