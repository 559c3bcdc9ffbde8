import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted, margin_problem
from openmdao.utils.assert_utils import assert_check_partials, assert_check_totals
from scipy.stats import norm

import rbdo
from rbdo.components import DesignGroup, OpenMDAOModel, StatisticsComp
from rbdo.components.drivers import DRIVERS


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

    class Checked(om.ScipyOptimizeDriver):
        def run(self):
            top = self._problem()
            if not groups:  # later steps start on a bound
                top.run_model()
                assert_check_partials(
                    top.check_partials(form="central", out_stream=None), 1e-6, 1e-4
                )
            groups.extend(top.model.system_iter(include_self=True, typ=DesignGroup))
            return super().run()

    monkeypatch.setitem(DRIVERS, "checked", lambda: Checked(optimizer="SLSQP"))
    problem = replace(
        polynomial_problem(), minimize="w + s + sum(mean)", subject_to="beta(y < 1) >= 1.5"
    )
    rbdo.solve(problem, rbdo.PDD(1, 2), "checked")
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


def rod():
    group = om.Group()
    part = om.ExecComp(
        ["stress = load / area", "heat = 20 + load / width"],
        stress={"units": "MPa"},
        heat={"units": "degC"},
        load={"units": "N"},
        area={"units": "mm**2"},
        width={"units": "mm"},
    )
    group.add_subsystem("rod", part, promotes=["*"])
    return group


def rod_problem():
    return rbdo.Problem(
        OpenMDAOModel(rod, ["stress", "heat"]),
        design={"rod.size": rbdo.Design(2, 1, 9), "width": rbdo.Design(4, 3, 5)},
        inputs={
            "load": rbdo.LogNormal(mean=10, cov=0.1),
            "area": rbdo.LogNormal(mean="rod.size", cov=0.05),
        },
        minimize="rod.size + width",
        subject_to="quantile(stress, 0.99) <= 4",
    )


def within_a_larger_model(part, output, unit):
    """Upstream, the area is 2 a cm², and downstream the output is tripled in another unit."""
    top = om.Problem(reports=False)
    before = om.ExecComp("size = 2 * a", size={"units": "cm**2"}, a=0.01)
    top.model.add_subsystem("before", before, promotes=["a"])
    top.model.add_subsystem("outer", om.Group()).add_subsystem("part", part, promotes=["*"])
    top.model.add_subsystem("after", om.ExecComp("z = 3 * y", y={"units": unit}), promotes=["z"])
    top.model.connect("before.size", "outer.rod:size")
    top.model.connect(f"outer.{output}", "after.y")
    top.setup(force_alloc_complex=True)
    top.run_model()
    return top


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize("method", ["pdd", None])
def test_units_come_from_the_model_and_totals_pass_through(method):
    statistics = {"s.mean": "mean(stress)", "v": "variance(stress)", "s": "std(heat)"}
    statistics |= {"q": "quantile(heat, 0.9)", "p": "probability(stress > 6)", "t": "mean(heat)"}
    part = StatisticsComp(
        problem=rod_problem(), statistics=statistics, method=method, units={"t": None}
    )
    top, mean = within_a_larger_model(part, "s:mean", "kPa"), 5 * 1.0025
    assert top["z"] == pytest.approx(3000 * mean, rel=2e-3)
    assert top.get_val("outer.s", "K") == pytest.approx(0.25, rel=1e-2)
    assert top.get_val("outer.width", "cm") == pytest.approx(0.4)
    variance = 1e6 * mean**2 * (1.01 * 1.0025 - 1)
    assert top.get_val("outer.v", "kPa**2") == pytest.approx(variance, rel=3e-2)
    assert [part.units[name] for name in "qpt"] == ["degC", None, None]
    for how in ({"form": "central", "step": 1e-6}, {"method": "cs"}):
        totals = top.check_totals(["z", "outer.p"], ["a", "outer.width"], out_stream=None, **how)
        assert_check_totals(totals, 1e-5, 1e-3)
        partials = top.check_partials(includes="*part", out_stream=None, **how)
        assert_check_partials(partials, 1e-5, 1e-3)


def test_a_nested_design_group_keeps_its_bounds_in_its_own_units():
    group = DesignGroup(problem=rod_problem(), method=rbdo.PDD())
    top = om.Problem(driver=om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False), reports=False)
    top.model.add_subsystem("given", om.IndepVarComp("size", 0.02, units="cm**2"))
    top.model.add_subsystem("outer", om.Group()).add_subsystem("part", group)
    top.model.connect("given.size", "outer.part.rod:size")
    top.setup(force_alloc_complex=True)
    top.run_model()
    for how in ({"form": "central"}, {"method": "cs"}):
        assert_check_totals(top.check_totals(out_stream=None, **how), 1e-5, 1e-3)
    assert top.run_driver().success
    one, other = np.log(1.01), np.log(1.0025)
    best = 2.5 * np.exp((other - one) / 2 + norm.isf(0.01) * np.sqrt(one + other))
    assert top["given.size"] == pytest.approx(best / 100, rel=0.01)
    assert top.get_val("outer.part.constraint_0", "kPa") == pytest.approx(4000, rel=1e-3)
    assert group.confirm().design["rod.size"] == pytest.approx(best, rel=0.01)


def test_confirm_saves_its_result_also_after_cleanup(tmp_path):
    group = DesignGroup(problem=margin_problem(), method=rbdo.PDD(1, 1), out=tmp_path)
    running(group).cleanup()
    assert group.confirm().status in (tmp_path / "result.json").read_text()


@pytest.mark.parametrize("ending", ["cleanup", "setup", "drop", "error"])
@pytest.mark.parametrize("is_group", [False, True])
def test_the_store_is_released_and_resumes(tmp_path, ending, is_group):
    def made(text="beta(g < 0)", **more):
        options = {"problem": margin_problem(), "method": "pdd", "out": tmp_path, **more}
        if is_group:
            options["problem"] = replace(options["problem"], subject_to=f"{text} >= 3")
            return DesignGroup(**options)
        return StatisticsComp(statistics={"b": text}, **options)

    part = made()
    top = running(part)
    if ending == "setup":
        part.options["resume"] = True
        top.setup()
        top.run_model()
    else:
        if ending == "drop":
            del top, part
        else:
            top.cleanup()
        if ending == "error":
            with pytest.raises(rbdo.ProblemError, match="unknown") as kept:  # noqa: F841
                running(made("beta(h < 0)"))
        top = running(part := made(resume=True))
    evaluator = (part.statistics if is_group else part).follower.study.evaluator
    assert evaluator.reused > 0
    top.cleanup()


def test_a_component_runs_on_workers_and_repeats_a_failed_run():
    threads = []

    def model(x):
        threads.append(threading.current_thread())
        return {"g": x / (len(threads) != 2)}

    with ThreadPoolExecutor(1) as pool:
        problem, statistics = replace(margin_problem(7), model=model), {"m": "mean(g)"}
        part = StatisticsComp(
            problem=problem, statistics=statistics, method="pdd", workers=pool, retries=1
        )
        assert running(part)["m"] == pytest.approx(7)
        part.cleanup()
    assert threading.main_thread() not in threads


def test_inner_problems_do_not_shift_the_names_of_the_users():
    def number():
        return int(
            re.findall(r"(\d+)_out", running(om.ExecComp("y = x")).get_outputs_dir().name)[0]
        )

    om.Problem(reports=False)  # the first has no number
    before = number()
    rbdo.solve(margin_problem(), rbdo.PDD(1, 1))
    assert number() == before + 1
