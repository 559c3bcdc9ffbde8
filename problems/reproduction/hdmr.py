"""The paper on sensitivities by enhanced HDMR."""

from typing import Any

import numpy as np

import rbdo
from rbdo.problems import building, functions
from rbdo.problems.reproduction.reference import (
    Sample,
    gauss_moment,
    labels,
    numbered,
    value_and_slopes,
    with_slopes,
)
from rbdo.problems.reproduction.table import Table

_PARAMETERS = ["mu1", "mu2", "sigma1", "sigma2"]
# P, then m1, m2 and m3, each with its slopes by those parameters.
_FIRST_ORDER = [
    [0.01583, -5.56e-3, 1.19e-2, 4.38e-3, 2.32e-2],  # the paper exchanges the middle two slopes
    [2.2270, 0.2008, -0.2725, 0.0004, -8.3321e-4],
    [6.0002, 0.8918, -1.2125, 0.1713, 0.5792],
    [17.9941, 3.5453, -5.0903, 1.1388, 3.8612],
]
_ENHANCED = [
    [0.01894, -5.06e-3, 1.38e-2, 2.63e-2, 2.45e-2],
    [2.2245, 0.1630, -0.3082, 0.0002, 0.0002],
    [6.1110, 0.7214, -1.3826, -0.2911, -0.7211],
    [18.7497, 2.7451, -5.9408, -1.9266, -4.8141],
]


def two_variable_cubic() -> Table:
    table = Table(
        "Enhanced HDMR, Tables II to IV: a cubic of two variables "
        "(two first-order slopes are put back in order)",
        "direct sampling with scores, 2 million runs; full Gauss quadrature for moments",
    )
    problem, sample = functions.two_variable_cubic(), Sample([10, 10], 3, False)

    def margin(x: Any) -> Any:
        return functions.skewed_cubic(x)["g"]

    def moments(*given: float) -> list[float]:
        return [
            gauss_moment(margin, np.array(given[:2]), np.array(given[2:]), r) for r in (1, 2, 3)
        ]

    truths = [
        np.hstack(sample.statistic(margin(sample.x) < 0)),
        *with_slopes(moments, 10, 10, 3, 3).T,
    ]
    wrong = "The paper misprints P's slope by sigma1, and the sign of each moment's by sigma."
    for name, method, printed, runs, note in (
        ("first order:", rbdo.HDMR(enhanced=False), _FIRST_ORDER, 9, ""),
        ("enhanced:", rbdo.HDMR(reference={"x": [5, 13]}), _ENHANCED, 35, wrong),
    ):
        found = rbdo.analyze(problem, method=method)
        for quantity, shown, estimate, truth in zip(
            ("P", "m1", "m2", "m3"), printed, found.values(), truths, strict=True
        ):
            table.add(
                labels(name, quantity, *_PARAMETERS),
                shown,
                value_and_slopes(estimate, "x.mean", "x.std"),
                truth,
                tolerance=0.01 if note else 0.03,
                scale=np.abs(truth[1:]).max(),
                runs=(found.runs, runs),
                note=note,
            )
    return table


def isolated_building() -> Table:
    table = Table(
        "Enhanced HDMR, Tables VI to VIII: a base-isolated building, with a reconstructed isolator",
        "direct sampling with scores, 65,536 runs",
    )
    problem, (mean, cov) = building.isolated_building(), np.array(list(building.INPUTS.values())).T
    sample, std = Sample(mean, cov * mean, True, power=16), cov * mean
    margins = sample.run(
        lambda x: building.peak_response(0.004, **dict(zip(building.INPUTS, x.T, strict=True)))["g"]
    )
    truth, by_mean, by_std = sample.statistic(margins < 0)
    rebuilt = "The isolator is a reconstruction, so the approximate methods err differently."
    for name, method, printed, runs, tolerance in (
        ("FORM", rbdo.FORM(), 0.22549, 86, 0.2),
        ("SORM", rbdo.SORM(), 0.21410, 357, 0.12),
        ("first order", rbdo.HDMR(enhanced=False), 0.19968, 33, 0.12),
        ("enhanced", rbdo.HDMR(), 0.19576, 980, 0.03),
    ):
        found = rbdo.analyze(problem, functions.FAILURE, method=method)
        estimate = found[functions.FAILURE]
        table.add(
            [f"{name}: P"],
            [printed],
            [estimate.value],
            [truth],
            tolerance=tolerance,
            runs=(found.runs, runs),
            note=rebuilt,
        )
    # The paper's rows 4 and 5 are exchanged here, to match the order of its inputs.
    printed_by_mean = [
        -8.1671e-6,
        -6.1203e-10,
        8.9812e-8,
        5.6898e-6,
        5.4267,
        6.9064e-11,
        0.9788,
        0.4226,
    ]
    printed_by_std = [
        -5.1684e-6,
        -1.9961e-10,
        1.3109e-7,
        -4.4888e-6,
        -0.7346,
        1.3941e-10,
        0.4110,
        -6.4741e-3,
    ]
    scales, keys = (
        np.tile(std, 2),
        [f"{name}.{part}" for part in ("mean", "std") for name in building.INPUTS],
    )
    table.add(
        [f"enhanced: std x dP/d{name}" for name in (*numbered("mu", 8), *numbered("sigma", 8))],
        (scales * [*printed_by_mean, *printed_by_std]).tolist(),
        scales * value_and_slopes(estimate, *keys)[1:],
        scales * np.append(by_mean, by_std),
        tolerance=0.1,
        scale=truth,
        runs=(found.runs, 980),
        note="The isolator is a reconstruction, and the paper's rows 4 and 5 are exchanged.",
    )
    return table
