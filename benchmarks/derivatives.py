"""What derivatives save. It prints the tables on OpenMDAO models in docs/benchmarks.md.

`wing`, `beam` and `sellar` set ReliabilityDriver beside plain SLSQP on the same OpenMDAO model.
`scaling` analyses a function of 100 inputs, and of 1,000. The wing needs the `wing` extra.
"""

import argparse
import resource
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
import openmdao.api as om
from scipy import linalg, stats

import rbdo
from rbdo.components import ReliabilityDriver
from rbdo.problems import sellar, wing

RISK = 1e-3
ELEMENTS = 50
LENGTH, WIDTH, HEIGHT, LOAD, MODULUS, SAG = 2.0, 0.05, 0.1, 5e3, 70e9, 0.04
COV = {"load": 0.15, "modulus": 0.05, "height": 0.03}
SELLAR_STD = 0.1
SLSQP_TOLERANCE = 1e-6
"""SciPy's and OpenMDAO's default."""

# OpenMDAO notes that it runs all of a coupled group, which is what these models need.
warnings.filterwarnings("ignore", ".* a nonlinear solver that computes gradients")


class Beam(om.ExplicitComponent):
    """A cantilever of Euler-Bernoulli elements under a tip load. It is its own adjoint."""

    def setup(self):
        self.add_input("height", np.full(ELEMENTS, HEIGHT), units="m")
        self.add_input("load", LOAD, units="N")
        self.add_input("modulus", MODULUS, units="Pa")
        self.add_output("tip", units="m")
        self.add_output("volume", units="m**3")
        self.declare_partials("tip", "*")
        self.declare_partials("volume", "height", val=WIDTH * LENGTH / ELEMENTS)

    def compute(self, inputs, outputs):
        outputs["tip"] = inputs["load"] * self._unit_energies(inputs).sum()
        outputs["volume"] = WIDTH * LENGTH * inputs["height"].mean()

    def compute_partials(self, inputs, partials):
        energies = self._unit_energies(inputs)
        partials["tip", "height"] = -3 * inputs["load"] * energies / inputs["height"]
        partials["tip", "load"] = energies.sum()
        partials["tip", "modulus"] = -inputs["load"] * energies.sum() / inputs["modulus"]

    def _unit_energies(self, inputs):
        """Each element's u'ku under a unit load. Rotations are scaled by an element's length."""
        shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
        rigidity = inputs["modulus"] * WIDTH * inputs["height"] ** 3 / 12
        local = rigidity[:, None, None] * shape / (LENGTH / ELEMENTS) ** 3
        dofs = 2 * np.arange(ELEMENTS)[:, None] + np.arange(4)
        stiffness = np.zeros((2 * ELEMENTS + 2,) * 2)
        np.add.at(stiffness, (dofs[:, :, None], dofs[:, None, :]), local)
        force, moved = np.zeros((2, len(stiffness)))
        force[-2] = 1.0
        moved[2:] = linalg.cho_solve(linalg.cho_factor(stiffness[2:, 2:]), force[2:])
        return np.einsum("ei,eij,ej->e", moved[dofs], local, moved[dofs])


def beam_problem():
    top = om.Problem(reports=False)
    top.model.add_subsystem("beam", Beam(), promotes=["*"])
    top.model.add_design_var("height", lower=HEIGHT / 10, upper=3 * HEIGHT, ref=HEIGHT)
    top.model.add_objective("volume", ref=WIDTH * LENGTH * HEIGHT)
    top.model.add_constraint("tip", upper=SAG, ref=SAG)
    return top


def sellar_problem():
    top = om.Problem(reports=False)
    model = top.model
    coupled = model.add_subsystem("coupled", sellar.make_group(), promotes=["*"])
    coupled.linear_solver = om.DirectSolver()
    model.add_subsystem("limit", om.ExecComp("shortfall = 3.16 - y1"), promotes=["*"])
    model.set_input_defaults("x", 1.0)
    model.set_input_defaults("z", np.array([5.0, 2.0]))
    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
    model.add_objective("f")
    model.add_constraint("shortfall", upper=0)
    model.add_constraint("y2", upper=24)
    return top


def flexibilities(height, modulus):
    """Each element's share of the tip's deflection under a unit load, by Castigliano's theorem."""
    arms = np.linspace(LENGTH, 0, height.shape[-1] + 1)
    return -4 * np.diff(arms**3) / (modulus * WIDTH * height**3)


def lognormal(mean, cov, normals):
    spread = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(spread * normals - spread**2 / 2)


def sampled_sag(height, limit, samples=100_000):
    """P(tip > limit), and its standard error. The load and modulus are integrated exactly."""
    rng, variances = np.random.default_rng(0), np.log1p(np.square([COV["load"], COV["modulus"]]))
    median = LOAD * np.exp((variances[1] - variances[0]) / 2)
    chances = []
    for _ in range(samples // 1000):
        built = lognormal(height, COV["height"], rng.standard_normal((1000, len(height))))
        tip = median * flexibilities(built, MODULUS).sum(axis=1)
        chances.append(stats.norm.sf(np.log(limit / tip) / np.sqrt(variances.sum())).mean())
    return np.mean(chances), stats.sem(chances)


def sellar_risk(top):
    """P(y1 < 3.16), in closed form but for z[0]. The limit on y2 is far away."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    z0, z1, x = top["z"][0] + SELLAR_STD * nodes, top["z"][1], top["x"][0]
    margin = z0**2 - 0.2 * z0 + 0.8 * z1 + x - 0.2 * np.sqrt(3.16) - 3.16
    return np.average(stats.norm.sf(margin / (SELLAR_STD * np.hypot(0.8, 1))), weights=weights)


@dataclass(frozen=True)
class Case:
    """`counted` is a component outside every cycle, which each run and each total passes once."""

    make: Callable
    scatter: dict
    risk: object
    objective: str
    counted: str
    true_risk: Callable | None = None


CASES = {
    "wing": Case(
        wing.deterministic_wing,
        wing.SCATTER,
        wing.RISK,
        "cruise.fuelburn",
        "cruise.wing_perf.struct_funcs.failure",
    ),
    "beam": Case(
        beam_problem,
        {name: rbdo.LogNormal(cov=cov) for name, cov in COV.items()},
        RISK,
        "volume",
        "beam",
        lambda top: sampled_sag(top["height"], SAG)[0],
    ),
    "sellar": Case(
        sellar_problem,
        {name: rbdo.Normal(std=SELLAR_STD) for name in ("x", "z")},
        RISK,
        "f",
        "limit",
        sellar_risk,
    ),
}


def count_calls(component):
    calls = Counter()

    def counting(name, method):
        def call(*arguments):
            calls[name] += 1
            return method(*arguments)

        return call

    for name in ("compute", "compute_partials"):
        setattr(component, name, counting(name, getattr(component, name)))
    return calls


def driven(case, driver):
    """The problem after its driver ran, the runs and totals that its model saw, and CPU seconds."""
    top = case.make()
    top.driver = driver
    top.setup()
    top.set_solver_print(-1)
    (component,) = (s for s in top.model.system_iter() if s.pathname == case.counted)
    calls, start = count_calls(component), time.process_time()
    top.run_driver()
    return top, calls["compute"], calls["compute_partials"], time.process_time() - start


def reliable(case, seed):
    return driven(case, ReliabilityDriver(scatter=case.scatter, risk=case.risk, seed=seed))


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def beside_slsqp(name, seeds):
    case = CASES[name]
    slsqp = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=SLSQP_TOLERANCE, maxiter=500, disp=False)
    top, plain, totals, seconds = driven(case, slsqp)
    status = "converged" if top.driver.result.success else "failed"
    objective = f"{top[case.objective].item():.6g}"
    row(name, "SLSQP", plain, totals, "", "", status, objective, "", f"{seconds:.1f}")
    for seed in seeds:
        top, runs, totals, seconds = reliable(case, seed)
        found = top.driver.outcome
        counts = runs, totals, f"{found.runs}, {found.derivative_runs}", f"{runs / plain:.1f}"
        risk = f"{case.true_risk(top) / RISK:.3f}" if case.true_risk else ""
        answer = found.status, f"{found.objective:.6g}", risk
        row(name, f"seed {seed}", *counts, *answer, f"{seconds:.1f}")


def cantilever(height, load, modulus):
    shares = load * flexibilities(height, modulus)
    tip = shares.sum()
    slopes = {"height": -3 * shares / height, "load": tip / load, "modulus": -tip / modulus}
    return {"tip": tip}, {"tip": slopes}


def analysed(height, limit, seed):
    """The estimate, the cells that give its cost, and its CPU seconds."""
    means = {"height": height, "load": LOAD, "modulus": MODULUS}
    inputs = {name: rbdo.LogNormal(mean=means[name], cov=cov) for name, cov in COV.items()}
    formula, analyze = f"probability(tip > {limit})", rbdo.analyze  # imported before the clock
    start = time.process_time()
    found = analyze(rbdo.Problem(cantilever, inputs=inputs, derivatives=True), formula, seed=seed)
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cells = found.runs, found.derivative_runs, found.status, f"{seconds:.2f}", f"{megabytes:.0f}"
    return found[formula].value, cells, seconds


def scaling(seeds):
    costs = "Runs", "Derivatives", "Status", "CPU s", "Peak MB"
    heading("Inputs", "Seed", *costs, "Probability", "Sampled", "Error")
    limit, times = 0.075, {100: [], 1000: []}
    for count, spent in times.items():
        height = np.full(count - 2, HEIGHT)
        truth, error = sampled_sag(height, limit)
        for seed in seeds:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                value, cells, seconds = pool.submit(analysed, height, limit, seed).result()
            spent.append(seconds)
            sampled = f"{truth:.3e} ± {error:.0e}"
            row(count, seed, *cells, f"{value:.3e}", sampled, f"{value / truth - 1:+.1%}")
    print(f"\nTen times the inputs take {sum(times[1000]) / sum(times[100]):.1f} times as long.")


def main():
    parts = [*CASES, "scaling"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    given = parser.parse_args()
    if names := [name for name in given.parts if name in CASES]:
        counts = "Runs", "Derivatives", "As reported", "Runs over SLSQP's"
        heading("Model", "Driver", *counts, "Status", "Objective", "True risk over limit", "CPU s")
    for name in names:
        beside_slsqp(name, given.seeds)
    if "scaling" in given.parts:
        scaling(given.seeds)


if __name__ == "__main__":
    main()
