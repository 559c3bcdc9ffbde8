"""Rahman and Ren (2014): sensitivities by polynomial dimensional decomposition."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import rbdo
from rbdo.problems import bracket, functions, trusses
from rbdo.problems.reproduction.rahman_2009 import LEVELS
from rbdo.problems.reproduction.reference import (
    Sample,
    labels,
    numbered,
    reciprocal_sum,
    standard_normals,
    value_and_slopes,
    with_slopes,
)
from rbdo.problems.reproduction.table import Plot, Table


def oakley_ohagan() -> Table:
    table = Table(
        "Rahman and Ren 2014, Fig. 1: Oakley-O'Hagan function, with coefficients of our own",
        "closed form",
    )
    exact = with_slopes(functions.oakley_ohagan_moments, 0.0, 1.0).T.ravel()
    names = [name for r in (1, 2) for name in labels("", f"m{r}", "mu", "sigma")]
    errors: dict[str, list[Any]] = {}
    for variates in (1, 2):
        for order in range(1, 9):
            found = rbdo.analyze(functions.oakley_ohagan(), method=rbdo.PDD(variates, order))
            ours = [
                x for estimate in found.values() for x in value_and_slopes(estimate, "mu", "sigma")
            ]
            errors.setdefault(LEVELS[variates], []).append(np.abs(ours / exact - 1))
    table.add(
        [f"bivariate, order 8: {n}" for n in names],
        None,
        ours,
        exact,
        tolerance=1e-4,
        scale=exact[3] / 4,
        runs=(found.runs, None),
    )
    for k in (1, 2, 4, 5):
        curves = {level: np.maximum(np.array(rows)[:, k], 1e-16) for level, rows in errors.items()}
        table.plots.append(
            Plot(f"Relative error of {names[k]}", "order", range(1, 9), curves, True)
        )
    return table


def _cubic(
    title: str, problem: rbdo.Problem, law: Callable[..., Any], at: Any, start: list[float]
) -> Table:
    table = Table(f"Rahman and Ren 2014, {title}", "direct sampling with scores, 2 million runs")
    x = law(*start).ppf(special.ndtr(standard_normals(4, 21)))
    below = functions.cubic(x)["y"] <= at[:, None]
    methods = {f"direct {LEVELS[s]}": rbdo.PDD(s, 3, estimator="simulation") for s in (1, 2, 3)}
    methods |= {
        f"indirect {LEVELS[s]}, order {m}": rbdo.PDD(s, m, basis="gaussian", estimator="simulation")
        for s in (1, 2, 3)
        for m in (3, 6)
    }
    analyses = {name: rbdo.analyze(problem, method=method) for name, method in methods.items()}
    curves = {name: found.curve("y", at) for name, found in analyses.items()}
    for name, step in zip(problem.design, 1e-6 * np.eye(len(start)), strict=True):
        score = (law(*(start + step)).logpdf(x) - law(*(start - step)).logpdf(x)).sum(axis=1) / 2e-6
        truth = np.array([score[row].sum() for row in below]) / len(x)
        table.add(
            [f"direct trivariate: dF({level:g})/d{name}" for level in at[::3]],
            None,
            curves["direct trivariate"].gradient[name][::3],
            truth[::3],
            tolerance=0.02,
            scale=np.abs(truth).max(),
            runs=(analyses["direct trivariate"].runs, None),
        )
        for group in ("direct", *(f"indirect {level}" for level in LEVELS.values())):
            shown = {n: curve.gradient[name] for n, curve in curves.items() if n.startswith(group)}
            table.plots.append(Plot(f"dF/d{name}, {group}", "y", at, {"crude": truth, **shown}))
    return table


def cubic_exponential() -> Table:
    problem, at = functions.cubic_exponential(), np.linspace(350, 500, 16)
    return _cubic(
        "Fig. 2: cubic of exponentials", problem, lambda rate: stats.expon(0, 1 / rate), at, [1.0]
    )


def cubic_weibull() -> Table:
    def law(scale: float, shape: float) -> Any:
        return stats.weibull_min(shape, 0, scale)

    return _cubic(
        "Figs. 3 and 4: cubic of Weibulls",
        functions.cubic_weibull(),
        law,
        np.linspace(50, 500, 16),
        [1.0, 0.5],
    )


def _reciprocal_sum(title: str, count: int, columns: list[tuple[str, int, Any, str]]) -> Table:
    table = Table(f"Rahman and Ren 2014, {title}", "closed form")
    settings: dict[str, dict[str, Any]] = {
        "saddlepoint I": {"estimator": "saddlepoint"},
        "saddlepoint II": {"estimator": "saddlepoint", "reduction": (2, 6)},
        "simulation": {"estimator": "simulation", "samples": 4_000_000},
    }
    for name, variates, printed, note in columns:
        found = rbdo.analyze(
            functions.hundred_inputs(count), method=rbdo.PDD(variates, 3, **settings[name])
        )
        table.add(
            labels(f"{LEVELS[variates]} {name}:", "P", "mu", "sigma"),
            printed,
            value_and_slopes(found[functions.FAILURE], "mu", "sigma"),
            reciprocal_sum(count),
            # A million samples leave 3 % of noise in the printed simulations.
            tolerance=0.1 if name == "simulation" or note else 0.03,
            runs=(
                found.runs,
                [1 + 4 * count, 1 + 4 * count + 8 * count * (count - 1)][variates - 1],
            ),
            note=note,
        )
    return table


def ten_inputs() -> Table:
    odd = (
        "The paper prints the exact answer here, which a univariate PDD cannot give: its own "
        "Option II and simulation of the same surrogate are 8 % higher."
    )
    return _reciprocal_sum(
        "Table III: ten inputs",
        10,
        [
            ("saddlepoint I", 1, [1.349e-3, 1.401e-2, 1.330e-2], odd),
            ("saddlepoint II", 1, [1.453e-3, 1.529e-2, 1.409e-2], ""),
            ("saddlepoint I", 2, [1.349e-3, 1.401e-2, 1.330e-2], ""),
            ("saddlepoint II", 2, [1.347e-3, 1.550e-2, 1.326e-2], ""),
            ("simulation", 1, [1.510e-3, 1.553e-2, 1.472e-2], ""),
            ("simulation", 2, [1.397e-3, 1.447e-2, 1.371e-2], ""),
        ],
    )


def hundred_inputs() -> Table:
    return _reciprocal_sum(
        "Table IV: a hundred inputs",
        100,
        [
            ("saddlepoint II", 1, [1.731e-3, 5.994e-2, 1.612e-2], ""),
            ("saddlepoint II", 2, [1.320e-3, 6.412e-2, 1.277e-2], ""),
            ("saddlepoint I", 2, None, ""),
            ("simulation", 1, [1.724e-3, 5.538e-2, 1.556e-2], ""),
            ("simulation", 2, [1.344e-3, 4.413e-2, 1.291e-2], ""),
        ],
    )


def lognormal_sum() -> Table:
    table = Table(
        "Rahman and Ren 2014, Fig. 5: sum of lognormals by the saddlepoint",
        "direct sampling with scores, 2 million runs",
    )
    levels, ours, truths = np.arange(1, 8) / 10, [], []
    for c in levels:
        found = rbdo.analyze(
            functions.lognormal_sum(c), method=rbdo.PDD(1, 1, estimator="saddlepoint")
        )
        shift = -functions.SUM_WEIGHTS * functions.SUM_MEANS / (1000 * c)  # towards failure
        sample = Sample(functions.SUM_MEANS, c * functions.SUM_MEANS, True, shift=shift)
        ours.append(value_and_slopes(found[functions.FAILURE], "x.mean", "x.std"))
        truths.append(np.hstack(sample.statistic(functions.weighted_sum(sample.x)["g"] < 0)))
        table.add(
            [f"c {c}: P"],
            None,
            ours[-1][:1],
            truths[-1][:1],
            tolerance=0.1,
            runs=(found.runs, None),
        )
    names = labels("", "P", *numbered("mu", 6), *numbered("sigma", 6))
    for title, columns in (
        ("Probability", [0]),
        ("Slopes by the means", [1, 2, 5, 6]),
        ("Slopes by the stds", [7, 8, 11, 12]),
    ):
        curves = {names[k]: np.array(ours)[:, k] for k in columns}
        curves |= {f"crude {names[k]}": np.array(truths)[:, k] for k in columns}
        table.plots.append(Plot(title, "coefficient of variation", levels, curves))
    return table


_TABLE_6 = [
    *(-2.6390e-2, -2.6385e-2, -1.0010e-1, -3.5684e-2, -2.6356e-2, -2.6266e-2, -1.3189e-3),
    *(-1.3294e-3, -1.6665e-3, -1.7554e-3, -1.3892e-3, -1.3136e-3, 9.1378e-5, 2.3126e-4),
    *(-6.3125e-4, 2.2333e-4, -3.0844e-5, -2.0729e-4, -3.5881e-3, -4.1604e-3, -7.7002e-4),
]


def twenty_one_bar_truss() -> Table:
    table = Table(
        "Rahman and Ren 2014, Table VI: 21-bar truss, with a reconstructed geometry",
        "direct sampling with scores, 2 million runs",
    )
    found = rbdo.analyze(trusses.twenty_one_bar_truss(), method=rbdo.PDD(2, 3))
    sample = Sample(trusses.TWENTY_ONE_AREAS, trusses.TWENTY_ONE_AREAS / 10, True)

    def failures(x: Any) -> Any:
        run = trusses.sag_and_stresses(x)
        yields = run["stress"] > 37680
        return (run["sag"] > 0.266)[:, None] | np.column_stack([yields[:, 2], yields.any(axis=1)])

    (third, _), fails, runs = found.values(), sample.run(failures), (found.runs, 3445)
    names, printed = labels("member 3's stress:", "P", *numbered("mu", 21)), [8.1782e-3, *_TABLE_6]
    ours, truths = (
        value_and_slopes(third, "section.mean"),
        np.hstack(sample.statistic(fails[:, 0])[:2]),
    )
    table.add(
        names[:7],
        printed[:7],
        ours[:7],
        truths[:7],
        tolerance=0.04,
        runs=runs,
    )
    noise = 3 * np.sqrt(8.2e-3 / 1e7) / 0.1  # three standard errors of a printed slope
    table.add(
        names[7:], printed[7:], ours[7:], truths[7:], tolerance=0.04, scale=noise / 0.04, runs=runs
    )
    found = rbdo.analyze(trusses.twenty_one_bar_truss(), method=rbdo.PDD(2, 5))
    (_, every), runs = found.values(), (found.runs, 3445)
    note = "The paper's figures count member 3's stress alone, though its text names every member."
    every_row = [8.1782e-3], [every.value], [fails[:, 1].mean()]
    table.add(
        ["every member's stress, order 5: P"], *every_row, tolerance=0.04, runs=runs, note=note
    )
    return table


def three_hole_bracket() -> Table:
    table = Table(
        "Rahman and Ren 2014, Table VII: three-hole bracket",
        "direct sampling of the finite elements, 128 runs",
    )
    problem, model = bracket.three_hole_bracket(), bracket.Bracket()
    result, ours, truths = rbdo.solve(problem, "pdd"), [], []
    for row in (result.history[0], result.history[-1]):
        mean = rbdo.analyze(problem, "mean(mass)", row.design, "pdd")["mean(mass)"].value
        ours += [mean, row.objective, 800 + row.constraints[0]]
        runs = [model(row.design["d"] + 0.2 * u) for u in standard_normals(9, 7)]
        mass, stress = (np.array([run[name] for run in runs]) for name in ("mass", "stress"))
        truths.append([mass.mean(), mass.std(), stress.mean() + 3 * stress.std()])
    first, last = np.array(truths)
    table.add(
        [
            f"{when}: {what}"
            for when in ("start", "optimum")
            for what in ("mass", "objective", "stress + 3 std")
        ],
        [0.3415, 1, 800 - 433.328, 0.1207, 0.6858, 800 - 8.084],
        ours,
        [first[0], 1, first[2], last[0], (last / first)[:2].mean(), last[2]],
        tolerance=0.02,
        runs=(result.runs, 703),
        note="The geometry is a reconstruction.",
    )
    table.plots.append(
        Plot(
            "Fig. 7: Objective", "iteration", None, {"ours": [r.objective for r in result.history]}
        )
    )
    return table
