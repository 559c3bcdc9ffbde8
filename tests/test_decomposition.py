from math import comb, factorial

import numpy as np
import pytest
from helpers import Counted, standard
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import rbdo
from rbdo.decomposition.basis import Basis
from rbdo.problem.inputs_at_design import InputsAtDesign


def basis_of(distribution, order):
    space = rbdo.Problem(lambda x: {"y": x}, inputs={"x": distribution}).space
    return Basis(InputsAtDesign(space, space.design.start).margins, order)


@pytest.mark.parametrize(
    ("distribution", "classical"),
    [
        (standard(), special.roots_hermitenorm),
        (rbdo.Uniform(lower=-1, upper=1), special.roots_legendre),
        (rbdo.Exponential(rate=1), special.roots_laguerre),
    ],
)
def test_gauss_rules_are_the_classical_ones(distribution, classical):
    nodes, weights = basis_of(distribution, 8).gauss
    expected, masses = classical(9)
    np.testing.assert_allclose(nodes[0], expected, atol=1e-9)
    np.testing.assert_allclose(weights[0], masses / masses.sum(), rtol=1e-8)


@given(st.floats(-12, 12), st.floats(1e-4, 0.5))
def test_a_lognormal_rule_is_exact_whatever_the_units(exponent, cov):
    mean = 10**exponent
    nodes, weights = basis_of(rbdo.LogNormal(mean=mean, cov=cov), 8).gauss
    for power in (1, 2, 9, 17):
        exact = (1 + cov**2) ** (power * (power - 1) / 2)
        assert weights[0] @ (nodes[0] / mean) ** power == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("variates", [1, 2, 3, 4, 9])
@pytest.mark.parametrize(
    ("method", "nodes"),
    [(lambda s: rbdo.PDD(s, 3), 4), (lambda s: rbdo.PDD(s, 2), 2), (lambda s: rbdo.RDD(s, 5), 4)],
)
def test_runs_are_the_papers_and_all_responses_share_them(variates, method, nodes):
    model = Counted(lambda x: {"y": x.sum(), "z": x.prod()})
    problem = rbdo.Problem(model, inputs={"x": rbdo.Normal(mean=1, std=0.3, size=4)})
    found = rbdo.analyze(problem, ["mean(y)", "std(z)"], method=method(variates))
    expected = sum(comb(4, k) * nodes**k for k in range(min(variates, 4) + 1))
    assert found.runs == model.calls == method(variates).planned_runs(problem) == expected


@given(st.integers(1, 4), st.lists(st.floats(0.5, 2), min_size=4, max_size=4))
def test_a_product_of_s_inputs_is_exact_with_s_variates(size, means):
    means, std = np.array(means), 0.4
    problem = rbdo.Problem(
        lambda x: {"y": x[:size].prod()}, inputs={"x": rbdo.LogNormal(mean=means, std=std)}
    )
    found = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(size, 1))["variance(y)"]
    squares = (means**2 + std**2)[:size]
    assert found.value == pytest.approx(squares.prod() - (means[:size] ** 2).prod())
    by_mean = 2 * squares.prod() * means[0] / squares[0] - 2 * (means[:size] ** 2).prod() / means[0]
    assert found.gradient["x.mean"][0] == pytest.approx(by_mean, abs=1e-8)
    assert found.gradient["x.std"][0] == pytest.approx(2 * std * squares.prod() / squares[0])


def test_a_trivariate_stand_in_reproduces_its_polynomial():
    problem = rbdo.Problem(
        lambda x: {"y": x[0] * x[2] ** 2 * x[3] + x[1]}, inputs={"x": standard(5)}
    )
    found = rbdo.analyze(
        problem, "mean(abs(y - x[0] * x[2]**2 * x[3] - x[1]))", method=rbdo.PDD(3, 2)
    )
    assert next(iter(found.values())).value < 1e-10


def test_convergence_in_order():
    problem = rbdo.Problem(lambda x: {"y": np.exp(x / 2)}, inputs={"x": standard()})
    for order in (2, 4, 6, 8):
        value = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(1, order))["variance(y)"].value
        first_left_out = np.exp(0.25) * 0.25 ** (order + 1) / factorial(order + 1)
        assert abs(value - np.exp(0.5) + np.exp(0.25)) < 30 * first_left_out


@pytest.mark.parametrize("method", [rbdo.PDD(1, 2), rbdo.RDD(1, 3)])
def test_a_design_variable_in_the_model_uses_no_interaction_level(method):
    problem = rbdo.Problem(
        lambda x, w: {"y": w**2 * x},
        design={"w": rbdo.Design(3, lower=3, upper=5), "d": rbdo.Design(2, lower=0, upper=4)},
        inputs={"x": rbdo.Normal(mean="d", std=0.5)},
    )
    found = rbdo.analyze(problem, ["mean(y)", "std(y)", "beta(y > 27)"], method=method)
    assert [found["mean(y)"].gradient[name] for name in "wd"] == pytest.approx([12, 9])
    assert found["std(y)"].gradient["w"] == pytest.approx(3)
    assert [found["beta(y > 27)"].gradient[name] for name in "wd"] == pytest.approx([-4, -2])


def test_a_plan_past_the_limit_is_refused_before_any_run():
    model = Counted(lambda x: {"y": x.sum()})
    with pytest.raises(rbdo.ProblemError, match="limit"):
        rbdo.analyze(
            rbdo.Problem(model, inputs={"x": standard(300)}), "mean(y)", method=rbdo.PDD(3)
        )
    assert model.calls == 0
