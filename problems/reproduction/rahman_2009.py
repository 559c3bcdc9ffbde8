"""Rahman (2009): dimensional decomposition and score functions."""

from typing import Any

import numpy as np

import rbdo
from rbdo.problems import cylinder, functions, trusses
from rbdo.problems.reproduction.reference import (
    Sample,
    gauss_moment,
    labels,
    numbered,
    reciprocal_sum,
    value_and_slopes,
    with_slopes,
)
from rbdo.problems.reproduction.table import Plot, Table

# For each sigma and method: m1, m2 and m3, each with its slopes by mu and sigma.
_TABLE_2 = {
    (0.3, 1, "auto"): [10.27, 20, 1.8, 117.89, 410.8, 119.77, 1465.88, 6595.89, 3187.95],
    (0.3, 2, "auto"): [10.27, 20, 1.8, 118.11, 435.64, 122.69, 1495.94, 7881.18, 3590.83],
    (0.3, 1, "simulation"): [10.27, 19.97, 1.78, 117.94, 417.17, 120.41, 1473.67, 7286.03, 3299.99],
    (0.3, 2, "simulation"): [10.27, 19.96, 1.77, 118.1, 434.64, 122.42, 1495.18, 7877.12, 3589.11],
    (0.6, 1, "auto"): [11.08, 20, 3.6, 172.45, 443.2, 245.38, 3012.46, 8471.04, 7375.36],
    (0.6, 2, "auto"): [11.08, 20, 3.6, 175.95, 542.56, 268.7, 3508.5, 14326.02, 10749.53],
    (0.6, 1, "simulation"): [
        11.08,
        19.96,
        3.61,
        173.17,
        471.05,
        250.93,
        3143.39,
        11385.77,
        8291.72,
    ],
    (0.6, 2, "simulation"): [11.08, 19.96, 3.59, 175.8, 541.0, 268.42, 3507.26, 14548.95, 10795.5],
}
LEVELS = {1: "univariate", 2: "bivariate", 3: "trivariate"}


def quadratic_moments() -> Table:
    table = Table(
        "Rahman 2009, Table 2: moments of a quadratic",
        "full Gauss quadrature, which is exact; the paper's own exact column is wrong for m2 and m3",
    )

    def response(x: Any) -> Any:
        return functions.quadratic(x)["y"]

    def exact(mean: float, std: float) -> list[float]:
        return [gauss_moment(response, np.full(3, mean), np.full(3, std), r) for r in (1, 2, 3)]

    for (sigma, variates, estimator), printed in _TABLE_2.items():
        simulated = estimator == "simulation"
        method = rbdo.RDD(variates, 3 if simulated else 5, estimator=estimator, samples=4_000_000)
        found = rbdo.analyze(functions.quadratic_moments(sigma), method=method)
        prefix = (
            f"sigma {sigma}, {LEVELS[variates]} {'simulation' if simulated else 'integration'}:"
        )
        table.add(
            [name for r in (1, 2, 3) for name in labels(prefix, f"m{r}", "mu", "sigma")],
            printed,
            [x for estimate in found.values() for x in value_and_slopes(estimate, "mu", "sigma")],
            with_slopes(exact, 1.0, sigma).T.ravel(),
            tolerance=0.04 if simulated else 1e-4,
            runs=(found.runs, [[13, 61], [7, 19]][simulated][variates - 1]),
        )
    return table


def hundred_inputs() -> Table:
    table = Table("Rahman 2009, Table 3: a hundred inputs", "closed form")
    printed = {
        (0.0, 1): [1.72e-3, 5.52e-2, 1.55e-2],
        (0.0, 2): [1.34e-3, 4.41e-2, 1.29e-2],
        (0.5, 1): [0.3414, 0.5174, 0.1440],
        (0.5, 2): [0.3369, 0.5148, 0.1482],
    }
    for (rho, variates), values in printed.items():
        method = rbdo.RDD(variates, 3, spacing="even")
        found = rbdo.analyze(functions.hundred_inputs(correlation=rho), method=method)
        table.add(
            labels(f"rho {rho}, {LEVELS[variates]}:", "P", "mu", "sigma"),
            values,
            value_and_slopes(found[functions.FAILURE], "mu", "sigma"),
            reciprocal_sum(100, rho),
            tolerance=0.08,
            runs=(found.runs, [201, 20001][variates - 1]),
        )
    return table


def portal_frame() -> Table:
    table = Table("Rahman 2009, Table 4: portal frame", "importance sampling, 2 million runs")
    found = rbdo.analyze(functions.portal_frame(), method=rbdo.RDD(1, 3, spacing="even"))
    sample = Sample(np.ones(5), 0.25, True, shift=-1.5)
    fails = sample.run(lambda x: functions.mechanisms(x)["g"].min(axis=1) < 0)
    by_mean, by_std = (
        [-5.9e-4, -3.23e-4, -5.14e-4, -8.32e-4, -5.91e-4],
        [7.34e-4, 4.39e-4, 7.98e-4, 1.22e-3, 7.27e-4],
    )
    table.add(
        labels("", "P", *numbered("mu", 5), *numbered("sigma", 5)),
        [5.54e-5, *by_mean, *by_std],
        value_and_slopes(found["probability(any(g < 0))"], "x.mean", "x.std"),
        np.hstack(sample.statistic(fails)),
        tolerance=0.02,
        runs=(found.runs, 11),
        note="The surrogate is exact here. Printed values carry the noise of 5,540 sampled failures.",
    )
    return table


def cracked_cylinder() -> Table:
    table = Table(
        "Rahman 2009, Example 3: cracked cylinder", "importance sampling of the handbook's J"
    )
    problem = cylinder.cracked_cylinder()
    found = rbdo.analyze(problem, method=rbdo.RDD(2, 5, spacing="even"))
    mean, std = np.array([list(given.parameters.values()) for given in problem.inputs.values()]).T
    sample = Sample(
        mean, std, np.array([0, 1, 1, 0, 1], bool), shift=np.array([-0.3, 1.3, 1.3, 1.7, -1.5])
    )
    value, by_mean, by_std = sample.statistic(
        sample.run(lambda x: cylinder.handbook_j(*x.T[:4])["J"] > x[:, 4])
    )
    names = [f"{name}.{part}" for part in ("mean", "std") for name in problem.inputs]
    scaled = [
        -2.45e-4,
        5.88e-4,
        1.11e-4,
        1.84e-2,
        -2.81e-3,
        1.33e-4,
        1.22e-3,
        1.42e-5,
        3.19e-2,
        3.01e-3,
    ]
    table.add(
        ["P", *(f"std x dP/d{name}" for name in names)],
        [5.91e-4, *scaled],
        value_and_slopes(found["probability(J > toughness)"], *names) * np.hstack([1, std, std]),
        np.hstack([value, by_mean * std, by_std * std]),
        tolerance=0.1,
        scale=2 * value,
        runs=(found.runs, 113),
        note="The model is the handbook's J, not the paper's finite elements. A bivariate RDD "
        "misses its three-way products. The printed slopes by the load are some ten times too large.",
    )
    return table


def ten_bar_truss() -> Table:
    table = Table(
        "Rahman 2009, Table 6: ten-bar truss",
        "the true optimum, and direct sampling with 2 million runs",
    )
    unit = Sample(np.ones(10), 0.1, True)

    def truly(areas: object) -> float:
        return float(unit.run(lambda x: trusses.tip_deflection(x * areas)["tip"] > 14).mean())

    problem, histories = trusses.ten_bar_truss(), {}
    for variates, first, volume, last in ((1, 0.096, 9707, 0.00639), (2, 0.098, 9691, 0.00628)):
        method = rbdo.RDD(variates, 5, spacing="even")
        result = rbdo.solve(problem, method, "feasible-directions")
        histories[LEVELS[variates]], name = result.history, LEVELS[variates]
        each = [41, 761][variates - 1]
        start = [result.history[0].constraints[0]], [truly(3.0)]
        table.add([f"{name}: P at the start"], [first], *start, tolerance=0.02, runs=(each, each))
        runs = result.runs, 9 * each
        table.add(
            [f"{name}: volume"], [volume], [result.objective], [9692.4], tolerance=0.005, runs=runs
        )
        table.add(
            [f"{name}: P at the optimum"],
            [last],
            [result.constraints[0].value],
            [truly(result.design["area"])],
            tolerance=0.08,
            runs=runs,
            note="The printed optima truly fail with 0.00731 and 0.00658, above the limit. Ours are "
            "corrected by a check on the model.",
        )
    for title, pick in (
        ("Volume", lambda row: row.objective),
        ("Failure probability", lambda row: row.constraints[0]),
    ):
        curves = {name: [pick(row) for row in rows] for name, rows in histories.items()}
        table.plots.append(Plot(f"Fig. 3: {title}", "iteration", None, curves, title != "Volume"))
    return table
