"""Youn and Choi's problem by rbdo, and by quantile-based design on adaptive Kriging.

The peer follows Moustapha, Sudret, Bourinet and Guillaume (2016), on OpenTURNS's Gaussian processes.
It optimizes on the Kriging's mean, and runs the point of that design's scatter whose sign is least
sure, until two Kriging deviations move no risk by more than rbdo's tolerance.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENTURNS_NUM_THREADS"] = "1"  # read on import

import time

import numpy as np
import openturns as ot
from compare import heading, row
from peer_design import worst_ratio
from scipy import optimize, special, stats

import rbdo
from rbdo.problems.classics import youn_choi_margins

SEEDS, FIRST_RUNS, MOST_RUNS = range(5), 10, 100
STD, BOX, RISK, TOLERANCE = 0.3, 10.0, special.ndtr(-3), 0.05
SAMPLE = special.ndtri(stats.qmc.Sobol(2, bits=53, rng=1).random(2**18))
SCATTER = STD * SAMPLE[np.linalg.norm(SAMPLE, axis=1) > 2.7]  # a safe design fails only out here
ALLOWED = round(RISK * len(SAMPLE))  # failures


def fitted(x, y):
    covariance = ot.MaternModel([BOX / 2] * 2, 2.5)
    fitter = ot.GaussianProcessFitter(x, y[:, None], covariance, ot.ConstantBasisFactory(2).build())
    fitter.setOptimizationBounds(ot.Interval([0.1] * 2, [10 * BOX] * 2))
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def mean(fit, x):
    return np.ravel(fit.getMetaModel()(x))


def best_design(fits):
    def quantiles(design):
        return [
            np.sort(mean(fit, design + SCATTER))[ALLOWED - 8 : ALLOWED + 8].mean() for fit in fits
        ]

    limits = {"type": "ineq", "fun": quantiles}
    box, options = [(0, BOX)] * 2, {"eps": 1e-3}
    return optimize.minimize(sum, [5, 5], bounds=box, constraints=limits, options=options).x


def doubt(fit, points):
    """How many more of them may fail, or fewer, and the one whose sign is least sure."""
    variances = ot.GaussianProcessConditionalCovariance(fit).getConditionalMarginalVariance(points)
    margins, deviations = mean(fit, points), np.sqrt(np.maximum(np.ravel(variances), 1e-300))
    least, most = ((margins + sign * 2 * deviations < 0).sum() for sign in (1, -1))
    width = (most - least) / 2 if most > ALLOWED / 2 else 0
    return width, points[np.argmin(np.abs(margins) / deviations)]


def by_kriging(seed):
    x = BOX * stats.qmc.LatinHypercube(2, optimization="random-cd", rng=seed).random(FIRST_RUNS)
    while True:
        fits = [fitted(x, y) for y in youn_choi_margins(x)["g"].T]
        design = best_design(fits)
        width, point = max((doubt(fit, design + SCATTER) for fit in fits), key=lambda d: d[0])
        if width <= TOLERANCE * ALLOWED or len(x) == MOST_RUNS:
            return len(x), design
        x = np.vstack([x, point])


def by_rbdo(seed):
    result = rbdo.solve(rbdo.load("youn-choi"), seed=seed)
    return result.runs, np.array(result.design["d"])


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    heading("Method", "Runs, by seed", "Objective", "True risk over limit", "CPU s")
    for name, method in {"rbdo": by_rbdo, "Adaptive Kriging": by_kriging}.items():
        start = time.process_time()
        runs, designs = zip(*map(method, SEEDS), strict=True)
        seconds, costs = (time.process_time() - start) / len(SEEDS), np.sum(designs, axis=1)
        risks = [worst_ratio(rbdo.load("youn-choi"), {"d": design}) for design in designs]
        spans = f"{min(costs):.4f} to {max(costs):.4f}", f"{min(risks):.2f} to {max(risks):.2f}"
        row(name, ", ".join(map(str, runs)), *spans, f"{seconds:.1f}")
