"""The front of two objectives, alone and with each other ability."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted
from scipy import stats

import rbdo
from rbdo.cli.main import main

pytestmark = pytest.mark.usefixtures("without_figures")


def bent(load, d):
    return {"y": (2 - d**2) * load}


def inward(model=bent, **more):
    """The second objective is 0.1 (2 - d²), so a weighted sum finds only the two ends."""
    stated = {
        "design": {"d": rbdo.Design(0.5, 0.1, 1)},
        "inputs": {"load": rbdo.Normal(mean=1, std=0.1)},
        "minimize": ["d", "std(y)"],
    }
    return rbdo.Problem(model, **stated | more)


def is_the_front(found, count, within=0.02):
    first, second = np.transpose([point.objectives for point in found.points])
    return (
        (found.status, len(first)) == ("optimal", count)
        and (first[0], first[-1]) == pytest.approx((0.1, 1), abs=within)
        and second == pytest.approx(0.1 * (2 - first**2), rel=within)
        and np.diff(first).min() > 0.4 / (count - 1)
    )


def test_it_reaches_a_front_that_bends_inward_and_counts_each_run_once():
    model = Counted(bent)
    found = rbdo.front(inward(lambda load, d: model(load=load, d=d)), points=5)
    assert is_the_front(found, 5)
    assert found.runs == model.calls == sum(point.runs for point in found.points)


def test_an_objective_may_be_a_probability():
    problem = rbdo.Problem(
        lambda load, area: {"stress": load / area},
        design={"area": rbdo.Design(3, 2.6, 3.2)},
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        minimize=["area", "probability(stress > 40)"],
    )
    area, risk = np.transpose([point.objectives for point in rbdo.front(problem, 4).points])
    assert risk == pytest.approx(stats.norm.sf((40 * area - 100) / 10), rel=0.05)
    assert (len(area), area[0], area[-1]) == pytest.approx((4, 2.6, 3.2), abs=0.03)


def test_both_may_be_maximised_under_a_limit():
    problem = inward(
        minimize=None, maximize=["d", "mean(y)"], subject_to=["probability(y < 1.2) <= 0.01"]
    )
    found = rbdo.front(problem, 3)
    most = np.sqrt(2 - 1.2 / (1 - 0.1 * stats.norm.isf(0.01)))
    designs = [point.design["d"] for point in found.points]
    assert (designs[0], designs[-1]) == pytest.approx((most, 0.1), abs=0.02)


def test_an_end_is_found_from_a_start_where_its_objective_is_nearly_flat():
    assert is_the_front(rbdo.front(inward(design={"d": rbdo.Design(0.1, 0.1, 1)}), 3), 3)


def test_objectives_that_agree_give_one_design():
    found = rbdo.front(inward(minimize=["2 - d", "std(y)"]))
    assert [point.design["d"] for point in found.points] == pytest.approx([1])
    assert "do not conflict" in found.message


def test_an_infeasible_problem_says_so():
    found = rbdo.front(inward(subject_to=["probability(y < 3) <= 0.01"]))
    assert found.status == "infeasible"


def test_it_stops_at_max_runs_and_resumes_on_workers():
    short = rbdo.front(inward(), 3, rbdo.Adaptive(max_runs=16), out="out")
    assert short.status == "stopped" and short.runs <= 16 and "max_runs" in short.message
    first = rbdo.front(inward(), 3, out="out", resume=True, workers=2)
    again = rbdo.front(inward(), 3, out="out", resume=True, workers=2)
    assert is_the_front(first, 3) and is_the_front(again, 3) and again.reused_runs == first.runs
    assert is_the_front(rbdo.load_result("out"), 3)


def test_it_works_by_hand():
    problem = inward(rbdo.Manual(["y"]))
    while isinstance(runs := rbdo.ask(problem, "out", points=3), dict):
        rbdo.tell(problem, "out", runs | bent(runs["load"], runs["d"]))
    assert is_the_front(runs, 3)


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({}, {"search": "global"}),
        ({}, {"method": "pdd"}),
        ({"coarse": lambda load, d: {"y": (2.1 - d**2) * load}}, {}),
        ({"design": {"d": rbdo.Design(0.4, choices=[0.1, 0.4, 0.6, 0.8, 1])}}, {}),
    ],
    ids=["global", "pdd", "coarse", "catalogue"],
)
def test_it_works_with(more, options):
    assert is_the_front(rbdo.front(inward(**more), 3, **options), 3)


def test_the_command_line_traces_it_and_checks_its_file(capsys):
    Path("m.py").write_text("def bent(load, d): return {'y': (2 - d**2) * load}")
    Path("p.toml").write_text(
        'optimize.minimize = ["d", "std(y)"]\nmodel.python = "m.py:bent"\n'
        "design.d = { start = 0.5, lower = 0.1, upper = 1 }\n"
        'inputs.load = { distribution = "normal", mean = 1, std = 0.1 }'
    )
    assert main(["check", "p.toml"]) == 0 and "A front of 7 points" in capsys.readouterr().out
    assert main(["solve", "p.toml"]) == 2 and "rbdo front" in capsys.readouterr().err
    assert main(["front", "p.toml", "--points", "3"]) == 0
    assert is_the_front(rbdo.load_result("p_out"), 3)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (rbdo.solve, "front"),
        (lambda problem: rbdo.front(problem, points=1), "points"),
        (lambda problem: rbdo.front(replace(problem, minimize="d")), "two objectives"),
        (lambda problem: replace(problem, minimize=["d", "std(y)", "mean(y)"]), "subject_to"),
    ],
)
def test_mistakes_are_refused_before_any_run(study, message):
    model = Counted(bent)
    with pytest.raises(rbdo.ProblemError, match=message):
        study(inward(model))
    assert not model.calls
