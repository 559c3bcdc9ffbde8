import shutil
from pathlib import Path

import pytest

import rbdo
from rbdo.cli.main import main
from rbdo.problems import CATALOGUE
from rbdo.problems.reproduction import TABLES
from rbdo.problems.reproduction.table import Table


@pytest.mark.parametrize(
    "name", ["oakley-ohagan", "wei-quartic", "two-variable-cubic", "cracked-cylinder"]
)
def test_a_quick_subset_holds(name, capsys):
    assert main(["reproduce", name]) == 0
    assert "printed" in capsys.readouterr().out
    assert Path(f"reproduce_out/{name}.csv").exists()


def test_a_row_out_of_tolerance_fails_the_command(monkeypatch, capsys):
    table = Table("title", "closed form")
    table.add(["P"], [1.0], [1.1], [1.1], tolerance=0.05, runs=(1, 1))
    monkeypatch.setitem(TABLES, "wrong", lambda: table)
    assert main(["reproduce", "wrong"]) == 1
    assert "OUTSIDE" in capsys.readouterr().out


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_packaged_problem_says_what_to_do_with_it(name):
    if "calculix" in name and not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    problem = rbdo.load(name)
    assert problem.title
    assert problem.objective if CATALOGUE[name][1].startswith("solve") else problem.statistics


def test_the_building_is_integrated_finely_enough():
    import numpy as np

    from rbdo.problems.building import INPUTS, peak_response

    means = {name: np.array([mean]) for name, (mean, _) in INPUTS.items()}
    assert peak_response(**means)["g"] == pytest.approx(
        peak_response(0.001, **means)["g"], abs=1e-4
    )
