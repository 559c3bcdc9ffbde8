"""How often do designs fail that were made from a few tests?

    python benchmarks/little_data.py [REPETITIONS]

Each repetition draws 8 or 30 values from a known law, fits its family, and sizes a bar for each
risk. The known law then gives that design's true risk. Its average over the allowed one should be 1.
The design is the fitted law's quantile; on the first draws, `rbdo.solve` shows that it finds the same.
"""

import sys

import numpy as np
from scipy import stats

import rbdo

RISKS, COUNTS, SOLVED = np.array([0.01, 0.001]), (8, 30), 2
LAWS = {  # each with whether it is a load, which fails above, or a strength, which fails below
    "normal": (stats.norm(100, 8), False),
    "lognormal": (stats.lognorm(0.1, scale=100), False),
    "gumbel": (stats.gumbel_r(100, 10), True),
    "weibull": (stats.weibull_min(15, scale=100), False),
}


def solved_value(fitted: rbdo.Fitted, is_load: bool) -> float:
    """The value that the lightest bar just bears."""
    problem = rbdo.Problem(
        lambda x, area: {"usage": x / (100 * area) if is_load else 100 / area - x + 1},
        inputs={"x": fitted},
        design={"area": rbdo.Design(2, 0.1, 20)},
        minimize="area",
        subject_to=[f"probability(usage > 1) <= {RISKS[-1]}"],
    )
    result = rbdo.solve(problem)
    assert result.status == "optimal", result
    return 100 * result.objective if is_load else 100 / result.objective


def row(family: str, count: int, repetitions: int) -> str:
    law, is_load = LAWS[family]
    rng = np.random.default_rng([count, list(LAWS).index(family)])
    shares = 1 - RISKS if is_load else RISKS
    values, gap = np.empty((repetitions, len(RISKS), 2)), 0.0
    for k in range(repetitions):
        fitted = rbdo.Fitted(law.rvs(count, random_state=rng), family, uncertain=True)
        values[k] = np.column_stack([fitted.fit.law.ppf(shares), fitted.law.ppf(shares)])
        if k < SOLVED:
            gap = max(gap, abs(solved_value(fitted, is_load) / values[k, -1, 1] - 1))
    ratios = (law.sf if is_load else law.cdf)(values) / RISKS[:, None]
    pairs = zip(ratios.mean(axis=0).flat, stats.sem(ratios).flat, strict=True)
    cells = [f"{mean:.2f} ± {error:.2f}" for mean, error in pairs]
    return f"| {family} | {count} | {' | '.join(cells)} | {100 * gap:.2f} % |"


def main(repetitions: int = 2000) -> None:
    fits = [f"{fit}, {risk:g}" for risk in RISKS for fit in ("Plain", "Uncertain")]
    print(f"| Law | Values | {' | '.join(fits)} | `solve` differs by |\n{'|---' * 7}|")
    for family in LAWS:
        for count in COUNTS:
            print(row(family, count, repetitions), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
