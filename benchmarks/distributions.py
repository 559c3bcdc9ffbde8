"""Both tails of every continuous SciPy distribution, in the older and the newer interface.

For each, rbdo's map from normal ranks gives the values whose tails should hold from 1e-2 down to 1e-9.
SciPy's own cdf says what they hold; where it disagrees, quadrature of SciPy's density decides.
A few then go through the default method, and every discrete distribution must be refused.

Run: python benchmarks/distributions.py [NAME ...]
"""

import sys
import time
import warnings

import numpy as np
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete  # the parameters of SciPy's own tests

import rbdo
from rbdo.inputs.shapes import FAR
from rbdo.problem.inputs_at_design import InputsAtDesign

TAILS = np.array([1e-2, 1e-4, 1e-6, 1e-9])
TOLERANCE = 1e-3
DRAWS = 100_000
BY_DEFAULT_METHOD = ("vonmises", "gausshyper", "ksone", "norminvgauss", "foldcauchy", "rayleigh")


def problem_of(distribution):
    return rbdo.Problem(lambda x: {"y": x}, inputs={"x": distribution})


def newer(name, shapes):
    """The same distribution in the newer interface, or None if SciPy cannot convert it."""
    family = getattr(stats, name)
    names = (family.shapes or "").replace(",", " ").split()
    try:
        return stats.make_distribution(family)(**dict(zip(names, shapes, strict=True)))
    except (NotImplementedError, ValueError):
        return None


def continuous():
    """Each distribution's name, itself, and the one that judges it."""
    for name, shapes in distcont:
        older = getattr(stats, name)(*shapes)
        judge = stats.vonmises_line(*shapes) if name == "vonmises" else older
        yield name, older, judge
        if (converted := newer(name, shapes)) is not None:
            yield f"{name} (newer)", converted, judge
    normal = stats.Normal(mu=1, sigma=2)
    yield "Normal", normal, stats.norm(1, 2)
    yield "Uniform", stats.Uniform(a=1, b=3), stats.uniform(1, 2)
    if hasattr(stats, "Logistic"):
        yield "Logistic", 2 * stats.Logistic() + 1, stats.logistic(1, 2)
    yield "truncate", stats.truncate(normal, 0, 5), stats.truncnorm(-0.5, 2, 1, 2)
    yield "exp", stats.exp(normal), stats.lognorm(2, scale=np.e)
    yield "log", stats.log(stats.Uniform(a=0, b=1)), stats.weibull_max(1)
    yield "abs", stats.abs(normal), stats.foldnorm(0.5, scale=2)
    third = stats.order_statistic(stats.Uniform(a=0, b=1), r=3, n=7)
    yield "order_statistic", third, stats.beta(3, 5)
    halves = [stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]
    yield "Mixture", stats.Mixture(halves), stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]))


def tail_error(judge, x, tail, side):
    """The relative error of the probability beyond x, on the lower (0) or the upper (1) side."""
    beside = (judge.cdf, judge.sf)[side](x + np.array([-2, 2]) * np.spacing(x))
    error = abs(np.clip(tail, *np.sort(beside)) / tail - 1)  # near a pole, floats are too coarse
    if not error < TOLERANCE / 10:
        mass = integrate.quad(judge.pdf, x, judge.support()[side], epsabs=0, epsrel=1e-5)[0]
        error = np.fmin(error, abs(abs(mass) / tail - 1))
    return error


def measure(distribution, judge):
    """The worst error in a tail, and the processor time to state the problem and draw from it."""
    started = time.process_time()
    margins = InputsAtDesign(problem_of(distribution).space, np.empty(0)).margins
    margins.from_normal(np.random.default_rng(0).standard_normal((DRAWS, 1)))
    margins.from_normal(np.linspace(-FAR, FAR, 75)[:, None])
    seconds = time.process_time() - started
    errors = [
        tail_error(
            judge, margins.from_normal(np.array([sign * special.ndtri(tail)]))[0], tail, side
        )
        for tail in TAILS
        for side, sign in enumerate((1, -1))
    ]
    return np.max(errors), seconds


def sweep(chosen):
    right, wrong, refused, times = [], [], [], {}
    for name, distribution, judge in continuous():
        if chosen and name.split()[0] not in chosen:
            continue
        try:
            error, times[name] = measure(distribution, judge)
        except rbdo.ProblemError as reason:
            refused.append(name)
            print(f"{name}: refused: {reason}", flush=True)
            continue
        (right if error < TOLERANCE else wrong).append(error)
        if chosen or not error < TOLERANCE / 10 or times[name] > 2:
            print(f"{name}: error {error:.1e}, {times[name]:.1f} s", flush=True)
    print(
        f"{len(right)} within {TOLERANCE:g}, {len(wrong)} wrong, {len(refused)} refused; "
        f"median {np.median(list(times.values())):.2f} s, longest {max(times.values()):.1f} s"
    )
    return not wrong


def default_method():
    for name in BY_DEFAULT_METHOD:
        shapes = dict(distcont)[name]
        judge = getattr(stats, "vonmises_line" if name == "vonmises" else name)(*shapes)
        low, high = judge.ppf([1e-3, 1 - 1e-3])
        started = time.process_time()
        asked = [f"probability(y < {low})", f"probability(y > {high})"]
        found = rbdo.analyze(problem_of(getattr(stats, name)(*shapes)), asked)
        shown = " and ".join(f"{found[formula].value:.4g}" for formula in asked)
        print(f"{name}, default method: {shown} for 0.001, {time.process_time() - started:.1f} s")


def discrete():
    """Whether each discrete distribution is refused as such."""
    named = [(name, shapes) for name, shapes in distdiscrete if isinstance(name, str)]
    every = [getattr(stats, name)(*shapes) for name, shapes in named]
    every += filter(None, (newer(name, shapes) for name, shapes in named))
    refused = 0
    for distribution in every:
        try:
            problem_of(distribution)
        except rbdo.ProblemError as reason:
            refused += "discrete" in str(reason)
    print(f"{refused} of {len(every)} discrete distributions are refused as discrete")
    return refused == len(every)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # SciPy's own, from the judges' far tails
    passed = sweep(sys.argv[1:])
    if not sys.argv[1:]:
        default_method()
        passed &= discrete()
    sys.exit(not passed)
