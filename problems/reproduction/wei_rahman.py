"""Wei and Rahman: dimension reduction at the most probable point."""

from typing import Any

import numpy as np
from scipy import integrate, stats

import rbdo
from rbdo.problems import functions, trusses
from rbdo.problems.reproduction.reference import Sample
from rbdo.problems.reproduction.table import Plot, Table

# The paper's estimator, Eq. 8. The default, line sampling, can be 2 % off at the truss's probability.
_SIMULATED: dict[str, Any] = {"estimator": "simulation", "samples": 10**7}
_METHODS = {
    "univariate at the mean": rbdo.RDD(1, 5, spacing="even", **_SIMULATED),
    "univariate at the MPP": rbdo.MPPDecomposition(**_SIMULATED),
    "FORM": rbdo.FORM(),
    **{f"SORM, {name}": rbdo.SORM(name) for name in ("breitung", "hohenbichler", "cai-elishakoff")},
    "crude Monte Carlo": rbdo.MonteCarlo(1_000_000),
}


def _compare(table: Table, problem: rbdo.Problem, truth: float, printed: list[Any]) -> Table:
    for (name, method), column in zip(_METHODS.items(), printed, strict=True):
        if column:
            found = rbdo.analyze(problem, method=method)
            ours = [estimate.value for estimate in found.values()]
            table.add(
                [f"{name}: P"],
                column[:1],
                ours,
                [truth],
                tolerance=0.04,
                runs=(found.runs, column[1]),
                note="".join(column[2:]),
            )
    return table


def quartic() -> Table:
    table = Table("Wei and Rahman, Table 1: a quartic margin", "quadrature along the surface")
    along, slope = np.linspace(-1.3, 1.3, 53), 33 / 140 * np.sqrt(18)
    truth = integrate.quad(
        lambda v: stats.norm.pdf(v) * stats.norm.sf((2.5 + 1.5 * v**4) / slope), -5, 5
    )[0]
    surfaces = {"exact": (2.5 + 1.5 * along**4) / slope, "FORM and SORM": along * 0 + 2.5 / slope}
    table.plots.append(Plot("Fig. 2: Limit surfaces, v2", "v1", along, surfaces))
    printed = [
        None,
        (0.002822, 31),
        (0.006209, 21),
        (0.006208, 212),
        (0.006208, 212),
        (0.006206, 212),
    ]
    return _compare(table, functions.wei_quartic(), truth, [*printed, (0.002865, 10**6)])


def ten_bar() -> Table:
    table = Table("Wei and Rahman, Table 2: ten-bar truss", "direct sampling, 2 million runs")
    truth = (
        Sample(np.full(10, 2.5), 0.5, False)
        .run(lambda x: trusses.tip_deflection(x)["tip"] > 18)
        .mean()
    )
    unexplained = "The three-term series of Cai and Elishakoff does not give the printed value."
    printed = [
        (0.1364, 51),
        (0.1431, 177),
        (0.0863, 127),
        (0.1286, 506),
        (0.1524, 506),
        (0.1467, 506, unexplained),
    ]
    return _compare(table, trusses.wei_ten_bar(), truth, [*printed, (0.1397, 10**6)])
