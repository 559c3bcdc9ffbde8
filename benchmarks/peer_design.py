"""Reliability-based design with a peer's first-order method nested in SLSQP.

Each peer gets every advantage that its manual suggests: standard normal variables, a margin scaled
to order 1, forward differences, and a warm start from its last most probable point. One run serves
all constraints, a repeated point is free, and so are gradients by a distribution's parameters.
Where the model has derivatives, they come with each run.
"""

import contextlib
import dataclasses
import inspect
import os
import tempfile

import numpy as np
from scipy import optimize, special, stats

from rbdo.formulas.terms import on_points
from rbdo.study.goal import Goal
from rbdo.study.study import Study
from rbdo.study.summary import Summary

STEP = 1e-5


def openturns_form(margin, start, level):
    """The shortfall of the reliability index, the most probable point, and the margin's slope."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    count = len(start)
    function = ot.PythonFunction(count, 1, lambda u: [margin(np.array(u))])
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(STEP, function.getEvaluation()))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(count))), ot.Less(), 0.0
    )
    solver = ot.AbdoRackwitz()
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{kind}Error")(1e-3)
    solver.setStartingPoint(start)
    form, point = ot.FORM(solver, event), start
    with contextlib.suppress(Exception):  # then the tangent at the last point stands in
        form.run()
        point = np.array(form.getResult().getStandardSpaceDesignPoint())
    gradient = np.array(function.gradient(point)).ravel()
    slope = np.linalg.norm(gradient)
    return level - (margin(point) - gradient @ point) / slope, point, slope


def dakota_amv(margin, start, level, gradient=None, search="x_taylor_mpp"):
    """The same by the performance measure, with Dakota's AMV+ search or another."""
    import dakota.environment

    count, seen = len(start), []

    def respond(request):
        u = np.array(request["cv"])
        seen.append((margin(u), u))
        return {"fns": [seen[-1][0]]} | ({"fnGrads": [gradient(u)]} if gradient else {})

    differences = "numerical_gradients method_source dakota interval_type forward fd_step_size 1e-4"
    deck = f"""
method local_reliability mpp_search {search} nip convergence_tolerance 1e-3 output silent
  reliability_levels {level}
variables normal_uncertain {count} means {"0 " * count} std_deviations {"1 " * count}
  initial_point {" ".join(map(str, start))}
interface python analysis_drivers 'respond' deactivate evaluation_cache restart_file
responses response_functions 1 no_hessians
  {"analytic_gradients" if gradient else differences}
"""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _silenced():
        dakota.environment.study(callbacks={"respond": respond}, input_string=deck).execute()
    value, point = min(seen, key=lambda run: (abs(np.linalg.norm(run[1]) - level) > 0.01, run[0]))
    return -value, point, 1.0


@contextlib.contextmanager
def _silenced():
    kept = os.dup(1), os.dup(2)
    with open(os.devnull, "w") as nowhere:
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
    try:
        yield
    finally:
        for stream, original in zip((1, 2), kept, strict=True):
            os.dup2(original, stream)
            os.close(original)


def central_differences(function, x, sizes):
    """Derivatives of a closed form to about nine digits, with the axes of x last."""
    steps = STEP * np.broadcast_to(sizes, x.shape).ravel()
    moves = np.diag(steps).reshape(-1, *x.shape)
    slopes = [
        (function(x + m) - function(x - m)) / (2 * h) for m, h in zip(moves, steps, strict=True)
    ]
    return np.stack(slopes, axis=-1).reshape(slopes[0].shape + x.shape)


def with_derivatives(problem):
    """A vectorized problem, restated as if its model had an adjoint that costs no run."""

    def values(**given):
        found = problem.model(**{name: np.asarray(x)[None] for name, x in given.items()})
        return {name: y[0] for name, y in found.items()}

    def slope(given, response, name):
        x = np.asarray(given[name], dtype=float)
        sizes = np.maximum(abs(x), 1)
        return central_differences(lambda v: values(**given | {name: v})[response], x, sizes)

    def model(**given):
        found = values(**given)
        return found, {y: {name: slope(given, y, name) for name in given} for y in found}

    model.__signature__ = inspect.signature(problem.model)
    return dataclasses.replace(problem, model=model, vectorized=False, derivatives=True)


def nested(problem, analysis, derivatives=False):
    """The optimum's design and objective, and the runs that it took."""
    study, free = Study(problem), Study(problem)
    goal, design = Goal.of(study), problem.space.design
    sizes, memory, points, units = design.sizes(design.start), {}, {}, {}
    direct = study.first.fixed_by_design[study.direct_columns - study.space.count].any(axis=0)
    direct &= not derivatives

    def margin(counting, constraint, d, u):
        condition = constraint.excess.parts("beta")[0].args[0]
        return float(counting.exact(condition)(study.inputs_at(d).points(u[None]))[0])

    def limit(constraint, d):
        if constraint.level is None:
            summary = Summary(study.inputs_at(d), {})
            return summary.value(constraint.excess), summary.jacobian([constraint.excess])[0]
        origin = np.zeros(study.space.count)
        centre = margin(free, constraint, d, origin)
        unit = units.setdefault(
            constraint,
            np.linalg.norm([margin(free, constraint, d, e) - centre for e in np.eye(len(origin))]),
        )

        def gradient(u):
            return (
                central_differences(lambda v: np.array(margin(free, constraint, d, v)), u, 1) / unit
            )

        shortfall, u, slope = analysis(
            lambda u: margin(study, constraint, d, u) / unit,
            points.get(constraint, origin),
            constraint.level,
            *([gradient] if derivatives else []),
        )
        points[constraint] = u
        moved = [
            margin(study if paid else free, constraint, d + step, u)
            for paid, step in zip(direct, np.diag(1e-6 * sizes), strict=True)
        ]
        return shortfall, (margin(free, constraint, d, u) - np.array(moved)) / (
            1e-6 * sizes * unit * slope
        )

    def limits(x):
        if x.tobytes() not in memory:
            values, slopes = zip(*(limit(c, x * sizes) for c in goal.constraints), strict=True)
            memory[x.tobytes()] = -np.array(values), -np.array(slopes) * sizes
        return memory[x.tobytes()]

    def objective(x):
        summary = Summary(study.inputs_at(x * sizes), {})
        return summary.value(goal.objective) / scale, summary.jacobian([goal.objective])[
            0
        ] * sizes / scale

    scale = abs(Summary(study.first, {}).value(goal.objective))
    found = optimize.minimize(
        objective,
        design.start / sizes,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(design.lower / sizes, design.upper / sizes),
        constraints={"type": "ineq", "fun": lambda x: limits(x)[0], "jac": lambda x: limits(x)[1]},
        options={"ftol": 1e-4, "maxiter": 40},
    )
    return design.named(found.x * sizes), found.fun * scale, study.evaluator.runs


def worst_ratio(problem, design):
    """The largest true probability over its limit, by four million runs of the model itself."""
    study = Study(problem, design=design)
    limited = [c for c in Goal.of(study).constraints if c.is_probability]
    cube, counts = stats.qmc.Sobol(study.space.count, bits=53, rng=0), np.zeros(len(limited))
    for _ in range(64):
        points = study.first.points(special.ndtri(cube.random(2**16)))
        outputs = study.peek(points).T
        counts += [
            (on_points(c.left.parts("beta")[0].args[0], points, outputs) < 0).mean()
            for c in limited
        ]
    return max(count / 64 / c.right.value for count, c in zip(counts, limited, strict=True))
