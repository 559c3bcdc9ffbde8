"""A bridge with a limit on every member, and how computing grows with limits and with a series.

python benchmarks/suite/many_limits.py [bridge] [limits] [series]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from case import Case, Law, Statistic

import rbdo

FAILS, RISK = Statistic("probability", "use", 1), 1e-3
PANEL, DEPTH, ALLOWED_SAG = 4.0, 3.5, 0.08  # m


def pratt_forces():
    """Each bar of a six-panel Pratt truss, by the method of sections: its size, length, and force per
    load at each of the five lower joints. Tension is positive."""
    loaded, slant = np.arange(1, 6), np.hypot(PANEL, DEPTH)

    def moment(joint):
        return PANEL * np.minimum(joint, loaded) * (6 - np.maximum(joint, loaded)) / 6

    def shear(panel):
        return (loaded > panel) - loaded / 6

    half = [
        (0, PANEL, moment(1) / DEPTH),
        (0, PANEL, moment(1) / DEPTH),
        (1, PANEL, moment(2) / DEPTH),
        (2, PANEL, -moment(2) / DEPTH),
        (3, PANEL, -moment(3) / DEPTH),
        (4, slant, -shear(0) * slant / DEPTH),
        (5, DEPTH, 1.0 * (loaded == 1)),
        (6, DEPTH, -shear(2)),
        (7, slant, shear(1) * slant / DEPTH),
        (8, slant, shear(2) * slant / DEPTH),
    ]
    mirrored = [(size, length, force[::-1]) for size, length, force in half]
    return map(np.array, zip(*half, *mirrored, (6, DEPTH, np.zeros(5)), strict=True))


def bridge():
    """Nine sizes in cm², loads in kN, the modulus in GPa and the strength in MPa."""
    sizes, lengths, per_load = pratt_forces()

    def model(modulus, strength, **rest):
        area = np.stack([rest[f"a{size}"] for size in sizes], axis=-1) / 1e4
        force = 1e3 * np.stack([rest[f"p{k}"] for k in range(5)], axis=-1) @ per_load.T
        stiffness = 1e9 * np.expand_dims(modulus, -1) * area
        yielding = np.abs(force) / (1e6 * np.expand_dims(strength, -1) * area)
        buckling = -force / (0.8 * area * stiffness * (np.pi / lengths) ** 2)
        sag = (force / stiffness) @ (per_load[:, 2] * lengths) / ALLOWED_SAG
        return {"use": np.append(np.maximum(yielding, buckling), np.expand_dims(sag, -1), axis=-1)}

    inputs = {
        **{f"a{k}": Law("Normal", f"s{k}", cov=0.04) for k in range(9)},
        **{f"p{k}": Law("Gumbel", 80, cov=0.2) for k in range(5)},
        "modulus": Law("LogNormal", 205, cov=0.04),
        "strength": Law("LogNormal", 300, cov=0.07),
    }
    cost = " + ".join(f"{total:.2f} * s{k}" for k, total in enumerate(np.bincount(sizes, lengths)))
    design = {f"s{k}": (35, 3, 60) for k in range(9)}
    return Case(model, inputs, design=design, cost=cost, limits=[(FAILS, RISK)])


def cantilever(count, limit):
    """A tapered beam's use at so many sections."""
    left = np.linspace(1, 0.05, count)

    def model(root, tip, point, spread, strength):
        root, tip, point, spread, strength = (
            np.expand_dims(x, -1) for x in (root, tip, point, spread, strength)
        )
        depth = tip + (root - tip) * left
        return {"use": (point * left + spread * left**2) / (strength * depth**2)}

    inputs = {
        "root": "h0",
        "tip": "h1",
        "point": Law("Gumbel", 1, cov=0.2),
        "spread": Law("LogNormal", 1, cov=0.15),
        "strength": Law("LogNormal", 1, cov=0.08),
    }
    design = {"h0": (2.5, 0.5, 3), "h1": (2, 0.2, 3)}
    return Case(model, inputs, design=design, cost="h0 + h1", limits=[(limit, RISK)])


def solved(label, seed, make, *arguments):
    case, solve = make(*arguments), rbdo.solve
    problem, start = case.problem(), time.process_time()
    result = solve(problem, seed=seed)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    design = {name: float(value) for name, value in result.design.items()}
    risk = ""
    if make is bridge:
        worst = max(case.truth(FAILS, design, bar, power=17) for bar in range(22))
        risk = f"{worst / RISK:.2f}"
    cells = label, result.status, result.runs, f"{result.objective:.5g}", risk, f"{seconds:.1f}"
    return "| " + " | ".join(map(str, (*cells, peak // 1024))) + " |"


STUDIES = {
    "bridge": [(f"Bridge, seed {seed}", seed, bridge) for seed in range(3)],
    "limits": [(f"{n:,} limits", 0, cantilever, n, FAILS) for n in (100, 1000, 10_000)],
    "series": [
        (f"The largest of {n:,} values", 0, cantilever, n, Statistic("any", "use", 1))
        for n in (1000, 10_000, 100_000)
    ],
}

if __name__ == "__main__":
    print("| Study | Status | Runs | Objective | True risk over limit | CPU s | Peak MB |")
    for study in (study for name in sys.argv[1:] or STUDIES for study in STUDIES[name]):
        with ProcessPoolExecutor(1) as pool:  # a fresh process, for its peak of memory
            print(pool.submit(solved, *study).result(), flush=True)
