from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    Counted,
    central_difference,
    margin_problem,
    sobol_normals,
    standard,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.stats import norm

import rbdo
from rbdo.surrogate.kriging import Kernel, Kriging
from rbdo.surrogate.trend import grow

FAILS = "probability(g < 0)"


def analysis(margin, count, formula=FAILS, **options):
    model = Counted(lambda x: {"g": margin(x)})
    found = rbdo.analyze(rbdo.Problem(model, inputs={"x": standard(count)}), formula, **options)
    assert found.runs == model.calls
    return found


@pytest.mark.parametrize("smooth", [True, False])
def test_the_likelihoods_gradient_and_the_leave_one_out_errors(smooth):
    t = np.random.default_rng(0).normal(size=(25, 3))
    basis, y = (
        np.column_stack([np.ones(25), t]),
        np.column_stack([np.sin(t.sum(axis=1)), t[:, 0] ** 2]),
    )

    kernel = Kernel(smooth, np.ones(3), 1.0, np.ones((3, 1)))

    def fitted(logs, rows=slice(None)):
        return Kriging(kernel.with_parameters(logs), t[rows], basis[rows], y[rows])

    logs = np.array([0.2, 0.5, -0.1, -6, 0.3, -0.4, 0.2])
    slopes = [
        central_difference(lambda h, e=e: fitted(logs + h * e).deviance, 0) for e in np.eye(7)
    ]
    assert fitted(logs).deviance_slopes() == pytest.approx(slopes, rel=1e-5)
    left_out = y[0] - fitted(logs, slice(1, None)).mean(t[:1], basis[:1], np.arange(2))[0]
    assert fitted(logs).loo_residuals()[0] == pytest.approx(left_out)


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3), min_size=1, max_size=3))
def test_a_sparse_polynomial_is_recovered(terms):
    t = np.random.default_rng(0).normal(size=(70, 6))
    y = sum(t[:, term].prod(axis=1) for term in terms)
    assert np.abs(grow(t, y).loo_residuals).max() < 1e-6


@pytest.mark.parametrize(
    ("margin", "count", "truth"),
    [
        (
            lambda x: 3 + np.sin(2 * x[0]) - x[1],
            2,
            integrate.quad(lambda v: norm.pdf(v) * norm.sf(3 + np.sin(2 * v)), -9, 9)[0],
        ),
        (
            lambda x: min(3 - x[0], 20 * (3.2 + (x[1] + x[2]) / 2**0.5)),
            3,
            1 - norm.cdf(3) * norm.cdf(3.2),
        ),
        (lambda x: 3 - np.abs(x).max(), 2, 1 - (1 - 2 * norm.sf(3)) ** 2),
        (lambda x: np.tanh(norm.isf(1e-9) - x.sum() / 2), 4, 1e-9),
        (lambda x: 6 - np.linalg.norm(x), 12, stats.chi2.sf(36, 12)),
        (lambda x: 1 / (1000 + x.sum()) - 1 / 1030, 100, norm.sf(3)),
    ],
    ids=["wavy", "hidden mode", "four regions", "one in a billion", "sphere", "hundred inputs"],
)
def test_probabilities_are_right_within_the_budget(margin, count, truth):
    found = analysis(margin, count)
    assert found[FAILS].trusted
    assert found[FAILS].value == pytest.approx(truth, rel=0.05)
    assert found.runs <= 300 + 50 * count


@pytest.mark.parametrize(
    ("response", "formula", "truth"),
    [
        (lambda x: x.prod(), "variance(g)", 1),
        (lambda x: np.sin(x[0]) * x[1] + np.exp(x[2] / 2), "mean(g)", np.exp(1 / 8)),
        (lambda x: abs(x[0]) + x[1], "variance(g)", 2 - 2 / np.pi),
        (lambda x: np.sinh(x.sum() / 3), "quantile(g, 0.999)", np.sinh(norm.ppf(0.999) / 3**0.5)),
    ],
)
def test_moments_and_quantiles_are_checked_too(response, formula, truth):
    found = analysis(response, 3, formula)[formula]
    assert found.trusted
    assert found.value == pytest.approx(truth, rel=0.03)


def test_gradients_by_direct_and_distribution_variables():
    problem = rbdo.Problem(
        lambda x, w: {"g": np.sinh(w * x - 3)},
        design={"w": rbdo.Design(2, 1, 3), "d": rbdo.Design(4, 1, 8)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
    )
    gradient = rbdo.analyze(problem, "beta(g < 0)")["beta(g < 0)"].gradient
    assert [gradient[name] for name in ("w", "d", "x.std")] == pytest.approx(
        [0.75, 1, -2.5], rel=0.03
    )


def test_an_impossible_failure_is_bounded():
    problem = rbdo.Problem(
        lambda x: {"g": 2 - np.sin(x)}, inputs={"x": rbdo.Uniform(lower=0, upper=1)}
    )
    found = rbdo.analyze(problem, FAILS)[FAILS]
    assert found.trusted
    assert found.value + found.error < 1e-10


@pytest.mark.parametrize("budget", [1, 4, 15])
def test_a_small_budget_is_kept_and_owned_up_to(budget):
    found = analysis(
        lambda x: 3 + np.sin(3 * x[0]) - x[1], 2, method=rbdo.Adaptive(max_runs=budget)
    )
    assert (found[FAILS].trusted, found.status) == (False, "unconfirmed")
    assert found.runs <= budget
    assert "max_runs" in found.warnings[0]


def rough(x):
    return {"g": x + 3 * np.sin(1e4 * x)}


def test_a_rough_model_is_not_trusted():
    problem, method = replace(margin_problem(), model=rough), rbdo.Adaptive(max_runs=50)
    assert not rbdo.analyze(problem, FAILS, method=method)[FAILS].trusted
    result = rbdo.solve(problem, method)
    assert result.status in ("unconfirmed", "stopped")
    assert "smoother" in result.message


@pytest.mark.parametrize("stated", ["formula", "vectorized"])
def test_a_cheap_model_is_sampled_itself(stated):
    def margin(x):
        return {"g": 3 + np.sin(40 * x[:, 0]) * np.cos(31 * x[:, 1]) - x[:, 2]}

    problem = rbdo.Problem(margin, inputs={"x": standard(3)}, vectorized=True)
    if stated == "formula":
        problem = replace(
            problem, model=None, responses={"g": "3 + sin(40 * x[0]) * cos(31 * x[1]) - x[2]"}
        )
    found = rbdo.analyze(problem, FAILS, method=rbdo.Adaptive(cheap=stated == "vectorized"))[FAILS]
    assert found.trusted
    assert found.value == pytest.approx((margin(sobol_normals(3, 22))["g"] < 0).mean(), rel=0.05)


def test_a_robust_design():
    """The variance of sin(x) is least where its mean is at a crest."""
    problem = rbdo.Problem(
        lambda x: {"y": np.sin(x)},
        design={"d": rbdo.Design(0.7, 0.2, 3)},
        inputs={"x": rbdo.Normal(mean="d", std=0.2)},
        minimize="std(y)",
    )
    result = rbdo.solve(problem)
    assert (result.status, result.design["d"]) == ("optimal", pytest.approx(np.pi / 2, abs=0.02))
    assert result.objective == pytest.approx((1 - np.exp(-0.04)) / 2**0.5, rel=0.03)


def test_a_feasible_region_away_from_the_start_is_found():
    problem = rbdo.Problem(
        lambda x: {"g": x * np.sin(x) - 4},
        design={"d": rbdo.Design(2, 0, 10)},
        inputs={"x": rbdo.Normal(mean="d", std=0.1)},
        minimize="d",
        subject_to=[f"{FAILS} <= 0.01"],
    )
    result = rbdo.solve(problem)
    assert (result.status, result.design["d"]) == (
        "optimal",
        pytest.approx(6.90141 + 0.1 * norm.isf(0.01), abs=0.005),
    )
