"""The wing's optimum, confirmed by a method that takes nothing from rbdo but the model.

The spar fails at any of several places, so no single most probable point describes it. Each stress
is therefore made log-linear in the standard normals, by the model's totals at the mean failing
point. That sketch chooses the lines of a line sampling on the model itself, which corrects it.

The optimum is by SORA (sequential optimization and reliability assessment): SciPy's SLSQP runs the
model at the mean and at that failing point, and each cycle renews the point and the corrections.
"""

import argparse
import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import openmdao.api as om
from derivatives import CASES, heading, lognormal, reliable, row
from scipy import optimize, special, stats

from rbdo.problems.wing import make_group

RISK = 1e-3
DENSITY, SPEED = 0.38, 248.136
DENSITY_COV, SPEED_COV, WALL_COV = 0.03, 0.02, 0.05
NORMALS = 5
ALLOWED_STRESS, KS_RHO = 500e6 / 2.5, 100.0
"""OpenAeroStruct's `failure` is the Kreisselmeier-Steinhauser maximum of stress / allowed - 1."""

# A design is three twists in degrees, three walls in cm, and the angle of attack.
DESIGN = {"wing.twist_cp": slice(0, 3), "wing.thickness_cp": slice(3, 6), "alpha": slice(6, 7)}
UNITS = np.array([1, 1, 1, 0.01, 0.01, 0.01, 1])
BOUNDS = [(-10, 15)] * 3 + [(1, 50)] * 3 + [(-10, 10)]
FUEL, IMBALANCE = "cruise.fuelburn", "cruise.L_equals_W"
FAILURE, STRESS = "cruise.wing_perf.failure", "cruise.wing_perf.vonmises"
OVERLAP = "cruise.wing_perf.thickness_intersects"
FUEL_SCALE = 1e3
"""In kg. It makes the objective's curvature about 1, as SLSQP first takes it to be."""

SOBOL = stats.qmc.MultivariateNormalQMC(np.zeros(NORMALS), seed=0).random(2**17)
BLOCKS = 8
"""Blocks of the Sobol points: one steers the optimizer, and their spread gives an error."""
MEAN = np.zeros(NORMALS)
HARSH = np.array([1.0, 1, -1, -1, -1])
"""A first guess at the failing point: denser air, more speed, thinner walls."""


class Wing:
    """The model, as a function of a design and of five standard normals."""

    def __init__(self):
        self.top = om.Problem(make_group(), reports=False)
        self.top.setup()
        self.top.set_solver_print(-1)
        self.top.final_setup()
        self.start, self.runs = design_of(self.top), 0

    def run(self, design, normals):
        values = design * self._factors(normals)
        for name, part in DESIGN.items():
            self.top[name] = values[part]
        self.top["rho"] = lognormal(DENSITY, DENSITY_COV, normals[0])
        self.top["v"] = SPEED * (1 + SPEED_COV * normals[1])
        self.top.run_model()
        self.runs += 1
        return self.top

    def linearised(self, design, normals, names):
        """The named responses, joined, with their slopes by the design and by the normals."""
        top = self.run(design, normals)
        values = np.concatenate([top[name].ravel() for name in names])
        totals = top.compute_totals(names, [*DESIGN, "rho", "v"], return_format="array")
        density, wall = np.sqrt(np.log1p(np.square([DENSITY_COV, WALL_COV])))
        rates = [*wall * top["wing.thickness_cp"]]
        rates = [density * top["rho"].item(), SPEED * SPEED_COV, *rates]
        return values, totals[:, :7] * self._factors(normals), totals[:, [7, 8, 3, 4, 5]] * rates

    def _factors(self, normals):
        return UNITS * np.concatenate([np.ones(3), lognormal(1, WALL_COV, normals[2:]), [1]])


def design_of(top):
    return np.concatenate([top[name].ravel() for name in DESIGN]) / UNITS


@dataclass(frozen=True)
class Sketch:
    """log(stress / allowed) = levels + slopes @ (normals - point). Lines run along `point`."""

    point: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray

    @property
    def direction(self):
        return self.point / np.linalg.norm(self.point)

    def lines(self, normals):
        """The foot of the line through each row of normals, and how far along it the spar fails."""
        feet = normals - np.outer(normals @ self.direction, self.direction)
        at_feet = self.levels + (feet - self.point) @ self.slopes.T
        rates = self.slopes @ self.direction

        def ratios(distance):
            return np.exp(at_feet + np.outer(distance, rates))

        def failure(distance):
            return special.logsumexp(KS_RHO * (ratios(distance) - 1), axis=1) / KS_RHO

        def slope(distance):
            found = ratios(distance)
            return (special.softmax(KS_RHO * found, axis=1) * found) @ rates

        first = (-at_feet[:, rates > 0] / rates[rates > 0]).min(axis=1)
        return feet, optimize.newton(failure, first, slope, tol=1e-6)

    def index(self, levels):
        distances = replace(self, levels=levels).lines(SOBOL[: len(SOBOL) // BLOCKS])[1]
        side = np.sign(np.median(distances))  # the smaller tail keeps its digits
        tail = special.logsumexp(special.log_ndtr(-side * distances), b=1 / len(distances))
        return -side * special.ndtri_exp(tail)

    def failing_point(self):
        """The mean of the failing points, moved to the distance of the allowed risk."""
        feet, distances = self.lines(SOBOL[: len(SOBOL) // BLOCKS])
        point = special.ndtr(-distances) @ feet + stats.norm.pdf(distances).sum() * self.direction
        return stats.norm.isf(RISK) * point / np.linalg.norm(point)


def sketch_at(model, design, point):
    stress, _, slopes = model.linearised(design, point, [STRESS])
    return Sketch(point, np.log(stress / ALLOWED_STRESS), slopes / stress[:, None])


def sketched(model, design):
    return sketch_at(model, design, sketch_at(model, design, HARSH).failing_point())


def probability(model, design, sketch, lines, seed):
    """The model's failure probability and its standard error, by lines drawn as the sketch fails."""
    feet, distances = sketch.lines(SOBOL)
    chances, ratios = special.ndtr(-distances), []
    for k in np.random.default_rng(seed).choice(len(feet), lines, p=chances / chances.sum()):

        def failure(distance, foot=feet[k]):
            return model.run(design, foot + distance * sketch.direction)[FAILURE].item()

        root = optimize.newton(failure, distances[k], x1=distances[k] + 0.01, tol=1e-3)
        ratios.append(special.ndtr(-root) / chances[k])
    blocks = chances.reshape(BLOCKS, -1).mean(axis=1)
    value = blocks.mean() * np.mean(ratios)
    return value, value * np.hypot(*(stats.sem(x) / np.mean(x) for x in (blocks, ratios)))


def means(model, design):
    """The mean fuel and imbalance, by Stroud's cubature of degree 5 with 2 N² + 1 points."""
    axes, n = np.sqrt(3) * np.eye(NORMALS), NORMALS
    rule = [(MEAN, 1 + n * (n - 7) / 18), *((a, (4 - n) / 18) for a in (*axes, *-axes))]
    for a, b in itertools.combinations(axes, 2):
        rule += [(point, 1 / 36) for point in (a + b, a - b, b - a, -a - b)]
    return sum(weight * _averaged(model.run(design, point)) for point, weight in rule)


def _averaged(top):
    return np.array([top[FUEL].item(), top[IMBALANCE].item()])


def sora_step(model, start, sketch, index, imbalance):
    """The least fuel at which the sketch has this index, and the mean inputs this imbalance."""

    @cache
    def at(design):
        design = np.array(design)
        plain, by_design, _ = model.linearised(design, MEAN, [FUEL, IMBALANCE, OVERLAP])
        stress, slopes, _ = model.linearised(design, sketch.point, [STRESS])
        levels = np.log(stress / ALLOWED_STRESS)
        rising = optimize.approx_fprime(levels, sketch.index, 1e-6) @ (slopes / stress[:, None])
        return {
            "fuel": (plain[0] / FUEL_SCALE, by_design[0] / FUEL_SCALE),
            "eq": (plain[1] - imbalance, by_design[1]),
            "ineq": ([sketch.index(levels) - index, *-plain[2:]], [rising, *-by_design[2:]]),
        }

    def part(name, order):
        return lambda design: np.array(at(tuple(design))[name][order])

    limits = [{"type": k, "fun": part(k, 0), "jac": part(k, 1)} for k in ("eq", "ineq")]
    settings = {"method": "SLSQP", "bounds": BOUNDS, "constraints": limits, "tol": 1e-4}
    found = optimize.minimize(part("fuel", 0), start, jac=part("fuel", 1), **settings)
    if not found.success:
        raise RuntimeError(f"SLSQP failed: {found.message}")
    return found.x


def sora(model, cycles, lines):
    """From the problem's own start. The first cycle has no corrections, as it starts far away."""
    design, index, imbalance = model.start, stats.norm.isf(RISK), 0.0
    sketch = sketch_at(model, design, HARSH)
    for _ in range(cycles):
        design = sora_step(model, design, sketch, index, imbalance)
        sketch = sketched(model, design)
        true_index = stats.norm.isf(probability(model, design, sketch, lines, seed=0)[0])
        index = stats.norm.isf(RISK) + sketch.index(sketch.levels) - true_index
        imbalance = model.run(design, MEAN)[IMBALANCE].item() - means(model, design)[1]
    return design


def assessed(model, name, design, lines, best=None):
    """Print a design's row, from other lines than SORA's, and return its mean fuel."""
    fuel, imbalance = means(model, design)
    value, error = probability(model, design, sketched(model, design), lines, seed=1)
    risk, gap = f"{value / RISK:.3f} ± {error / RISK:.3f}", f"{fuel / (best or fuel) - 1:+.3%}"
    row(name, f"{fuel:,.0f}", gap, risk, f"{imbalance:.0e}", " ".join(f"{x:.2f}" for x in design))
    return fuel


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="*", type=int, default=[0], help="rbdo's seeds")
    parser.add_argument("--lines", type=int, default=32, help="lines for each probability")
    parser.add_argument("--cycles", type=int, default=3, help="cycles of SORA")
    given, model = parser.parse_args(), Wing()
    design = sora(model, given.cycles, given.lines)
    print(f"SORA took {model.runs:,} runs.")
    heading("By", "Mean fuel, kg", "Gap", "True risk over limit", "Mean imbalance", "Design")
    best = assessed(model, "SORA", design, given.lines)
    for seed in given.seeds:
        top = reliable(CASES["wing"], seed)[0]
        found = top.driver.outcome
        name = f"rbdo, seed {seed}: {found.status}, {found.runs} runs, {found.objective:,.0f} kg"
        assessed(model, name, design_of(top), given.lines, best)


if __name__ == "__main__":
    main()
