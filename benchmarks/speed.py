"""Timed pieces of work. Each runs in a process of its own, so that its memory can be measured."""

import itertools
import time

import numpy as np

import rbdo
from rbdo.problems.structures.truss import Truss

FAILS = "probability(g < 0)"


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def with_gradients(count, formulas, **settings):
    problem, analyze, method = (
        rbdo.load("hundred-inputs", count=count),
        rbdo.analyze,
        rbdo.PDD(**settings),
    )
    return timed(
        lambda: [len(e.gradient) for e in analyze(problem, formulas, method=method).values()]
    )


def rbdo_sampling(count, samples):
    """Seconds for the samples alone, with score-function gradients: the build is taken off."""
    few, many = (
        with_gradients(count, FAILS, estimator="simulation", samples=n) for n in (100, samples)
    )
    return many - few


def rbdo_build(count, variates):
    return with_gradients(count, ["mean(g)", "variance(g)"], variates=variates)


def rbdo_probability(count, variates):
    return with_gradients(count, FAILS, variates=variates)


def floor(count, samples):
    """Random numbers, and one matrix product of the basis's size."""
    rng, matrix, block = np.random.default_rng(0), np.ones((3 * count, 3 * count)), 200_000 // count
    basis = np.ones((3 * count, block))
    return timed(
        lambda: [
            (rng.standard_normal((count, block)).size, (matrix @ basis).size)
            for _ in range(samples // block)
        ]
    )


def _degrees(count):
    """The terms of a bivariate third-order PDD."""
    pairs = itertools.product(
        itertools.combinations(np.eye(count, dtype=int), 2), range(1, 4), range(1, 4)
    )
    singles = [k * unit for unit in np.eye(count, dtype=int) for k in range(1, 4)]
    return [
        np.zeros(count, dtype=int),
        *singles,
        *(a * one + b * other for (one, other), a, b in pairs),
    ]


def openturns_sampling(count, samples):
    import openturns as ot

    factory = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * count)
    terms = [factory.build(ot.Indices(degrees.tolist())) for degrees in _degrees(count)]
    function = ot.LinearCombinationFunction(terms, np.ones(len(terms)))
    return timed(lambda: function(ot.Normal(count).getSample(samples)))


def chaospy_sampling(count, samples):
    import chaospy
    import numpoly

    degrees = np.array(_degrees(count))
    polynomial = numpoly.polynomial_from_attributes(degrees, np.ones(len(degrees)))
    law = chaospy.Iid(chaospy.Normal(), count)
    return timed(lambda: polynomial(*law.sample(samples)))


def long_truss(bays):
    """A cantilever of five members a bay, each with its own area to choose. Returns the result."""
    nodes = [(100 * (k // 2), 100 * (k % 2)) for k in range(2 * bays + 2)]
    links = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    members = [(2 * bay + a + 1, 2 * bay + b + 1) for bay in range(bays) for a, b in links]
    truss = Truss(nodes, members, {1: "xy", 2: "xy"}, {2 * bays + 1: (0, -1e3)}, 1e7)

    def sag(x):
        return {"sag": -truss.solve(x)[0][..., -2, 1]}

    problem = rbdo.Problem(
        sag,
        design={"area": rbdo.Design([3] * len(members), 1, 10)},
        inputs={"x": rbdo.LogNormal(mean="area", cov=0.1)},
        parameters={"length": truss.lengths, "most": float(sag(np.full(len(members), 3))["sag"])},
        minimize="sum(length * area)",
        subject_to=["probability(sag > most) <= 0.001"],
        vectorized=True,
    )
    result = rbdo.solve(problem, rbdo.Adaptive(max_runs=5000))
    return result.about.seconds, f"{result.runs} runs, {result.status}"
