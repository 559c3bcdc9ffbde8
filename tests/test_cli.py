import tomllib
from pathlib import Path

import pytest

from rbdo.cli.main import main


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert capsys.readouterr().out == f"rbdo {project['version']}\n"


def test_list(capsys):
    assert main(["list"]) == 0
    assert "ten-bar-truss" in capsys.readouterr().out


def test_analyze_takes_formulas_and_settings(capsys):
    assert (
        main(["analyze", "ten-bar-truss", "mean(tip)", "--method", "pdd", "--variates", "1"]) == 0
    )
    assert "41 runs" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["solve", "ten-bar"], "ten-bar-truss"),
        (["solve", "ten-bar-truss", "--method", "pddd"], "'pdd'"),
        (["solve", "ten-bar-truss", "--method", "rdd", "--order", "2"], "setting"),
        (["solve", "ten-bar-truss", "--driver", "sqp"], "'slsqp'"),
        (["solve", "ten-bar-truss", "--seed", "-1"], "seed"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(arguments, hint, capsys):
    assert main(arguments) == 2
    assert hint in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("cov", "noted"), [(15, True), (0.15, False)])
def test_check_questions_a_cov_given_in_percent(cov, noted, capsys):
    Path("p.toml").write_text(
        f'[inputs]\nx = {{ distribution = "lognormal", mean = 4, cov = {cov} }}\n[responses]\ny = "x"'
    )
    assert main(["check", "p.toml"]) == 0
    assert ("A cov is a fraction" in capsys.readouterr().out) == noted
