"""The probabilities of `simulations.py` by OpenTURNS: active learning, and subset simulation.

Both work in standard normal variables. The Kriging's last surrogate is sampled at length, on the
points that gave the truth, so that its error is the surrogate's alone.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENTURNS_NUM_THREADS"] = "1"  # read on import

import argparse
import time

import numpy as np
import openturns as ot
import openturns.experimental as experimental
from compare import heading, row
from scipy import special, stats
from simulations import CASES, unit_law

import rbdo

TOLERANCE = 0.05  # rbdo's default, at 95 % confidence
FIRST_PER_INPUT, FIRST_REACH = 10, 3.0  # a Latin hypercube out to so many standard deviations
SURE = 2.0  # the usual threshold of U: a sign is wrong with probability 2 % at most
CANDIDATES, PER_LEVEL = 2_000, 10_000  # of subset simulation, on the Kriging and on the model
LONG = 2**19  # points on the last surrogate
PROBABILITIES = [name for name, case in CASES.items() if case.limit is not None and not case.design]


def in_normals(case):
    laws = {name: (mean, unit_law(law, cov)) for name, (law, mean, cov) in case.inputs.items()}

    def response(u):
        shares = zip(laws.items(), special.ndtr(np.asarray(u)).T, strict=True)
        return case.model(**{name: m * law.ppf(p) for (name, (m, law)), p in shares})["y"][:, None]

    return ot.PythonFunction(len(laws), 1, func_sample=response)


def subset_sampling(function, limit, per_level):
    inputs = ot.RandomVector(ot.Normal(function.getInputDimension()))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Greater(), limit)
    sampling = ot.SubsetSampling(event)
    sampling.setMaximumOuterSampling(1)
    sampling.setBlockSize(per_level)
    return sampling


def subset(case, seed, cap):
    function = in_normals(case)
    sampling = subset_sampling(function, case.limit, PER_LEVEL)
    sampling.run()
    found = sampling.getResult()
    claim = f"± {1.96 * found.getCoefficientOfVariation():.0%}"
    return function.getEvaluationCallsNumber(), found.getProbabilityEstimate(), claim


def kriging(case, seed, cap):
    function, count = in_normals(case), len(case.inputs)
    cube = stats.qmc.LatinHypercube(count, optimization="random-cd", rng=seed)
    first = ot.Sample(FIRST_REACH * (2 * cube.random(FIRST_PER_INPUT * count) - 1))
    fitter = ot.GaussianProcessFitter(
        first,
        function(first),
        ot.MaternModel([FIRST_REACH] * count, 2.5),
        ot.ConstantBasisFactory(count).build(),
    )
    learning = experimental.ActiveLearningReliabilityAlgorithm(
        fitter,
        subset_sampling(function, case.limit, CANDIDATES),
        experimental.ActiveLearningUFunction(case.limit, SURE),
    )
    learning.setConvergenceCriterion(learning.PROBABILITY_UNCERTAINTY)
    learning.setConvergenceCriterionThreshold(2 * TOLERANCE)  # the interval's whole width
    learning.setMaximumIterations(cap - len(first))
    learning.setSimulationAlgorithmSeed(seed)
    learning.run()
    runs, surrogate = (
        len(learning.getInputDoE()),
        learning.getResult().getGprResult().getMetaModel(),
    )
    u = special.ndtri(stats.qmc.Sobol(count, bits=53, rng=0).random(LONG))
    failing, truly = (np.mean(np.asarray(f(u)) > case.limit) for f in (surrogate, function))
    return (
        runs,
        case.truth * failing / truly,
        "converged" if learning.getHasConverged() else "capped",
    )


def adaptive(case, seed, cap):
    inputs = {name: getattr(rbdo, law)(mean=m, cov=c) for name, (law, m, c) in case.inputs.items()}
    statistic = f"probability(y > {case.limit})"
    found = rbdo.analyze(rbdo.Problem(case.model, inputs=inputs), statistic, seed=seed)
    estimate = found[statistic]
    return found.runs, estimate.value, "trusted" if estimate.trusted else "not trusted"


def main():
    methods = {"rbdo": adaptive, "kriging": kriging, "subset": subset}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=PROBABILITIES, default=PROBABILITIES)
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--cap", type=int, default=300, help="on the runs of active learning")
    arguments = parser.parse_args()
    ot.Log.Show(ot.Log.NONE)
    heading("Simulation", "Method", "Seed", "Runs", "Error", "It says", "CPU s")
    for name in arguments.cases:
        for method in arguments.methods:
            for seed in arguments.seeds:
                ot.RandomGenerator.SetSeed(seed)
                start = time.process_time()
                runs, value, claim = methods[method](CASES[name], seed, arguments.cap)
                error, seconds = value / CASES[name].truth - 1, time.process_time() - start
                row(name, method, str(seed), f"{runs:,}", f"{error:+.1%}", claim, f"{seconds:.0f}")


if __name__ == "__main__":
    main()
