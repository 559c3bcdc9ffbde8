"""Whole studies with many responses, many points or many figures."""

import json
import os
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted, margin_problem, standard
from scipy.stats import norm

import rbdo
from rbdo.cli.main import main
from rbdo.components import ReliabilityDriver


def test_hundreds_of_responses():
    shares = np.linspace(0.5, 1, 300)
    model = Counted(lambda x: {"g": 3 - shares * np.sinh(x[0] / 2) * 3 / np.sinh(1.5)})
    found = rbdo.analyze(rbdo.Problem(model, inputs={"x": standard(4)}), "probability(any(g < 0))")
    (estimate,) = found.values()
    assert found.runs == model.calls
    assert (estimate.trusted, estimate.value) == (True, pytest.approx(norm.sf(3), rel=0.05))


@pytest.mark.long
def test_many_constraints_and_variables_are_folded():
    problem = rbdo.Problem(
        responses={"y": "x"},
        design={"d": rbdo.Design([5] * 50, 0, 9)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        minimize="sum(d)",
        subject_to=["mean(y) - 2 * std(y) >= 1"],
    )
    result = rbdo.solve(problem, rbdo.PDD(1, 1))
    assert result.design["d"] == pytest.approx(np.full(50, 3), abs=0.02)
    assert result.details.histograms[0].limits == pytest.approx([1])
    assert "44 more constraints" in result.save("o").read_text()
    assert len(result.figures()["history"].axes) == 12


@pytest.mark.long
def test_results_load_again_and_reports_are_rebuilt_without_the_model(capsys):
    problem = rbdo.load("youn-choi")
    result = rbdo.solve(problem, out="one")
    rbdo.solve(problem, "pdd", out="two")
    before = Path("one/report.html").read_text()
    os.remove("one/report.html")
    assert (
        main(["report", "one", "--figures", "svg", "pdf", "png"])
        == main(["report", "one", "two"])
        == 0
    )
    assert Path("one/report.html").read_text() == before
    assert "PDD, variates 2" in Path("one/overlay.html").read_text()
    for kind, start in (("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")):
        assert Path(f"one/figures/path.{kind}").read_bytes().startswith(start)
    for loaded in (rbdo.load_result("one"), pickle.loads(pickle.dumps(result))):
        assert (loaded.to_json(), repr(loaded)) == (result.to_json(), repr(result))
    assert loaded.tables()["history"][0]["d[0]"] == 5
    assert "history" in loaded.figures()
    assert "Optimal" in loaded._repr_html_()


def test_each_point_is_confirmed_and_runs_are_shared():
    model, limits = Counted(lambda x: {"g": np.sinh(x / 3)}), [1e-2, 1e-4, 1e-6]
    problem = replace(
        margin_problem(), model=model, parameters={"p": 0.1}, subject_to="probability(g < 0) <= p"
    )
    found = rbdo.sweep(problem, "p", limits, out="o")
    assert (found.status, found.runs) == ("optimal", model.calls)
    assert [point.objective for point in found.points] == pytest.approx(norm.isf(limits), rel=2e-3)
    assert found.runs < sum(rbdo.solve(replace(problem, parameters={"p": p})).runs for p in limits)
    assert rbdo.load_result("o").to_json() == found.to_json()
    assert Path("o/point-3/report.html").exists()


def test_the_command_and_its_resume(capsys):
    command = ["sweep", "column-buckling", "--range", "1e-2", "1e-4", "2", "--json"]
    assert main(command) == 0
    first = json.loads(capsys.readouterr().out)
    assert main([*command, "--resume"]) == main(["report", "column-buckling_out"]) == 0
    again = json.loads(capsys.readouterr().out.splitlines()[0])
    assert again["design"] == first["design"]
    assert again["points"][0]["reused_runs"] == first["points"][0]["runs"]
    assert (
        main(["sweep", "column-buckling", "--parameter", "alowed", "--values", "0.1", "0.2"]) == 2
    )
    assert "'allowed'" in capsys.readouterr().err


def test_scatter_that_acts_only_in_the_tail_is_not_taken_for_none():
    top = om.Problem(reports=False)
    formulas = ["g = maximum(p, 2.0) - x", "curved = exp(1 - h) * h", "f = x + h"]
    top.model.add_subsystem("c", om.ExecComp(formulas, p=0.0, x=5.0, h=4.0), promotes=["*"])
    for name in ("x", "h"):
        top.model.add_design_var(name, lower=1.5, upper=6)
    top.model.add_objective("f")
    top.model.add_constraint("g", upper=0)
    top.model.add_constraint("curved", upper=2 / np.e)
    top.driver = ReliabilityDriver(scatter={"p": rbdo.Normal(std=1)}, risk=1e-3, derivatives=False)
    top.setup()
    assert top.run_driver().success
    assert (top["x"], top["h"]) == (
        pytest.approx(norm.isf(1e-3), rel=0.01),
        pytest.approx(2, rel=0.01),
    )
    assert "limits on curved are" in top.driver.outcome.warnings[-1]


@pytest.mark.parametrize("pair", ["w[1] - w[0]", "w[2] - w[0]", "w[2] - w[1]"])
def test_scatter_that_acts_only_through_a_difference_is_not_taken_for_none(pair):
    top = om.Problem(reports=False)
    formulas = [f"g = 10 + maximum(abs({pair}) - 2.5, 0) - x", "f = x"]
    top.model.add_subsystem("c", om.ExecComp(formulas, w=np.zeros(3), x=15.0), promotes=["*"])
    top.model.add_design_var("x", lower=1, upper=50)
    top.model.add_objective("f")
    top.model.add_constraint("g", upper=0)
    top.driver = ReliabilityDriver(scatter={"w": rbdo.Normal(std=1)}, risk=1e-3)
    top.setup()
    assert top.run_driver().success
    assert top["x"] == pytest.approx(7.5 + norm.isf(5e-4) * np.sqrt(2), rel=0.003)
