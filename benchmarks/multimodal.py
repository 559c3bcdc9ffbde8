"""Does a global search find the best of several optima, and at what cost beside a local solve?

python benchmarks/multimodal.py [NAME ...] [--seeds 0 1 2] [--truth]

The truths owe nothing to rbdo: they come from SciPy, started many times on quasi-Monte Carlo
statistics. `--truth` computes them again.
"""

import argparse
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

import rbdo

ROUGH, FINE = 2**8, 2**14  # samples to find the basins, and to polish and judge
STARTS = 64
RISK_SLACK = 1.1


@dataclass
class Case:
    """Minimise mean(y) + k std(y), or `cost`, with probability(margin < 0) at most `risk`."""

    model: Callable
    design: dict  # name: start, lower, upper
    inputs: dict  # name: mean or the design variable that sets it, std; all are normal
    k: float = 0
    cost: str = ""  # a formula of the design
    risk: float = 0  # the margin must be linear in the last input
    reads: list = field(init=False)

    def __post_init__(self):
        self.reads = list(inspect.signature(self.model).parameters)
        self.start, self.lower, self.upper = np.array(list(self.design.values()), float).T

    def problem(self):
        moments = f"mean(y) + {self.k} * std(y)" if self.k else "mean(y)"
        return rbdo.Problem(
            self.model,
            design={name: rbdo.Design(*values) for name, values in self.design.items()},
            inputs={name: rbdo.Normal(mean=m, std=s) for name, (m, s) in self.inputs.items()},
            minimize=self.cost or moments,
            subject_to=[f"probability(margin < 0) <= {self.risk}"] if self.risk else [],
        )

    def run(self, x, normals):
        values = dict(zip(self.design, x, strict=True))
        for (name, (mean, std)), u in zip(self.inputs.items(), normals, strict=True):
            values[name] = values.get(mean, mean) + std * u
        return self.model(**{name: values[name] for name in self.reads})

    def objective(self, x, count=FINE):
        if self.cost:
            return eval(self.cost, {}, dict(zip(self.design, x, strict=True)))
        y = self.run(x, sample(len(self.inputs), count))["y"]
        return y.mean() + self.k * y.std()

    def beta(self, x, count=FINE):
        """The reliability index. The last input is integrated exactly, which makes it smooth."""
        others = sample(len(self.inputs) - 1, count)
        at_mean, above = (self.run(x, [*others, u])["margin"] for u in (0, 1))
        z = at_mean / abs(above - at_mean)
        side = 1 if z.mean() > 0 else -1  # take the smaller tail, which does not round
        tail = special.logsumexp(special.log_ndtr(-side * z)) - np.log(count)
        return -side * special.ndtri_exp(tail)


@cache
def sample(size, count):
    """Standard normals in mirrored pairs, with exact means and covariances."""
    half = special.ndtri(qmc.Sobol(size, seed=1).random(count // 2)).T
    u = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(u @ u.T / count), u)


def squares(x, centre, weights=None):
    weights = weights or [1] * len(x)
    return sum(w * (v - c) ** 2 for v, c, w in zip(x, centre, weights, strict=True))


def branin(a, b):
    """Forrester's tilted form."""
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return {"y": valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 30 + a}


def camel(x1, x2, gain, tilt):
    """Six humps, tilted. The start is the saddle between two lesser optima."""
    humps = (4 - 2.1 * x1**2 + x1**4 / 3) * x1**2 + x1 * x2 + 4 * (x2**2 - 1) * x2**2
    return {"y": 4 + gain * humps - tilt * x2}


def spoiled_well(a, b):
    """The start is in the deepest well, which is too narrow for the scatter."""
    wells = [(4.0, 0.55, (7.4, 2.6)), (2.6, 1.4, (2.9, 6.8)), (2.0, 1.2, (7.6, 7.7))]
    wells += [(1.7, 1.1, (2.2, 1.9))]
    dips = sum(depth * np.exp(-squares((a, b), at) / (2 * width**2)) for depth, width, at in wells)
    return {"y": 6 + 0.02 * squares((a, b), (5, 5)) - dips}


def islands(a, b, demand):
    """The safe designs form separate islands."""
    return {"margin": np.sin(a + 0.25 * b) * np.sin(1.1 * b - 0.2 * a) - demand}


def hartmann(x, weights, centres):
    terms = zip((1, 1.2, 3, 3.2), weights, centres, strict=True)
    return sum(depth * np.exp(-squares(x, at, w)) for depth, w, at in terms)


def hartmann3(a, b, c):
    weights = [(3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)]
    centres = [
        (0.3689, 0.1170, 0.2673),
        (0.4699, 0.4387, 0.7470),
        (0.1091, 0.8732, 0.5547),
        (0.0381, 0.5743, 0.8828),
    ]
    return {"y": 6 - hartmann((a, b, c), weights, centres)}


def motor_beam(width, depth, layer, modulus, speed, allowed):
    """A beam with a damping layer, bent both ways by two harmonics of a motor's speed."""
    damping = 0.05 + 0.1 * layer
    upright, sideways = modulus * width * depth**3, modulus * depth * width**3
    stress = 0.9 / (width * depth**2)  # from the motor's weight
    for stiffness, section in ((upright, width * depth**2), (0.6 * sideways, depth * width**2)):
        for harmonic, force in ((1.3, 0.3), (2.6, 0.6)):
            ratio = harmonic * speed / np.sqrt(stiffness)
            stress = stress + force / section / np.hypot(1 - ratio**2, 2 * damping * ratio)
    return {"margin": allowed - stress}


def shekel(x1, x2, x3, x4, drift, gain):
    """Five wells, widened and set apart. A drift moves them all."""
    wells = [(5, (3, 7, 6.5, 2.5)), (6.5, (1.5, 1.5, 2, 2)), (6, (8, 8, 8, 8))]
    wells += [(7.5, (7.5, 2, 7, 3)), (7, (3, 6, 2, 8))]
    x = (x1 + drift, x2 - drift, x3 + 0.5 * drift, x4)
    return {"y": 4 - 10 * gain * sum(1 / (squares(x, at) + width) for width, at in wells)}


def layup(a, b, c, thickness, load):
    """Strength waves with three angles. Around the start, no thickness is enough."""
    waves = 0.3 * np.cos(4 * a - 0.8 * b - 0.6) + 0.25 * np.cos(4 * b + 0.6 * c - 2.2)
    trend = 0.22 * (a - b) - 0.35 * (c - 0.5 - 0.3 * a) ** 2
    return {"margin": thickness**2 * np.exp(waves + 1.5 * trend) - load}


def styblinski(a, b, c, d, e):
    """Styblinski and Tang's double well along three slanted axes, and a bowl along two."""
    x = (a, b, c, d, e)
    along = sum(w * v for w, v in zip((1, -1, 1, 2, -2), x, strict=True)) / 11
    z = [v - 2 * w * along for w, v in zip((1, -1, 1, 2, -2), x, strict=True)]  # a reflection
    wells = sum(v**4 - 16 * v**2 + t * v for v, t in zip(z, (5, -4, 6), strict=False)) / 2
    return {"y": 200 + wells + 4 * (z[3] - 0.3 * z[0]) ** 2 + 3 * (z[4] + 0.2 * z[1] - 0.5) ** 2}


def hartmann6(x1, x2, x3, x4, x5, x6, first, second):
    weights = [
        (10, 3, 17, 3.5, 1.7, 8),
        (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8),
        (17, 8, 0.05, 10, 0.1, 14),
    ]
    centres = [
        (0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886),
        (0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991),
        (0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650),
        (0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381),
    ]
    x = (x1 + first, x2, x3, x4, x5, x6 + second)
    return {"y": 5 - hartmann(x, weights, centres)}


def box(start, lower, upper):
    return {f"x{i}": (value, lower, upper) for i, value in enumerate(start, 1)}


def around(count, std):
    """Inputs a, b, ... whose means are x1, x2, ..."""
    return {name: (f"x{i}", std) for i, name in enumerate("abcde"[:count], 1)}


CASES = {
    "branin": Case(branin, {"x1": (8, -5, 10), "x2": (5, 0, 15)}, around(2, 0.25), k=2),
    "camel-saddle": Case(
        camel,
        {"x1": (1.11112, -2, 2), "x2": (-0.7532, -1.2, 1.2)},
        {"gain": (1, 0.1), "tilt": (0.3, 0.1)},
    ),
    "spoiled-well": Case(spoiled_well, box((7.2, 2.9), 0, 10), around(2, 0.35), k=2),
    "islands": Case(
        islands,
        box((6, 6), 0, 8),
        {**around(2, 0.12), "demand": (0.3, 0.08)},
        cost="10 + 0.5 * (x1 - 2.2)**2 + 0.4 * (x2 - 2.6)**2",
        risk=0.005,
    ),
    "hartmann-3": Case(hartmann3, box((0.5, 0.25, 0.2), 0, 1), around(3, 0.04), k=1),
    "motor-beam": Case(
        motor_beam,
        {"width": (2.2, 0.8, 2.4), "depth": (2.2, 0.8, 2.4), "layer": (0.5, 0, 1)},
        {"modulus": (1, 0.04), "speed": (1, 0.02), "allowed": (1.9, 0.12)},
        cost="width * depth * (1 + 0.25 * layer**2)",
        risk=0.001,
    ),
    "shekel": Case(shekel, box((7, 3, 6, 4), 0, 10), {"drift": (0, 0.3), "gain": (1, 0.05)}, k=2),
    "layup-infeasible": Case(
        layup,
        {**box((0.5, 1.9, 1.2), 0, 2.3), "thickness": (1.2, 0.6, 1.3)},
        {**around(3, 0.05), "load": (1.5, 0.15)},
        cost="thickness * (10 + 0.3 * x1 + 0.2 * x3)",
        risk=0.002,
    ),
    "styblinski": Case(styblinski, box((2, -2, 1, 0, 0), -5, 5), around(5, 0.2), k=1),
    "hartmann-6": Case(
        hartmann6,
        box((0.5, 0.7, 0.6, 0.6, 0.4, 0.2), 0, 1),
        {"first": (0, 0.04), "second": (0, 0.04)},
        k=1,
    ),
}

# The best design, its objective, and the objective of the second-best optimum
TRUTHS = {
    # 5 optima; the best draws 36%; the start leads to 31.13
    "branin": ([-3.23295, 12.50342], 19.8965, 24.8566),
    # 6 optima; the best draws 30%; the start leads to 4.772
    "camel-saddle": ([-0.09213, 0.73045], 2.75187, 3.17932),
    # 6 optima; the best draws 42%; the start leads to 5.121
    "spoiled-well": ([2.97937, 6.73615], 3.99965, 4.71001),
    # 6 optima; the best draws 20%; the start leads to 24.45
    "islands": ([1.80565, 2.19354], 10.1438, 11.3797),
    # 3 optima; the best draws 61%; the start leads to 5.123
    "hartmann-3": ([0.11774, 0.5577, 0.84742], 2.53165, 3.23454),
    # 3 optima; the best draws 44%; the start leads to 1.802
    "motor-beam": ([0.8, 1.44577, 0.05989], 1.15765, 1.80482),
    # 5 optima; the best draws 61%; the start leads to 2.286
    "shekel": ([3.08416, 6.88493, 6.44026, 2.59226], 1.70154, 2.12623),
    # 3 optima; the best draws 31%; the start leads to inf
    "layup-infeasible": ([1.84906, 0.31974, 1.06054, 0.83486], 8.98877, 11.1445),
    # 8 optima; the best draws 11%; the start leads to 111.6
    "styblinski": ([-1.01911, 1.00459, -1.0341, 2.84942, -3.78035], 86.5717, 97.7327),
    # 2 optima; the best draws 69%; the start leads to 2.089
    "hartmann-6": ([0.20267, 0.15034, 0.47692, 0.27553, 0.31149, 0.65754], 1.8, 2.09244),
}


def descend(case, x, count):
    """A local optimum and its objective, which is infinite if no safe design was reached."""
    unit = (case.upper - case.lower) / 10
    scale = abs(case.objective(x, count))

    def value(t):
        return case.objective(case.lower + unit * t, count) / scale

    def room(t):
        return case.beta(case.lower + unit * t, count) + special.ndtri(case.risk)

    def safe(t):
        return not case.risk or room(t) > -1e-4

    def step(function, t, constraints=()):
        """Move limits keep a design with a limit on its own island."""
        reach = 0.5 if case.risk else 10
        bounds = optimize.Bounds(np.maximum(t - reach, 0), np.minimum(t + reach, 10))
        options = {"ftol": 1e-9, "maxiter": 100}
        return optimize.minimize(
            function, t, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        ).x

    t = (x - case.lower) / unit
    limits = [{"type": "ineq", "fun": room}] if case.risk else []
    for _ in range(60):
        last, t = t, step(value, t, limits) if safe(t) else step(lambda t: -room(t), t)
        if np.max(abs(t - last)) < 1e-3:
            return case.lower + unit * t, value(t) * scale if safe(t) else np.inf
    return x, np.inf


def optima(case):
    """Each optimum's design, objective and share of the starts, the best first."""
    span = case.upper - case.lower
    groups = []
    for t in qmc.Sobol(len(span), seed=2).random(STARTS):
        x, value = descend(case, case.lower + span * t, ROUGH)
        if np.isfinite(value):
            near = [g for g in groups if np.max(abs(g[0] - x) / span) < 0.03]
            if near:
                near[0].append(x)
            else:
                groups.append([x])
    found = [(*descend(case, g[0], FINE), len(g) / STARTS) for g in groups]
    return sorted(found, key=lambda optimum: optimum[1])


def print_truth(name):
    case = CASES[name]
    found = optima(case)
    (x, best, share), (_, second, _) = found[:2]
    from_start = descend(case, case.start, ROUGH)[1]
    print(f"# {len(found)} optima; the best draws {share:.0%}; the start leads to {from_start:.4g}")
    print(f'"{name}": ({x.round(5).tolist()}, {best:.6g}, {second:.6g}),', flush=True)


def is_best(name, result):
    case, (_, best, second) = CASES[name], TRUTHS[name]
    if result.status != "optimal":
        return False
    x = np.array([result.design[key] for key in case.design], float)
    safe = not case.risk or special.ndtr(-case.beta(x)) <= RISK_SLACK * case.risk
    return bool(safe and abs(case.objective(x) - best) < (second - best) / 3)


def compare(name, seeds):
    """Print a problem's row. Return how often the best was found, and the ratio of runs."""
    began = time.process_time()
    case = CASES[name]
    found, local_runs, global_runs = 0, [], []
    for seed in seeds:
        local_runs.append(rbdo.solve(case.problem(), seed=seed).runs)
        result = rbdo.solve(case.problem(), seed=seed, search="global")
        global_runs.append(result.runs)
        found += is_best(name, result)
    local, wide = np.median(local_runs), np.median(global_runs)
    print(
        f"{name:18}{len(case.design):10}{f'{found} of {len(seeds)}':>10}{local:12.0f}{wide:13.0f}"
        f"{wide / local:7.1f}{time.process_time() - began:7.0f}",
        flush=True,
    )
    return found, wide / local


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--truth", action="store_true", help="compute the truths again")
    args = parser.parse_args()
    names = args.names or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(CASES)}")
    if args.truth:
        for name in names:
            print_truth(name)
        return
    print(f"{'problem':18} variables     found  local runs  global runs  ratio  CPU s")
    found, ratios = zip(*(compare(name, args.seeds) for name in names), strict=True)
    tries = len(names) * len(args.seeds)
    print(
        f"Found {sum(found)} of {tries} ({sum(found) / tries:.0%}); "
        f"median ratio {np.median(ratios):.1f}"
    )


if __name__ == "__main__":
    main()
