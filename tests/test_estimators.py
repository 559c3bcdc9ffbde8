import tracemalloc

import numpy as np
import pytest
from helpers import standard
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from scipy.stats import chi2, norm

import rbdo

EXACT = rbdo.PDD(2, 2)
SIMULATED = rbdo.PDD(2, 2, estimator="simulation", samples=400_000)


def estimate(formula, count=2, method=EXACT, seed=0):
    problem = rbdo.Problem(lambda x: {"y": x}, inputs={"x": standard(count)})
    return rbdo.analyze(problem, formula, method=method, seed=seed)[formula]


@settings(max_examples=10)
@given(st.floats(-6, 6), st.integers(1, 12))
def test_a_half_space_is_exact(index, count):
    found = estimate(f"beta(sum(y) > {index * np.sqrt(count)})", count)
    assert found.value == pytest.approx(index, abs=2e-3)
    assert found.gradient["x.mean"] == pytest.approx(np.full(count, -(count**-0.5)), rel=5e-3)
    assert found.gradient["x.std"].sum() == pytest.approx(-index, abs=0.05)


@pytest.mark.parametrize(
    ("condition", "count", "truth"),
    [
        ("abs(y[0]) > 4", 5, 2 * norm.sf(4)),
        ("abs(sum(y)) > 3.5 * sqrt(30)", 30, 2 * norm.sf(3.5)),
        ("any(y > 3.5)", 6, 1 - norm.cdf(3.5) ** 6),
        ("all(y > 2)", 3, norm.sf(2) ** 3),
        ("y[0] > 3 and y[1] > 0 or y[2] < -3", 3, 1 - (1 - norm.sf(3) / 2) * norm.cdf(3)),
        ("sum(y**2) > 30", 4, chi2.sf(30, 4)),
        ("sum(y**2) < 0.01", 2, chi2.cdf(0.01, 2)),
        ("2.9 < y[0] < 2.92", 2, norm.sf(2.9) - norm.sf(2.92)),
        ("min(3.2 - y[0], 50 * (3 - y[1])) < 0", 2, 1 - norm.cdf(3.2) * norm.cdf(3)),
        ("1e6 * y[0] > 3e6 or y[1] > 3", 2, 1 - norm.cdf(3) ** 2),
    ],
)
def test_several_regions_and_systems(condition, count, truth):
    found = estimate(f"probability({condition})", count)
    assert found.value == pytest.approx(truth, rel=0.04)
    assert abs(found.value - truth) <= 2 * found.error + 1e-6 * truth


def test_a_curved_surface():
    truth = integrate.quad(lambda v: norm.pdf(v) * norm.sf(3 - 0.1 * v**2), -10, 10)[0]
    assert estimate("probability(y[0] + 0.1 * y[1]**2 > 3)").value == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("level", [1e-7, 0.05, 0.5, 0.999])
def test_quantiles(level):
    found = estimate(f"quantile(exp(y[0] + y[1]), {level})")
    truth = np.exp(np.sqrt(2) * norm.ppf(level))
    assert found.value == pytest.approx(truth, rel=2e-3)
    assert found.gradient["x.mean"] == pytest.approx([truth, truth], rel=5e-3)


@pytest.mark.parametrize(
    ("formula", "truth", "by_mean", "by_std"),
    [
        ("probability(y[0] > 2)", norm.sf(2), norm.pdf(2), 2 * norm.pdf(2)),
        ("probability(y[0] < 2)", norm.cdf(2), -norm.pdf(2), -2 * norm.pdf(2)),
        ("mean(y[0] + y[0]**2)", 1, 1, 2),
        ("variance((y[0] + 1)**2)", 6, 8, 16),
        ("quantile(y[0], 0.9)", norm.ppf(0.9), 1, norm.ppf(0.9)),
    ],
)
def test_simulation_with_score_functions(formula, truth, by_mean, by_std):
    found = estimate(formula, method=SIMULATED)
    assert abs(found.value - truth) < 2 * found.error < 0.06 * truth
    slopes = found.gradient["x.mean"][0], found.gradient["x.std"][0]
    assert slopes == pytest.approx((by_mean, by_std), rel=0.06)


def test_a_simulation_that_sees_no_failure_does_not_claim_certainty():
    found = estimate("probability(y[0] > 7)", method=SIMULATED)
    assert found.value == 0
    assert found.error == pytest.approx(3 / 400_000)


def test_simulation_memory_does_not_grow_with_the_sample():
    def peak(samples):
        tracemalloc.start()
        estimate("probability(sum(y) > 4)", 4, rbdo.PDD(estimator="simulation", samples=samples))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2_000_000) < 1.2 * peak(200_000)


def test_statistics_of_arrays_are_arrays():
    found = estimate("probability(y > [1, 2])")
    assert found.value == pytest.approx(norm.sf([1, 2]), rel=1e-4)
    assert found.gradient["x.mean"] == pytest.approx(np.diag(norm.pdf([1, 2])), abs=1e-4)
