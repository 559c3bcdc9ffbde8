"""What scripts expect of any OpenMDAO driver: options, recorders, multipliers and messages."""

import warnings
from types import SimpleNamespace

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import rbdo
from rbdo.components import OpenMDAOModel, ReliabilityDriver

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.api.DerivativesWarning")

INDEX = stats.norm.isf(1e-3)


def bars(driver=None, load=100.0, approximate=False, **options):
    """Of three bars, a stress limit sizes the first, a bound the second and an equality the last."""
    top = om.Problem(reports=False)
    group = top.model.add_subsystem("frame", om.Group(), promotes=["*"])
    texts = ["stress = load * share / area", "mass = 2 * sum(area)", "last = area[2]"]
    shapes = {"share": np.array([1, 0.01, 0.01]), "area": np.full(3, 5.0), "stress": np.ones(3)}
    group.add_subsystem("bars", om.ExecComp(texts, load=load, **shapes), promotes=["*"])
    if approximate:
        group.approx_totals()
    top.model.add_design_var("area", lower=1, upper=10, ref=4)
    top.model.add_objective("mass", ref=10)
    top.model.add_constraint("stress", upper=40, ref=20)
    top.model.add_constraint("last", equals=3)
    usual = {"scatter": {"load": rbdo.Normal(cov=0.1)}, "risk": 1e-3}
    top.driver = driver or ReliabilityDriver(**usual | options)
    return top.setup()


def driver_warnings(top):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert top.run_driver().success
    return [str(one.message) for one in caught if one.category is om.DriverWarning]


def test_lines_from_other_drivers_are_used_or_named_once(capsys):
    top = bars(optimizer="SNOPT", tol=1e-9, title="Three bars")
    top.driver.options["maxiter"], top.driver.options["disp"] = 200, True
    top.driver.opt_settings["Major iterations limit"] = 50
    top.driver.use_fixed_coloring("no such file.pkl")
    top.driver.declare_coloring(tol=1e-12)
    (said,) = (text for text in driver_warnings(top) if "no effect" in text)
    for name in (
        "tol,",
        "maxiter",
        "SNOPT",
        "Major iterations",
        "use_fixed",
        "declare_col",
        "max_runs",
    ):
        assert name in said
    assert "disp" not in said and "Three bars: optimal" in capsys.readouterr().out
    assert not [text for text in driver_warnings(top) if "no effect" in text]


def test_every_option_of_scipys_driver_is_accepted():
    theirs = om.ScipyOptimizeDriver().options
    ours = ReliabilityDriver(**dict(theirs.items())).options
    assert dict(theirs.items()).items() <= {n: ours[n] for n in theirs}.items()


def test_finite_differences_asked_of_another_driver_turn_derivatives_off():
    top = bars(gradient_method="pyopt_fd")
    assert top.run_driver().success and top.driver.outcome.derivative_runs == 0


def test_a_default_recorder_has_the_scattered_values_and_on_request_derivatives():
    top = bars()
    top.driver.add_recorder(om.SqliteRecorder("./cases.sql"))
    top.driver.recording_options["record_derivatives"] = True
    top.run_driver()
    top.cleanup()
    cases = om.CaseReader("cases.sql").get_cases("driver")
    assert len({case["load"].item() for case in cases}) > 5
    for case in cases:
        load, area = case["load"].item(), case["area"][0]
        assert case["stress"][0] == pytest.approx(load / area)
        assert case.derivatives["stress", "area"][0, 0] == pytest.approx(-load / area**2 * 4 / 20)


def test_recording_derivatives_without_any_says_so():
    top = bars(derivatives=False)
    top.driver.add_recorder(om.SqliteRecorder("./cases.sql"))
    top.driver.recording_options["record_derivatives"] = True
    assert any("record_derivatives" in text for text in driver_warnings(top))


@pytest.mark.parametrize("driver_scaling", [False, True])
def test_multipliers_are_those_of_the_equivalent_deterministic_problem(driver_scaling):
    plain = bars(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False, tol=1e-10), 100 + 10 * INDEX)
    top = bars()
    with pytest.raises(rbdo.ProblemError, match="run_driver"):
        top.driver.compute_lagrange_multipliers()
    found = []
    for problem in (top, plain):
        problem.run_driver()
        found.append(problem.driver.compute_lagrange_multipliers(driver_scaling))
    for ours, theirs in zip(*found, strict=True):
        assert ours.keys() == theirs.keys() != set()
        for name, entry in theirs.items():
            for key, value in entry.items():
                assert ours[name][key] == pytest.approx(np.array(value), rel=0.02)


def test_a_group_that_was_differentiated_by_differences_before_is_not_blamed():
    top = bars(approximate=True)
    top.run_model()
    before = top.compute_totals("stress", "area")["stress", "area"].copy()
    assert not [text for text in driver_warnings(top) if "derivative" in text]
    assert top["area"][0] == pytest.approx((100 + 10 * INDEX) / 40, rel=2e-3)
    top["area"] = 5
    top.run_model()
    assert top.compute_totals("stress", "area")["stress", "area"] == pytest.approx(before)


def test_a_problem_on_several_mpi_processes_is_refused():
    top = bars()
    top.final_setup()
    top.comm = SimpleNamespace(size=2, rank=0)
    with pytest.raises(rbdo.ProblemError, match=r"2 MPI processes.*workers="):
        OpenMDAOModel(lambda: top, ["mass"])(load=1.0)


def test_messages_name_options_and_not_flags(without_figures, monkeypatch):
    top = bars(out="out")
    top.final_setup()
    compute = top.model.frame.bars.compute

    def fragile(inputs, outputs):
        if inputs["load"].real > 125:
            raise om.AnalysisError("too much")
        compute(inputs, outputs)

    monkeypatch.setattr(top.model.frame.bars, "compute", fragile)
    with pytest.raises(rbdo.ModelError, match=r"on_failure='count'.*resume=True") as caught:
        top.run_driver()
    assert "--" not in str(caught.value)
