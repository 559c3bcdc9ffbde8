"""The default method on six small simulations, with peaks, jumps, solver noise and rare losses.

The truths come from quasi-random runs of the models themselves, sampled with scipy.stats alone.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # NumPy reads it on import

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, stats

import rbdo

BLOCK = 2**13  # points per call of a model, few enough to stay in the cache
FULL, ROUGH = 2**21, 2**16  # points for a truth to about 1 %, and for locating a flat optimum


def reactor(charge, coolant, cooling, rate, activation, heat, stability):
    """Peak temperature (K) of a cooled batch, whose contents decompose if they get hot."""
    temperature, peak, reactant, intact, step = charge, charge, 1.0, 1.0, 1.0  # minutes
    for _ in range(120):
        speed = rate * np.exp(activation * (1 / 340 - 1 / temperature))
        decay = 0.02 * np.exp(18000 * (1 / stability - 1 / temperature))
        reacted, decomposed = -reactant * np.expm1(-speed * step), -intact * np.expm1(-decay * step)
        reactant, intact = reactant - reacted, intact - decomposed
        temperature = temperature + heat * reacted + 420 * decomposed
        peak = np.maximum(peak, temperature)
        temperature = coolant + (temperature - coolant) / (1 + cooling * step)
    return {"y": peak}


# Seven pipes form a tree from the pump, with one node at the end of each; three more close loops.
UPSTREAM = [[0], [0, 1], [0, 1, 2], [3], [3, 4], [3, 4, 5], [3, 4, 5, 6]]
PATHS = np.array([np.isin(range(10), pipes) for pipes in UPSTREAM], dtype=float)
LOOPS = PATHS[:3] - PATHS[4:] + np.eye(10)[7:]
LOOPS = np.diff(LOOPS, axis=0, prepend=0)  # small loops converge faster
LENGTH = np.array([600, 700, 650, 400, 600, 700, 650, 400, 450, 500])
BORE = np.array([0.25, 0.2, 0.125, 0.25, 0.2, 0.15, 0.125, 0.1, 0.1, 0.08])
GROUND = np.array([12, 21, 13, 8, 23, 17, 12])


def pipe_network(pump, surge, north, south, links, **demands):
    """Lack of pressure (m) at the worst node, by Hardy Cross iteration to a loose tolerance."""
    drawn = np.stack([surge * demands[f"draw{k}"] for k in range(7)], axis=-1) / 1000
    smoothness = np.stack([north] * 3 + [south] * 4 + [links] * 3, axis=-1)
    resistance = 10.67 * LENGTH / BORE**4.87 / smoothness**1.852
    flow = drawn @ PATHS
    for _ in range(40):
        slope = resistance * np.abs(flow) ** 0.852
        drop = slope * flow
        imbalance = drop @ LOOPS.T
        unsettled = (imbalance**2).sum(axis=-1, keepdims=True) > 0.2**2
        if not unsettled.any():
            break
        flow = flow - unsettled * (0.7 * imbalance / (1.852 * slope @ np.abs(LOOPS.T))) @ LOOPS
    head = pump - 900 * drawn.sum(axis=-1) ** 2
    return {"y": 20 - head + (drop @ PATHS.T + GROUND).max(axis=-1)}


def ladder_filter(c1, l2, c3, l4, c5, source, load, quality):
    """Ripple (dB) over the pass band of a fifth-order Chebyshev filter, in normalised units."""
    highest, lowest = 0.0, np.inf
    for frequency in np.linspace(0.02, 0.92, 46):
        s, voltage, current = 1j * frequency, np.complex128(1), 1 / load
        for capacitor, coil in ((c5, l4), (c3, l2)):
            current = current + s * capacitor * voltage
            voltage = voltage + (s + 1 / quality) * coil * current
        attenuation = np.abs(voltage + source * (current + s * c1 * voltage))
        highest, lowest = np.maximum(highest, attenuation), np.minimum(lowest, attenuation)
    return {"y": 20 * np.log10(highest / lowest)}


def braking(speed, reaction, grip, mass, force, lag, disc, gap):
    """Damage (thousands) when a truck with fading brakes meets a queue. Mostly it stops in time."""
    energy, step = speed**2 / 2, np.maximum(gap - speed * reaction, 0) / 80  # steps of distance
    elapsed = 0.0
    for _ in range(80):
        now = np.sqrt(2 * energy)
        elapsed = elapsed + step / (now + 0.5)
        fade = 1 - 0.5 * np.clip((disc - 300) / 300, 0, 1)
        asked = force / mass * fade * elapsed / (elapsed + lag)
        available = 9.81 * grip / (1 + now / 150)
        slowing = np.where(asked > available, 0.85 * available, asked)  # the wheels slip
        disc = disc + slowing * mass * step / 55
        energy = np.maximum(energy - slowing * step, 0)
    return {"y": mass * energy / 10 + 2000 * (energy / (energy + 120)) ** 2}


def fatigue_crack(plate, expansion, flaw, paris, force, overload, toughness, relaxation):
    """Share of its life that a crack at a cold-expanded hole uses in service; MPa and metres."""
    stress, life, growth = force / plate, 100.0, (0.03 / flaw) ** (1 / 100)
    locked_in = 320 * np.tanh(expansion / 3) / relaxation  # yielding caps it
    for _ in range(100):
        depth, root = flaw / 0.004, np.sqrt(np.pi * flaw)
        intensity = stress * root * (0.707 + 2.65 / (1 + 2.4 * depth))
        residual = locked_in * root * (1 - depth) / (1 + 2 * depth * depth)
        opening = np.maximum(intensity - np.maximum(residual, 0.25 * intensity + residual / 2), 0.1)
        rate = paris * opening**3 * np.maximum(1 - 1.5 / opening, 0.01)  # a threshold slows it
        reserve = np.maximum(1 - overload * intensity / toughness, 0)
        life, flaw = life + flaw * (growth - 1) * reserve / rate, flaw * growth
    return {"y": 60000 / life}


def reservoir(capacity, hedge, demand, evaporation, silt, **inflows):
    """Cost of shortages over six years. Below the share `hedge` of its volume, supply is rationed."""
    usable = capacity / (1 + silt)
    stored, loss = 0.8 * usable, 0.0
    for month in range(72):
        season = np.cos(np.pi * month / 6)
        stored = stored + inflows[f"year{month // 12}"] * (1 + 0.9 * season) / 12
        stored = np.maximum(stored - evaporation * (1 - 0.6 * season) * stored ** (2 / 3), 0)
        wanted = demand * (1 - 0.3 * season) / 12
        released = np.minimum(stored, wanted * np.minimum(0.6 + 0.4 * stored / (hedge * usable), 1))
        stored, short = np.minimum(stored - released, usable), 1 - released / wanted
        loss = loss + 20 * short + 4000 * short * short * short
    return {"y": loss}


@dataclass
class Case:
    model: Callable
    inputs: dict  # name: (family, mean or the design variable that sets it, cov)
    truth: float  # the statistic, or the best objective
    limit: float | None = None  # the statistic is probability(y > limit), or else mean(y)
    design: dict = field(default_factory=dict)  # name: (start, lower, upper)
    prices: dict = field(default_factory=dict)  # the cost is linear in the design
    risk: float | None = None  # the allowed probability; without it, mean(y) adds to the cost

    def cost(self, design):
        return sum(price * design[name] for name, price in self.prices.items())


N, LN, GUMBEL, GAMMA, UNIFORM = "Normal", "LogNormal", "Gumbel", "Gamma", "Uniform"
# fmt: off
CASES = {
    "reactor": Case(reactor, {
        "charge": (N, 330, 0.006), "coolant": (N, 328, 0.005), "cooling": (LN, 0.25, 0.12),
        "rate": (LN, 0.028, 0.12), "activation": (N, 9000, 0.03), "heat": (N, 150, 0.05),
        "stability": (N, 400, 0.01),
    }, truth=2.69e-3, limit=450),
    "pipe-network": Case(pipe_network, {
        "pump": (N, 66, 0.025), "surge": (GUMBEL, 1, 0.1), "north": (LN, 110, 0.1),
        "south": (LN, 100, 0.12), "links": (UNIFORM, 90, 0.15),
        **{f"draw{k}": (LN, q, 0.3) for k, q in enumerate([12, 10, 8, 14, 10, 8, 6])},
    }, truth=4.14e-3, limit=0),
    "ladder-filter": Case(ladder_filter, {
        "c1": (N, 1.7058, 0.03), "l2": (N, 1.2296, 0.035), "c3": (N, 2.5408, 0.03),
        "l4": (N, 1.2296, 0.035), "c5": (N, 1.7058, 0.03), "source": (UNIFORM, 1, 0.03),
        "load": (LN, 1, 0.06), "quality": (LN, 90, 0.25),
    }, truth=2.87e-3, limit=1.06),
    "braking": Case(braking, {
        "speed": (N, 22, 0.08), "reaction": (LN, 1.1, 0.3), "grip": (LN, 0.7, 0.15),
        "mass": (UNIFORM, 28, 0.2), "force": (N, 175, 0.08), "lag": (LN, 0.2, 0.25),
        "disc": (GAMMA, 180, 0.35), "gap": (LN, 135, 0.12),
    }, truth=1.459),
    "fatigue-crack": Case(fatigue_crack, {
        "plate": (N, "thickness", 0.025), "flaw": (LN, 3e-4, 0.5), "paris": (LN, 1e-10, 0.35),
        "force": (LN, 480, 0.1), "overload": (GUMBEL, 1.5, 0.12), "toughness": (N, 34, 0.09),
        "relaxation": (LN, 1.2, 0.2),
    }, truth=7.555, limit=1, design={"thickness": (9, 4, 14), "expansion": (1, 0, 6)},
        prices={"thickness": 1, "expansion": 0.3}, risk=2e-3),
    "reservoir": Case(reservoir, {
        "demand": (N, 66, 0.07), "evaporation": (LN, 0.025, 0.2), "silt": (LN, 0.12, 0.5),
        **{f"year{k}": (LN, 100, 0.4) for k in range(6)},
    }, truth=109.3, design={"capacity": (150, 30, 200), "hedge": (0.5, 0.05, 0.9)},
        prices={"capacity": 1}),
}
# fmt: on


def unit_law(family, cov):
    """The SciPy distribution with mean 1."""
    spread, scale = np.log1p(cov**2), cov * 6**0.5 / np.pi
    return {
        N: stats.norm(1, cov),
        LN: stats.lognorm(spread**0.5, scale=np.exp(-spread / 2)),
        GUMBEL: stats.gumbel_r(1 - np.euler_gamma * scale, scale),
        GAMMA: stats.gamma(cov**-2, scale=cov**2),
        UNIFORM: stats.uniform(1 - 3**0.5 * cov, 12**0.5 * cov),
    }[family]


def responses(case, design, count, seed=0):
    laws = [
        (name, mean, unit_law(family, cov)) for name, (family, mean, cov) in case.inputs.items()
    ]
    direct = {name: design[name] for name in design.keys() - {mean for _, mean, _ in laws}}
    cube, blocks = stats.qmc.Sobol(len(laws), bits=53, rng=seed), []
    for _ in range(count // BLOCK):
        columns = zip(laws, cube.random(BLOCK).T, strict=True)
        inputs = {name: design.get(mean, mean) * law.ppf(u) for (name, mean, law), u in columns}
        blocks.append(case.model(**inputs, **direct)["y"])
    return np.concatenate(blocks)


def true_statistic(case, design, count=FULL):
    y = responses(case, design, count)
    return np.mean(y if case.limit is None else y > case.limit)


def best_design(case):
    """Search on a small sample, and settle the objective on the full one."""
    start, lower, upper = np.array(list(case.design.values()), dtype=float).T

    def named(x):  # x lies in the unit box
        return dict(zip(case.design, (lower + x * (upper - lower)).tolist(), strict=True))

    def objective(x, count=ROUGH):
        return case.cost(named(x)) + (0 if case.risk else true_statistic(case, named(x), count))

    def margin(x, count=ROUGH):
        return np.log(case.limit / np.quantile(responses(case, named(x), count), 1 - case.risk))

    limits = [optimize.NonlinearConstraint(margin, 0, np.inf)] if case.risk else []
    x, box = (start - lower) / (upper - lower), [(0, 1)] * len(start)
    options = {"initial_tr_radius": 0.2, "final_tr_radius": 3e-3, "feasibility_tol": 1e-3}
    search = {"method": "COBYQA", "bounds": box, "constraints": limits, "options": options}
    x = optimize.minimize(objective, x, **search).x
    if case.risk:  # one Newton step in the first variable, onto the full sample's limit
        step = 0.01 * np.eye(len(x))[0]
        x = x - step * margin(x, FULL) / (margin(x + step) - margin(x))
    return objective(x, FULL), named(x)


def compared(value, error, truth):
    if error is None:
        return f"{value:.5g} without interval, truth {truth:.5g}"
    verdict = "held" if abs(value - truth) <= error else "MISSED"
    return f"{value:.5g} [{value - error:.5g}, {value + error:.5g}], truth {truth:.5g}, {verdict}"


def trial(case, method, seed):
    inputs = {name: getattr(rbdo, law)(mean=m, cov=c) for name, (law, m, c) in case.inputs.items()}
    statistic = "mean(y)" if case.limit is None else f"probability(y > {case.limit})"
    started = time.perf_counter()
    if case.design:
        cost = " + ".join(f"{price} * {name}" for name, price in case.prices.items())
        problem = rbdo.Problem(
            case.model,
            inputs=inputs,
            design={name: rbdo.Design(*values) for name, values in case.design.items()},
            minimize=cost if case.risk else f"{cost} + {statistic}",
            subject_to=[f"{statistic} <= {case.risk}"] if case.risk else [],
        )
        found = rbdo.solve(problem, method=method, seed=seed)
    else:
        problem = rbdo.Problem(case.model, inputs=inputs)
        found = rbdo.analyze(problem, statistic, method=method, seed=seed)
    line = f"{found.runs:5} runs {time.perf_counter() - started:6.1f} s  {found.status:12}"
    if not case.design:
        return line + compared(found[statistic].value, found[statistic].error, case.truth)
    truth, objective = true_statistic(case, found.design), case.cost(found.design)
    if case.risk:
        line += compared(found.constraints[0].value, found.constraints[0].error, truth)
        line += f"; true risk {truth / case.risk:.2f} of its limit"
    else:
        objective += truth
        line += compared(found.objective, found.objective_error, objective)
    return f"{line}; true objective {objective / case.truth:.3f} of the best"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"before --seeds; any of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--max-runs", type=int, help="a cap on the runs of each study")
    parser.add_argument("--truth", action="store_true", help="recompute the stored truths")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    method = None if arguments.max_runs is None else rbdo.Adaptive(max_runs=arguments.max_runs)
    for name in arguments.cases or CASES:
        case = CASES[name]
        if arguments.truth:
            truth, at = best_design(case) if case.design else (true_statistic(case, {}), "")
            print(f"{name:14}{truth:.5g}, stored {case.truth:.5g}", at, flush=True)
        else:
            for seed in arguments.seeds:
                print(f"{name:14}seed {seed:<3}{trial(case, method, seed)}", flush=True)


if __name__ == "__main__":
    main()
