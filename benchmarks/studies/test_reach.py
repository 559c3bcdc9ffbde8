"""Scatter that an equality swallows, or that reaches nothing, never passes in silence."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarIDF
from scipy import stats

import rbdo
from rbdo.components import ReliabilityDriver

INDEX = stats.norm.isf(1e-3)
LOAD = 100 + 10 * INDEX  # passed once in a thousand
QUICK = rbdo.PDD(order=1)

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DriverWarning")


def driven(formulas, design, limits, values=None, **driver):
    """The least `mass`. `design` holds each variable's start and bounds."""
    top = om.Problem(reports=False)
    starts = {name: np.array(start, dtype=float) for name, (start, _, _) in design.items()}
    part = om.ExecComp(formulas, load=100.0, **starts, **values or {})
    top.model.add_subsystem("part", part, promotes=["*"])
    for name, (_, lower, upper) in design.items():
        top.model.add_design_var(name, lower=lower, upper=upper)
    top.model.add_objective("mass")
    for name, bounds in limits.items():
        top.model.add_constraint(name, **bounds)
    given = {"scatter": {"load": rbdo.Normal(cov=0.1)}, "risk": 1e-3, "method": QUICK}
    top.driver = ReliabilityDriver(**given | driver)
    return top


def outcome_of(top):
    success = top.setup().run_driver().success
    assert success == (top.driver.outcome.status == "optimal")
    return top.driver.outcome


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def assert_lost(result, *names):
    assert result.status == "unconfirmed"
    assert all(word in result.message for word in (*names, "equality", "solve_segments"))


BAR = ["gap = stress * area - load", "mass = 2 * area"]
FREE_STRESS = {"area": (5, 1, 10), "stress": (20, 0, 100)}


@pytest.mark.parametrize(
    ("gap", "driver"),
    [
        ({"equals": 0}, {}),
        ({"equals": 0}, {"method": None}),
        ({"equals": 0}, {"derivatives": False}),
        ({"lower": 0, "upper": 0}, {}),
        ({"lower": 0}, {"risk": {"stress": 1e-3}}),
    ],
)
def test_a_risk_that_only_an_equality_reaches_is_not_confirmed(gap, driver):
    result = outcome_of(driven(BAR, FREE_STRESS, {"gap": gap, "stress": {"upper": 40}}, **driver))
    assert result.design["area"] == pytest.approx(100 / 40, rel=0.01)  # it fails half the time
    assert_lost(result, "gap", "stress")


def test_a_solver_in_place_of_the_equality_is_the_cure():
    formulas = ["margin = 40 * area - load", "mass = 2 * area"]
    result = outcome_of(driven(formulas, {"area": (5, 1, 10)}, {"margin": {"lower": 0}}))
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.design["area"] == pytest.approx(LOAD / 40, rel=2e-3)


def test_a_chain_of_equalities_beside_a_risk_that_is_reached():
    formulas = ["first = force - load", "second = stress * area - force", "mass = area + plate"]
    design = FREE_STRESS | {"force": (90, 0, 500), "plate": (5, 1, 10)}
    limits = {"first": {"equals": 0}, "second": {"equals": 0}, "stress": {"upper": 40}}
    formulas.append("margin = 40 * plate - load")
    assert_lost(outcome_of(driven(formulas, design, limits | {"margin": {"lower": 0}})), "first")


def test_a_limit_that_the_mean_does_not_bind_is_at_risk_too():
    """The stress is 38 at the mean, and passes 40 three times in ten."""
    formulas = [*BAR, "margin = 50 * area - load"]
    limits = {"gap": {"equals": 0}, "stress": {"upper": 40}, "margin": {"lower": 0}}
    assert_lost(outcome_of(driven(formulas, FREE_STRESS, limits)), "gap", "stress")


def test_collocation():
    """A body is heated and cooled, T' = load - mass * T, by the trapezoidal rule."""
    defects = "defect = T[1:] - T[:-1] - 0.25 * (load - cooling * (T[1:] + T[:-1]) / 2)"
    design = {"cooling": (3, 0.1, 10), "T": ([0, 10, 20, 30], [0, 0, 0, 0], [0, 99, 99, 99])}
    limits = {"defect": {"equals": 0}, "T": {"upper": 40}}
    top = driven([defects, "mass = cooling"], design, limits, {"defect": np.zeros(3)})
    assert_lost(outcome_of(top), "defect", "T")


def test_sellar_with_its_coupling_left_to_the_optimizer():
    top = om.Problem(SellarIDF(), reports=False)
    top.driver = ReliabilityDriver(scatter={"x": rbdo.Normal(std=0.1)}, risk=1e-3, method=QUICK)
    result = outcome_of(top)
    assert result.status != "optimal"
    assert "equal.y1" in str(result) and "con_cmp1.con1" in str(result)


@pytest.mark.parametrize("objective", [None, "mean(mass) + 3 * std(mass)"])
def test_an_objective_that_only_an_equality_reaches(objective):
    formulas = [BAR[0], "mass = area + stress / 10"]
    top = driven(formulas, FREE_STRESS, {"gap": {"equals": 0}}, objective=objective, risk=None)
    assert_lost(outcome_of(top), "gap", "the objective")


def test_a_risk_that_is_reached_both_ways_carries_a_warning():
    formulas = [*BAR, "margin = 40 - stress - load / 100"]
    limits = {"gap": {"equals": 0}, "margin": {"lower": 0}}
    assert warned(outcome_of(driven(formulas, FREE_STRESS, limits)), "gap", "solve_segments")


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_trim_condition_keeps_working_beside_limits_with_no_scatter(derivatives):
    formulas = ["trim = angle * area - gust", "margin = 40 * area - load", "mass = area + rib"]
    design = {"area": (5, 1, 10), "angle": (2, 0, 9), "rib": (3, 0, 9)}
    limits = {"trim": {"equals": 0}, "margin": {"lower": 0}}
    limits |= {"area": {"upper": 8}, "rib": {"lower": 1}}
    scatter = dict.fromkeys(("load", "gust"), rbdo.Normal(cov=0.1))
    top = driven(formulas, design, limits, {"gust": 10.0}, scatter=scatter, derivatives=derivatives)
    result = outcome_of(top)
    assert result.status == "optimal"
    best = {"area": LOAD / 40, "angle": 400 / LOAD, "rib": 1}
    assert result.design == pytest.approx(best, rel=3e-3)


def test_an_equality_with_no_scatter_needs_no_warning():
    formulas = ["tie = width - 2 * area", "margin = 40 * area - load", "mass = width"]
    limits = {"tie": {"equals": 0}, "margin": {"lower": 0}}
    result = outcome_of(driven(formulas, {"area": (5, 1, 10), "width": (5, 1, 20)}, limits))
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.objective == pytest.approx(LOAD / 20, rel=2e-3)


@pytest.mark.long
def test_a_resume_does_not_recall_the_verdict_on_another_risk():
    formulas, design = [*BAR, "margin = 50 * area - load"], FREE_STRESS
    limits = {"gap": {"equals": 0}, "stress": {"upper": 40}, "margin": {"lower": 0}}
    for risk, status in ({"margin": 1e-3}, "optimal"), (1e-3, "unconfirmed"):
        top = driven(formulas, design, limits, risk=risk, out="out", resume=True)
        assert outcome_of(top).status == status


def with_a_note(*scattered, **driver):
    formulas = ["margin = 40 * area - load", "mass = area"]
    scatter = dict.fromkeys(scattered, rbdo.Normal(cov=0.1))
    top = driven(
        formulas, {"area": (5, 1, 10)}, {"margin": {"lower": 0}}, scatter=scatter, **driver
    )
    top.model.add_subsystem("note", om.ExecComp("shown = load", load=100.0))
    return top


@pytest.mark.parametrize(
    ("scattered", "driver", "words", "load"),
    [
        (["note.load"], {}, "note.load reaches no", 100),
        (["note.load"], {"method": None}, "note.load reaches no", 100),
        (["note.load"], {"method": rbdo.MonteCarlo(50)}, "note.load reaches no", 100),
        (["note.load", "load"], {}, "in note.load reaches no", LOAD),
        (["load"], {"risk": None}, "No risk is limited", 100),
        (["load"], {"risk": {}}, "No risk is limited", 100),
        (["note.load"], {"objective": "mean(mass + note.shown)"}, "risk has no effect", 100),
    ],
)
def test_the_driver_warns_of_scatter_or_a_risk_with_no_effect(scattered, driver, words, load):
    with pytest.warns(om.DriverWarning, match=words):
        result = outcome_of(with_a_note(*scattered, **driver))
    assert len(result.warnings) == 1
    assert result.design["area"] == pytest.approx(load / 40, rel=2e-3)


def bar(load, area, stress):
    return {"gap": stress * area - load, "usage": stress / 40, "margin": 40 * area - load}


def stated(model, *limits, minimize="area", **more):
    responses = {"gap": "stress * area - load", "usage": "stress / 40"}
    responses["margin"] = "40 * area - load"
    return rbdo.Problem(
        model,
        design={name: rbdo.Design(*given) for name, given in FREE_STRESS.items()},
        inputs={"load": rbdo.Normal(mean=100, std=10), **more},
        responses={} if model else responses,
        minimize=minimize,
        subject_to=limits,
    )


@pytest.mark.parametrize("model", [bar, None])
@pytest.mark.parametrize("limit", ["quantile(usage, 0.999) <= 1", "mean(usage) + std(usage) <= 1"])
def test_a_plain_problem_can_lose_a_risk_in_the_same_way(model, limit):
    result = rbdo.solve(stated(model, "mean(gap) == 0", limit))
    assert result.status != "optimal"
    assert "mean(gap) == 0" in f"{result.message}{result.warnings}"


@pytest.mark.parametrize("model", [bar, None])
@pytest.mark.parametrize(
    ("limits", "words"),
    [
        (["mean(usage) <= 1"], "load reaches no"),
        (["mean(margin) >= 0"], "No risk is limited"),
        (["mean(gap) == 0", "stress <= 40"], "'mean(gap) == 0' scatters"),
    ],
)
def test_a_plain_problem_warns_too(model, limits, words):
    assert warned(rbdo.solve(stated(model, *limits)), words)


def test_an_input_that_only_an_unused_response_reads_is_named():
    problem = rbdo.Problem(
        design={"area": rbdo.Design(5, 1, 10)},
        inputs=dict.fromkeys(("load", "wind"), rbdo.Normal(mean=100, std=10)),
        responses={"stress": "load / area", "sway": "wind / area"},
        minimize="area",
        subject_to=["probability(stress > 40) <= 0.001"],
    )
    (warning,) = rbdo.solve(problem).warnings
    assert "in wind reaches no" in warning
