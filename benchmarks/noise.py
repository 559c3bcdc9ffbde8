"""Do the trusted intervals of stochastic models hold? Each seed gives another problem of each kind.

python benchmarks/noise.py [--seeds 0 1 2 3 4] [--only KIND ...]
"""

import argparse
import time
import zlib
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

import rbdo

TRUTH_SAMPLES = 4_000_000
LAWS = {  # each has the mean 0 and the variance 1
    "normal": lambda rng, n: rng.normal(size=n),
    "gumbel": lambda rng, n: (rng.gumbel(size=n) - np.euler_gamma) * np.sqrt(6) / np.pi,
    "uniform": lambda rng, n: rng.uniform(-1, 1, n) * np.sqrt(3),
    "student": lambda rng, n: rng.standard_t(6, n) / np.sqrt(1.5),
    "two-peaked": lambda rng, n: 0.8 * rng.choice([-1, 1], n) + 0.6 * rng.normal(size=n),
}


@dataclass
class Case:
    """`model(dice, **arguments)` gives y, from `dice()`. `asks` are formulas with {} for a limit."""

    model: object
    inputs: dict
    asks: list
    risk: float = 0.02
    tolerance: float = 0.3
    design: dict = field(default_factory=dict)


def additive(rng):
    slopes, noise = rng.uniform(0.3, 1, 3), rng.uniform(0.2, 0.9)
    return Case(
        lambda dice, a, b, c: slopes[0] * a + slopes[1] * b + 0.2 * c**2 + noise * dice(),
        dict.fromkeys("abc", stats.norm()),
        ["probability(y > {})", "mean(y)"],
    )


def multiplied(rng):
    noise = rng.uniform(0.04, 0.15)
    return Case(
        lambda dice, wind, strength: wind**2 / strength * np.exp(noise * dice()),
        {"wind": stats.gumbel_r(20, 1.5), "strength": stats.lognorm(0.08, scale=400)},
        ["probability(y > {})"],
        risk=rng.choice([0.002, 0.01]),
    )


def widening(rng):
    growth = rng.uniform(0.2, 0.5)
    return Case(
        lambda dice, a, b: a + 0.5 * np.exp(growth * b) * dice(),
        dict.fromkeys("ab", stats.norm()),
        ["probability(y > {})", "std(y)"],
        risk=0.03,
    )


def changing_shape(rng):
    """The noise is skewed one way at low loads, and the other way at high ones."""
    noise = rng.uniform(0.3, 0.6)
    return Case(
        lambda dice, a, b: a + 0.5 * b + noise * (dice() + 0.3 * np.tanh(a) * (dice() ** 2 - 1)),
        dict.fromkeys("ab", stats.norm()),
        ["quantile(y, 0.97)"],
        tolerance=0.15,
    )


def two_modes(rng):
    noise = rng.uniform(0.15, 0.4)
    return Case(
        lambda dice, a, b: np.maximum(a + noise * dice(), 0.5 * b + 1 + 0.5 * noise * dice()),
        dict.fromkeys("ab", stats.norm()),
        ["probability(y > {})", "cvar(y, 0.95)"],
    )


def no_input(rng):
    size = rng.uniform(1, 3)
    return Case(
        lambda dice: 5 + size * dice(), {}, ["probability(y > {})", "mean(y)", "std(y)"], risk=0.15
    )


def sized(rng):
    noise = rng.uniform(0.05, 0.12)
    return Case(
        lambda dice, load, area: load / area * (1 + noise * dice()),
        {"load": stats.lognorm(0.15, scale=100)},
        ["probability(y > {})"],
        risk=0.01,
        design={"area": rbdo.Design(4, 1, 8)},
    )


def averaged(rng):
    """A larger part averages more of its own mismatch out."""
    mismatch = rng.uniform(3, 6)
    return Case(
        lambda dice, heat, area: heat + mismatch / np.sqrt(area) * dice(),
        {"heat": stats.norm()},
        ["probability(y > {})"],
        risk=0.05,
        design={"area": rbdo.Design(30, 1, 60)},
    )


KINDS = [additive, multiplied, widening, changing_shape, two_modes, no_input, sized, averaged]


def truth_of(formula, y):
    kind, _, rest = formula.partition("(y")
    value = float(rest.strip(" >,)") or 0)
    return {
        "probability": lambda: (y > value).mean(),
        "mean": y.mean,
        "std": y.std,
        "quantile": lambda: np.quantile(y, value),
        "cvar": lambda: y[y > np.quantile(y, value)].mean(),
    }[kind]()


def study(kind, seed):
    """The status, the runs, and for each trusted interval whether it holds the truth."""
    rng = np.random.default_rng([zlib.crc32(kind.__name__.encode()), seed])
    case, law = kind(rng), [*LAWS.values()][seed % len(LAWS)]

    def sample(**design):
        own, n = np.random.default_rng(1), TRUTH_SAMPLES
        values = {name: given.rvs(n, random_state=own) for name, given in case.inputs.items()}
        return case.model(lambda: law(own, n), **values, **design)

    def model(seed, area=None, **values):
        own, design = np.random.default_rng(seed), {} if area is None else {"area": area}
        return {"y": case.model(lambda: law(own, None), **values, **design)}

    halved = {name: variable.start / 2 for name, variable in case.design.items()}
    limit = float(np.quantile(sample(**halved), 1 - case.risk))
    asks, method = [text.format(limit) for text in case.asks], rbdo.Adaptive(case.tolerance)
    problem = rbdo.Problem(
        model,
        stochastic=True,
        inputs=case.inputs,
        design=case.design,
        minimize="area" if case.design else None,
        subject_to=[f"{asks[0]} <= {case.risk}"] * bool(case.design),
    )
    if case.design:
        found = rbdo.solve(problem, method, seed=seed)
        (low, high), y = found.constraints[0].interval or (0, 1), sample(**found.design)
        holds = [low <= truth_of(asks[0], y) <= high] * (found.status == "optimal")
    else:
        found, y = rbdo.analyze(problem, asks, method=method, seed=seed), sample()
        trusted = {text: one for text, one in found.items() if one.trusted}
        holds = [abs(one.value - truth_of(text, y)) <= one.error for text, one in trusted.items()]
    return found.status, found.runs, [bool(one) for one in holds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--only", nargs="+", default=[kind.__name__ for kind in KINDS])
    options, holds, runs, confirmed = parser.parse_args(), [], [], 0
    for kind in (kind for kind in KINDS if kind.__name__ in options.only):
        for seed in options.seeds:
            start = time.process_time()
            status, count, own = study(kind, seed)
            seconds = time.process_time() - start
            print(f"{kind.__name__:15}{seed:3} {status:12}{count:5} runs{seconds:5.0f} s", *own)
            holds, runs = holds + own, [*runs, count]
            confirmed += status in ("trusted", "optimal")
    print(
        f"{confirmed} of {len(runs)} studies are confirmed, in a median of {np.median(runs):g} runs. "
        f"{sum(holds)} of {len(holds)} trusted intervals hold the truth."
    )


if __name__ == "__main__":
    main()
