"""The search of the whole design box, alone and with each other ability."""

from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.cli.main import main
from rbdo.optimization.contenders import Option, contenders
from rbdo.optimization.design_box import DesignBox

pytestmark = pytest.mark.usefixtures("without_figures")

# The speed must stay 1 away from a critical speed of 5. The start lies above it.
BEST, NEAREST = 4 - 0.2 * stats.norm.isf(0.01), 6 + 0.2 * stats.norm.isf(0.01)


def whirl(speed):
    return {"gap": (speed - 5) ** 2}


def rotor(model=whirl, design=None, **more):
    return rbdo.Problem(
        model,
        design={"d": design or rbdo.Design(8, 1, 9)},
        inputs={"speed": rbdo.Normal(mean="d", std=0.2)},
        minimize="1 + (d - 4.5) ** 2",
        subject_to=["probability(gap < 1) <= 0.01"],
        **more,
    )


def is_best(result, within=0.01):
    return (result.status, result.design["d"]) == ("optimal", pytest.approx(BEST, abs=within))


def test_it_crosses_infeasible_ground_and_lists_the_optimum_that_a_local_search_finds():
    assert rbdo.solve(rotor()).design["d"] == pytest.approx(NEAREST, abs=0.01)
    result = rbdo.solve(rotor(), search="global", out="out")
    assert is_best(result) and "no proof" in result.message
    (other,) = rbdo.load_result("out").other_optima
    assert other.design["d"] == pytest.approx(NEAREST, abs=0.05)


def test_it_leaves_a_saddle_and_passes_over_a_well_that_scatter_spoils():
    def wells(x):
        return {"y": 3 - 2 * np.exp(-((x + 2) ** 2) / 0.02) - np.exp(-((x - 2) ** 2) / 2)}

    problem = rbdo.Problem(
        wells,
        design={"d": rbdo.Design(-2, -4, 4)},
        inputs={"x": rbdo.Normal(mean="d", std=0.4)},
        minimize="mean(y)",
    )
    result = rbdo.solve(problem, search="global")
    assert result.objective == pytest.approx(3 - 1 / np.sqrt(1.16), rel=0.01)


def test_it_resumes_on_workers_without_repeating_a_run():
    short = rbdo.solve(rotor(), rbdo.Adaptive(max_runs=12), search="global", out="out")
    assert short.status != "optimal" and short.runs <= 12
    first = rbdo.solve(rotor(), search="global", out="out", resume=True, workers=2)
    again = rbdo.solve(rotor(), search="global", out="out", resume=True, workers=2)
    assert is_best(first) and (again.reused_runs, again.design) == (first.runs, first.design)


def test_a_finished_local_solve_is_not_taken_for_a_global_one():
    rbdo.solve(rotor(), out="out")
    assert is_best(rbdo.solve(rotor(), search="global", out="out", resume=True))


def test_it_works_by_hand():
    problem = rotor(rbdo.Manual(["gap"]))
    while isinstance(runs := rbdo.ask(problem, "out", search="global"), dict):
        rbdo.tell(problem, "out", runs | whirl(runs["speed"]))
    assert is_best(runs)


def test_it_works_with_a_coarse_model_and_with_known_runs():
    coarse = rotor(coarse=lambda speed: {"gap": 1.1 * (speed - 5.1) ** 2})
    assert is_best(rbdo.solve(coarse, search="global"))
    speeds = np.linspace(5.5, 9, 12)
    assert is_best(rbdo.solve(rotor(), search="global", known={"speed": speeds} | whirl(speeds)))


def test_it_works_with_a_catalogue():
    design = rbdo.Design(8, choices=[2, 3, 3.5, 4, 5, 6, 7, 8])
    assert rbdo.solve(rotor(design=design), search="global").design["d"] == 3.5


def test_it_works_with_noise():
    def noisy(speed, seed):
        return {"gap": (speed - 5) ** 2 + 0.02 * np.random.default_rng(seed).normal()}

    method = rbdo.Adaptive(tolerance=0.4)
    assert is_best(rbdo.solve(rotor(noisy, stochastic=True), method, search="global"), 0.06)


def test_the_driver_takes_it():
    top = om.Problem()
    top.model.add_subsystem("r", om.ExecComp(["gap = (d - 5) ** 2", "cost = 1 + (d - 4.5) ** 2"]))
    top.model.add_design_var("r.d", lower=1, upper=9)
    top.model.add_objective("r.cost")
    top.model.add_constraint("r.gap", lower=1)
    top.driver = rbdo.components.ReliabilityDriver(
        scatter={"r.d": rbdo.Normal(std=0.2)}, risk=0.01, search="global"
    )
    top.setup()
    top.set_val("r.d", 8)
    top.run_driver()
    assert top.get_val("r.d") == pytest.approx(BEST, abs=0.01)


def test_the_command_line_takes_it():
    Path("m.py").write_text("def whirl(speed): return {'gap': (speed - 5) ** 2}")
    Path("p.toml").write_text(
        'optimize.minimize = "1 + (d - 4.5) ** 2"\n'
        'optimize.subject_to = ["probability(gap < 1) <= 0.01"]\n'
        'model.python = "m.py:whirl"\ndesign.d = { start = 8, lower = 1, upper = 9 }\n'
        'inputs.speed = { distribution = "normal", mean = "d", std = 0.2 }'
    )
    assert main(["solve", "p.toml", "--search", "global"]) == 0
    assert is_best(rbdo.load_result("p_out")) and Path("p_out/other_optima.csv").exists()


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (None, {"search": "globl"}, "global"),
        (None, {"search": "global", "method": "form"}, "cannot be global"),
        (rbdo.Design(8, lower=1), {"search": "global"}, "d lacks one"),
    ],
)
def test_mistakes_are_refused_before_any_run(design, options, message):
    model = Counted(whirl)
    with pytest.raises(rbdo.ProblemError, match=message):
        rbdo.solve(rotor(model, design), **options)
    assert not model.calls


def test_a_contender_is_an_option_whose_lower_bound_beats_the_target():
    def option(objective, excess, error):
        return Option(np.zeros(1), np.array([objective, excess]), np.full(2, error))

    better, maybe, worse = option(0.9, -1, 0), option(1.2, 0.1, 0.3), option(1.2, -1, 0.1)
    unsafe = option(0.5, 0.5, 0.3)
    found = contenders([unsafe, worse, maybe, better], option(1, -1, 0), np.ones(2))
    assert found == [better, maybe]


@given(st.floats(-5, 5), st.floats(0.01, 1000), st.floats(0, 1))
def test_places_and_designs_are_inverse(lower, width, place):
    problem = rotor(design=rbdo.Design(lower, lower, lower + width))
    box = DesignBox.about(problem.space.design, np.array([lower]))
    assert box.places(box.designs(np.array([[place]]))) == pytest.approx(place, abs=1e-9)
