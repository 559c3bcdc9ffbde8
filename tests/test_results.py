import csv
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rbdo
from rbdo.estimators.nearest_crossing import nearest_crossing

FAILS = "probability(g < 0)"


def normal(mean=0, std=1, **more):
    return rbdo.Normal(mean=mean, std=std, **more)


def beam(r, s, d):
    return {"g": r * d - s.sum(), "twice": 2 * s, "patchy": np.nan if r > 26 else 1.0}


BEAM = rbdo.Problem(
    beam,
    design={"d": rbdo.Design(1, 0.3, 3)},
    inputs={"r": normal(25, 3), "s": normal([4, 6], [1, 2])},
    parameters={"risk": 1e-3},
    minimize="d",
    subject_to=[f"{FAILS} <= risk"],
)
MARGIN = rbdo.Problem(lambda r, s: {"g": r - s}, inputs={"r": normal(25, 3), "s": normal(10, 4)})


@pytest.fixture(scope="module")
def solved():
    return rbdo.solve(BEAM)


def test_the_table_holds_every_run(solved):
    table = solved.table()
    assert list(table) == ["r", "s[0]", "s[1]", "d", "g", "patchy", "twice[0]", "twice[1]"]
    assert len(table["g"]) == solved.runs > solved.rounds > 0
    assert table["g"] == pytest.approx(table["r"] * table["d"] - table["s[0]"] - table["s[1]"])
    assert np.isnan(table["patchy"]).all()
    table["g"] *= 0
    assert solved.table()["g"].any()


def test_a_saved_result_keeps_its_runs_and_causes(solved):
    solved.save("o")
    for again in (rbdo.load_result("o"), pickle.loads(pickle.dumps(solved))):
        np.testing.assert_equal(again.table(), solved.table())
        np.testing.assert_equal(
            again.constraints[0].importance, {**solved.constraints[0].importance}
        )
    with open("o/constraints.csv", newline="") as file:
        assert next(csv.DictReader(file))["price of"] == "halving the risk"
    Path("o/runs.csv").write_text("r,g\n1,2\n")
    with pytest.raises(rbdo.ProblemError, match="has changed"):
        rbdo.load_result("o").table()
    with pytest.raises(rbdo.ProblemError, match="without its runs"):
        rbdo.load_result(Path(__file__).parent / "data/format-1").table()


def test_a_sweep_lists_shared_runs_once():
    found = rbdo.sweep(BEAM, "risk", [1e-2, 1e-3])
    assert len(found.table()["g"]) == found.runs
    assert (found.table()["risk"] == 1e-2).sum() == found.points[0].runs
    with pytest.raises(rbdo.ProblemError, match=r"points\[0\]"):
        found.predict(r=1)


def test_a_failed_run_has_no_responses():
    problem = replace(MARGIN, model=lambda r, s: {"g": r - s if s < 17 else 1 / 0})
    found = rbdo.analyze(problem, FAILS, method=rbdo.Adaptive(max_runs=40), on_failure="count")
    table = found.table()
    assert (np.isnan(table["g"]) == (table["s"] >= 17)).all()
    assert np.isnan(found.predict(s=[10, 20])["g"]).tolist() == [False, True]


def test_predictions_broadcast(solved):
    d = solved.design["d"]
    assert solved.predict()["g"] == pytest.approx(25 * d - 10)
    found = solved.predict(r=[22, 27], s=[[4, 5], [3, 8]], d=0.8)
    assert list(found) == ["g", "twice"]
    assert found["g"] == pytest.approx([8.6, 10.6])
    assert found["twice"] == pytest.approx(np.array([[8, 10], [6, 16]]))
    grid = solved.predict(r=[[22], [27]], **{"s[1]": [5, 6, 7]})["g"]
    assert grid == pytest.approx(np.array([[22], [27]]) * d - [9, 10, 11])
    with pytest.warns(UserWarning, match="far outside"):
        solved.predict(r=500)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"R": 1}, "Did you mean 'r'"),
        ({"s": [1, 2, 3]}, "one row per point"),
        ({"r": [1, 2], "d": [1, 2, 3]}, "different numbers"),
        ({"r": "high"}, "must be a number"),
        ({"risk": 1}, "same in every run"),
        ({"s[2]": 1}, "no element"),
    ],
)
def test_a_bad_prediction_is_explained(solved, columns, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        solved.predict(**columns)


@pytest.mark.parametrize("method", [None, rbdo.PDD(1, 1), rbdo.FORM()])
def test_the_design_point_of_a_linear_margin(method):
    found = rbdo.analyze(MARGIN, [FAILS, "beta(g < 0)", "mean(g)"], method=method)
    runs = len(found.table()["g"])
    for formula in (FAILS, "beta(g < 0)"):
        assert found[formula].design_point == pytest.approx({"r": 19.6, "s": 19.6}, rel=1e-4)
        assert found[formula].importance == pytest.approx({"r": 0.36, "s": 0.64}, rel=1e-3)
    assert not found["mean(g)"].design_point
    assert found.predict(r=24, s=11)["g"] == pytest.approx(13)
    assert runs == found.runs


def test_sampling_leaves_no_surrogate():
    found = rbdo.analyze(MARGIN, FAILS, method=rbdo.MonteCarlo(500))
    assert not found[FAILS].design_point
    with pytest.raises(rbdo.ProblemError, match="no surrogate"):
        found.predict(r=24)


def test_shares_under_correlation_do_not_depend_on_the_order():
    covariance, slopes = np.array([[9, 6], [6, 16]]), np.array([1, -1])
    exact = [25, 10] - 15 * covariance @ slopes / (slopes @ covariance @ slopes)
    for names in ("rs", "sr"):
        inputs = {name: MARGIN.inputs[name] for name in names}
        problem = rbdo.Problem(
            responses={"g": "r - s"}, inputs=inputs, correlation={("r", "s"): 0.5}
        )
        found = rbdo.analyze(problem, FAILS)[FAILS]
        assert [found.design_point[name] for name in "rs"] == pytest.approx(exact, rel=1e-4)
        assert found.importance["s"] == pytest.approx(0.64, rel=1e-3)


@pytest.mark.parametrize("is_formula", [False, True])
def test_derived_and_discrete_inputs_show_their_values(is_formula):
    inputs = {
        "own": normal(10, 1),
        "present": rbdo.Discrete(values=[0, 1], probabilities=[0.9, 0.1]),
        "load": "own + 5 * present",
    }
    model = (
        {"responses": {"g": "17 - load"}}
        if is_formula
        else {"model": lambda load: {"g": 17 - load}}
    )
    found = rbdo.analyze(rbdo.Problem(inputs=inputs, **model), FAILS)
    assert found[FAILS].design_point == pytest.approx({"own": 12, "present": 1, "load": 17}, 2e-3)
    assert found[FAILS].importance["own"] == pytest.approx(4 / (4 + norm.isf(0.1) ** 2), abs=0.01)
    assert found.predict(load=[12.5, 16])["g"] == pytest.approx([4.5, 1])
    assert found.predict(present=1)["g"] == pytest.approx(2)


def test_a_field_has_one_share():
    x = np.linspace(0, 1, 12)
    inputs = {"f": rbdo.Field(normal(), points=x, length=1.0), "s": normal()}
    problem = rbdo.Problem(lambda f, s: {"g": 4 - f.mean() - s}, inputs=inputs)
    found, variance = rbdo.analyze(problem, FAILS), np.exp(-(np.subtract.outer(x, x) ** 2)).mean()
    assert found[FAILS].importance["f"] == pytest.approx(variance / (1 + variance), abs=0.005)
    assert found[FAILS].design_point["f"].mean() + found[FAILS].design_point["s"] == pytest.approx(
        4
    )
    table = found.table()
    assert 4 - np.mean([table[f"f[{k}]"] for k in range(12)], 0) - table["s"] == pytest.approx(
        table["g"], abs=1e-9
    )
    assert found.predict(**{"f.mode[0]": 0}, s=1)["g"] == pytest.approx(3)
    with pytest.raises(rbdo.ProblemError, match="modes"):
        found.predict(f=np.zeros(12))


def test_an_array_of_probabilities_has_a_design_point_each():
    problem = rbdo.Problem(responses={"g": "[3, 2, 50] - x"}, inputs={"x": normal(size=3)})
    found = rbdo.analyze(problem, FAILS)
    saved = json.loads(found.to_json())["estimates"][FAILS]["design_point"]["x"]
    assert saved[:2] == [pytest.approx(row, abs=1e-3) for row in ([3, 0, 0], [0, 2, 0])]
    assert saved[2] == [None] * 3


@pytest.mark.parametrize(
    ("margin", "exact"),
    [
        (lambda u: np.minimum(3.3 - u[:, 0], 100 * (3 + u[:, 1])), [0, -3, 0]),
        (lambda u: np.maximum(2 - u[:, 0], 5 * (1.5 - u[:, 1])), [2, 1.5, 0]),
        (lambda u: 3 - u[:, 0] + 2 * u[:, 1] ** 2, [3, 0, 0]),
        (lambda u: np.where(u[:, 2] > 2.5, -1.0, 1.0), [0, 0, 2.5]),
    ],
)
def test_the_nearest_point_among_regions_corners_and_jumps(margin, exact):
    assert nearest_crossing(margin, 3) == pytest.approx(exact, abs=0.05)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.floats(0.01, 5), st.sampled_from([-1e6, -1, 1e-6, 1]))
def test_the_nearest_point_of_a_plane(count, index, scale):
    way = np.random.default_rng(count).normal(size=count)
    way /= np.linalg.norm(way)
    found = nearest_crossing(lambda u: scale * (np.exp(index) - np.exp(u @ way)), count)
    assert found == pytest.approx(index * way, abs=2e-3)


def test_a_result_has_a_curve_and_a_design_point(solved):
    d, point = solved.design["d"], solved.constraints[0].design_point
    assert point["r"] * d == pytest.approx(point["s"].sum(), rel=1e-4)
    assert solved.constraints[0].importance["s"] == pytest.approx(
        np.array([1, 4]) / (5 + 9 * d**2), rel=1e-3
    )
    assert solved.curve("g", [25 * d - 10]).probability == pytest.approx([0.5], abs=0.01)


@pytest.mark.parametrize("limit", ["probability(x > d) <= 0.001", "probability(x < d) >= 0.999"])
def test_the_price_of_halving_a_risk(limit):
    problem = rbdo.Problem(
        responses={"y": "x"},
        design={"d": rbdo.Design(5, 0, 9)},
        inputs={"x": normal()},
        minimize="10 * d",
        subject_to=[limit],
    )
    found, exact = rbdo.solve(problem), 10 * (norm.isf(5e-4) - norm.isf(1e-3))
    assert found.tables()["constraints"][0]["price"] == pytest.approx(exact, rel=0.03)
    assert "halving the risk raises the objective by about 2" in repr(found)
    assert "halving the risk" in found._repr_html_()
