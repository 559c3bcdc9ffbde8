from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted, margin_problem
from openmdao.utils.assert_utils import assert_check_partials
from scipy.stats import norm

import rbdo
from rbdo.components import DesignGroup, StatisticsComp
from rbdo.components.drivers import drive


def running(system, driver=None):
    top = om.Problem(driver=driver, reports=False)
    top.model.add_subsystem("part", system, promotes=["*"])
    top.setup()
    top.run_model()
    return top


def polynomial_problem():
    return rbdo.Problem(
        lambda a, b, w: {"y": w * a**2 * b + b**3},
        design={
            "mean": rbdo.Design([1.0, 2.0], 0.5, 4),
            "s": rbdo.Design(0.3, 0.1, 1),
            "w": rbdo.Design(2, 1, 3),
        },
        inputs={
            "a": rbdo.Normal(mean="mean[0]", std="s"),
            "b": rbdo.LogNormal(mean="mean[1]", cov=0.2),
        },
    )


@pytest.mark.parametrize("method", [rbdo.PDD(), rbdo.RDD(), None])
def test_partials_of_moments(method):
    statistics = {"m": "mean(y)", "v": "variance(y)", "third": "moment(y, 3)"}
    top = running(
        StatisticsComp(problem=polynomial_problem(), statistics=statistics, method=method)
    )
    assert top["m"] == pytest.approx(2 * 1.09 * 2 + 8 * 1.04**3, rel=1e-6 if method else 1e-2)
    assert_check_partials(
        top.check_partials(form="central", step=1e-4, out_stream=None), 1e-9, 1e-6
    )


def test_partials_of_the_truss_probability():
    statistics = {"pf": "probability(tip > 14)", "q": "quantile(tip, 0.99)"}
    part = StatisticsComp(
        problem=rbdo.load("ten-bar-truss"), statistics=statistics, method=rbdo.PDD()
    )
    top = running(part)
    assert top["pf"] == pytest.approx(0.09847, rel=0.01)
    assert_check_partials(
        top.check_partials(form="central", step=1e-3, out_stream=None), 1e-6, 1e-3
    )
    assert part.runs == 761


@pytest.mark.parametrize("start", [-15, 15])
def test_the_index_points_the_way_where_the_probability_is_0_or_1(start):
    part = StatisticsComp(
        problem=margin_problem(start), statistics={"b": "beta(g < 0)"}, method="pdd"
    )
    assert running(part).compute_totals("b", "d")["b", "d"] == pytest.approx(1, rel=0.2)


def test_a_design_group_solves_under_a_users_own_driver():
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    top = running(DesignGroup(problem=margin_problem(), method=rbdo.PDD(1, 1)), driver)
    assert top.run_driver().success
    assert top["d"] == pytest.approx(norm.isf(1e-3), rel=1e-4)
    assert top["constraint_0"] == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("method", [rbdo.PDD(1, 1), None])
def test_a_design_group_confirms_and_corrects_what_a_users_driver_found(method):
    model = Counted(lambda x: {"g": x - 0.02 * (x - 3) ** 2})
    group = DesignGroup(problem=replace(margin_problem(), model=model), method=method)
    with pytest.raises(rbdo.ProblemError, match="run_driver first"):
        group.confirm()
    assert (
        running(group, om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)).run_driver().success
    )
    result, edge = group.confirm(), min(np.roots([-0.02, 1.12, -0.18]))
    assert (result.status, result.runs) == ("optimal", model.calls)
    assert 1 <= result.design["d"] / (edge + norm.isf(1e-3)) < 1.01


def test_solve_drives_a_design_group_whose_partials_are_true(monkeypatch):
    groups = []

    def checked(driver, group):
        if not groups:  # later steps start on a bound
            partials = running(group).check_partials(form="central", out_stream=None)
            assert_check_partials(partials, 1e-6, 1e-4)
        groups.append(group)
        return drive(driver, group)

    monkeypatch.setattr("rbdo.components.design_group.drive", checked)
    problem = replace(
        polynomial_problem(), minimize="w + s + sum(mean)", subject_to="beta(y < 1) >= 1.5"
    )
    rbdo.solve(problem, rbdo.PDD(1, 2))
    assert isinstance(groups[0], DesignGroup)
    assert isinstance(groups[0].statistics, StatisticsComp)


def test_a_spent_budget_still_gives_a_value_and_a_warning():
    statistics, method = {"m": "mean(g)"}, rbdo.Adaptive(max_runs=5)
    with pytest.warns(RuntimeWarning, match="max_runs"):
        top = running(
            StatisticsComp(problem=margin_problem(), statistics=statistics, method=method)
        )
        top["d"] = 15
        top.run_model()
    assert top["m"] == pytest.approx(15)
