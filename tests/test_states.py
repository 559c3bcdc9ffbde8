"""Design variables that equalities determine, solved anew in each run."""

import pickle
import re
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmdao.test_suite.components.sellar_feature import SellarIDF
from scipy import stats

import rbdo
from rbdo.components import ReliabilityDriver
from rbdo.components.declarations import Declarations
from rbdo.components.driven_model import DrivenModel
from rbdo.components.newton import Newton, SingularError
from rbdo.components.places import Place

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.api.DerivativesWarning")

LOAD = 5e4 * (1 + 0.1 * stats.norm.isf(1e-3))


def bar(gap="stress - load / area", bounds=None, limit=200, size=1, **driver):
    top = om.Problem(reports=False)
    values = {"stress": np.full(size, 100.0), "gap": np.zeros(size), "load": 5e4, "area": 500.0}
    top.model.add_subsystem("bar", om.ExecComp(f"gap = {gap}", **values), promotes=["*"])
    top.model.add_design_var("area", lower=50, upper=2000)
    top.model.add_design_var("stress", **bounds or {})
    top.model.add_objective("area")
    top.model.add_constraint("gap", equals=0)
    if limit:
        top.model.add_constraint("stress", upper=limit, alias="strength")
    usual = {"scatter": {"load": rbdo.Normal(cov=0.1)}, "risk": 1e-3, "states": {"stress": "gap"}}
    top.driver = ReliabilityDriver(**usual | driver)
    return top.setup()


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_state_moves_with_the_scatter_and_ends_consistent(derivatives):
    top = bar("(stress / 100)**3 - (load / area / 100)**3", derivatives=derivatives)
    result = top.run_driver()
    assert result.success and not top.driver.outcome.warnings
    assert list(top.driver.outcome.design) == ["area"]
    assert top["area"] == pytest.approx(LOAD / 200, rel=2e-3)
    assert top["stress"] == pytest.approx(5e4 / top["area"], rel=1e-8)
    assert result.iter_count == top.driver.outcome.runs + 1 < result.model_evals


def test_a_states_bounds_limit_it_only_with_a_risk():
    top = bar(bounds={"upper": 120})
    with pytest.warns(om.DriverWarning, match="stress end beyond their bounds"):
        assert top.run_driver().success
    assert top["area"] == pytest.approx(LOAD / 200, rel=2e-3)
    top = bar(bounds={"upper": 120}, limit=None, risk={"stress": 1e-3})
    assert top.run_driver().success
    assert top["area"] == pytest.approx(LOAD / 120, rel=2e-3)
    design, constraints = top.driver.compute_lagrange_multipliers()
    assert design["stress"]["multipliers"] == pytest.approx(LOAD / 120**2, rel=0.03)
    assert not constraints


def test_an_element_may_stay_a_design_variable():
    top = om.Problem(reports=False)
    chain = om.ExecComp("gap = x[1:] - x[:-1] - step", x=np.ones(3), gap=np.zeros(2), step=2.0)
    top.model.add_subsystem("chain", chain, promotes=["*"])
    top.model.add_design_var("x", lower=-50, upper=50)
    top.model.add_objective("x", index=0, scaler=-1)
    top.model.add_constraint("gap", equals=0)
    top.model.add_constraint("x", indices=[2], upper=10, alias="end")
    scatter = {"step": rbdo.Normal(std=0.5)}
    top.driver = ReliabilityDriver(scatter=scatter, risk=0.01, states={"x[1:]": "g*"})
    assert top.setup().run_driver().success
    assert top["x"] == pytest.approx(np.array([6, 8, 10]) - stats.norm.isf(0.01), abs=0.02)


def test_states_resume_and_run_on_workers_as_in_one_process(without_figures):
    alone = bar(out="out")
    alone.run_driver()
    spread, again = bar(workers=2), bar(out="out", resume=True)
    for top in (spread, again):
        assert top.run_driver().success
        assert top["stress"] == pytest.approx(alone["stress"], rel=2e-3)
    assert again.driver.outcome.reused_runs > 5


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"states": {"stres": "gap"}}, "matches no free design variable. Did you mean 'stress'"),
        ({"states": {"stress": "strength"}}, "'strength' matches no equality"),
        ({"states": {"stress": 3}}, "name of an equality"),
        (
            {"states": {"stress[0]": "gap"}, "size": 3},
            r"1 states \(stress has 1\) and 3 equalities",
        ),
        ({"states": {"*": "gap"}}, r"2 states \(area has 1, stress has 1\) and 1 equalities"),
        ({"gap": "0 * stress + load / area"}, "1 x 1 Jacobian is singular, with rank 0"),
        ({"gap": "sum(stress) - load / area", "size": 2}, "2 x 2 .* singular, with rank 1"),
        ({"gap": "sum(stress) - load / area", "size": 2, "derivatives": False}, "with rank 1"),
        ({"scatter": {"stress": rbdo.Normal(cov=0.1)}}, "It is a state"),
        ({"risk": {"stress": 0.01}}, "has no bounds"),
    ],
)
def test_bad_states_are_refused_before_any_run(model, message):
    top = bar(**model)
    with pytest.raises(rbdo.ProblemError, match=message):
        top.run_driver()
    assert top.driver.iter_count == 0 and np.all(top["stress"] == 100)


def test_a_state_with_no_solution_is_a_failed_run():
    with pytest.raises(
        rbdo.ModelError, match=r"(?s)states stress were not found.*on_failure='count'"
    ):
        bar("exp(stress / 100) + stress**2 + load / area").run_driver()


def sellar(**options):
    driver = ReliabilityDriver(scatter={"z[0]": rbdo.Normal(std=0.1)}, risk=1e-3, **options)
    return om.Problem(SellarIDF(), reports=False, driver=driver).setup()


@pytest.mark.parametrize(
    ("make", "line"),
    [
        (lambda: bar(states=None), {"stress": "gap"}),
        (lambda: sellar(method=rbdo.PDD(order=1)), {"y1": "equal.y1", "y2": "equal.y2"}),
    ],
)
def test_the_message_proposes_the_line(make, line):
    top = make()
    with pytest.warns(om.DriverWarning, match=re.escape(f"states={line!r}")):
        top.run_driver()


def test_reduced_derivatives_match_differences_in_any_process():
    top = sellar()
    top.final_setup()
    model = DrivenModel(top, True)
    model.states = Declarations.of(top.driver, {"y?": "equal.*"}).states
    model.takes = {"x": Place("x"), "z": Place("z")}
    model.gives = {"obj": Place("obj_cmp.obj"), "y2": Place("y2")}
    at = {"x": 0.7, "z": np.array([3.0, 1.2])}
    for one in (model, pickle.loads(pickle.dumps(model))):
        _, slopes = one.differentiate(frozenset(model.gives), ["x", "z"], **at)
        for name, step in (("x", 1e-4), ("z", np.array([1e-4, 2e-4]))):
            up, down = (model(**at | {name: at[name] + sign * step}) for sign in (1, -1))
            for response in model.gives:
                change = (up[response] - down[response]) / 2
                assert np.sum(slopes[response][name] * step) == pytest.approx(change, rel=1e-5)


def test_a_limit_on_a_value_that_is_always_zero_is_confirmed():
    """As a path constraint is at the first node."""
    top = bar("stress - arange(2) * load / area", size=2, limit=None)
    top.model.add_constraint("stress", lower=0, upper=200, alias="path")
    assert top.setup().run_driver().success
    assert top["area"] == pytest.approx(LOAD / 200, rel=2e-3)


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_newton_finds_a_root_whatever_the_units(seed, count, has_jacobian):
    rng = np.random.default_rng(seed)
    units, weights = 10 ** rng.uniform(-8, 8, (2, count))
    matrix = np.eye(count) + 0.1 * rng.uniform(-1, 1, (count, count))
    root = rng.uniform(0.5, 2, count)
    newton = Newton(
        lambda x: weights * (matrix @ np.arctan(3 * (x / units - root))),
        lambda x: weights[:, None] * matrix * 3 / (1 + 9 * (x / units - root) ** 2) / units,
        np.arange(count),
    )
    newton = newton if has_jacobian else replace(newton, jacobian=None)
    assert newton.root(units * (root + 0.8)) / units == pytest.approx(root, rel=1e-8)


def test_newton_resolves_a_root_far_below_its_guess_and_leaves_a_singular_start():
    one = np.zeros(1, int)
    tiny = Newton(lambda x: x - 3e-14, lambda x: np.eye(1), one)
    assert tiny.root(np.ones(1)) == pytest.approx(3e-14, rel=1e-9, abs=0)
    product = Newton(
        lambda x: np.array([x[0] - 2, x[0] * x[1] - 6]),
        lambda x: np.array([[1, 0], [x[1], x[0]]]),
        np.arange(2),
    )
    assert product.root(np.zeros(2)) == pytest.approx([2, 3])
    with pytest.raises(SingularError):
        Newton(lambda x: 0 * x, lambda x: np.zeros((1, 1)), one).root(np.ones(1))
