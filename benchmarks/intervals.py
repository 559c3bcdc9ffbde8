"""Do the intervals of trusted estimates hold the truth? Seeded analyses of varied problems.

Each problem is drawn at random from a family. Its true values come from a closed form, or from
two million quasi-random runs of the model itself, sampled with scipy.stats.
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import special, stats

import rbdo

TOLERANCE = 0.05


def unit(rng, count):
    direction = rng.normal(size=count)
    return direction / np.linalg.norm(direction)


def normals(count):
    return [(rbdo.Normal(mean=0, std=1), stats.norm())] * count


def positives(rng, count):
    def one(kind, cov):
        spread, scale = np.log1p(cov**2), cov * 6**0.5 / np.pi
        return [
            (
                rbdo.LogNormal(mean=1, cov=cov),
                stats.lognorm(spread**0.5, scale=np.exp(-spread / 2)),
            ),
            (rbdo.Gamma(mean=1, cov=cov), stats.gamma(cov**-2, scale=cov**2)),
            (rbdo.Gumbel(mean=1, cov=cov), stats.gumbel_r(1 - np.euler_gamma * scale, scale)),
            (rbdo.Uniform(lower=1 - cov, upper=1 + cov), stats.uniform(1 - cov, 2 * cov)),
            (rbdo.Normal(mean=1, std=cov / 3), stats.norm(1, cov / 3)),
        ][kind]

    return [one(rng.integers(5), rng.uniform(0.05, 0.3)) for _ in range(count)]


def quadratic(rng):
    count = rng.integers(2, 11)
    a, m = unit(rng, count), rng.normal(size=(count, count)) * 0.25 / count
    return normals(count), lambda x: x @ a + ((x @ m) * x).sum(axis=1)


def wavy(rng):
    count = rng.integers(2, 5)
    a, b = unit(rng, count), unit(rng, count) * rng.uniform(1, 2.5)
    return normals(count), lambda x: x @ a + 0.5 * np.sin(x @ b)


def kinked(rng):
    count = rng.integers(2, 6)
    planes = np.array([unit(rng, count) * rng.uniform(0.7, 1.3) for _ in range(rng.integers(2, 5))])
    return normals(count), lambda x: (x @ planes.T).max(axis=1)


def hidden_mode(rng):
    count = rng.integers(2, 7)
    a, b = unit(rng, count), unit(rng, count)
    return normals(count), lambda x: np.maximum(x @ a, 3 * (x @ b) - 6)


def power_laws(rng):
    count = rng.integers(3, 9)
    powers = rng.integers(-2, 3, size=(count, 3))
    return positives(rng, count), lambda x: np.exp(np.log(x) @ powers).sum(axis=1)


def resultant(rng):
    count = 2 * rng.integers(1, 5)
    return positives(rng, count), lambda x: np.linalg.norm(x[:, ::2] / x[:, 1::2] ** 2, axis=1)


def resonance(rng):
    tuning = rng.uniform(0.5, 0.7)

    def amplitude(x):
        ratio = tuning * x[:, 0] / np.sqrt(x[:, 1])
        return x[:, 2] / np.hypot(1 - ratio**2, 0.5 * ratio)

    return positives(rng, 3), amplitude


def ridge(rng):
    count = rng.integers(12, 31)
    a, b = unit(rng, count), unit(rng, count)
    return normals(count), lambda x: np.exp(0.3 * x @ a) + 0.02 * (x @ b) ** 2


def noisy(rng):
    count = rng.integers(2, 6)
    a, b = unit(rng, count), unit(rng, count) * 1e4
    return normals(count), lambda x: x @ a + 0.1 * x[:, 0] ** 2 + 0.01 * np.sin(x @ b)


def crest(rng):
    """A narrow ridge, such as a resonance, at an angle to the inputs."""
    count = rng.integers(3, 9)
    a, b, place = unit(rng, count), unit(rng, count), rng.uniform(0, 1.5)
    return normals(count), lambda x: x @ a + 2 / (1 + ((x @ b - place) / 0.6) ** 2)


def jump(rng):
    """A response that jumps across a curved boundary, as at buckling."""
    count = rng.integers(2, 6)
    a, b, place = unit(rng, count), unit(rng, count), rng.uniform(2, 3)
    size = rng.uniform(2, 8)
    return normals(count), lambda x: 0.3 * x @ b + size * (x @ a + 0.05 * x[:, 0] ** 2 > place)


def rare_loss(rng):
    """A loss that begins far out, with a fixed part or none. Only its mean is asked for."""
    count = rng.integers(1, 6)
    a, index, fixed = unit(rng, count), rng.uniform(2.5, 3.8), rng.choice([0, 0.5])
    truth = 1e4 * (stats.norm.pdf(index) + (fixed - index) * stats.norm.sf(index))
    return (
        normals(count),
        lambda x: 1e4 * (x @ a > index) * (fixed + x @ a - index),
        {"mean(y)": truth},
    )


def rare(rng):
    count = rng.integers(2, 9)
    a, index = unit(rng, count), rng.uniform(4, 6)
    across = unit(rng, count)
    across = (across - a * (across @ a)) / np.linalg.norm(across - a * (across @ a))
    v = np.linspace(-9, 9, 3601)
    truth = stats.norm.pdf(v) @ stats.norm.sf(index + 0.3 * np.cos(v)) * (v[1] - v[0])
    truths = {"probability(y > 0)": truth}
    return normals(count), lambda x: np.sinh((x @ a - index - 0.3 * np.cos(x @ across)) / 3), truths


FAMILIES = [
    quadratic,
    wavy,
    kinked,
    hidden_mode,
    power_laws,
    resultant,
    resonance,
    ridge,
    noisy,
    rare,
    crest,
    jump,
    rare_loss,
]


def trial(seed):
    family, rng = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    margins, model, *known = family(rng)
    if known:
        truths = known[0]
    else:
        cube, table = stats.qmc.Sobol(len(margins), bits=53, rng=seed), np.linspace(-6, 6, 24001)
        plain = all(law.mean() == 0 for _, law in margins)
        quantiles = [law.ppf(special.ndtr(table)) for _, law in margins]
        blocks = (special.ndtri(cube.random(2**18)).T for _ in range(8))
        columns = (
            [u if plain else np.interp(u, table, q) for u, q in zip(b, quantiles, strict=True)]
            for b in blocks
        )
        y = np.concatenate([model(np.column_stack(x)) for x in columns])
        limit = np.quantile(y, 1 - 10 ** rng.uniform(-3, -1.3))
        truths = {f"probability(y > {limit})": (y > limit).mean()}
        if (kind := seed // len(FAMILIES) % 4) > 1:
            truths = {"mean(y)": y.mean(), "variance(y)": y.var()}
            truths = truths if kind == 2 else {"quantile(y, 0.99)": np.quantile(y, 0.99)}
    inputs = {f"x{k}": given for k, (given, _) in enumerate(margins)}
    problem = rbdo.Problem(lambda **x: {"y": model(np.array([list(x.values())]))[0]}, inputs=inputs)
    found, rows = rbdo.analyze(problem, list(truths), seed=seed), []
    for formula, truth in truths.items():
        estimate, miss = found[formula], abs(found[formula].value - truth)
        by_itself = known or formula[0] in "pv"
        scale = abs(truth) if by_itself else min(max(abs(truth), np.abs(y).mean() / 4), y.std())
        # The sampled truth has noise of its own; a tenth of the tolerance allows for it.
        held = miss <= (estimate.error or 0) + (0 if known else TOLERANCE / 10 * scale)
        rows.append(
            (estimate.trusted, held, miss <= (estimate.error or 0), miss / (TOLERANCE * scale))
        )
    return family.__name__, found.runs, found.about.seconds, rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=260)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    estimates, costs = defaultdict(list), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for seed, (family, runs, seconds, rows) in zip(seeds, pool.map(trial, seeds), strict=True):
            for name in (family, "all"):
                estimates[name] += rows
                costs[name].append((runs, seconds))
            if any(not trusted or off > 1 for trusted, *_, off in rows):
                shown = [(trusted, round(float(off), 2)) for trusted, *_, off in rows]
                print(
                    f"seed {seed} {family}, {runs} runs, {seconds:.0f} s: (trusted, off) {shown}",
                    flush=True,
                )
    print("family       estimates trusted  held  strictly  off > 3  worst  median runs  seconds")
    for name in [*(family.__name__ for family in FAMILIES), "all"]:
        rows = np.array(estimates[name], dtype=float)
        _, held, strictly, off = rows[rows[:, 0] > 0].T
        runs, seconds = np.median(costs[name], axis=0)
        print(
            f"{name:13}{len(rows):9}{len(held):8}{held.mean():6.0%}{strictly.mean():10.0%}"
            f"{(off > 3).mean():9.1%}{off.max(initial=0):7.2f}{runs:13.0f}{seconds:9.1f}"
        )


if __name__ == "__main__":
    main()
