import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy import optimize

import rbdo
from rbdo.cli.main import main
from rbdo.problems import CATALOGUE, trusses
from rbdo.problems.reproduction import TABLES
from rbdo.problems.reproduction.reference import standard_normals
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
    assert problem.statistics if CATALOGUE[name][1].startswith("analyze") else problem.objective


def test_the_building_is_integrated_finely_enough():
    from rbdo.problems.building import INPUTS, peak_response

    means = {name: np.array([mean]) for name, (mean, _) in INPUTS.items()}
    assert peak_response(**means)["g"] == pytest.approx(
        peak_response(0.001, **means)["g"], abs=1e-4
    )


def test_the_truss_at_its_most_probable_point_is_that_of_the_papers_equations():
    """Wei and Rahman's Eqs. 3 to 8, on Gram-Schmidt axes."""

    def margin(u):
        return 18 - trusses.tip_deflection(2.5 + 0.5 * u)["tip"]

    on_surface = {"type": "eq", "fun": margin}
    point = optimize.minimize(lambda u: u @ u, np.zeros(10), constraints=on_surface).x
    axes, steps = np.linalg.qr(np.column_stack([point, np.eye(10)[:, 1:]]))[0], np.arange(-2, 3)
    cuts = polynomial.polyfit(steps, margin(point + steps[:, None, None] * axes.T), 4)
    turned = (standard_normals(10, 18) - point) @ axes
    expected = np.mean(polynomial.polyval(turned, cuts, tensor=False).sum(axis=1) < 0)
    method = rbdo.MPPDecomposition(estimator="simulation")
    (found,) = rbdo.analyze(trusses.wei_ten_bar(), method=method).values()
    assert found.value == pytest.approx(expected, rel=0.007)
