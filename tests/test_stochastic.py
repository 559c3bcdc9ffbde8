"""Models that draw random numbers of their own."""

import sys
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.surrogate.noise import fit_scale, fit_shape

ROUGH = rbdo.Adaptive(tolerance=0.4)
X = {"x": rbdo.Normal(mean=0, std=1)}


def noisy(x, seed):
    return {"y": x + 0.5 * np.random.default_rng(seed).normal()}


def problem(model=noisy, **more):
    return rbdo.Problem(model, stochastic=True, **{"inputs": X} | more)


def holds(estimate, truth):
    return estimate.trusted and abs(estimate.value - truth) <= 1.3 * estimate.error


def test_its_scatter_counts_in_every_statistic_and_each_run_has_its_own_seed():
    law, seeds = stats.norm(0, np.hypot(1, 0.5)), []
    truths = {
        "probability(y > 2)": law.sf(2),
        "probability(y < -2 or y > 2)": 2 * law.sf(2),
        "std(y)": law.std(),
        "quantile(y, 0.95)": law.ppf(0.95),
        "cvar(y, 0.9)": law.expect(lb=law.ppf(0.9), conditional=True),
    }
    counted = problem(lambda x, seed: seeds.append(seed) or noisy(x, seed))
    found = rbdo.analyze(counted, list(truths), method=ROUGH)
    assert all(holds(found[text], truth) for text, truth in truths.items())
    assert len(set(seeds)) == len(seeds) == found.runs and all(isinstance(s, int) for s in seeds)
    assert found["probability(y > 2)"].design_point["seed"] == pytest.approx(0.8, abs=0.15)
    assert f"rarer than {3 / found.runs:.2g}" in found.message


def test_two_outputs_keep_their_dependence():
    def pair(x, seed):
        shared, own = np.random.default_rng(seed).normal(size=2)
        return {"a": x + 3 * shared, "b": 3 * shared + 0.4 * own}

    found = rbdo.analyze(problem(pair), "probability(a - b > 2)", method=ROUGH)
    assert holds(found["probability(a - b > 2)"], stats.norm.sf(2 / np.hypot(1, 0.4)))


def test_it_needs_neither_an_input_nor_a_seed():
    dice = np.random.default_rng(0)
    alone = problem(lambda **none: {"y": dice.exponential() + len(none)}, inputs={})
    assert holds(rbdo.analyze(alone, "mean(y)", method=rbdo.Adaptive(0.2))["mean(y)"], 1)


def test_a_risk_below_what_the_runs_can_show_is_confirmed_only_with_a_warning():
    found = rbdo.analyze(problem(), "probability(y > 3.8)", method=ROUGH)
    assert found.status == "trusted"
    assert any("could have missed all" in text for text in found.warnings)


def test_a_rare_event_inside_the_model_that_runs_have_shown_counts():
    def jumping(x, seed):
        return {"y": noisy(x, seed)["y"] + 10 * (np.random.default_rng([seed, 1]).random() < 0.05)}

    risk = rbdo.analyze(problem(jumping), "probability(y > 3)", method=ROUGH)["probability(y > 3)"]
    assert abs(risk.value - 0.0535) <= 1.3 * risk.error


def test_it_says_early_what_the_budget_can_reach():
    said = []
    found = rbdo.analyze(
        problem(), "probability(y > 2.5)", method=rbdo.Adaptive(max_runs=150), progress=said.append
    )
    place = next(k for k, line in enumerate(said) if "can reach a tolerance of about 0." in line)
    assert found.status == "unconfirmed" and place < len(said) - 3


def test_a_response_that_is_often_exactly_zero_is_not_trusted():
    loss = problem(lambda x, seed: {"y": max(noisy(x, seed)["y"], 0)})
    found = rbdo.analyze(loss, "probability(y > 0)", method=ROUGH)
    assert found.status == "unconfirmed" and "MonteCarlo" in found.warnings[0]
    sampled = rbdo.analyze(loss, "probability(y > 0)", method=rbdo.MonteCarlo(2000))
    assert holds(sampled["probability(y > 0)"], 0.5)


def sizing(model):
    return problem(
        model,
        design={"area": rbdo.Design(2, 0.5, 4)},
        minimize="area",
        subject_to=["probability(y > 3 * area) <= 0.05"],
    )


BEST = np.hypot(1, 0.5) * stats.norm.isf(0.05) / 3


def test_a_design_resumes_to_the_same_result_and_has_a_report():
    whole = rbdo.solve(sizing(noisy), ROUGH)
    assert (whole.status, whole.objective) == ("optimal", pytest.approx(BEST, rel=0.1))
    rbdo.solve(sizing(noisy), replace(ROUGH, max_runs=22), out="out")
    again = rbdo.solve(sizing(noisy), ROUGH, out="out", resume=True)
    assert again.reused_runs >= 22 and again.objective == pytest.approx(BEST, rel=0.1)
    assert rbdo.solve(sizing(noisy), ROUGH, out="out", resume=True).objective == again.objective


def test_a_sheet_by_hand_gives_the_seeds(without_figures):
    by_hand = problem(rbdo.Manual(["y"]), statistics=["std(y)"])
    while isinstance(runs := rbdo.ask(by_hand, "out", ROUGH), dict):
        runs["y"] = [noisy(x, int(s))["y"] for x, s in zip(runs["x"], runs["seed"], strict=True)]
        rbdo.tell(by_hand, "out", runs)
    assert holds(runs["std(y)"], np.hypot(1, 0.5))


def test_a_template_in_a_file_gets_a_whole_number(tmp_path):
    (tmp_path / "deck.txt").write_text("{{x}} {{seed}}")
    (tmp_path / "solver.py").write_text("print('y', int(open('in.txt').read().split()[1]) % 7)")
    (tmp_path / "p.toml").write_text(
        f"""
        [model]
        command = ['{sys.executable}', "solver.py"]
        files = ["solver.py"]
        templates."in.txt" = "deck.txt"
        outputs.y.pattern = 'y (\\S+)'
        stochastic = true
        [inputs]
        x = {{ distribution = "normal", mean = 0, std = 1 }}
        """
    )
    table = rbdo.analyze(rbdo.load("p.toml"), "mean(y)", method=rbdo.Adaptive(max_runs=6)).table()
    assert np.array_equal(table["y"], table["seed"] % 7) and len(set(table["seed"])) == 6


def test_the_driver_takes_a_stochastic_model():
    class Gusty(om.ExplicitComponent):
        dice = np.random.default_rng(0)

        def setup(self):
            self.add_input("area", 2.0)
            self.add_output("stress")

        def compute(self, inputs, outputs):
            outputs["stress"] = (100 + 10 * self.dice.normal()) / inputs["area"]

    top = om.Problem(reports=False)
    top.model.add_subsystem("bar", Gusty(), promotes=["*"])
    top.model.add_design_var("area", lower=0.5, upper=4)
    top.model.add_objective("area")
    top.model.add_constraint("stress", upper=100)
    top.driver = rbdo.components.ReliabilityDriver(stochastic=True, risk=0.2, method=ROUGH)
    assert top.setup().run_driver().success
    assert top["area"] == pytest.approx(1 + 0.1 * stats.norm.isf(0.2), rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbdo.analyze(problem(), "mean(y)", method="pdd"), "is stochastic"),
        (lambda: rbdo.analyze(problem(), "mean(y)", known={"x": [0], "y": [0]}), "Leave out known"),
        (lambda: problem(inputs={"seed": 3, **X}), "name is taken"),
        (lambda: problem(derivatives=True), "no derivatives"),
        (lambda: problem(coarse=noisy), "repeatable model"),
        (lambda: problem(None, responses={"y": "x"}), "needs a model"),
    ],
)
def test_what_cannot_go_with_it_is_refused(make, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        make()


@pytest.mark.parametrize("count", [1, 3])
def test_noise_that_nobody_declared_is_named_and_not_trusted(count):
    dice = np.random.default_rng(0)
    inputs = {"x": rbdo.Normal(mean=0, std=1, size=count)}
    silent = rbdo.Problem(lambda x: {"y": np.sum(x) + 0.5 * dice.normal()}, inputs=inputs)
    found = rbdo.analyze(silent, "probability(y > 3.2)")
    assert found.status == "unconfirmed" and found.runs < 100
    assert any("stochastic=True" in text for text in found.warnings)


@given(st.integers(0, 1000), st.floats(0.3, 0.8))
def test_the_scale_finds_the_feature_that_the_noise_grows_with(seed, rate):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(1500, 4))
    scale = fit_scale(features, np.exp(rate * features[:, 2]) * rng.normal(size=1500))
    assert scale.picks[0] == 2 and scale.coefficients[1] == pytest.approx(rate, abs=0.08)


@given(st.integers(0, 1000), st.sampled_from([stats.norm(), stats.gumbel_r(), stats.t(8)]))
def test_the_shape_rises_and_follows_the_laws_quantiles(seed, law):
    shape = fit_shape(law.rvs(4000, random_state=seed))
    assert (np.diff(shape(np.linspace(-9, 9, 50))) > 0).all()
    assert shape(np.array([-1.5, 0, 2])) == pytest.approx(
        law.ppf(stats.norm.cdf([-1.5, 0, 2])), abs=0.3
    )
