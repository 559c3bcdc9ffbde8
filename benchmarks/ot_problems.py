"""The default method on every reliability problem of `otbenchmark`, each as a black box.

The package asks for NumPy 1, which it does not need: `pip install --no-deps otbenchmark`.
Some of its reference values are rough or wrong, so each is checked by sampling the model.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENTURNS_NUM_THREADS"] = "1"  # read on import

import argparse
import re
import time

import numpy as np
import openturns as ot
import otbenchmark
from compare import heading, row
from scipy import special, stats

import rbdo

ot.Log.Show(ot.Log.NONE)
ot.ComposedDistribution = ot.JointDistribution  # the package uses the name that OpenTURNS dropped

BLOCK, BLOCKS = 2**18, 16  # independent quasi-random blocks, whose scatter gives a standard error
RARE = 1e-4  # below this, plain sampling sees too few failures
REFUTED = 4  # standard errors between the package's value and the sample's
CLOSED_FORMS = {  # sums, with too many inputs to sample well
    "RP54": stats.gamma.cdf(8.951, 20),
    "RP63": stats.chi2(99).expect(lambda squares: special.ndtr(4.5 - squares / 10)),
    "RP107": special.ndtr(-5),
}
BRANCH = r"if \((.*)\)\s+var (\w+) := (.*);\s+else\s+\w+ := (.*);"


def parsable(function):
    """OpenTURNS no longer parses the `if` statements of two models, but takes them as calls."""
    formula = function.getEvaluation().getImplementation().getFormulas()[0]
    mended, count = re.subn(BRANCH, r"var \2 := if(\1, \3, \4);", formula)
    names = function.getInputDescription(), function.getOutputDescription()
    return ot.SymbolicFunction(*names, mended) if count else function


def marginals(distribution):
    return [distribution.getMarginal(k) for k in range(distribution.getDimension())]


def translated(marginal):
    """The same distribution in rbdo."""
    mean, std = marginal.getMean()[0], marginal.getStandardDeviation()[0]
    families = ("LogNormal", "Normal", "Gumbel", "Uniform", "Exponential")
    family = next(name for name in families if name in str(marginal))
    return getattr(rbdo, family)(mean=mean, **({} if family == "Exponential" else {"std": std}))


def black_box(function, distribution):
    inputs = {f"x{k}": translated(m) for k, m in enumerate(marginals(distribution))}
    return rbdo.Problem(lambda **x: {"y": function([x[name] for name in inputs])[0]}, inputs=inputs)


def sampled(event, expected):
    """The event's probability and its standard error, by OpenTURNS's own function and inputs."""
    distribution = event.getAntecedent().getDistribution()
    count, from_normal = (
        distribution.getDimension(),
        distribution.getInverseIsoProbabilisticTransformation(),
    )
    widening = np.sqrt(1 + special.ndtri(expected) ** 2 / count) if expected < RARE else 1.0
    function, shares = parsable(event.getFunction()), []
    for seed in range(BLOCKS):
        narrow = special.ndtri(stats.qmc.Sobol(count, bits=53, rng=seed).random(BLOCK))
        y = np.asarray(function(from_normal(widening * narrow)))[:, 0]
        weights = widening**count * np.exp((1 - widening**2) * (narrow**2).sum(axis=1) / 2)
        shares.append(np.mean(weights * (y < event.getThreshold())))
    return np.mean(shares), stats.sem(shares)


def true_probability(case):
    """The package's value, unless a closed form or the sample refutes it."""
    if case.getName() in CLOSED_FORMS:
        return CLOSED_FORMS[case.getName()]
    share, error = sampled(case.getEvent(), case.getProbability())
    return share if abs(share - case.getProbability()) > REFUTED * error else case.getProbability()


def trial(case, truth, method, seeds):
    """One row: each seed's runs and error."""
    event, stated, start = case.getEvent(), case.getProbability(), time.process_time()
    distribution = event.getAntecedent().getDistribution()
    problem = black_box(parsable(event.getFunction()), distribution)
    statistic = f"probability(y < {event.getThreshold()})"
    found = [rbdo.analyze(problem, statistic, method=method, seed=seed) for seed in seeds]
    estimates = [analysis[statistic] for analysis in found]
    row(
        case.getName(),
        str(distribution.getDimension()),
        f"{truth:.3g}" + f" (package: {stated:.3g})" * (f"{truth:.3g}" != f"{stated:.3g}"),
        ", ".join(str(analysis.runs) for analysis in found),
        ", ".join(f"{100 * (estimate.value / truth - 1):+z.1f}" for estimate in estimates),
        f"{sum(estimate.trusted for estimate in estimates)} of {len(seeds)}",
        f"{(time.process_time() - start) / len(seeds):.1f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by name, such as RP8; by default all")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--max-runs", type=int, help="a cap on the runs of each analysis")
    arguments = parser.parse_args()
    method = rbdo.Adaptive(max_runs=arguments.max_runs)
    heading("Problem", "Inputs", "Truth", "Runs", "Errors, %", "Trusted", "CPU s each")
    for case in otbenchmark.ReliabilityBenchmarkProblemList():
        if not arguments.cases or case.getName() in arguments.cases:
            trial(case, true_probability(case), method, arguments.seeds)


if __name__ == "__main__":
    main()
