import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.estimators.cubature import tail_shares

STANDARD = rbdo.Normal(mean=0, std=1)


def of_a_normal(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


def mean_excess(threshold):
    """Of a standard normal."""
    return stats.norm.pdf(threshold) - threshold * stats.norm.sf(threshold)


def estimate(problem, text, **options):
    return rbdo.analyze(problem, text, **options)[text]


@given(
    st.lists(st.tuples(st.integers(-3, 3), st.floats(0.01, 1)), min_size=1, max_size=9),
    st.floats(0.01, 1),
)
def test_the_weighted_tail_mean_is_the_least_of_rockafellar_and_uryasev(pairs, share):
    values, weights = np.array(pairs).T
    weights /= weights.sum()
    least = min(q + weights @ np.maximum(values - q, 0) / share for q in values)
    assert tail_shares(values, weights, share) @ values == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize(("level", "size"), [(0.5, 1), (0.5, 6), (0.99, 3), (0.9999, 6)])
def test_value_and_gradient_of_a_lognormal(level, size):
    problem = rbdo.Problem(
        inputs={"x": rbdo.Normal(mean="m", std=0.2, size=size)},
        design={"m": rbdo.Design(0.1, -1, 1), "k": rbdo.Design(2, 1, 3)},
        responses={"y": "k * exp(sum(x))"},
    )
    found = estimate(problem, f"cvar(y, {level})")

    def exact(std):
        s = std * np.sqrt(size)
        return 2 * np.exp(0.1 * size + s**2 / 2) * stats.norm.sf(stats.norm.ppf(level) - s)

    value, by_std = np.array([exact(0.2), (exact(0.2001) - exact(0.1999)) / 2e-4]) / (1 - level)
    assert found.trusted
    assert found.value == pytest.approx(value, rel=0.003)
    assert found.gradient["k"] == pytest.approx(value / 2, rel=0.01)
    assert found.gradient["m"] == pytest.approx(value * size, rel=0.01)
    assert np.sum(found.gradient["x.std"]) == pytest.approx(by_std, rel=0.02)


def linear(**options):
    return rbdo.Problem(
        lambda a, b, k: {"y": k * a + b},
        inputs={"a": rbdo.Normal(mean="m", std=1), "b": STANDARD},
        design={"m": rbdo.Design(1, 0, 2), "k": rbdo.Design(2, 1, 3)},
        vectorized=True,
        **options,
    )


@pytest.mark.parametrize(
    "method",
    [
        rbdo.Adaptive(),
        rbdo.PDD(),
        rbdo.PDD(estimator="simulation", samples=100_000),
        rbdo.PDD(estimator="saddlepoint"),
        rbdo.RDD(),
        rbdo.HDMR(),
        rbdo.MonteCarlo(20_000),
        rbdo.MonteCarlo(10_000, "differences"),
    ],
    ids=repr,
)
def test_each_method_that_takes_it(method):
    found, factor = estimate(linear(), "cvar(y, 0.95)", method=method), of_a_normal(0.95)
    assert found.value == pytest.approx(2 + np.sqrt(5) * factor, abs=found.error + 0.01)
    assert found.gradient["m"] == pytest.approx(2, rel=0.1)
    assert found.gradient["k"] == pytest.approx(1 + 2 / np.sqrt(5) * factor, rel=0.04)


@pytest.mark.parametrize("method", [rbdo.FORM(), rbdo.SORM(), rbdo.MPPDecomposition()], ids=repr)
def test_methods_at_one_point_refuse_it(method):
    with pytest.raises(rbdo.ProblemError, match="Use the adaptive method"):
        estimate(linear(), "cvar(y, 0.95)", method=method)


def test_a_sample_must_reach_the_tail():
    with pytest.raises(rbdo.ProblemError, match="at least 500,000"):
        estimate(linear(), "cvar(y, 0.9999)", method=rbdo.MonteCarlo(10_000))


@pytest.mark.parametrize("level", ["0", "1", "99", "m"])
def test_a_bad_level_is_named(level):
    with pytest.raises(rbdo.ProblemError, match="level of cvar"):
        estimate(linear(), f"cvar(y, {level})")


@pytest.mark.parametrize("method", [rbdo.Adaptive(), rbdo.MonteCarlo(30_000)], ids=repr)
def test_a_rare_loss_on_top_of_a_cost_that_the_design_moves(method):
    problem = rbdo.Problem(
        lambda x, d: {"y": 0.1 * d + np.maximum(x - d, 0)},
        inputs={"x": STANDARD},
        design={"d": rbdo.Design(2.5, 1, 4)},
        vectorized=True,
    )
    found = estimate(problem, "cvar(y, 0.99)", method=method)
    assert found.value == pytest.approx(0.25 + mean_excess(2.5) / 0.01, abs=1.5 * found.error)
    assert found.gradient["d"] == pytest.approx(0.1 - stats.norm.sf(2.5) / 0.01, rel=0.2)


def test_each_element_of_an_array_has_its_own_tail():
    problem = rbdo.Problem(
        lambda a, b: {"y": np.array([a, -2 * a, a + b])}, inputs={"a": STANDARD, "b": STANDARD}
    )
    found = estimate(problem, "cvar(y, 0.999)")
    assert found.trusted
    assert found.value == pytest.approx(of_a_normal(0.999) * np.sqrt([1, 4, 2]), rel=0.002)


def test_probes_find_a_loss_far_out_that_matters_at_a_high_level():
    problem = rbdo.Problem(
        lambda a, b: {"y": max(a, 500 * (b - 4.6))}, inputs={"a": STANDARD, "b": STANDARD}
    )
    found = estimate(problem, "cvar(y, 0.9999)", method=rbdo.Adaptive(max_runs=100))
    exact = of_a_normal(0.9999) + 500 * mean_excess(4.6 + 3.72 / 500) / 1e-4
    assert not found.trusted or found.value == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(("sign", "exists"), [(1, False), (-1, True)])
def test_only_the_upper_tail_needs_a_mean(sign, exists):
    problem = rbdo.Problem(lambda x: {"y": sign / x}, inputs={"x": rbdo.Uniform(lower=0, upper=1)})
    found = estimate(problem, "cvar(y, 0.9)")
    assert found.trusted == exists
    assert not exists or found.value == pytest.approx(np.log(0.9) / 0.1, rel=0.005)


def test_a_loss_that_no_run_has_seen_is_not_trusted():
    problem = rbdo.Problem(lambda x: {"y": max(x - 9, 0)}, inputs={"x": STANDARD})
    assert not estimate(problem, "cvar(y, 0.99)").trusted


@pytest.mark.parametrize("method", [rbdo.Adaptive(), rbdo.PDD()], ids=repr)
def test_a_limit_on_it(method):
    result = rbdo.solve(linear(maximize="m", subject_to=["cvar(y, 0.99) <= 5"]), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(5 - np.sqrt(2) * of_a_normal(0.99), abs=0.03)


def test_as_an_objective_it_balances_two_risks():
    problem = rbdo.Problem(
        lambda a, b, w: {"loss": w * a + (1 - w) * 2 * b},
        inputs={"a": STANDARD, "b": STANDARD},
        design={"w": rbdo.Design(0.2, 0, 1)},
        minimize="cvar(loss, 0.95)",
    )
    result = rbdo.solve(problem)
    assert result.status == "optimal"
    assert result.design["w"] == pytest.approx(0.8, abs=0.02)
    assert result.objective == pytest.approx(np.sqrt(0.8) * of_a_normal(0.95), rel=0.005)
