import os
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import rbdo
from rbdo.components import OpenMDAOModel, ReliabilityDriver
from rbdo.components.cloning import packed
from rbdo.problems.sellar import make_group

INDEX = stats.norm.isf(1e-3)
QUICK = {"method": rbdo.PDD(order=1)}


def rod(reports=False, options=None, **driver):
    """The margin is linear in normal inputs, so the least area has a closed form."""
    top = om.Problem(reports=reports, **options or {})
    top.model.add_subsystem("site", om.ExecComp("force = 2 * load", units="N"))
    areas, newtons = {"units": "mm**2"}, {"units": "N"}
    parts = om.ExecComp(
        ["margin = 100 * area - force", "saving = -area"], area=areas, force=newtons, margin=newtons
    )
    top.model.add_subsystem("rod", parts)
    top.model.connect("site.force", "rod.force")
    top.model.add_design_var("rod.area", lower=0.1, upper=50, units="cm**2", ref=10)
    top.model.add_objective("rod.saving", scaler=-0.01)
    top.model.add_constraint("rod.margin", lower=1, units="kN", alias="my margin", scaler=-3)
    given = {"scatter": {"site.load": rbdo.Normal(cov=0.1)}, "risk": 1e-3, **QUICK}
    top.driver = ReliabilityDriver(**given | driver)
    top.setup()
    top.set_val("site.load", 5, units="kN")
    top.set_val("rod.area", 300)
    return top


def least_area(std=1000):
    return (11000 + INDEX * std) / 100


def test_units_aliases_and_values_hold_and_a_second_run_sees_new_ones():
    top = rod(optimizer="SLSQP", options={"group_by_pre_opt_post": True})
    result = top.run_driver()
    outcome = top.driver.outcome
    assert result.success and result.exit_status == "SUCCESS"
    assert result.model_evals == outcome.runs + 1 == result.iter_count
    assert top["rod.area"] == pytest.approx(least_area(), rel=2e-3)
    assert outcome.design["rod.area"] == pytest.approx(top["rod.area"] / 100)
    assert top["rod.margin"] == pytest.approx(100 * top["rod.area"] - 1e4)
    assert top["site.load"] == pytest.approx(5000, rel=1e-12)
    top.set_val("site.load", 10, units="kN")
    top.driver.options["optimizer"] = "Feasible-Directions"
    assert top.run_driver().success
    assert top["rod.area"] == pytest.approx(100 + least_area(2000), rel=2e-3)
    assert os.listdir() == []


def test_correlated_scatter_on_a_design_variable_is_in_the_variables_units():
    scatter = {"site.load": rbdo.Normal(std=500), "rod.area": rbdo.Normal(std=10)}
    top = rod(
        scatter=scatter,
        correlation={("site.load", "rod.area"): -0.5},
        risk={"my margin": 1e-3},
        objective="mean(rod.area) + std(site.force) / 1000",
        method=None,
    )
    assert top.run_driver().success
    assert top["rod.area"] == pytest.approx(least_area(1000 * np.sqrt(3)), rel=2e-3)


def test_rank_correlation_is_by_the_keys_of_scatter():
    scatter = {"site.load": rbdo.Normal(std=500), "rod.area": rbdo.Normal(std=10)}
    top = rod(scatter=scatter, rank_correlation={("site.load", "rod.area"): -1})
    assert top.run_driver().success
    assert top["rod.area"] == pytest.approx(least_area(2000), rel=2e-3)


def test_recorders_reports_and_workers(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS", raising=False)
    top = rod(reports="inputs", options={"name": "rod"}, workers=2)
    top.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    assert top.run_driver().success
    top.cleanup()
    last = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")[-1]
    assert last.get_val("rod.area") == pytest.approx(least_area(), rel=2e-3)
    assert Path("rod_out/reports/rbdo/report.html").is_file()


def boxed(scatter, **driver):
    top = om.Problem(reports=False)
    three = np.zeros(3)
    box = om.ExecComp(
        ["y = z + shift", "f = -z[0] + z[1] - z[2] + w[1]", "tie = w[1] - z[0]"],
        **dict.fromkeys(("y", "z", "shift", "w"), three),
    )
    top.model.add_subsystem("box", box, promotes=["*"])
    top.model.add_design_var("z", lower=-10, upper=10)
    top.model.add_design_var("w", lower=-10, upper=[20], indices=[-2])
    top.model.add_objective("f")
    top.model.add_constraint("y", lower=[-1e30, -2], upper=[3, 5], indices=[0, 1])
    top.model.add_constraint("z", upper=4, indices=[2], linear=True)
    top.model.add_constraint("z", lower=1, indices=[0], alias="floor")
    top.model.add_constraint("tie", equals=2)
    top.driver = ReliabilityDriver(scatter=scatter, risk=1e-3, **driver)
    top.setup()
    top.set_val("w", [7, 0, 8])
    return top


@pytest.mark.parametrize(
    "scatter",
    [
        {"z[1]": rbdo.Normal(std=0.1)},
        {"z": rbdo.Normal(std=[0, 0.1, 0])},
        {"shift[1]": stats.norm(0, 0.1)},
    ],
)
def test_indices_two_sides_equalities_and_limits_with_no_scatter(scatter):
    top = boxed(scatter, objective="mean(f - 2 * w)", **QUICK)
    assert top.run_driver().success
    assert top["z"] == pytest.approx([3, -2 + 0.1 * INDEX, 4], abs=0.01)
    assert top["w"] == pytest.approx([7, 5, 8], abs=0.01)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ({"scatter": {"site.lod": rbdo.Normal(std=1)}}, "Did you mean 'site.load'"),
        ({"scatter": {"rod.force": rbdo.Normal(std=1)}}, "computes it, as 'site.force'"),
        ({"scatter": {"site.load[1]": rbdo.Normal(std=1)}}, "picks nothing"),
        ({"scatter": {"site.load": 0.1}}, "Give a distribution"),
        ({"scatter": {"site.load": rbdo.Normal(std=[1, 2])}}, "has shape"),
        ({"scatter": {"rod.area": rbdo.Normal(mean=300, std=1)}}, "must follow the design"),
        ({"scatter": {}}, "Nothing scatters"),
        ({"risk": {"my margn": 1e-3}}, "Did you mean 'my margin'"),
        ({"risk": 5}, "between 0 and 1"),
        ({"objective": "mean(rod.savin)"}, "Did you mean 'rod.saving'"),
        ({"correlation": {("site.load", "x"): 0.5}}, "not in scatter"),
        ({"optimizer": "SLSQ"}, "Did you mean .slsqp"),
    ],
)
def test_mistakes_are_named(driver, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        rod(**driver).run_driver()


def sellar(**driver):
    top = om.Problem(make_group(), reports=False)
    top.model.add_design_var("x", lower=0, upper=10)
    top.model.add_objective("f")
    top.driver = ReliabilityDriver(scatter={"z": rbdo.Normal(std=0.1)}, **driver)
    top.setup()
    top.set_val("z", [2, 1])
    return top


def test_an_error_leaves_the_users_values_and_solver_options(capsys):
    top = sellar()
    top.set_solver_print(2)
    top.model.nonlinear_solver.options["maxiter"] = 2
    with pytest.warns(om.DriverWarning, match="No linear solver"), pytest.raises(rbdo.ModelError):
        top.run_driver()
    options = top.model.nonlinear_solver.options
    assert (options["iprint"], options["err_on_non_converge"]) == (2, False)
    assert (top["z"].tolist(), top["x"], top["f"]) == ([2, 1], 1, 1)
    assert top.driver.outcome is None and not capsys.readouterr().out


def test_a_copy_for_a_worker_runs_like_the_problem():
    top = sellar()
    top.model.linear_solver = om.DirectSolver()
    top.setup()
    top.set_val("z", [2, 1])
    top.run_model()
    top.compute_totals()
    twin = pickle.loads(packed(top))
    for one in (top, twin):
        one.set_val("x", 3)
        one.model.run_solve_nonlinear()
    assert twin["f"] == top["f"] > 9


def test_the_wings_derivatives_match_differences_also_in_a_copy():
    pytest.importorskip("openaerostruct")
    from rbdo.problems.wing import deterministic_wing

    top = deterministic_wing()
    top.setup()
    top.final_setup()
    outputs = {"failure": "cruise.wing_perf.failure"}
    model, twin = (
        OpenMDAOModel(lambda one=one: one, outputs, derivatives=True)
        for one in (top, pickle.loads(packed(top)))
    )
    slopes = twin.differentiate(frozenset(outputs), ["v"], v=250.0)[1]
    change = model(v=250.01)["failure"] - model(v=249.99)["failure"]
    assert slopes["failure"]["v"] == pytest.approx(change / 0.02, rel=1e-5)


def test_the_wing_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openaerostruct.meshing.mesh_generator", None)
    with pytest.raises(rbdo.ProblemError, match="pip install openaerostruct"):
        rbdo.load("wing")


def loaded_bar(indices):
    top = om.Problem(reports=False)
    top.model.add_subsystem("loads", om.IndepVarComp("force", [10.0, 20.0, 30.0], units="kN"))
    force = {"shape": np.arange(3)[indices].shape, "units": "N"}
    parts = om.ExecComp(
        ["margin = 1000 * area - sum(force)", "mass = area"], force=force, area=99.0
    )
    top.model.add_subsystem("bar", parts)
    top.model.connect("loads.force", "bar.force", src_indices=indices)
    top.model.add_design_var("bar.area", lower=1, upper=500)
    top.model.add_objective("bar.mass")
    top.model.add_constraint("bar.margin", lower=0)
    scatter = {"bar.force": rbdo.Normal(std=2000)}
    top.driver = ReliabilityDriver(scatter=scatter, risk=1e-3, derivatives=False, **QUICK)
    top.setup()
    return top


@pytest.mark.parametrize("indices", [[2], [2, 0], om.slicer[1:]], ids=str)
def test_scatter_reaches_an_input_that_takes_part_of_its_source(indices):
    top, loads = loaded_bar(indices), np.array([10, 20, 30])[indices]
    assert top.run_driver().success
    least = loads.sum() + INDEX * 2 * np.sqrt(len(loads))
    assert top["bar.area"] == pytest.approx(least, rel=0.002)


def test_elements_of_one_source_cannot_scatter_apart():
    with pytest.raises(rbdo.ModelError, match=r"one element of 'loads\.force'"):
        loaded_bar([1, 1]).run_driver()


def matrix(driver, design=None, objective=None, **limit):
    """Each element of x grows to its bound of 9, unless a limit holds it at 1."""
    top, square = om.Problem(reports=False, driver=driver), np.zeros((2, 2))
    part = om.ExecComp(
        ["y = x + load", "f = -sum(x) + 0 * x"], x=square, y=square, f=square, load=0.0
    )
    top.model.add_subsystem("part", part, promotes=["*"])
    top.model.add_design_var("x", lower=-9, upper=9, **design or {})
    top.model.add_objective("f", **objective or {"index": -1, "flat_indices": True})
    top.model.add_constraint("y", upper=1, **limit)
    return top.setup()


def reliable():
    return ReliabilityDriver(scatter={"load": rbdo.Normal(std=0.1)}, risk=1e-3, **QUICK)


@pytest.mark.parametrize("driver", [reliable, rbdo.components.FeasibleDirectionsDriver])
@pytest.mark.parametrize(
    ("declared", "name"),
    [
        ({"indices": [1]}, "y"),
        ({"indices": [-1], "alias": "row"}, "row"),
        ({"indices": [0, 1]}, "y"),
        ({"design": {"indices": [1]}}, "x"),
        ({"objective": {"index": 1}}, "f"),
    ],
)
def test_one_index_of_a_matrix_is_refused(driver, declared, name):
    with pytest.raises(rbdo.ProblemError, match=f"'{name}' are ambiguous.*flat_indices"):
        matrix(driver(), **declared).run_driver()


@pytest.mark.parametrize(
    ("driver", "limit"),
    [(reliable, 1 - 0.1 * INDEX), (rbdo.components.FeasibleDirectionsDriver, 1)],
)
@pytest.mark.parametrize(
    ("declared", "held"),
    [
        ({"indices": [-3], "flat_indices": True}, [1]),
        ({"indices": om.slicer[1:]}, [2, 3]),
        ({"indices": om.slicer[:, -1], "alias": "column"}, [1, 3]),
        ({"indices": ([0, 1], [1, 0])}, [1, 2]),
    ],
)
def test_other_indices_of_a_matrix_pick_what_numpy_picks(driver, limit, declared, held):
    top, best = matrix(driver(), **declared), np.full(4, 9.0)
    best[held] = limit
    assert top.run_driver().success
    assert top["x"].ravel() == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(("indices", "free"), [(om.slicer[:, 1], [1, 3]), (om.slicer[::2], [0, 1])])
def test_a_design_variable_by_axis_is_set_rightly_or_refused(indices, free):
    top, best = matrix(reliable(), {"indices": indices}), np.zeros(4)
    best[free] = 1 - 0.1 * INDEX
    assert top.run_driver().success
    assert top["x"].ravel() == pytest.approx(best, abs=0.01)
    top = matrix(rbdo.components.FeasibleDirectionsDriver(), {"indices": indices})
    with pytest.raises(rbdo.ProblemError, match=re.escape(f"indices={free} and flat_indices")):
        top.run_driver()
