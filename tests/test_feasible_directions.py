"""The optima are those of Hock and Schittkowski (1981)."""

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openmdao.test_suite.components.sellar_feature import SellarMDA

from rbdo.components import FeasibleDirectionsDriver

# objective, inequalities (>= 0), equalities, lower, upper, feasible start, infeasible start, optimum
HOCK_SCHITTKOWSKI = {
    1: (
        "100*(x[1]-x[0]**2)**2 + (1-x[0])**2",
        ["x[1] + 1.5"],
        [],
        None,
        None,
        [-2, 1],
        [-2, -3],
        0,
    ),
    6: ("(1-x[0])**2", [], ["10*(x[1]-x[0]**2)"], None, None, [-1, 1], [-1.2, 1], 0),
    7: (
        "log(1+x[0]**2) - x[1]",
        [],
        ["(1+x[0]**2)**2 + x[1]**2 - 4"],
        None,
        None,
        [1, 0],
        [2, 2],
        -(3**0.5),
    ),
    10: (
        "x[0] - x[1]",
        ["-3*x[0]**2 + 2*x[0]*x[1] - x[1]**2 + 1"],
        [],
        None,
        None,
        [0, 0],
        [-10, 10],
        -1,
    ),
    14: (
        "(x[0]-2)**2 + (x[1]-1)**2",
        ["1 - x[0]**2/4 - x[1]**2"],
        ["x[0] - 2*x[1] + 1"],
        None,
        None,
        [-1, 0],
        [2, 2],
        9 - 2.875 * 7**0.5,
    ),
    35: (
        "9 - 8*x[0] - 6*x[1] - 4*x[2] + 2*x[0]**2 + 2*x[1]**2 + x[2]**2 + 2*x[0]*x[1] + 2*x[0]*x[2]",
        ["3 - x[0] - x[1] - 2*x[2]"],
        [],
        0,
        None,
        [0.5] * 3,
        [3] * 3,
        1 / 9,
    ),
    39: (
        "-x[0]",
        [],
        ["x[1] - x[0]**3 - x[2]**2", "x[0]**2 - x[1] - x[3]**2"],
        None,
        None,
        [0.5, 0.1875, 0.25, 0.25],
        [2] * 4,
        -1,
    ),
    43: (
        "x[0]**2 + x[1]**2 + 2*x[2]**2 + x[3]**2 - 5*x[0] - 5*x[1] - 21*x[2] + 7*x[3]",
        [
            "8 - sum(x**2) - x[0] + x[1] - x[2] + x[3]",
            "10 - x[0]**2 - 2*x[1]**2 - x[2]**2 - 2*x[3]**2 + x[0] + x[3]",
            "5 - 2*x[0]**2 - x[1]**2 - x[2]**2 - 2*x[0] + x[1] + x[3]",
        ],
        [],
        None,
        None,
        [0] * 4,
        [3] * 4,
        -44,
    ),
    65: (
        "(x[0]-x[1])**2 + (x[0]+x[1]-10)**2/9 + (x[2]-5)**2",
        ["48 - sum(x**2)"],
        [],
        [-4.5, -4.5, -5],
        [4.5, 4.5, 5],
        [0] * 3,
        [-4.5, 4.5, 5],
        0.9535288567,
    ),
    71: (
        "x[0]*x[3]*(x[0]+x[1]+x[2]) + x[2]",
        ["prod(x) - 25"],
        ["sum(x**2) - 40"],
        1,
        5,
        [10**0.5] * 4,
        [1, 5, 5, 1],
        17.0140173,
    ),
    100: (
        "(x[0]-10)**2 + 5*(x[1]-12)**2 + x[2]**4 + 3*(x[3]-11)**2 + 10*x[4]**6 + 7*x[5]**2"
        " + x[6]**4 - 4*x[5]*x[6] - 10*x[5] - 8*x[6]",
        [
            "127 - 2*x[0]**2 - 3*x[1]**4 - x[2] - 4*x[3]**2 - 5*x[4]",
            "282 - 7*x[0] - 3*x[1] - 10*x[2]**2 - x[3] + x[4]",
            "196 - 23*x[0] - x[1]**2 - 6*x[5]**2 + 8*x[6]",
            "-4*x[0]**2 - x[1]**2 + 3*x[0]*x[1] - 2*x[2]**2 - 5*x[5] + 11*x[6]",
        ],
        [],
        None,
        None,
        [1, 2, 0, 4, 0, 1, 1],
        [4] * 7,
        680.6300573,
    ),
    106: (
        "x[0] + x[1] + x[2]",
        [
            "1 - 0.0025*(x[3]+x[5])",
            "1 - 0.0025*(x[4]+x[6]-x[3])",
            "1 - 0.01*(x[7]-x[4])",
            "x[0]*x[5] - 833.33252*x[3] - 100*x[0] + 83333.333",
            "x[1]*x[6] - 1250*x[4] - x[1]*x[3] + 1250*x[3]",
            "x[2]*x[7] - 1250000 - x[2]*x[4] + 2500*x[4]",
        ],
        [],
        [100, 1e3, 1e3, *[10] * 5],
        [*[1e4] * 3, *[1e3] * 5],
        [5e3, 5e3, 8e3, 180, 290, 200, 280, 380],
        [5e3, 5e3, 5e3, 200, 350, 150, 225, 425],
        7049.248,
    ),
}


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False)


def stated(driver, objective, inequalities, equalities, lower, upper, start, **scaling):
    top = om.Problem(driver=driver, reports=False)
    formulas = [
        f"f = {objective}",
        *(f"c{k} = {c}" for k, c in enumerate(inequalities + equalities)),
    ]
    top.model.add_subsystem(
        "all", om.ExecComp(formulas, x=np.array(start, float), do_coloring=False), promotes=["*"]
    )
    bounds = {
        k: np.array(v, float) if np.ndim(v) else v for k, v in (("lower", lower), ("upper", upper))
    }
    top.model.add_design_var("x", **bounds, **scaling)
    top.model.add_objective("f")
    for k in range(len(inequalities + equalities)):
        top.model.add_constraint(f"c{k}", **{"lower" if k < len(inequalities) else "equals": 0})
    top.setup()
    return top


@pytest.mark.parametrize("start", [0, 1], ids=["feasible", "infeasible"])
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number, start):
    *problem, feasible, infeasible, optimum = HOCK_SCHITTKOWSKI[number]
    top = stated(FeasibleDirectionsDriver(), *problem, (feasible, infeasible)[start])
    assert top.run_driver().success, top.driver.message
    assert top["f"] == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    if number != 106:  # SLSQP needs that one scaled
        peer = stated(slsqp(), *problem, (feasible, infeasible)[start])
        peer.run_driver()
        assert top["x"] == pytest.approx(peer["x"], abs=2e-3)


def sellar(driver, start):
    top = om.Problem(SellarMDA(), driver, reports=False)
    top.model.add_design_var("x", lower=0, upper=10, ref=3.0)
    top.model.add_design_var("z", lower=np.array([-10, 0]), upper=10, ref0=-1.0, ref=4.0)
    top.model.add_objective("obj", scaler=0.1)
    top.model.add_constraint("con1", upper=0, ref0=2.0, ref=30.0)
    top.model.add_constraint("con2", lower=-100, upper=0, adder=5.0)
    top.model.approx_totals(method="cs")
    top.setup()
    top.set_solver_print(-1)
    top["x"], top["z"] = start[0], start[1:]
    return top


@pytest.mark.parametrize("start", [(1, 5, 2), (0.2, 1.2, 0.2)], ids=["feasible", "infeasible"])
def test_sellar_with_scaling(start):
    top, peer = sellar(FeasibleDirectionsDriver(), start), sellar(slsqp(), start)
    result = top.run_driver()
    peer.run_driver()
    assert (result.success, result.exit_status) == (True, "SUCCESS")
    assert result.model_evals == result.iter_count >= result.deriv_evals > 1
    assert top["obj"] == pytest.approx(3.18339395, rel=1e-6)
    assert top["z"] == pytest.approx(peer["z"], abs=1e-5)


def test_recorders_see_every_run_and_end_on_the_optimum():
    top = sellar(FeasibleDirectionsDriver(), (1, 5, 2))
    top.driver.add_recorder(om.SqliteRecorder("cases.sql", record_viewer_data=False))
    result = top.run_driver()
    top.cleanup()
    cases = om.CaseReader(top.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert len(cases) == result.iter_count
    assert cases[-1]["obj"] == top["obj"]


def test_contradictory_constraints_fail():
    top = stated(
        FeasibleDirectionsDriver(), "x[0]", ["x[0] - 2", "1 - sum(x**2)"], [], -5, 5, [0, 1]
    )
    assert not top.run_driver().success
    assert "feasible" in top.driver.message


def test_linear_constraints_indices_units_and_maximising():
    top = om.Problem(driver=FeasibleDirectionsDriver(), reports=False)
    lengths = {"val": np.ones(3), "units": "m"}
    part = om.ExecComp(["f = x[0] * x[2]", "c = x + x[0]"], x=lengths, c=lengths)
    top.model.add_subsystem("all", part, promotes=["*"])
    top.model.add_design_var("x", indices=[0, 2], lower=0, upper=150, units="cm")
    top.model.add_objective("f", scaler=-1)
    top.model.add_constraint("c", indices=[2], upper=4000, units="mm", linear=True)
    top.model.add_constraint("c", indices=[0], upper=2.5, alias="first")
    top.setup()
    assert top.run_driver().success
    assert top["x"] == pytest.approx([1.25, 1, 1.5])


def test_a_failed_analysis_only_shortens_the_step():
    class Fragile(om.ExecComp):
        def compute(self, inputs, outputs):
            if inputs["x"].real < 9.4:
                raise om.AnalysisError("out of range")
            super().compute(inputs, outputs)

    top = om.Problem(driver=FeasibleDirectionsDriver(), reports=False)
    top.model.add_subsystem("all", Fragile("f = (x - 9.5)**2", x=10.0), promotes=["*"])
    top.model.add_design_var("x")
    top.model.add_objective("f")
    top.setup()
    assert top.run_driver().success
    assert top["x"] == pytest.approx(9.5)


def nearest(start=(-4.0, 1.0), shift=0.0, unit=1.0, radius=2.5, **declared):
    """The point of a disc that is nearest to (3, 4). The model's x is `shift + unit * point`."""
    point = f"(x - {shift!r}) / {unit!r}"
    part = om.ExecComp(
        [f"f = sum(({point} - target)**2)", f"c = sum(({point})**2)"],
        x=shift + unit * np.array(start),
        target=np.array([3.0, 4.0]),
        do_coloring=False,
    )
    top = om.Problem(driver=FeasibleDirectionsDriver(), reports=False)
    top.model.add_subsystem("all", part, promotes=["*"])
    top.model.add_design_var("x", **declared.get("design", {}))
    top.model.add_objective("f", **declared.get("objective", {}))
    top.model.add_constraint("c", upper=radius**2, **declared.get("constraint", {}))
    top.setup()
    assert top.run_driver().success, top.driver.message
    return (top["x"] - shift) / unit


POWERS = st.sampled_from([1e-21, 1e-9, 1e-3, 1.0, 1e3, 1e9, 1e21, 1e35])
ADDERS = st.sampled_from([0.0, 3.0, -1e8, 1e8, 1e18])
SIGNED = st.builds(lambda power, sign: power * sign, POWERS, st.sampled_from([1, -1]))


@settings(max_examples=40)
@given(
    design=st.fixed_dictionaries({"scaler": SIGNED, "adder": ADDERS}),
    objective=st.fixed_dictionaries({"scaler": POWERS, "adder": ADDERS}),
    constraint=st.fixed_dictionaries({"scaler": SIGNED, "adder": ADDERS}),
    start=st.sampled_from([(-4.0, 1.0), (1.0, -1.0), (6.0, 6.0)]),
    radius=st.sampled_from([2.5, 9.0]),
)
def test_scaling_never_changes_the_optimum(design, radius, **others):
    found = nearest(design={"lower": -10, "upper": 10, **design}, radius=radius, **others)
    assert found == pytest.approx(np.array([3, 4]) * min(radius / 5, 1), abs=1e-4)


@pytest.mark.parametrize("start", [(-4.0, 1.0), (1.0, -1.0)], ids=["infeasible", "feasible"])
@pytest.mark.parametrize(
    "stated_as",
    [
        {"design": {"adder": 1e8}},
        {"design": {"scaler": 1e-9}},
        {"design": {"scaler": np.array([1e21, 1.0])}},
        {"design": {"scaler": np.array([1e-9, 1.0]), "lower": -10, "upper": 10}},
        {"design": {"lower": -1e30, "upper": 1e25}},
        {"shift": 1e8, "design": {"ref0": 1e8, "ref": 1e8 + 1}},
        {"shift": 1e8, "design": {"lower": 1e8 - 10, "upper": 1e8 + 10}},
        {"unit": 1e-9, "design": {"lower": -1e-8, "upper": 1e-8}},
        {"unit": 1e21, "design": {"ref": 1e21}},
    ],
    ids=str,
)
def test_variables_of_any_magnitude(stated_as, start):
    assert nearest(start, **stated_as) == pytest.approx([1.5, 2], abs=1e-4)


def test_a_huge_bound_is_a_bound():
    found = nearest(unit=1e21, radius=9, design={"upper": 2e21, "ref": 1e21})
    assert found == pytest.approx([2, 2])


def test_a_large_variable_does_not_blur_the_limits_of_a_small_one():
    top = stated(
        FeasibleDirectionsDriver(), "-x[1]", ["2 - x[1]"], [], [0, -10], [1e9, 10], [1e8, 2.5]
    )
    assert top.run_driver().success
    assert top["x"][1] == pytest.approx(2)


@pytest.mark.parametrize("number", [7, 43, 71, 100])
def test_a_second_run_stays_at_the_optimum(number):
    *problem, start, _, optimum = HOCK_SCHITTKOWSKI[number]
    top = stated(FeasibleDirectionsDriver(), *problem, start)
    top.run_driver()
    assert top.run_driver().success, top.driver.message
    assert top["f"] == pytest.approx(optimum, rel=1e-6)


def test_an_autoscaler_may_set_the_scaling():
    top = sellar(FeasibleDirectionsDriver(), (1, 5, 2))
    top.driver.autoscaler = om.BoundsAutoscaler()
    assert top.run_driver().success
    assert top["obj"] == pytest.approx(3.18339395, rel=1e-6)


def test_a_vector_objective_is_refused():
    top = om.Problem(driver=FeasibleDirectionsDriver(), reports=False)
    top.model.add_subsystem("all", om.ExecComp("f = x**2", shape=2), promotes=["*"])
    top.model.add_design_var("x")
    top.model.add_objective("f")
    top.setup()
    with pytest.raises(RuntimeError, match="single number, but 'f' holds 2"):
        top.run_driver()
