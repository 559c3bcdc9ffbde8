"""Expected values come from scipy.stats and from closed forms."""

import numpy as np
import pytest
from helpers import central_difference
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import rbdo
from rbdo.problem.inputs_at_design import InputsAtDesign

SIMULATED = rbdo.PDD(2, 1, estimator="simulation", samples=500_000)


def lognormal(mean, std):
    spread = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2))


def beta(mean, std, lower, upper):
    share, width = (mean - lower) / (upper - lower), upper - lower
    total = share * (1 - share) * (width / std) ** 2 - 1
    return stats.beta(share * total, (1 - share) * total, lower, width)


def truncated(mu, sigma, lower, upper):
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


def gumbel(mean, std):
    scale = std * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


FAMILIES = [
    (rbdo.Normal, {"mean": 2, "cov": 0.2}, lambda mean, cov: stats.norm(mean, cov * mean)),
    (rbdo.LogNormal, {"mean": 2, "std": 0.6}, lognormal),
    (rbdo.Gumbel, {"mean": 2, "std": 0.6}, gumbel),
    (
        rbdo.Gamma,
        {"mean": 2, "std": 0.9},
        lambda mean, std: stats.gamma((mean / std) ** 2, 0, std**2 / mean),
    ),
    (
        rbdo.Weibull,
        {"scale": 2, "shape": 1.7},
        lambda scale, shape: stats.weibull_min(shape, 0, scale),
    ),
    (
        rbdo.Uniform,
        {"lower": 1, "upper": 3},
        lambda lower, upper: stats.uniform(lower, upper - lower),
    ),
    (rbdo.Exponential, {"rate": 0.5}, lambda rate: stats.expon(0, 1 / rate)),
    (rbdo.Beta, {"mean": 2, "std": 0.3, "lower": 1, "upper": 4}, beta),
    (rbdo.Beta, {"mean": 2, "std": 1.0, "lower": 1, "upper": 4}, beta),
    (rbdo.TruncatedNormal, {"mu": 2, "sigma": 1, "lower": 1.5, "upper": 3.5}, truncated),
]


def problem_of(distribution, **more):
    return rbdo.Problem(lambda x: {"y": x}, inputs={"x": distribution}, **more)


@pytest.mark.parametrize("method", [rbdo.PDD(1, 2), SIMULATED], ids=["auto", "simulation"])
@pytest.mark.parametrize(("family", "values", "frozen"), FAMILIES)
def test_gradients_by_every_parameter(family, values, frozen, method):
    design = {name: rbdo.Design(value) for name, value in values.items()}
    problem = problem_of(family(**{name: name for name in values}), design=design)
    truths = {
        "mean(y)": lambda law: law.mean(),
        "variance(y)": lambda law: law.var(),
        "probability(y > 2.4)": lambda law: law.sf(2.4),
    }
    found = rbdo.analyze(problem, list(truths), method=method)
    tolerance = 0.04 if method is SIMULATED else 1e-5
    for formula, truth in truths.items():
        slopes = [
            central_difference(lambda x, n=name, f=truth: f(frozen(**{**values, n: x})), value)
            for name, value in values.items()
        ]
        assert found[formula].value == pytest.approx(truth(frozen(**values)), rel=tolerance)
        ours = [found[formula].gradient[name] for name in values]
        assert ours == pytest.approx(slopes, abs=tolerance * np.abs(slopes).max())


EVERY = [
    *(family(**values) for family, values, _ in FAMILIES),
    rbdo.Weibull(mean=3, cov=0.3),
    rbdo.Uniform(mean=3, std=0.5),
    rbdo.TruncatedNormal(mu=0, sigma=2, lower=1),
    stats.rayleigh(1, 2),
    stats.triang(0.3),
    stats.t(12),
    stats.vonmises(4),
    stats.foldnorm(1),
    stats.Normal(mu=1, sigma=2),
]


@pytest.mark.parametrize("method", [rbdo.PDD(1, 2), SIMULATED], ids=["auto", "simulation"])
@pytest.mark.parametrize("distribution", EVERY, ids=lambda d: type(d).__name__)
def test_the_mean_and_the_std_each_move_alone(distribution, method):
    found = rbdo.analyze(problem_of(distribution), ["mean(y)", "std(y)"], method=method)
    slopes = [[e.gradient["x.mean"], e.gradient["x.std"]] for e in found.values()]
    np.testing.assert_allclose(slopes, np.eye(2), atol=0.04 if method is SIMULATED else 2e-3)


@given(
    st.sampled_from([rbdo.Gumbel, rbdo.Gamma, rbdo.Weibull, rbdo.Uniform]),
    st.floats(-6, 9),
    st.floats(0.01, 1),
)
def test_parameters_describe_the_variable_itself(family, exponent, cov):
    mean = 10**exponent
    found = rbdo.analyze(
        problem_of(family(mean=mean, cov=cov)), ["mean(y)", "std(y)"], method=rbdo.PDD(1, 3)
    )
    assert [e.value / mean for e in found.values()] == pytest.approx([1, cov], rel=1e-6)


@pytest.mark.parametrize("distribution", EVERY, ids=lambda d: type(d).__name__)
def test_ranks_go_there_and_back(distribution):
    margins = InputsAtDesign(problem_of(distribution).space, np.empty(0)).margins
    ranks = np.linspace(-3, 3, 7)[:, None]
    np.testing.assert_allclose(margins.to_normal(margins.from_normal(ranks)), ranks, atol=1e-6)


@pytest.mark.parametrize("method", [rbdo.PDD(2, 1), SIMULATED], ids=["auto", "simulation"])
@pytest.mark.parametrize("family", [rbdo.Normal, rbdo.LogNormal, rbdo.Uniform, rbdo.Gamma])
def test_correlation_is_pearsons_and_stays_so_as_the_design_moves(family, method):
    problem = rbdo.Problem(
        lambda a, b: {"y": a + b},
        design={"s": rbdo.Design(0.5, 0.1, 1)},
        inputs={"a": family(mean=1, std="s"), "b": rbdo.LogNormal(mean=2, std=0.8)},
        correlation={("a", "b"): -0.6},
    )
    found = rbdo.analyze(problem, "variance(y)", method=method)["variance(y)"]
    ours = [found.value, *(found.gradient[name] for name in ("s", "b.std", "a.mean", "b.mean"))]
    assert ours == pytest.approx(
        [0.41, 0.04, 1.0, 0, 0], abs=0.025 if method is SIMULATED else 1e-4
    )


def test_one_number_correlates_a_whole_array():
    problem = rbdo.Problem(
        lambda x: {"y": x.sum()},
        inputs={"x": rbdo.Normal(mean=0, std=1, size=6)},
        correlation={("x", "x"): 0.5},
    )
    found = rbdo.analyze(problem, "probability(y > 9)", method=rbdo.RDD(1, 3))
    assert found["probability(y > 9)"].value == pytest.approx(special.ndtr(-9 / 21**0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("correlation", "hint"),
    [
        ({("x[0]", "x[1]"): -0.8}, "cannot attain"),
        ({("x", "x"): -0.45, ("x[0]", "x[1]"): 0.9}, "twice"),
        ({("x[0]", "x[1]"): 0.9, ("x[1]", "x[2]"): 0.9}, "contradict"),
        ({("x[0]", "z"): 0.1}, "not a random input"),
        ({("x[0]", "x[1]"): 1.1}, "between -1 and 1"),
    ],
)
def test_impossible_correlations_are_refused(correlation, hint):
    with pytest.raises(rbdo.ProblemError, match=hint):
        problem_of(rbdo.LogNormal(mean=1, cov=1, size=3), correlation=correlation)


@pytest.mark.parametrize("distribution", [stats.cauchy(), stats.t(5), stats.pareto(4)])
def test_a_basis_needs_moments(distribution):
    with pytest.raises(rbdo.ProblemError, match="moments up to order 7"):
        rbdo.analyze(problem_of(distribution), "mean(y)", method=rbdo.PDD())
