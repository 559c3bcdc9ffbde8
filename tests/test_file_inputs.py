"""Each kind of input and design variable in a problem file, and in the words of `rbdo check`."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rbdo
from rbdo.cli.main import main
from rbdo.postprocess.provenance import statement
from rbdo.problem.wording import in_words

EVERYTHING = """
[design]
bolts = { start = 12, lower = 2, upper = 24, integer = true }
bar = { start = [12, 16], choices = [8, 12, 16] }
depth = { start = 1, lower = 0.5 }

[inputs]
storm = { distribution = "discrete", values = [0, 1], probabilities = [0.98, 0.02] }
trucks = { distribution = "scipy.poisson", mu = 3, size = 2 }
wave = { distribution = "normal", mean = 3, std = 0.5 }
wind = { data = "wind.csv", family = "normal" }
period = { distribution = "normal", mean = "2 * wave", std = 1 }
load = "wave + 5 * storm"
soil = { distribution = "lognormal", mean = 30, cov = 0.3, length = 40, modes = 4, points = POINTS }

[rank_correlation]
wave.wind = 0.6

[responses]
y = "load + period + wind + sum(trucks) + soil[0] + bolts + sum(bar) + depth"
""".replace("POINTS", "{ from = 0, to = 50, count = 101 }")


def written(text):
    Path("wind.csv").write_text("1\n2\n3\n4\n5\n")
    Path("p.toml").write_text(text)
    return "p.toml"


def input_of(keys):
    return rbdo.load(written(f'[inputs]\nx = {{ {keys} }}\n[responses]\ny = "sum(x)"')).inputs["x"]


def test_a_file_states_what_python_would():
    field = rbdo.Field(
        rbdo.LogNormal(mean=30, cov=0.3), points=np.arange(101) / 2, length=40, modes=4
    )
    found = rbdo.load(written(EVERYTHING))
    assert repr(found.inputs["soil"]) == repr(field)
    assert repr(found.inputs["storm"]) == repr(rbdo.Discrete([0, 1], [0.98, 0.02]))
    assert found.inputs["trucks"].probabilities[:4] == pytest.approx(stats.poisson(3).pmf(range(4)))
    assert found.design["bolts"].integer and found.design["bar"].choices.tolist() == [8, 12, 16]
    assert found.rank_correlation == {("wave", "wind"): 0.6}
    assert statement(found) != statement(rbdo.load(written(EVERYTHING.replace("0.6", "0.7"))))


def test_check_says_it_in_words(capsys):
    assert main(["check", written(EVERYTHING)]) == 0
    said = re.sub(" +", " ", capsys.readouterr().out)
    for words in (
        "bolts a whole number from 2 to 24; starts at 12",
        "bar 2 values, each one of 8, 12, 16; starts at [12, 16]",
        "depth at least 0.5; starts at 1",
        "storm 0 (98 %) or 1 (2 %)",
        "trucks 2 values, each discrete",
        "wind Normal with mean 3 and std 1.4142, fitted to 5 values in wind.csv",
        "period Normal with mean 2 * wave and std 1",
        "load computed as wave + 5 * storm",
        "at each point LogNormal with mean 30 and cov 0.3; 4 modes",
        "wave and wind 0.6",
        "storm 0.02 0.14 0 1",
    ):
        assert words in said
    assert "mode[" not in said and "Note" not in said
    table = said.partition("Inputs at the start")[2]
    for name, moments in {"period": [6, 2**0.5], "soil[100]": [30, 9]}.items():
        row = table.partition(f" {name} ")[2].split()[:2]
        assert list(map(float, row)) == pytest.approx(moments, rel=0.02)


def test_long_lists_are_told_by_their_range():
    problem = rbdo.Problem(
        inputs={"x": rbdo.Normal(mean=np.arange(50), std=[2] * 50)}, responses={"y": "x[0]"}
    )
    said = in_words(problem)["inputs"]["x"]
    assert said == "Normal with mean 50 values (0 to 49) and std 2 in each of 50"


@pytest.mark.parametrize(
    "points",
    [
        "[[0, 0], [0, 1.5], [0, 3], [8, 0], [8, 1.5], [8, 3]]",
        "{ from = [0, 0], to = [8, 3], count = [2, 3] }",
        '{ data = "mesh.csv", columns = ["x", "z"] }',
    ],
)
def test_the_points_of_a_field(points):
    Path("mesh.csv").write_text("Z;X\n0;0\n1,5;0\n3;0\n0;8\n1,5;8\n3;8\n")
    found = input_of(f'data = "wind.csv", points = {points}, length = [20, 2]')
    assert found.points.tolist() == [[x, z] for x in (0, 8) for z in (0, 1.5, 3)]


NORMAL = 'distribution = "normal", mean = 0, std = 1, '


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('distribution = "discrete", values = [0, 1], probability = [1, 0]', "'probabilities'"),
        ('distribution = "discrete"', "'values' is missing"),
        ('distribution = "poisson", mu = 2', "scipy.poisson"),
        ('distribution = "scipy.poisson", mu = 2, scale = 2', "scale: this key is unknown"),
        (NORMAL + "length = 2", "'points' is missing"),
        (NORMAL + "points = [0, 1], lenght = 2", "lenght.*Did you mean 'length'"),
        (NORMAL + "points = [0, 1], length = 2, size = 2", "one value for each point"),
        (NORMAL + "length = 2, points = { from = 0, to = 1, count = 1e3 }", "whole number"),
        (NORMAL + "length = 2, points = { from = [0, 0], to = [1, 1], count = 5 }", "2 number"),
        (
            NORMAL + "length = 2, points = { from = [0, 0], to = [1, 1], count = [9999, 9999] }",
            "20",
        ),
        (NORMAL + 'length = 2, points = { data = "gap.csv", columns = ["x"] }', "Row 3 has no 'x'"),
    ],
)
def test_a_mistake_is_named(keys, words):
    Path("gap.csv").write_text("n,x\n1,0\n2,\n")
    with pytest.raises(rbdo.ProblemError, match=f"p.toml: inputs.x.*{words}"):
        input_of(keys)


def test_a_function_in_a_file_gives_its_derivatives():
    Path("m.py").write_text("def f(x):\n    return {'y': x**2}, {'y': {'x': 2 * x}}\n")
    text = '[model]\npython = "m.py:f"\nderivatives = true\n[inputs]\n'
    problem = rbdo.load(written(text + 'x = { distribution = "normal", mean = 3, std = 0.5 }'))
    found = rbdo.analyze(problem, "mean(y)")
    assert found.derivative_runs > 0
    assert found["mean(y)"].value == pytest.approx(9.25, rel=1e-3)


def test_the_report_shifts_no_mean_of_a_discrete_input():
    inputs = {"storm": rbdo.Discrete([0, 1]), "x": rbdo.Normal(mean=0, std=1)}
    found = rbdo.analyze(rbdo.Problem(inputs=inputs, responses={"y": "x + storm"}), "mean(y)")
    labels = found.figures()["sensitivities"].axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["x"]
