"""A coarse model beside the model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from scipy import special, stats

import rbdo
from rbdo.cli.main import main

RISK = "probability(y > 4)"
INPUTS = {"x": rbdo.Normal(mean=0, std=1, size=3)}


def wavy(x):
    return {"y": x[0] + 0.5 * np.sin(1.5 * x[1] + x[2]) + 0.2 * x[2] ** 2 + 0.3 * np.cos(2 * x[1])}


def biased(x):
    return {"y": 0.8 * wavy(x)["y"] - 0.3}


def wavy_risk():
    rest = special.ndtri(stats.qmc.Sobol(2, seed=0).random(2**18)).T
    return stats.norm.sf(4 - wavy([0, *rest])["y"]).mean()


def cost(found):
    return found.runs + 0.02 * found.coarse_runs


def test_a_biased_coarse_model_saves_runs_and_the_answer_is_the_models():
    alone = rbdo.analyze(rbdo.Problem(wavy, inputs=INPUTS), RISK)
    found = rbdo.analyze(rbdo.Problem(wavy, inputs=INPUTS, coarse=biased), RISK)
    assert found[RISK].trusted and found[RISK].value == pytest.approx(wavy_risk(), rel=0.06)
    assert len(found.details.planes[0].coarse_runs) == min(found.coarse_runs, 400)
    assert cost(found) < 0.8 * alone.runs and len(found.table()["y"]) <= found.runs


@pytest.mark.parametrize(
    "coarse",
    [
        lambda x: {"y": x[0]},
        lambda x: {"y": np.sin(40 * x[2])},
        lambda x: {"y": x[0] if x[1] < 1 else np.nan},
    ],
    ids=["lacks a mode", "useless", "often fails"],
)
def test_a_poor_coarse_model_wastes_little(coarse):
    problem = rbdo.Problem(lambda x: {"y": max(x[0], 3 + 3 * (x[1] - 2.7))}, inputs=INPUTS)
    alone, found = (
        rbdo.analyze(p, "probability(y > 3)") for p in (problem, replace(problem, coarse=coarse))
    )
    risk = found["probability(y > 3)"]
    assert risk.trusted and cost(found) < 1.5 * alone.runs
    assert risk.value == pytest.approx(1 - special.ndtr(3) * special.ndtr(2.7), rel=0.06)


def stress(load, area):
    return {"stress": load / area + 0.1 * np.sin(load / 10)}


def rod(model=stress, coarse=lambda load, area: {"stress": 0.9 * stress(load, area)["stress"]}):
    return rbdo.Problem(
        model,
        coarse=coarse,
        design={"area": rbdo.Design(5, 1, 10)},
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        parameters={"risk": 0.001},
        minimize="area",
        subject_to=["probability(stress > 40) <= risk"],
    )


def least_area(risk=0.001):
    load = 100 + 10 * stats.norm.isf(risk)
    return load / (40 - 0.1 * np.sin(load / 10))


def test_its_runs_are_stored_resumed_and_reported_and_an_edit_costs_only_them():
    first = rbdo.solve(rod(), out="out")
    assert (first.status, first.objective) == ("optimal", pytest.approx(least_area(), rel=2e-3))
    assert f">{first.coarse_runs}</span> of the coarse model" in Path("out/report.html").read_text(
        "utf-8"
    )
    again = rbdo.solve(rod(), out="out", resume=True)
    assert (again.reused_runs, again.coarse_runs) == (first.runs, first.coarse_runs)
    edited = rbdo.solve(
        rod(coarse=lambda load, area: {"stress": load / area}), out="out", resume=True
    )
    assert edited.status == "optimal" and edited.reused_runs >= first.runs - 1


def test_a_design_allows_for_a_mode_that_the_coarse_model_lacks():
    def both(load, wear, area):
        return {"stress": max(stress(load, area)["stress"], (100 + 15 * wear) / area)}

    inputs = {"load": rbdo.Normal(mean=100, std=10), "wear": rbdo.Normal(mean=0, std=1)}
    result = rbdo.solve(replace(rod(), model=both, inputs=inputs))
    risk = stats.norm.sf((40 * result.objective - 100) / 15)
    assert (result.status, risk) == ("optimal", pytest.approx(0.001, rel=0.07))


def test_max_runs_limits_the_total_cost():
    found = rbdo.analyze(
        rbdo.Problem(wavy, inputs=INPUTS, coarse=biased), RISK, method=rbdo.Adaptive(max_runs=12)
    )
    assert found.coarse_runs and cost(found) <= 12


def test_it_works_on_workers_and_in_a_sweep():
    found = rbdo.sweep(rod(), "risk", [1e-3, 1e-2], workers=2)
    assert found.status == "optimal" and found.coarse_runs
    assert [p.objective for p in found.points] == pytest.approx(
        [least_area(), least_area(0.01)], rel=2e-3
    )


def test_an_openmdao_group_can_aid_runs_by_hand(without_figures):
    group = rbdo.components.OpenMDAOModel(lambda: om.ExecComp("stress = load / area"), ["stress"])
    problem = rod(rbdo.Manual(["stress"]), group)
    while isinstance(runs := rbdo.ask(problem, "out"), dict):
        rbdo.tell(problem, "out", runs | stress(runs["load"], runs["area"]))
    assert (runs.status, runs.objective) == ("optimal", pytest.approx(least_area(), rel=2e-3))
    assert runs.coarse_runs


def test_a_file_names_it(capsys):
    Path("m.py").write_text("def fine(x): return {'y': x}\ndef rough(x): return {'y': 0.9 * x}\n")
    text = (
        '[model]\npython = "m.py:fine"\ncoarse_cost = 0.1\n[model.coarse]\npython = "m.py:rough"\n'
    )
    Path("p.toml").write_text(text + '[inputs]\nx = { distribution = "normal", mean = 2, std = 1 }')
    found = rbdo.analyze(problem := rbdo.load("p.toml"), "mean(y)")
    assert main(["check", "p.toml"]) == 0 and "and gives:\n  y  1.8" in capsys.readouterr().out
    assert problem.coarse_cost == 0.1 and found.coarse_runs
    assert found["mean(y)"].value == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(rod(), coarse_cost=2), "share of a run"),
        (lambda: rod(coarse=rbdo.Manual(["stress"])), "can run itself"),
        (lambda: rod(coarse=lambda load, aera: {}), "coarse: The model takes 'aera'"),
        (lambda: rbdo.components.ReliabilityDriver(coarse=stress), "State an rbdo.Problem"),
        (lambda: rbdo.solve(rod(), "pdd"), "has a coarse model"),
    ],
)
def test_mistakes_are_refused_before_any_run(make, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        make()


def test_a_coarse_model_that_cannot_run_is_named():
    with pytest.raises(rbdo.ModelError, match=r"(?s)In the coarse model: .*ZeroDivisionError"):
        rbdo.solve(rod(coarse=lambda load, area: 1 / 0))
