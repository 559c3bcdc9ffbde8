"""What a reviewer asks of a result: factors, costs, units, and what to do next."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from helpers import margin_problem
from scipy.stats import norm

import rbdo
from rbdo.cli.main import main
from rbdo.results.bounds import bound_reached
from rbdo.results.parts import Variable

INDEX = norm.isf(1e-3)
ROD = rbdo.Problem(
    lambda force, area: {"stress": force / area},
    design={"area": rbdo.Design(5, lower=1, upper=10)},
    inputs={"force": rbdo.Normal(mean=100, std=10)},
    minimize="area",
    subject_to=["probability(stress > 40) <= 0.001"],
    units={"force": "kN", "area": "<cm²>"},
)


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("rbdo.reports.page.figures", lambda outcome: {})


def words_of(page):
    return re.sub(r"<[^>]+>", "", re.sub(r"</t[dh]>", "|", page))


def test_a_report_gives_the_index_the_factors_and_the_cost():
    rbdo.solve(ROD).save("o")
    result, factor = rbdo.load_result("o"), 1 + INDEX / 10
    assert result.constraints[0].partial_factors == pytest.approx({"force": factor}, rel=1e-3)
    assert result.details.deterministic.objective == pytest.approx(100 / 40, rel=1e-3)
    assert result.details.nominals[0].value == pytest.approx(40 / factor, rel=1e-3)
    page = words_of(result.save("again").read_text(encoding="utf-8"))
    for part in (
        "3.09 (3.09)",
        "minimize area (&lt;cm²&gt;)",
        "force (kN)|100|130.9",
        "|1.31|",
        "31 % of the deterministic optimum",
        "an estimate from the surrogate",
        "How could it fail?",
    ):
        assert part in page


def test_the_deterministic_optimum_of_formulas_meets_every_limit_at_the_means():
    problem = rbdo.Problem(
        design={"d": rbdo.Design([1, 1], lower=0, upper=10)},
        inputs={"x": rbdo.Normal(mean="d", std=0.1)},
        responses={"a": "x[0] + 2 * x[1]", "b": "2 * x[0] + x[1]"},
        maximize="sum(d)",
        subject_to=["probability(a < 6 and b < 9) >= 0.99", "mean(a) + 3 * std(a) <= 20"],
    )
    plain = rbdo.solve(problem).details.deterministic
    assert [plain.objective, *plain.design] == pytest.approx([5, 4, 1], rel=1e-4)
    assert plain.is_exact


def test_a_partial_factor_is_over_the_true_mean_and_needs_one():
    problem = rbdo.Problem(
        inputs={
            "zero": rbdo.Normal(mean=0, std=1),
            "x": rbdo.Normal(mean=[0, -2], std=1),
            "grown": "exp(zero)",
            "twice": "2 * zero",
        },
        responses={"y": "zero + sum(x)"},
    )
    found = rbdo.analyze(problem, "probability(y > 4)")
    for one in (found, pickle.loads(pickle.dumps(found))):
        factors = one["probability(y > 4)"].partial_factors  # each normal lies 2 out
        assert factors.keys() == {"x", "grown"}
        assert factors["x"] == pytest.approx([np.nan, 0], abs=1e-3, nan_ok=True)
        assert factors["grown"] == pytest.approx(np.exp(2) / np.exp(0.5), rel=0.01)


def test_a_stopped_study_says_how_many_runs_a_resume_takes():
    stopped = rbdo.solve(ROD, rbdo.Adaptive(max_runs=9), out="o")
    assert "--resume" in stopped.message
    likely, most = map(
        int, re.search(r"about (\d+) more runs, but allow for (\d+)", stopped.message).groups()
    )
    resumed = rbdo.solve(replace(ROD, units={}), out="o", resume=True)
    assert (resumed.status, resumed.reused_runs) == ("optimal", stopped.runs)
    assert likely / 5 <= resumed.runs - stopped.runs <= 2 * likely
    assert resumed.runs <= most
    again = rbdo.solve(ROD, out="o", resume=True)  # units are no part of a run
    assert (again.reused_runs, again.about.units["force"]) == (resumed.runs, "kN")


def test_an_infeasible_study_names_only_what_blocks_it():
    problem = rbdo.Problem(
        design={name: rbdo.Design(1, lower=0, upper=2) for name in ("a", "b", "idle")},
        inputs={"load": rbdo.Normal(mean=3, std=1)},
        responses={"reserve": "a + b - load"},
        minimize="a + b + idle",
        subject_to=["probability(reserve < 0) <= 0.001", "b <= 1.5", "a + b >= 0.1"],
    )
    result = rbdo.solve(problem)
    assert result.status == "infeasible"
    for part in ("probability(reserve < 0) <= 0.001", "upper bound of a (2)", "b <= 1.5"):
        assert part in result.message
    assert "idle" not in result.message
    assert "0.1'" not in result.message
    assert "Why does it fail?" in result.save("o").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("lower", "upper", "value", "side"),
    [
        (0, 10, 1e-9, "lower"),
        (0.1, 35, 0.10003, "lower"),
        (None, -2, -2.0001, "upper"),
        (0.1, 1e6, 0.11, None),
        (0, 1e9, 0.01, None),
        (1000, 1001, 1000.5, None),
        (1000, 5000, 1001, None),
    ],
)
def test_a_bound_is_flagged_at_any_scale(lower, upper, value, side):
    assert bound_reached(Variable("x", 1, lower, upper), value) == side


def test_units_come_from_a_file_and_a_wrong_name_is_told():
    text = '[inputs]\nx = {distribution = "normal", mean = 1, std = 1}\n'
    text += '[responses]\nstress = "x"\n[units]\n'
    Path("p.toml").write_text(text + 'stress = "MPa"')
    formulas = ["mean(stress) + 3 * std(stress)", "2 * mean(stress)", "probability(stress > 2)"]
    about = rbdo.analyze(rbdo.load("p.toml"), formulas).about
    assert [*map(about.unit, formulas)] == ["MPa", "", ""]
    for line, words in [('stres = "MPa"', "stress"), ("stress = 3", "a unit is text")]:
        Path("p.toml").write_text(text + line)
        with pytest.raises(rbdo.ProblemError, match=words):
            rbdo.load("p.toml")
    found = rbdo.analyze(replace(ROD, units={"stres": "MPa"}), "mean(stress)")
    assert "'stres' names nothing" in found.warnings[0]


def test_the_driver_shows_the_units_in_which_each_variable_was_declared():
    units = {"load": {"units": "kN", "val": 100.0}, "area": {"units": "cm**2", "val": 5.0}}
    bar = om.ExecComp("stress = load / area", stress={"units": "kN/cm**2"}, **units)
    top = om.Problem(reports=False)
    top.model.add_subsystem("bar", bar, promotes=["*"])
    top.model.add_design_var("area", lower=100, upper=1000, units="mm**2")
    top.model.add_objective("area")
    top.model.add_constraint("stress", upper=400, units="MPa")
    top.driver = rbdo.components.ReliabilityDriver(
        scatter={"load": rbdo.Normal(cov=0.1)}, risk=1e-3
    )
    top.setup().run_driver()
    about = top.driver.outcome.about
    assert [*map(about.unit, ["area", "load", "stress"])] == ["mm**2", "kN", "MPa"]


def test_a_notebook_shows_a_problem_a_verdict_and_a_figure():
    shown = replace(ROD, title="<i>")._repr_html_()
    assert "&lt;i&gt;" in shown
    assert "force (kN)|Normal with mean 100 and std 10" in words_of(shown)
    result = rbdo.solve(margin_problem())
    assert "confirmed on the model</strong></div>" in result._repr_html_()
    assert result.figures()["variables"]._repr_png_().startswith(b"\x89PNG")


def test_the_report_of_a_killed_sweep_links_to_no_missing_page():
    problem = replace(ROD, parameters={"top": 40}, subject_to=["mean(stress) <= top"])
    found = rbdo.sweep(problem, "top", [40, 50])
    Path("killed").mkdir()
    Path("killed/result.json").write_text(replace(found, _table=dict).to_json())
    assert main(["report", "killed"]) == 0
    assert "point-1" not in Path("killed/report.html").read_text(encoding="utf-8")
    assert 'href="point-1/' in found.save("whole").read_text(encoding="utf-8")
