import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted, margin_problem
from scipy.stats import norm

import rbdo
from rbdo.cli.main import main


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


def test_a_robust_sweep_trades_mean_for_scatter():
    """With y = x^2, the mean is d^2 + 1 and the standard deviation sqrt(4 d^2 + 2)."""
    problem = rbdo.Problem(
        lambda x: {"y": x**2},
        design={"d": rbdo.Design(3, 1, 4)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        parameters={"w": 1.0},
        maximize="(mean(y) - w * std(y)^2 / 4 * std(y)) / initial(mean(y))",
    )
    found = rbdo.sweep(problem, "w", [0.1, 0.15])
    stds = [point.statistics["std(y)"] for point in found.points]
    assert stds == pytest.approx([2 / 0.3, 2 / 0.45], rel=0.02)
    assert found.figures()["tradeoff"].axes[1].get_xlabel() == "std(y)"


def test_runs_are_not_shared_when_the_model_reads_the_parameter():
    problem = replace(
        margin_problem(), model=lambda x, shift: {"g": x - shift}, parameters={"shift": 0}
    )
    found = rbdo.sweep(problem, "shift", [0, 2], out="o", resume=True)
    assert [point.objective for point in found.points] == pytest.approx(
        norm.isf(1e-3) + np.array([0, 2]), rel=2e-3
    )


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
