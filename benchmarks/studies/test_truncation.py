"""What the modes that a field leaves out would change is tested on the model."""

import numpy as np
import pytest
from scipy.stats import norm

import rbdo

POINTS = np.linspace(0, 1, 120)
COVARIANCE = np.exp(-np.abs(np.subtract.outer(POINTS, POINTS)) / 0.5)
SAMPLE = np.random.default_rng(0).multivariate_normal(np.zeros(120), COVARIANCE, 100_000)


def field(modes=6, mean=0):
    margin = rbdo.Normal(mean=mean, std=1)
    return rbdo.Field(margin, points=POINTS, length=0.5, kernel="exponential", modes=modes)


def model(f):
    return {"least": f.min(axis=-1), "average": f.mean(axis=-1), "end": f[..., -1]}


FORMULAS = {"least": "min(f)", "average": "sum(f) / 120", "end": "f[119]"}
KINDS = {
    "a model": ({"model": model}, None),
    "formulas": ({"responses": FORMULAS}, None),
    "sampled": ({"model": model, "vectorized": True}, rbdo.MonteCarlo(200_000)),
}


def test_the_remainder_completes_the_covariance():
    space = rbdo.Problem(model, inputs={"f": field()}).space
    rest, basis = space.remainder("f", 40_000, np.random.default_rng(1)), space.bases["f"]
    assert np.cov(rest.T) + basis @ basis.T == pytest.approx(COVARIANCE, abs=0.005)


@pytest.mark.parametrize("kind", KINDS)
def test_extremes_and_single_points_are_doubted_and_averages_trusted(kind):
    stated, method = KINDS[kind]
    asked = ["mean(least)", "probability(end > 2)", "probability(average > 1.5)", "std(average)"]
    found = rbdo.analyze(rbdo.Problem(inputs={"f": field()}, **stated), asked, method=method)
    least, _, average, scatter = found.values()
    assert [estimate.trusted for estimate in found.values()] == [False, False, True, True]
    assert average.value == pytest.approx(norm.sf(1.5 / COVARIANCE.mean() ** 0.5), rel=0.05)
    assert scatter.value == pytest.approx(COVARIANCE.mean() ** 0.5, rel=0.025)
    assert any("raise that field's modes" in warning for warning in found.warnings)
    if method is None:
        assert abs(least.value - SAMPLE.min(axis=1).mean()) < least.error


def test_an_input_that_is_made_of_a_field_is_tested_too():
    problem = rbdo.Problem(
        lambda weakest: {"y": weakest}, inputs={"f": field(), "weakest": "min(f)"}
    )
    assert not rbdo.analyze(problem, "mean(y)")["mean(y)"].trusted


def sizing(response, calls):
    def counted(f):
        calls.append(f)
        return model(f)

    return rbdo.Problem(
        counted,
        design={"d": rbdo.Design(3, 0, 9)},
        inputs={"f": field(3, mean="d")},
        minimize="d",
        subject_to=[f"probability({response} < 0) <= 0.01"],
    )


def test_no_design_is_confirmed_on_a_cut_field_and_every_run_is_counted():
    calls = []
    result = rbdo.solve(sizing("end", calls))
    assert result.status == "unconfirmed"
    assert "raise that field's modes" in result.message
    assert result.runs == len(calls)


def test_the_test_runs_go_to_workers_and_are_resumed(without_figures):
    problem, formula = rbdo.Problem(model, inputs={"f": field()}), "mean(average)"
    first = rbdo.analyze(problem, formula, method=rbdo.Adaptive(batch=1), workers=2, out="out")
    other_budget = rbdo.Adaptive(batch=1, max_runs=500)  # so that the stored result does not serve
    again = rbdo.analyze(problem, formula, method=other_budget, out="out", resume=True)
    assert (first.status, again.status) == ("trusted", "trusted")
    assert again.reused_runs == again.runs == first.runs
