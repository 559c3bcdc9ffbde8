"""A front beside pymoo's NSGA-II on sampled statistics: the runs for the same hypervolume.

Both are scored on true statistics, from 2**16 points. A design counts if its true risk is at most
1.05 times the allowed one. NSGA-II gives all designs one quasi-random sample, which favours it.
"""

import argparse

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.indicators.hv import HV
from scipy import special, stats

import rbdo

LOWER, UPPER, RISK = np.array([20.0, 200.0]), np.array([80.0, 1000.0]), 0.01
MOST_GENERATIONS = 150


def frame(diameter, height, load, modulus, span=750.0, wall=2.5):
    """Two tubes that meet under a load, in mm, N and MPa."""
    length, area = np.hypot(span, height), np.pi * diameter * wall
    stress = load * length / (2 * height * area)
    buckling = np.pi**2 * modulus * (diameter**2 + wall**2) / (8 * length**2)
    return {
        "mass": 2 * 7.8e-6 * area * length,
        "sag": stress * length**2 / (modulus * height),
        "usage": np.maximum(stress / 400, stress / buckling),
    }


PROBLEM = rbdo.Problem(
    frame,
    design={"d": rbdo.Design(60, 20, 80), "h": rbdo.Design(700, 200, 1000)},
    inputs={
        "diameter": rbdo.Normal(mean="d", std=1),
        "height": rbdo.Normal(mean="h", std=15),
        "load": rbdo.Normal(mean=1.5e5, std=1.5e4),
        "modulus": rbdo.Normal(mean=2.1e5, std=1e4),
    },
    minimize=["mean(mass)", "std(sag)"],
    subject_to=[f"probability(usage > 1) <= {RISK}"],
)


def normals(power: int, seed: int) -> np.ndarray:
    return special.ndtri(stats.qmc.Sobol(4, seed=seed).random_base2(power))


def responses(design: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    return frame(*([*design, 1.5e5, 2.1e5] + u * [1, 15, 1.5e4, 1e4]).T)


class Truth:
    def __init__(self) -> None:
        self.u, self.known = normals(16, 999), {}

    def objectives(self, designs: np.ndarray) -> np.ndarray:
        """Of those designs that are truly safe."""
        for design in map(tuple, designs):
            if design not in self.known:
                y = responses(design, self.u)
                self.known[design] = y["mass"].mean(), y["sag"].std(), (y["usage"] > 1).mean()
        rows = np.array([self.known[tuple(design)] for design in designs])
        return rows[rows[:, 2] <= 1.05 * RISK, :2]


class Sampled(ElementwiseProblem):
    """The risk is held by a mean plus so many deviations, which a small sample can estimate."""

    def __init__(self, u: np.ndarray) -> None:
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=1, xl=LOWER, xu=UPPER)
        self.u = u

    def _evaluate(self, x, out, *args, **kwargs) -> None:
        y = responses(x, self.u)
        out["F"] = [y["mass"].mean(), y["sag"].std(ddof=1)]
        out["G"] = [y["usage"].mean() + stats.norm.isf(RISK) * y["usage"].std(ddof=1) - 1]


def peer_runs(power: int, population: int, seed: int, is_enough) -> float:
    algorithm = NSGA2(pop_size=population)
    algorithm.setup(
        Sampled(normals(power, seed)), termination=("n_gen", MOST_GENERATIONS), seed=seed
    )
    while algorithm.has_next():
        algorithm.next()
        if is_enough(algorithm.opt.get("X")):
            return algorithm.evaluator.n_eval * 2**power
    return np.inf


def row(seed: int, truth: Truth) -> str:
    found = rbdo.front(PROBLEM, seed=seed)
    own = truth.objectives(np.array([[*point.design.values()] for point in found.points]))
    best, spans = own.min(axis=0), np.ptp(own, axis=0)

    def volume(objectives: np.ndarray) -> float:
        return HV(ref_point=[1.1, 1.1])((objectives - best) / spans) if len(objectives) else 0.0

    cells = [
        peer_runs(power, population, seed, lambda x: volume(truth.objectives(x)) >= volume(own))
        for power in (3, 5)
        for population in (10, 30)
    ]
    shown = " | ".join(f"{cell:,.0f}" if np.isfinite(cell) else "never" for cell in cells)
    return f"| {seed} | {len(own)} | {volume(own):.3f} | {found.runs} | {shown} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    print("| Seed | Safe points | Hypervolume | rbdo | 8 x 10 | 8 x 30 | 32 x 10 | 32 x 30 |")
    shared = Truth()
    for one in parser.parse_args().seeds:
        print(row(one, shared), flush=True)
