"""A model's derivatives: how they are read and stored, and the fixed plans that use them."""

import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import rbdo
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.workers import Workers
from rbdo.study.study import Study
from rbdo.workflow.opening import open_session

pytestmark = pytest.mark.usefixtures("without_figures")

BETA = "beta(y > 3)"


def normals(count, mean=0.0, std=1.0):
    return {"x": rbdo.Normal(mean=mean, std=std, size=count)}


def stepped(function):
    """A model of `function`, which takes points along its leading axes, with its derivatives."""

    def model(x):
        return {"y": function(x)}, {"y": {"x": function(x + 1e-30j * np.eye(len(x))).imag / 1e-30}}

    return model


def both(function, inputs):
    """The problem without derivatives, and with them."""
    plain = rbdo.Problem(lambda x: {"y": function(x)}, inputs=inputs)
    return plain, rbdo.Problem(stepped(function), inputs=inputs, derivatives=True)


def bowl(x):
    """A paraboloid at distance 3, with curvatures of 0.01."""
    along = x.sum(axis=-1) / np.sqrt(x.shape[-1])
    return along - 0.005 * ((x**2).sum(axis=-1) - along**2)


def squares(x):
    return {"a": x[..., 0], "y": x**2}, {"y": {"x": 2 * x[..., None] * np.eye(2)}}


@pytest.mark.parametrize(("vectorized", "workers"), [(False, 1), (True, 1), (True, 2)])
def test_each_run_keeps_its_own_derivatives(vectorized, workers):
    problem = rbdo.Problem(squares, inputs=normals(2), derivatives=True, vectorized=vectorized)
    points = np.array([[1.0, 2], [3, 4], [5, 6]])
    with closing(Workers(problem.call_for(["mean(a + y[0])"]), workers)) as pool:
        evaluator = Evaluator(pool)
        evaluator(points, True)
    assert evaluator.slopes(points[::-1], 2).tolist() == [[0, 12], [0, 8], [0, 4]]
    assert np.isnan(evaluator.slopes(points, 0)).all()
    assert evaluator.derivative_runs == 3


def with_derivatives(derivatives):
    return rbdo.Problem(
        lambda x: ({"y": x.sum()}, derivatives), inputs=normals(4), derivatives=True
    )


@pytest.mark.parametrize(
    ("derivatives", "message"),
    [
        ({"y": {"x": [1, 1]}}, r"'y' by 'x' has shape \(2,\). It needs \(4,\)"),
        ({"y": {"xx": [1] * 4}}, "by 'xx', which it is not given"),
        ({"yy": {"x": [1] * 4}}, "'yy', which is none of its responses"),
        ({"y": [1] * 4}, "must be a dict"),
        ({"y": {"x": "one"}}, "not a real number"),
        ({"y": {"x": [2] * 4}}, "'y' by 'x' does not match"),
    ],
)
def test_a_misstated_derivative_stops_the_study_and_is_no_failure(derivatives, message):
    problem = with_derivatives(derivatives)
    with pytest.raises(rbdo.ModelError, match=message):
        rbdo.analyze(problem, BETA, method=rbdo.FORM(), on_failure="count", out="o")
    found = rbdo.analyze(problem, "variance(y)", method=rbdo.RDD(1, 3), out="o", resume=True)
    assert (found["variance(y)"].value, found.reused_runs > 0) == (pytest.approx(4), True)


@pytest.mark.parametrize(
    "derivatives",
    [None, {}, {"y": None}, {"y": {"x": np.nan}}, {"y": {"x": sparse.csr_array(np.ones((1, 4)))}}],
)
def test_values_stand_in_for_derivatives_that_did_not_come(derivatives):
    found = rbdo.analyze(with_derivatives(derivatives), BETA, method=rbdo.FORM())
    assert found[BETA].value == pytest.approx(1.5)


@pytest.mark.parametrize("method", [rbdo.FORM(), rbdo.PDD(1, 2)])
def test_derivatives_that_fail_away_from_the_centre_cost_only_runs(method):
    def model(x):
        return {"y": x.sum()}, None if np.abs(x).any() else {"y": {"x": np.ones(16)}}

    problem = rbdo.Problem(model, inputs=normals(16), derivatives=True)
    assert rbdo.analyze(problem, BETA, method=method)[BETA].value == pytest.approx(0.75, 0.01)


@pytest.mark.parametrize("method", [rbdo.SORM(), rbdo.PDD(1, 2)])
def test_a_resume_replays_the_derivatives(method):
    problem = both(bowl, normals(20))[1]
    first, again = (rbdo.analyze(problem, BETA, method=method, out="o", resume=True) for _ in "12")
    assert again[BETA].value == first[BETA].value
    assert again.reused_runs == again.runs == again.derivative_runs == first.runs


SOLVER = """import json, os, sys
x, wanted = json.load(open("inputs.json"))["x"], os.environ.get("RBDO_DERIVATIVES", "-")
open(sys.argv[1], "a").write(wanted)
print("y =", sum(x))
more = {"derivatives": {"y": {"x": [1] * len(x)}}} if wanted in sys.argv[2] else {}
json.dump({"y": sum(x), **more}, open("outputs.json", "w"))
"""


def command(writes_on="1", derivatives=True, **options):
    Path("s.py").write_text(SOLVER)
    words = [sys.executable, "-S", "s.py", Path("asked.log").resolve(), writes_on]
    return rbdo.Problem(rbdo.Command(words, **options), inputs=normals(4), derivatives=derivatives)


@pytest.mark.parametrize(
    "options", [{}, {"writes_on": "01"}, {"outputs": {"y": rbdo.Pick("y = {number}")}}]
)
def test_a_command_is_told_when_to_differentiate_and_repeats_a_run_that_did_not(options):
    problem, points = command(**options), np.eye(4)[:2]
    for _ in range(2):
        where = {"out": "o", "resume": True}
        with open_session(problem, rbdo.FORM(), 0, "", where, statistics=[BETA]) as session:
            study = session.study
            study.run(points[:1])
            assert np.isnan(study.slopes(points[:1], 0)).all()
            study.evaluator.differentiate(points)
            assert study.slopes(points, 0).tolist() == [[1] * 4] * 2
        assert (study.evaluator.runs, study.evaluator.derivative_runs) == (3, 2)
        assert Path("asked.log").read_text() == "011"


def test_a_command_without_derivatives_is_told_nothing_or_named():
    Study(command(derivatives=False)).run(np.zeros((1, 4)))
    assert Path("asked.log").read_text() == "-"
    with pytest.raises(rbdo.ModelError, match='has no "derivatives"'):
        rbdo.analyze(command(writes_on="never"), BETA, method=rbdo.FORM())


@pytest.mark.parametrize("count", [5, 200])
def test_the_runs_of_form_do_not_grow_with_the_inputs(count):
    """A product of lognormals over a design variable is a plane in the normals."""

    def model(x, size):
        y = np.prod(x) / size
        return {"y": y}, {"y": {"x": y / x, "size": -y / size}}

    cov = 0.3 / np.sqrt(count)
    problem = rbdo.Problem(
        model,
        inputs={"x": rbdo.LogNormal(mean=1, cov=cov, size=count)},
        design={"size": rbdo.Design(0.8, 0.1, 2)},
        derivatives=True,
    )
    found, spread = (
        rbdo.analyze(problem, BETA, method=rbdo.FORM()),
        np.sqrt(count * np.log1p(cov**2)),
    )
    assert found[BETA].value == pytest.approx(np.log(2.4) / spread + spread / 2, 1e-4)
    assert found[BETA].gradient["size"] == pytest.approx(1 / (0.8 * spread), 1e-3)
    assert found.runs <= rbdo.FORM().planned_runs(problem) == 16


def test_sorm_takes_its_curvatures_from_gradients():
    found = rbdo.analyze(both(bowl, normals(20))[1], BETA, method=rbdo.SORM())
    assert found[BETA].value == pytest.approx(stats.norm.isf(stats.norm.sf(3) / 1.03**9.5), 1e-5)
    assert found.runs < 30


def test_form_with_derivatives_follows_correlated_inputs_and_formulas():
    inputs = {"a": rbdo.Gumbel(mean=1, std=0.2), "b": rbdo.LogNormal(mean=1, cov=0.2)}
    shared, asked = {"inputs": inputs, "correlation": {("a", "b"): 0.5}}, "quantile(y**2 / b, 0.99)"
    plain = rbdo.Problem(lambda a, b: {"y": a * b}, **shared)
    sloped = rbdo.Problem(
        lambda a, b: ({"y": a * b}, {"y": {"a": b, "b": a}}), derivatives=True, **shared
    )
    truth, found = (rbdo.analyze(p, asked, method=rbdo.FORM())[asked] for p in (plain, sloped))
    assert found.value == pytest.approx(truth.value, 1e-4)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(20, 60), st.integers(0, 99))
def test_univariate_pdd_is_exact_for_additive_polynomials(order, count, seed):
    weights = np.random.default_rng(seed).normal(size=(order, count))
    powers, method = np.arange(1, order + 1)[:, None], rbdo.PDD(1, order)
    inputs = {"x": rbdo.LogNormal(mean=1, cov=0.2, size=count)}
    problem = both(lambda x: (weights * x[..., None, :] ** powers).sum(axis=(-2, -1)), inputs)[1]
    found = rbdo.analyze(problem, ["mean(y)", "variance(y)"], method=method)

    def moment(k):
        return 1.04 ** (k * (k - 1) / 2)

    covariance = moment(powers + powers.T) - moment(powers) * moment(powers.T)
    assert found["mean(y)"].value == pytest.approx((weights * moment(powers)).sum(), 1e-7)
    assert found["variance(y)"].value == pytest.approx(
        (weights * (covariance @ weights)).sum(), 1e-7
    )
    assert found.runs == method.planned_runs(problem) == 8 * (order + 1) + 3


@pytest.mark.parametrize("basis", ["direct", "gaussian"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[..., 0] ** 3 * (x[..., 1:] ** -3).sum(axis=-1),
        lambda x: np.prod(x, axis=-1) ** 0.5,
        lambda x: 1 / x.sum(axis=-1),
        lambda x: (x[..., 1:] * x[..., :-1]).sum(axis=-1),
    ],
    ids=["load", "product", "ridge", "chain"],
)
def test_univariate_pdd_stays_close_to_the_cuts_when_inputs_interact(function, basis):
    method, inputs = rbdo.PDD(1, 2, basis=basis), {"x": rbdo.LogNormal(mean=1, cov=0.1, size=16)}
    cuts, found = (
        [e.value for e in rbdo.analyze(problem, ["mean(y)", "std(y)"], method=method).values()]
        for problem in both(function, inputs)
    )
    assert found == pytest.approx(cuts, abs=0.02 * cuts[1])


@pytest.mark.parametrize("count", [3, 30])
def test_univariate_pdd_gives_the_gradients_by_design_variables_that_the_model_reads(count):
    sizes = np.linspace(1, 2, count)

    def model(x, size):
        return {"y": (x / size).sum()}, {"y": {"x": 1 / size, "size": -x / size**2}}

    design = {"size": rbdo.Design(sizes.tolist(), 0.5, 3)}
    problem = rbdo.Problem(model, inputs=normals(count, 1, 0.1), design=design, derivatives=True)
    found = rbdo.analyze(problem, ["mean(y)", "variance(y)"], method=rbdo.PDD(1, 2))
    assert found["mean(y)"].gradient["size"] == pytest.approx(-(sizes**-2))
    assert found["variance(y)"].gradient["size"] == pytest.approx(-0.02 * sizes**-3)
    assert found.runs == rbdo.PDD(1, 2).planned_runs(problem) < 40


@pytest.mark.parametrize(
    "method", [rbdo.PDD(1, 3), rbdo.PDD(2, 2, basis="gaussian"), rbdo.RDD(2, 3)]
)
def test_a_decompositions_slopes_match_differences(method):
    problem = rbdo.Problem(
        lambda x, size: {"y": np.exp(x[0] * x[1] / size[0]) + x[2] ** 3 * size[1] ** 2},
        inputs={"x": rbdo.LogNormal(mean=1, cov=0.2, size=3)},
        design={"size": rbdo.Design([1, 2], 1, 3)},
    )
    study, rng = Study(problem), np.random.default_rng(0)
    surrogate = method.approximate(study, study.first, (), True).surrogate
    points = study.first.centre + rng.normal(0, 0.1, (4, 5))
    up, down = (
        np.array([surrogate.predict(points + step, [0])[0] for step in sign * np.eye(5)]).T
        for sign in (1e-5, -1e-5)
    )
    assert surrogate.slopes(points, 0) == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-6)
