"""Values that are known only by their bounds, alone and with each other ability."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from helpers import Counted
from scipy import optimize, stats

import rbdo
from rbdo.cli.main import main

Z = stats.norm.isf(0.01)
RISK = "probability(y > 10)"


def hump(speed, load, size):
    """It peaks at a speed of 2 + size / 2, so the worst case moves with the design."""
    return {"y": load * (2 - (speed - 2 - size / 2) ** 2 / 9) / size}


def sized(model=hump, **more):
    stated = {
        "design": {"size": rbdo.Design(4, 1, 6)},
        "inputs": {"speed": rbdo.Interval(1, 5), "load": rbdo.Normal(mean=10, std=1)},
        "minimize": "size",
        "subject_to": [f"{RISK} <= 0.01"],
    }
    return rbdo.Problem(model, **stated | more)


BEST = 2 * (10 + Z) / 10


def is_best(result):
    (limit,) = result.constraints
    return (result.status, result.objective, limit.worst_case["speed"]) == (
        "optimal",
        pytest.approx(BEST, rel=0.005),
        pytest.approx(2 + BEST / 2, abs=0.15),
    )


def test_a_worst_case_inside_the_range_is_found_confirmed_drawn_and_stored():
    result = rbdo.solve(sized(), out="out")
    assert is_best(result) and is_best(rbdo.load_result("out"))
    assert result.constraints[0].design_point["load"] == pytest.approx(10 + Z, rel=0.01)
    assert np.diff(np.unique([1, *result.table()["speed"], 5])).max() < 0.6
    (curve,) = result.details.ranges
    true = stats.norm.sf(10 / hump(np.array(curve.at), 1, result.objective)["y"], 10)
    assert curve.values == pytest.approx(true, abs=4e-3)
    assert "Over the intervals" in Path("out/report.html").read_text("utf-8")


def test_an_analysis_gives_the_greatest_and_the_least():
    found = rbdo.analyze(sized(), [RISK, "mean(y) + [0, 1] * speed"], {"size": 2.2})
    gains = hump(np.array([3.1, 1]), 1, 2.2)["y"]
    assert (found[RISK].value, found[RISK].least) == pytest.approx(
        stats.norm.sf(10 / gains, 10), rel=0.05
    )
    both = found["mean(y) + [0, 1] * speed"]
    assert found.status == "trusted"
    assert both.worst_case["speed"] == pytest.approx([3.1, 4.09], abs=0.15)
    slope = -stats.norm.pdf(1) * -5  # the limit lies at a load of 5 * size
    assert found[RISK].gradient["size"] == pytest.approx(-slope, rel=0.05)


def test_each_constraint_has_its_own_worst_case_of_a_parameter():
    problem = rbdo.Problem(
        lambda x, low, high: {"under": x - low, "over": high - x},
        design={"low": rbdo.Design(0, -9, 9), "high": rbdo.Design(15, 9, 30)},
        inputs={"x": rbdo.Normal(mean=rbdo.Interval(8, 11), std=rbdo.Interval(0.5, 1))},
        minimize="high - low",
        subject_to=["probability(under < 0) <= 0.01", "probability(over < 0) <= 0.01"],
    )
    result = rbdo.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 + 2 * Z, rel=0.005))
    assert [c.worst_case for c in result.constraints] == [
        {"x.mean": 8, "x.std": 1},
        {"x.mean": 11, "x.std": 1},
    ]


def test_an_objective_is_balanced_between_two_worst_cases():
    problem = rbdo.Problem(
        lambda x, target: {"miss": (x - target) ** 2 * (1 + target / 4)},
        design={"d": rbdo.Design(0.2, -1, 5)},
        inputs={"x": rbdo.Normal(mean="d", std=0.3), "target": rbdo.Interval(0, 4)},
        minimize="mean(miss)",
    )
    best = optimize.brentq(lambda d: d**2 + 0.09 - 2 * ((d - 4) ** 2 + 0.09), 0, 4)
    result = rbdo.solve(problem, out="out")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best**2 + 0.09, rel=0.02))
    assert result.worst_case["target"] in (0, 4)


def test_a_limit_holds_at_two_peaks_at_once():
    problem = rbdo.Problem(
        lambda x, target, room: {"g": room - (x - target) ** 2},
        design={"d": rbdo.Design(0.5, -1, 5), "room": rbdo.Design(20, 1, 40)},
        inputs={"x": rbdo.Normal(mean="d", std=0.3), "target": rbdo.Interval(0, 4)},
        minimize="room",
        subject_to=["probability(g < 0) <= 0.01"],
    )
    result = rbdo.solve(problem, out="out")
    assert (result.status, len(result.constraints)) == ("optimal", 1)
    assert result.objective == pytest.approx((2 + 0.3 * Z) ** 2, rel=0.01)
    assert result.constraints[0].multiplier < 0
    assert {len(row.constraints) for row in result.history} == {1}
    assert "also binds at target" in result.message
    map_ = result.details.landscape
    gaps = np.sqrt(map_.y)[:, None] - np.abs(np.array(map_.x) - 2) - 2 - 0.3 * Z
    (excess,) = map_.excesses.values()
    assert ((np.array(excess) > 0) == (gaps < 0))[np.abs(gaps) > 0.05].all()


def test_each_rival_family_is_taken_at_its_own_worst_case():
    values = [9.1, 9.4, 9.7, 9.9, 10.0, 10.2, 10.5, 11.1]
    problem = rbdo.Problem(
        inputs={"x": rbdo.Fitted(values, rbdo.Normal), "shift": rbdo.Interval(-0.52, 0.5)},
        responses={"off": "abs(x + shift - 10)"},
    )
    families = rbdo.analyze(problem, "probability(off > 2)").fits[0].families
    (gumbel,) = (one for one in families if one.name == "Gumbel")
    true = stats.gumbel_r(*stats.gumbel_r.fit(values)).sf(11.5)
    assert [*gumbel.answers.values()] == pytest.approx([true], rel=0.03)


def test_a_narrow_resonance_is_found():
    def sway(speed, force):
        return {"y": force / np.hypot(1 - (speed / 7.3) ** 2, 0.06 * speed / 7.3)}

    inputs = {"speed": rbdo.Interval(5, 12), "force": rbdo.Normal(mean=1, std=0.1)}
    found = rbdo.analyze(rbdo.Problem(sway, inputs=inputs), "quantile(y, 0.99)")
    true = (1 + 0.1 * Z) / (0.06 * np.sqrt(1 - 0.03**2))
    assert found["quantile(y, 0.99)"].value == pytest.approx(true, rel=0.01)


@pytest.mark.usefixtures("without_figures")
class TestWith:
    def test_no_random_input(self):
        inputs = {"speed": rbdo.Interval(1, 5), "load": 10 + Z}
        assert is_best(rbdo.solve(sized(inputs=inputs, subject_to=["y <= 10"]), out="out"))

    def test_formulas_alone(self):
        formula = "load * (2 - (speed - 2 - size / 2) ** 2 / 9) / size"
        assert is_best(rbdo.solve(sized(None, responses={"y": formula})))

    def test_workers_and_a_resume(self):
        short = rbdo.solve(sized(), rbdo.Adaptive(max_runs=25), out="out", workers=2)
        assert short.status != "optimal" and short.runs <= 25
        first = rbdo.solve(sized(), out="out", resume=True, workers=2)
        again = rbdo.solve(sized(), out="out", resume=True, workers=2)
        assert is_best(first) and is_best(again) and again.reused_runs == first.runs
        assert again.predict(load=10)["y"] == pytest.approx(20 / BEST, rel=0.01)

    def test_runs_by_hand(self):
        problem = sized(rbdo.Manual(["y"]))
        while isinstance(runs := rbdo.ask(problem, "out"), dict):
            rbdo.tell(problem, "out", runs | hump(runs["speed"], runs["load"], runs["size"]))
        assert is_best(runs)

    def test_a_catalogue(self):
        design = {"size": rbdo.Design(4, choices=[1, 2, 2.4, 2.6, 3, 4])}
        result = rbdo.solve(sized(design=design))
        assert (result.status, result.objective) == ("optimal", 2.6)

    def test_the_driver_and_its_derivatives(self):
        top = om.Problem()
        formula = "y = load * (2 - (speed - 2 - size / 2) ** 2 / 9) / size"
        top.model.add_subsystem("c", om.ExecComp([formula, "cost = size"]), promotes=["*"])
        top.model.add_design_var("size", lower=1, upper=6)
        top.model.add_objective("cost")
        top.model.add_constraint("y", upper=10)
        scatter = {"speed": rbdo.Interval(1, 5), "load": rbdo.Normal(mean=10, std=1)}
        top.driver = rbdo.components.ReliabilityDriver(scatter=scatter, risk=0.01)
        top.setup()
        top.set_val("size", 4)
        top.run_driver()
        assert is_best(top.driver.outcome) and top.driver.outcome.derivative_runs

    def test_a_problem_file(self, capsys):
        Path("p.toml").write_text(
            'responses.y = "x * gain"\n[inputs]\ngain = { interval = [1, 2] }\n'
            'x = { distribution = "normal", mean = { interval = [3, 4] }, std = 1 }'
        )
        assert main(["analyze", "p.toml", "mean(y)"]) == 0
        assert "8 " in capsys.readouterr().out
        assert main(["check", "p.toml"]) == 0 and "anywhere from 1 to 2" in capsys.readouterr().out
        assert rbdo.load_result("p_out")["mean(y)"].least == pytest.approx(3)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda p: rbdo.Interval(12, 6), "Swap"),
        (lambda p: rbdo.Interval(6, np.inf), "finite"),
        (lambda p: rbdo.solve(p, "form"), "adaptive method"),
        (lambda p: rbdo.analyze(p, method="monte-carlo"), "adaptive method"),
        (lambda p: rbdo.solve(p, search="global"), "several starts"),
        (lambda p: rbdo.front(replace(p, minimize=["size", "std(y)"])), "sweep a limit"),
        (lambda p: rbdo.solve(replace(p, stochastic=True)), "repeatable"),
        (lambda p: rbdo.solve(replace(p, subject_to=["mean(y) == 5"])), "every value"),
        (lambda p: replace(p, inputs={"x": rbdo.Normal(mean=1, std=rbdo.Interval(-1, 3))}), "std"),
    ],
)
def test_mistakes_are_refused_before_any_run(study, message):
    model = Counted(hump)
    with pytest.raises(rbdo.ProblemError, match=message):
        study(sized(model))
    assert not model.calls


def test_a_pair_stays_an_array_and_points_to_interval():
    inputs = {"speed": (6, 12), "load": rbdo.Normal(mean=10, std=1)}
    with pytest.raises(rbdo.ModelError, match=r"Interval\(6, 12\)"):
        rbdo.analyze(rbdo.Problem(lambda speed, load: {"y": float(speed)}, inputs=inputs), RISK)
    found = rbdo.analyze(sized(inputs=inputs), "mean(y)")
    assert any("Interval(6, 12)" in warning for warning in found.warnings)
