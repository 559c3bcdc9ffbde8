import numpy as np
import pytest
from helpers import central_difference, standard
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import rbdo
from rbdo.estimators import saddlepoint

INF = np.inf


@pytest.mark.parametrize(
    ("third", "fourth", "expected"),
    [
        (3, 4, (-0.5, INF)),
        (-3, 4, (-INF, 0.5)),
        (2, 2, (-INF, INF)),
        (1, 2, (-INF, INF)),
        (2, 0, (-0.5, INF)),
        (0, 0, (-INF, INF)),
        (-2, 0, (-INF, 0.5)),
        (1, -4, (-0.5, 1)),
    ],
    ids=[f"case {k}" for k in range(1, 9)],
)
def test_the_intervals_of_table_one(third, fourth, expected):
    assert saddlepoint.interval(1.0, third, fourth) == pytest.approx(expected)


@pytest.mark.parametrize("threshold", [-2.0, -1e-5, 0.0, 2e-3, 3.0])
def test_slopes_match_differences_also_at_the_mean(threshold):
    cumulants = np.array([0.0, 2.0, 0.7, 0.9])
    expected = [
        central_difference(
            lambda h, e=unit: saddlepoint.tail(cumulants + h * e, threshold).below, 0
        )
        for unit in np.eye(4)
    ]
    assert saddlepoint.tail(cumulants, threshold).slopes == pytest.approx(expected, abs=1e-5)


def test_the_limit_at_the_mean():
    found = saddlepoint.tail(np.array([5.0, 4.0, 2.4, 3.0]), 5.0)
    assert found.below == pytest.approx(0.5 + 2.4 / 8 / (6 * np.sqrt(2 * np.pi)), abs=1e-6)


def test_a_gamma_curve_with_its_density_and_quantile():
    problem = rbdo.Problem(
        lambda x: {"y": x.sum()}, inputs={"x": rbdo.Exponential(rate=1, size=60)}
    )
    found = rbdo.analyze(
        problem, "quantile(y, 0.99)", method=rbdo.PDD(1, 1, estimator="saddlepoint")
    )
    curve, law = found.curve("y", [50, 60, 75]), stats.gamma(60)
    assert found["quantile(y, 0.99)"].value == pytest.approx(law.ppf(0.99), rel=1e-3)
    assert curve.probability == pytest.approx(law.cdf(curve.at), abs=1e-3)
    assert curve.density == pytest.approx(law.pdf(curve.at), rel=0.02)
    assert curve.gradient["x.mean"][:, 0] == pytest.approx(-law.pdf(curve.at), rel=0.02)


def test_it_says_so_where_no_saddlepoint_exists_and_auto_goes_on():
    problem = rbdo.Problem(lambda x: {"y": x}, inputs={"x": rbdo.Uniform(lower=0, upper=1)})
    with pytest.raises(rbdo.ProblemError, match="No saddlepoint"):
        rbdo.analyze(problem, "probability(y > 0.99)", method=rbdo.PDD(estimator="saddlepoint"))
    found = rbdo.analyze(problem, "probability(y > 0.99)", method=rbdo.PDD())
    assert found["probability(y > 0.99)"].value == pytest.approx(0.01)


@given(st.integers(0, 1000))
def test_exact_moments_of_a_bivariate_polynomial_match_full_quadrature(seed):
    rng = np.random.default_rng(seed)
    linear, pairs = (
        rng.normal(size=8),
        np.triu(rng.normal(size=(8, 8)), 2) * (np.arange(8) // 2 != np.arange(8)[:, None] // 2),
    )

    def response(x):
        terms = np.stack([x, x**2], axis=-1).reshape(len(x), 8)
        return {"y": terms @ linear + ((terms @ pairs) * terms).sum(axis=1)}

    def moment(order, shape):
        rules = [special.roots_genlaguerre(5, a - 1) for a in (shape, 3, 3, 3)]
        nodes, weights = (
            np.stack(np.meshgrid(*part), -1).reshape(-1, 4) for part in zip(*rules, strict=True)
        )
        return np.average(response(nodes)["y"] ** order, weights=weights.prod(axis=1))

    problem = rbdo.Problem(
        response,
        design={"a": rbdo.Design(2.0)},
        inputs={"x": rbdo.Gamma(mean="[a, 3, 3, 3]", std="sqrt([a, 3, 3, 3])")},
        vectorized=True,
    )
    found = rbdo.analyze(problem, ["moment(y, 3)", "moment(y, 4)"], method=rbdo.PDD(2, 2))
    for order, estimate in zip((3, 4), found.values(), strict=True):
        assert estimate.value == pytest.approx(moment(order, 2.0), rel=1e-7)
        slope = central_difference(lambda a, r=order: moment(r, a), 2.0)
        assert estimate.gradient["a"] == pytest.approx(slope, rel=1e-5)


def test_a_hundred_inputs_with_exact_cumulants():
    problem = rbdo.Problem(
        lambda x: {"g": 1 / (1000 + x.sum(axis=1)) - 1 / 1030},
        inputs={"x": standard(100)},
        vectorized=True,
    )
    found = rbdo.analyze(problem, "probability(g < 0)", method=rbdo.PDD(estimator="saddlepoint"))
    (estimate,), bell = found.values(), stats.norm.pdf(3)
    ours = [estimate.value, estimate.gradient["x.mean"].sum(), estimate.gradient["x.std"].sum()]
    assert ours == pytest.approx([stats.norm.sf(3), 10 * bell, 3 * bell], rel=0.01)
