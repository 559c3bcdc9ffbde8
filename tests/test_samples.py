"""An input that takes the rows of a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import central_difference, sobol_normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import rbdo
from rbdo.cli.main import main
from rbdo.inputs.row_tree import RowTree

_Z = np.random.default_rng(1).normal(size=(2, 5000))
ROWS = np.c_[10 + _Z[0], 2 + 0.3 * _Z[0] ** 2 + 0.1 * _Z[1]]
SUMS = ROWS.sum(axis=1)


def bar(pair, area, extra=0.0):
    return {"y": (pair[0] + pair[1] + extra) / area}


def sized(rows=ROWS, risk=0.02, model=bar, **inputs):
    return rbdo.Problem(
        model,
        design={"area": rbdo.Design(3, 0.5, 5)},
        inputs={"pair": rbdo.Samples(rows), **inputs},
        minimize="area",
        subject_to=[f"probability(y > 10) <= {risk}"],
    )


@given(st.integers(5, 300), st.integers(1, 4), st.integers(0, 9))
def test_each_row_has_a_cell_and_the_same_chance(count, columns, seed):
    tree = RowTree(np.random.default_rng(seed).integers(0, 9, (count, columns)) + np.eye(count, 1))
    assert (tree.row_at(*tree.normals(np.arange(count)).T) == np.arange(count)).all()
    picks = tree.row_at(*sobol_normals(tree.depth, 15).T).astype(int)
    assert np.bincount(picks, minlength=count) * count / 2**15 == pytest.approx(1, abs=0.25)


def test_statistics_are_those_of_the_rows():
    asked = ["probability(y > 15)", "quantile(y, 0.98)", "mean(y)", "std(y)", "cvar(y, 0.9)"]
    found = rbdo.analyze(sized(), asked, {"area": 1})
    true = [(SUMS > 15).mean(), np.quantile(SUMS, 0.98), SUMS.mean(), SUMS.std()]
    true.append(np.sort(SUMS)[-500:].mean())
    assert found.status == "trusted" and not found.warnings
    assert [found[one].value for one in asked] == pytest.approx(true, rel=0.015)
    assert found["quantile(y, 0.98)"].gradient["area"] == pytest.approx(-true[1], rel=0.01)


def test_it_mixes_with_other_inputs_and_has_a_gradient():
    def risk(area):
        return stats.norm.sf(10 * area - SUMS, scale=0.7).mean()

    problem = sized(extra=rbdo.Normal(mean=0, std=0.7))
    found = rbdo.analyze(problem, "probability(y > 10)", {"area": 1.6})["probability(y > 10)"]
    assert found.trusted and found.value == pytest.approx(risk(1.6), rel=0.04)
    assert found.gradient["area"] == pytest.approx(central_difference(risk, 1.6), rel=0.1)
    result = rbdo.solve(problem, out="out")
    best = optimize.brentq(lambda area: risk(area) - 0.02, 1, 3)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=0.005))
    assert sum(result.constraints[0].importance.values()) == pytest.approx(1)


def test_a_design_rests_on_the_rows_alone():
    result = rbdo.solve(sized())
    assert result.status == "optimal" and not result.warnings
    assert 0.018 < (10 * result.objective < SUMS).mean() <= 0.021


def test_a_quantile_of_a_curved_response_sets_a_design():
    def curved(pair, area):
        return {"y": (pair[0] + np.sin(pair[0] * pair[1] / 4)) / area}

    result = rbdo.solve(replace(sized(model=curved), subject_to=["quantile(y, 0.95) <= 10"]))
    best = np.quantile(curved(ROWS.T, 10)["y"], 0.95)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=0.005))


def test_many_columns_need_no_more_normals_than_the_rows_can_fill():
    rows = np.random.default_rng(2).normal(size=(3000, 12))
    problem = rbdo.Problem(lambda x: {"y": x.sum()}, inputs={"x": rbdo.Samples(rows)})
    found = rbdo.analyze(problem, "probability(y > 6)")["probability(y > 6)"]
    assert found.trusted and found.value == pytest.approx((rows.sum(axis=1) > 6).mean(), rel=0.03)


def test_few_rows_in_the_tail_are_told_and_hardly_any_confirm_nothing():
    few = rbdo.solve(sized(ROWS[:500]))
    assert any("of the 500 rows of pair" in text for text in few.warnings)
    none = rbdo.solve(sized(ROWS[:500], risk=1e-4))
    assert none.status == "unconfirmed" and "cannot support" in none.message
    beyond = rbdo.analyze(sized(), f"probability(y > {SUMS.max() + 0.1})", {"area": 1})
    assert beyond.status == "unconfirmed" and "cannot support" in " ".join(beyond.warnings)


@pytest.mark.usefixtures("without_figures")
def test_it_works_by_hand_and_by_monte_carlo():
    problem, asked = sized(model=rbdo.Manual(["y"])), "probability(y > 5)"
    while isinstance(runs := rbdo.ask(problem, "out", statistics=[asked]), dict):
        y = (runs["pair[0]"] + runs["pair[1]"]) / runs["area"]
        rbdo.tell(problem, "out", runs | {"y": y})
    sampled = rbdo.analyze(sized(), asked, method=rbdo.MonteCarlo(samples=20_000))
    assert [runs[asked].value, sampled[asked].value] == pytest.approx(
        [(SUMS > 15).mean()] * 2, rel=0.1
    )


def test_named_columns_of_a_sheet_and_of_a_dict(capsys, without_figures):
    lines = [f"{k};{a:.4f};{b:.4f}".replace(".", ",") for k, (a, b) in enumerate(ROWS[:99])]
    Path("fit.csv").write_text("\n".join(["draw;k [N/m];c", *lines]))
    Path("p.toml").write_text(
        'responses.y = "p[0] - p[1]"\ninputs.p = { samples = "fit.csv", columns = ["c", "k"] }'
    )
    assert main(["check", "p.toml"]) == 0 and "one of 99 rows" in capsys.readouterr().out
    assert main(["analyze", "p.toml", "mean(y)"]) == 0
    assert rbdo.load_result("p_out")["mean(y)"].value == pytest.approx(
        np.diff(ROWS[:99]).mean(), rel=1e-3
    )
    columns = {"k": ROWS[:, 0], "label": ["a"] * len(ROWS), "c": ROWS[:, 1]}
    assert (rbdo.Samples(columns, ["c", "k"]).rows == ROWS[:, ::-1]).all()


def test_a_long_sheet_is_read_whole():
    rows = np.tile(ROWS, (45, 1))
    np.savetxt("long.csv", rows, delimiter=",", header="a,b", comments="")
    assert (rbdo.Samples("long.csv", ["b"]).rows == rows[:, 1:]).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbdo.Samples([[1, 2], [3], [4, 5], [6, 7], [8, 9]]), "ragged"),
        (lambda: rbdo.Samples([[1, 2], [3, np.nan]] * 3), "row at index 1"),
        (lambda: rbdo.Samples(ROWS.T), "a row for each sample"),
        (lambda: rbdo.Samples(np.zeros(1_000_001)), "1,000,000"),
        (lambda: rbdo.Samples({"a": [1] * 5, "b": [1] * 6}), "differ in length"),
        (lambda: rbdo.Samples("fit.csv"), "Name the columns"),
        (lambda: rbdo.solve(sized(), "pdd"), "adaptive method"),
    ],
)
def test_mistakes_are_refused(make, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        make()
