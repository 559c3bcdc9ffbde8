import warnings

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted, standard
from openmdao.utils.assert_utils import assert_check_partials
from scipy import integrate
from scipy.stats import norm

import rbdo
from rbdo.components import StatisticsComp

EVERY_METHOD = [
    rbdo.PDD(),
    rbdo.PDD(basis="gaussian"),
    rbdo.PDD(estimator="saddlepoint"),
    rbdo.PDD(estimator="saddlepoint", reduction=(2, 6)),
    rbdo.RDD(estimator="simulation"),
    rbdo.HDMR(),
    rbdo.HDMR(enhanced=False),
    rbdo.FORM(),
    rbdo.SORM("hohenbichler"),
    rbdo.MPPDecomposition(),
    rbdo.MonteCarlo(300_000),
    rbdo.MonteCarlo(300_000, "differences"),
]


def mixed_problem():
    """With w = 2 and d = 4 the margin is normal, with mean 4 and standard deviation sqrt(5)."""
    return rbdo.Problem(
        lambda a, b, w: {"g": w * a - b},
        design={"d": rbdo.Design(4, 1, 8), "w": rbdo.Design(2, 1.5, 2)},
        inputs={"a": rbdo.Normal(mean="d", std=1), "b": rbdo.Normal(mean=4, std=1)},
        minimize="d + 0.1 * w",
        subject_to=["probability(g < 0) <= 0.02"],
        vectorized=True,
    )


@pytest.mark.parametrize("method", EVERY_METHOD, ids=repr)
def test_analyze(method):
    found = rbdo.analyze(
        mixed_problem(), ["beta(g < 0)", "std(g)", "quantile(g, 0.1)"], method=method
    )
    index, std, quantile = found.values()
    root = np.sqrt(5)
    assert [index.value, std.value] == pytest.approx([4 / root, root], rel=0.01)
    assert quantile.value == pytest.approx(4 + root * norm.ppf(0.1), abs=0.02)
    assert [index.gradient["d"], index.gradient["w"]] == pytest.approx(
        [2 / root, 2.4 / root], rel=0.05
    )
    assert [std.gradient["w"], quantile.gradient["d"]] == pytest.approx([2 / root, 2], rel=0.05)


@pytest.mark.parametrize("method", EVERY_METHOD, ids=repr)
def test_statistics_comp(method):
    top = om.Problem(reports=False)
    statistics = {"pf": "probability(g < 0)", "var": "variance(g)"}
    top.model.add_subsystem(
        "part", StatisticsComp(problem=mixed_problem(), statistics=statistics, method=method)
    )
    top.setup()
    top.run_model()
    assert top["part.pf"] == pytest.approx(norm.sf(4 / np.sqrt(5)), rel=0.03)
    assert_check_partials(
        top.check_partials(form="central", step=1e-4, out_stream=None), 1e-5, 1e-4
    )


@pytest.mark.parametrize("method", EVERY_METHOD, ids=repr)
def test_solve(method):
    result = rbdo.solve(mixed_problem(), method)
    assert result.status == "optimal"
    assert result.design == pytest.approx(
        {"d": 2 + norm.isf(0.02) * np.sqrt(5) / 2, "w": 2}, rel=0.005
    )


def parabola(scale=1.0, bend=0.1, side=1):
    return rbdo.Problem(
        lambda x: {
            "g": side * scale * (3 - (x[0] + x[1]) / 2**0.5 + bend * (x[0] - x[1]) ** 2 / 2)
        },
        inputs={"x": standard(2)},
    )


def probability(problem, method):
    return rbdo.analyze(problem, "probability(g < 0)", method=method)["probability(g < 0)"].value


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_the_search_ignores_the_scale(scale):
    assert probability(parabola(scale), rbdo.FORM()) == pytest.approx(norm.sf(3), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "index"),
    [
        (lambda x: {"g": 3 - x[0] * x[1]}, 6**0.5),
        (lambda x: {"g": np.exp(10) - np.exp(3 * x[0] + 4 * x[1])}, 2),
        (lambda x: {"g": np.exp(-3 * x[0] - 4 * x[1]) - np.exp(-15)}, 3),
    ],
)
def test_the_search_on_flat_and_steep_margins(model, index):
    problem = rbdo.Problem(model, inputs={"x": standard(2)})
    assert probability(problem, rbdo.FORM()) == pytest.approx(norm.sf(index), rel=0.01)


def test_second_order_formulas():
    truth = integrate.quad(lambda v: norm.pdf(v) * norm.sf(3 + 0.02 * v**2), -9, 9)[0]
    assert probability(parabola(), rbdo.SORM()) == pytest.approx(norm.sf(3) / 1.6**0.5, rel=1e-3)
    assert probability(parabola(side=-1), rbdo.SORM()) == pytest.approx(
        1 - norm.sf(3) / 1.6**0.5, abs=1e-6
    )
    for method in (rbdo.SORM("hohenbichler"), rbdo.SORM("cai-elishakoff"), rbdo.MPPDecomposition()):
        assert probability(parabola(bend=0.02), method) == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize("method", [rbdo.FORM(), rbdo.PDD(estimator="saddlepoint")])
def test_methods_for_one_margin_refuse_a_system(method):
    with pytest.raises(rbdo.ProblemError, match="system"):
        rbdo.analyze(parabola(), "probability(g < 0 or x[0] > 3)", method=method)


@pytest.mark.parametrize(
    "method",
    [rbdo.HDMR(), rbdo.HDMR(enhanced=False), rbdo.HDMR(reference={"x": 0.7}), rbdo.MonteCarlo(50)],
)
def test_planned_runs_are_spent(method):
    model = Counted(lambda x: {"y": x.sum()})
    problem = rbdo.Problem(model, inputs={"x": standard(4)})
    assert (
        rbdo.analyze(problem, "mean(y)", method=method).runs
        == model.calls
        == method.planned_runs(problem)
    )


def ishigami(**more):
    return rbdo.Problem(
        lambda a, b, c: {"y": np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2},
        inputs=dict.fromkeys("abc", rbdo.Uniform(lower=-np.pi, upper=np.pi)),
        vectorized=True,
        **more,
    )


def test_sobol_indices_of_ishigamis_function():
    found = rbdo.analyze(ishigami(), "mean(y)", method=rbdo.PDD(2, 14))
    indices = found.sobol("y")
    alone, second, shared = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    whole = alone + second + shared
    assert list(indices.first.values()) == pytest.approx(
        [alone / whole, second / whole, 0], abs=1e-5
    )
    assert indices.second["a", "c"] == pytest.approx(shared / whole, abs=1e-5)
    assert indices.total["a"] == pytest.approx((alone + shared) / whole, abs=1e-5)
    assert found.sobol("y + 0 * a**2").total == pytest.approx(indices.total, abs=0.02)


def test_sobol_indices_are_refused_for_correlated_inputs():
    found = rbdo.analyze(ishigami(correlation={("a", "b"): 0.3}), "mean(y)", method=rbdo.PDD())
    with pytest.raises(rbdo.ProblemError, match="correlated"):
        found.sobol("y")


def test_a_distribution_curve_with_its_sensitivities():
    curve = rbdo.analyze(mixed_problem(), "mean(g)", method=rbdo.RDD()).curve("g", [0, 4, 7])
    law = norm(4, np.sqrt(5))
    assert curve.probability == pytest.approx(law.cdf(curve.at), rel=1e-4)
    assert curve.density == pytest.approx(law.pdf(curve.at), rel=1e-4)
    assert curve.gradient["d"] == pytest.approx(-2 * law.pdf(curve.at), rel=1e-4)


@pytest.mark.parametrize("area", [0.3, 9.0])
def test_an_index_beyond_the_search_has_its_own_gradient(area):
    problem = rbdo.Problem(
        lambda load, area: {"stress": load / area},
        design={"area": rbdo.Design(area)},
        inputs={"load": rbdo.Normal(mean=2, std=0.1)},
    )
    found = rbdo.analyze(problem, "beta(stress > 1)", method=rbdo.FORM())["beta(stress > 1)"]
    assert (found.value, found.gradient["area"]) == pytest.approx((10 * area - 20, 10), rel=1e-3)


def test_the_index_of_a_response_with_no_scatter_is_finite_and_points_the_way():
    problem = rbdo.Problem(
        lambda load, gap: {"clearance": gap},
        design={"gap": rbdo.Design(1, 0, 5)},
        inputs={"load": rbdo.Normal(mean=2, std=0.1)},
    )
    found = rbdo.analyze(problem, "beta(clearance < 2)", method=rbdo.FORM())
    index = found["beta(clearance < 2)"]
    assert index.value < -8 and 1 - index.value / index.gradient["gap"] == pytest.approx(2)
    assert "no scatter" in found.warnings[0]


def test_a_limit_on_a_response_with_no_scatter_is_reached_with_no_runtime_warning():
    problem = rbdo.Problem(
        lambda load, gap: {"clearance": gap},
        design={"gap": rbdo.Design(2.1, 0, 5)},
        inputs={"load": rbdo.Normal(mean=2, std=0.1)},
        minimize="gap",
        subject_to=["probability(clearance < 2) <= 0.001"],
    )
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert rbdo.solve(problem, "form").design["gap"] == pytest.approx(2, abs=0.01)
