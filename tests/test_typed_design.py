"""The command line's --at, and what it says of a study's cost and progress."""

from dataclasses import replace
from pathlib import Path

import pytest

import rbdo
from rbdo.cli.main import main

pytestmark = pytest.mark.usefixtures("without_figures")


@pytest.fixture(autouse=True)
def _problem(_in_own_folder):
    Path("p.toml").write_text(
        'responses.y = "x + 100 * w + a[0] + 10 * a[1]"\n'
        'inputs.x = { distribution = "normal", mean = 0, std = 1 }\n'
        "design.w = { start = 2, lower = 1, upper = 3 }\n"
        "design.a = { start = [4, 4], lower = 3, upper = 9 }\n"
        'optimize.minimize = "mean(y)"'
    )


@pytest.mark.parametrize(
    ("typed", "mean"),
    [
        (["w=1.5"], 194),
        (["w = 1.5", "a=[5, 6]"], 215),
        (["w=1.5,a=5,6"], 215),
        (["w=1.5 a[1]=6"], 214),
        (["a=5"], 255),
    ],
)
def test_typed_values_name_a_design(typed, mean):
    assert main(["analyze", "p.toml", "mean(y)", *(f"--at={text}" for text in typed)]) == 0
    assert rbdo.load_result("p_out")["mean(y)"].value == pytest.approx(mean)


def test_they_override_a_saved_design():
    assert main(["solve", "p.toml", "--out", "best"]) == 0
    assert main(["analyze", "p.toml", "--at", "w=2", "--at", "best", "mean(y) + 0"]) == 0
    assert rbdo.load_result("p_out")["mean(y) + 0"].value == pytest.approx(233, rel=1e-4)


@pytest.mark.parametrize(
    ("typed", "message"),
    [("v=1", "no design variable 'v'"), ("w=1,5", "decimal points"), ("w=2mm", "no unit")],
)
def test_a_mistake_is_named(typed, message, capsys):
    assert main(["analyze", "p.toml", "--at", typed]) == 2
    assert message in capsys.readouterr().err


def test_formulas_cost_no_runs(capsys):
    assert main(["check", "p.toml"]) == 0
    assert "makes no run" in capsys.readouterr().out
    assert main(["solve", "p.toml"]) == 0 and "no run of a model" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("limit", "safe", "unsafe"),
    [
        ("probability(x > w) <= 0.01", 2.325, 2.2),
        ("0.99 <= probability(x < w)", 2.4, 2.2),
        ("quantile(x, 0.99) <= w", 2.4, 2.3),
    ],
)
def test_a_design_that_breaks_its_limit_is_not_let_pass(limit, safe, unsafe):
    problem = replace(rbdo.load("p.toml"), subject_to=limit)
    assert not rbdo.analyze(problem, design={"w": safe}).warnings
    assert "BREAKS" in rbdo.analyze(problem, design={"w": unsafe}).warnings[0]


def test_progress_lines_are_short_and_the_last_agrees_with_the_result():
    lines = []
    result = rbdo.solve(rbdo.load("youn-choi"), progress=lines.append)
    assert max(map(len, lines)) <= 100
    assert result.status == "optimal" == lines[-1].split()[0] and "not" not in lines[-1]
