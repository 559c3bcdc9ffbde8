"""A formula with no value in a tail: said, measured, and never trusted where it matters."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import rbdo

X = {"x": rbdo.Normal(mean=3, std=1)}  # below 0 with a probability of 0.00135
KINDS = {
    "formulas": ({"responses": {"y": "sqrt(x)"}}, None),
    "over a model": ({"model": lambda x: {"z": x}, "responses": {"y": "sqrt(z)"}}, None),
    "a cheap model": (
        {"model": lambda x: {"y": np.sqrt(x)}, "vectorized": True},
        rbdo.Adaptive(cheap=True),
    ),
    "a fixed plan": ({"model": lambda x: {"z": x}, "responses": {"y": "sqrt(z)"}}, rbdo.PDD(1, 2)),
    "sampled": (
        {"model": lambda x: {"z": x}, "responses": {"y": "sqrt(z)"}, "vectorized": True},
        rbdo.MonteCarlo(2_000_000),
    ),
}


def told(found):
    """The probability and the point that the warning gives."""
    (warning,) = (w for w in found.warnings if "is undefined with" in w)
    return map(float, re.search(r"about (\S+), as at x = (\S+?)[.,] ", warning).groups())


@pytest.mark.parametrize("kind", KINDS)
def test_it_says_where_and_how_often_and_trusts_nothing(kind):
    stated, method = KINDS[kind]
    found = rbdo.analyze(rbdo.Problem(inputs=X, **stated), "probability(y > 2.3)", method=method)
    probability, x = told(found)
    assert probability == pytest.approx(norm.cdf(-3), rel=0.1)
    assert x < 0
    assert not found["probability(y > 2.3)"].trusted


@pytest.mark.parametrize(("level", "side"), [(0.999, ""), (0.01, "-")])
def test_a_quantile_keeps_undefined_values_out_of_its_tail(level, side):
    problem = rbdo.Problem(inputs=X, responses={"y": f"{side}sqrt(x)"})
    (found,) = rbdo.analyze(problem, f"quantile(y, {level})").values()
    assert abs(found.value) == pytest.approx(np.sqrt(3 + abs(norm.ppf(level))), rel=1e-3)
    assert not found.trusted


def sizing(limit, **more):
    stated = {"inputs": X, "responses": {"y": "sqrt(x)"}} | more
    return rbdo.Problem(
        **stated, design={"d": rbdo.Design(3, 1, 10)}, minimize="d", subject_to=[limit]
    )


@pytest.mark.parametrize("limit", ["quantile(y, 0.999) <= d", "probability(y < d) >= 0.999"])
def test_no_design_is_confirmed_on_it(limit):
    result = rbdo.solve(sizing(limit))
    assert result.status == "unconfirmed"
    assert "undefined" in result.message
    assert next(told(result)) == pytest.approx(norm.cdf(-3), rel=0.1)


def test_it_counts_as_a_failure_if_failed_runs_do():
    result = rbdo.solve(sizing("probability(y > d) <= 0.01"), on_failure="count")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.sqrt(3 + norm.isf(0.01 - norm.cdf(-3))), rel=1e-3)
    assert "counts as met" in result.warnings[-1]


def test_a_gap_that_cannot_matter_is_passed_over():
    problem = rbdo.Problem(inputs={"x": rbdo.Normal(mean=5.5, std=1)}, responses={"y": "sqrt(x)"})
    found = rbdo.analyze(problem, ["probability(y > 3)", "quantile(y, 0.99)", "mean(y)"])
    assert found["probability(y > 3)"].value == pytest.approx(norm.sf(3.5), rel=0.01)
    assert (found.status, found.warnings) == ("trusted", [])


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("x > 0 and sqrt(x) > 2.3", norm.sf(2.3**2 - 3)),
        ("x < 0 or sqrt(x) > 2.3", norm.sf(2.3**2 - 3) + norm.cdf(-3)),
    ],
)
def test_one_condition_can_guard_another(event, truth):
    problem = rbdo.Problem(inputs=X, responses={"y": "x"})
    (found,) = rbdo.analyze(problem, f"probability({event})").values()
    assert found.value == pytest.approx(truth, rel=0.01)
    assert found.trusted


def test_a_moment_says_how_often_it_has_no_value():
    with pytest.raises(rbdo.ModelError, match=r"no finite value with a probability of about 0.001"):
        rbdo.analyze(rbdo.Problem(inputs=X, responses={"y": "log(x)"}), "mean(y)")


def test_a_gap_that_few_nodes_of_a_rule_meet_is_measured():
    inputs = {"x": rbdo.Normal(mean=4.4, std=1), "others": rbdo.Normal(mean=0, std=1, size=9)}
    problem = rbdo.Problem(inputs=inputs, responses={"y": "sqrt(x) + sum(others)"})
    try:
        (said,) = (w for w in rbdo.analyze(problem, "mean(y)").warnings if "about" in w)
    except rbdo.ModelError as error:
        said = str(error)
    assert float(re.search(r"about (\S+),", said)[1]) == pytest.approx(norm.cdf(-4.4), rel=0.2)


def test_the_search_for_gaps_adds_no_run_to_a_first_order_analysis():
    problem = rbdo.Problem(
        lambda x: {"y": x.sum()}, inputs={"x": rbdo.Normal(mean=0, std=1, size=20)}
    )
    found = rbdo.analyze(problem, "beta(y > 10)", method="form")
    assert found.runs <= 3 * 21  # a plane takes few tangents; a decomposition would add 40
