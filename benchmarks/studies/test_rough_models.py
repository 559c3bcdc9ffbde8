"""Models that behave as simulations do: ridges, jumps, rare losses and poles."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Counted, Wrapped, adaptive_with, margin_problem, standard
from scipy import integrate, stats
from scipy.stats import norm

import rbdo
from rbdo.study.approximation import Approximation


def estimate(response, count, formula, **options):
    problem = rbdo.Problem(lambda x: {"y": response(x)}, inputs={"x": standard(count)})
    found = rbdo.analyze(problem, formula, **options)
    return found[formula], found


def mean_excess(index):
    return norm.pdf(index) - index * norm.sf(index)


def crest(across):
    return 1.5 / (1 + (2 * across - 1) ** 2)


@pytest.mark.parametrize(
    ("response", "count", "formula", "truth", "most"),
    [
        (
            lambda x: x.sum() / 2 + crest(x @ [1, -1, 1, -1] / 2),
            4,
            "probability(y > 4)",
            integrate.quad(lambda v: norm.pdf(v) * norm.sf(4 - crest(v)), -9, 9)[0],
            150,
        ),
        (lambda x: x[2] / 9 + 5 * (x[0] + x[1] > 4), 3, "probability(y > 3)", norm.sf(8**0.5), 200),
        (lambda x: 1.0 * (x[0] - x[1] > 4), 2, "probability(y > 0)", norm.sf(8**0.5), 200),
        (lambda x: 1e5 * max(x.sum() / 2 - 3.5, 0), 4, "mean(y)", 1e5 * mean_excess(3.5), 250),
        (lambda x: x[0] + 1e5 * max(x[1] - 3.8, 0), 2, "mean(y)", 1e5 * mean_excess(3.8), 150),
        (lambda x: 1.0 * (x[0] > 5), 1, "mean(y)", norm.sf(5), 200),
    ],
    ids=["ridge", "jump", "flag", "rare loss", "loss on a slope", "loss past the first probes"],
)
def test_the_estimate_is_trusted_and_right(response, count, formula, truth, most):
    found, analysis = estimate(response, count, formula)
    assert found.trusted
    assert found.value == pytest.approx(truth, rel=0.06)
    assert found.error > 0
    assert analysis.runs <= most


@pytest.mark.parametrize("seed", range(3))
def test_a_far_plane_in_ten_inputs_is_trusted_at_once(seed):
    found, analysis = estimate(np.sum, 10, "probability(y > 16)", seed=seed)
    assert (found.value, found.trusted) == (pytest.approx(norm.sf(16 / 10**0.5), 0.01), True)
    assert analysis.rounds <= 4


def narrow_mode(x):
    """A wide mode beyond x[0] = 2.2, and a wedge that no first probe meets."""
    along, across = x @ [-0.92, 0.39], x @ [0.39, 0.92]
    return np.maximum(x[..., 0] - 2.2, 0.4 * (along - 1.6) - np.abs(across))


def test_a_mode_narrower_than_a_half_space_is_found():
    truth = np.mean(narrow_mode(np.random.default_rng(0).standard_normal((2_000_000, 2))) > 0)
    assert truth > 1.3 * norm.sf(2.2)
    found, _ = estimate(narrow_mode, 2, "probability(y > 0)", seed=9)
    assert found.value == pytest.approx(truth, rel=0.08)


class UnsureAtOnePlace(Approximation):
    def band(self, statistic, points, deviations):
        width = deviations[:, None] * np.exp(-((points - [-1, 3]) ** 2).sum(axis=1))
        return self.surface(self.operand(statistic))(points) + np.array([-width, width])


def test_a_probe_goes_where_the_surrogate_is_unsure_and_no_mode_is_known():
    def fit(usual, study, inputs, *more):
        fitted = usual.fit(study, inputs, *more)
        return UnsureAtOnePlace(study, inputs, fitted.surrogate, fitted.tolerance)

    def stays_away(method):
        table = estimate(lambda x: x[0], 2, "probability(y > 2.2)", method=method)[1].table()
        return np.hypot(table["x[0]"] + 1, table["x[1]"] - 3).min() > 0.7

    assert stays_away(rbdo.Adaptive())
    assert not stays_away(
        adaptive_with(lambda usual: {"surrogate": Wrapped(usual.surrogate, fit=fit)})
    )


@pytest.mark.parametrize("method", [rbdo.Adaptive(), rbdo.MonteCarlo(500)])
def test_a_loss_that_no_run_has_seen_is_not_trusted_to_be_nil(method):
    found, _ = estimate(lambda x: max(x[0] - 8, 0), 1, "mean(y)", method=method)
    assert (found.value, found.trusted) == (0, False)
    assert found.error >= mean_excess(8)


@pytest.mark.parametrize(
    ("stated", "given", "formula"),
    [
        ({"model": lambda x: {"y": 1 / x}}, rbdo.Normal(mean=1, std=0.3), "variance(y)"),
        ({"model": lambda x: {"y": 1 / x}}, rbdo.Normal(mean=1, std=0.3), "mean(y)"),
        ({"responses": {"y": "1 / x**2"}}, rbdo.Normal(mean=1, std=0.25), "mean(y)"),
        ({"model": lambda x: {"y": x}}, stats.t(2), "variance(y)"),
        ({"model": lambda x: {"y": x}}, stats.pareto(1), "mean(y)"),
        ({"model": lambda x: {"y": norm.sf(x) ** -1.1}}, standard(), "mean(y)"),
    ],
    ids=["pole", "pole of a mean", "pole of a formula", "Student", "Pareto", "past the probes"],
)
def test_a_moment_that_does_not_exist_is_never_trusted(stated, given, formula):
    found = rbdo.analyze(rbdo.Problem(**stated, inputs={"x": given}), formula)
    assert not found[formula].trusted
    assert "may not exist" in found.warnings[0]
    assert found.runs < 100


def test_a_heavy_tail_whose_moment_exists_is_trusted():
    found = rbdo.analyze(rbdo.Problem(lambda x: {"y": x}, inputs={"x": stats.t(5)}), "variance(y)")
    assert found["variance(y)"].trusted
    assert found["variance(y)"].value == pytest.approx(5 / 3, rel=0.02)


def test_a_limit_far_below_an_inputs_rounding_is_met_in_its_logarithm():
    law = stats.gamma(0.1)
    formula = f"probability(y < {law.ppf(1e-4)})"
    found = rbdo.analyze(rbdo.Problem(lambda x: {"y": x}, inputs={"x": law}), formula)[formula]
    assert found.value == pytest.approx(1e-4, rel=0.05)


def dyke():
    """The best height is where one more unit saves as much as it costs: isf(30 / 4e4)."""
    return rbdo.Problem(
        lambda level, height: {"loss": 4e4 * max(level - height, 0)},
        design={"height": rbdo.Design(5, 2, 7)},
        inputs={"level": standard()},
        minimize="30 * height + mean(loss)",
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_design_against_a_rare_loss(seed):
    result = rbdo.solve(dyke(), seed=seed)
    height = result.design["height"]
    assert (result.status, height) == ("optimal", pytest.approx(norm.isf(30 / 4e4), abs=0.05))
    assert result.objective == pytest.approx(30 * height + 4e4 * mean_excess(height), rel=0.005)


@pytest.mark.parametrize("budget", [9, 15, 21])
def test_a_stopped_objective_is_right_or_says_that_it_may_not_be(budget):
    result = rbdo.solve(dyke(), rbdo.Adaptive(max_runs=budget))
    truth = 30 * result.design["height"] + 4e4 * mean_excess(result.design["height"])
    assert result.status == "stopped"
    if "may be far off" not in result.message:
        assert abs(result.objective - truth) <= 2 * result.objective_error


def wavy(x):
    return 3 + np.sin(2 * x[..., 0]) - x[..., 1]


def test_a_vectorized_model_gets_the_same_runs_unless_it_is_called_cheap():
    one_by_one = estimate(wavy, 2, "probability(y < 0)")[1]
    model = Counted(lambda x: {"y": wavy(x)})
    problem = rbdo.Problem(model, inputs={"x": standard(2)}, vectorized=True)
    assert rbdo.analyze(problem, "probability(y < 0)").runs == one_by_one.runs
    with pytest.raises(rbdo.ProblemError, match="vectorized=True"):
        estimate(wavy, 2, "mean(y)", method=rbdo.Adaptive(cheap=True))


def test_wide_batches_take_few_rounds():
    sizes, planned = [], []

    def model(x):
        sizes.append(len(x))
        return {"y": wavy(x)}

    class Watching:
        def propose(self, request, batch):
            planned.append(batch.u)
            return batch

    method = adaptive_with(
        lambda usual: {"acquisition": (*usual.acquisition, Watching())}, batch=40
    )
    problem = rbdo.Problem(model, inputs={"x": standard(2)}, vectorized=True)
    found = rbdo.analyze(problem, "probability(y < 0)", method=method)
    assert found.status == "trusted"
    assert len(sizes) <= 5
    assert {len(u) for u in planned} == {40}
    assert sizes == [40, *(len(np.unique(u, axis=0)) for u in planned)]  # drawn twice, run once


def test_an_input_is_probed_as_far_when_it_is_correlated_with_one_that_the_model_does_not_take():
    seen = []

    def model(x):
        seen.append(x)
        return {"y": x + 10 * (x < -3)}

    inputs = {"z": standard(), "x": standard()}
    problem = rbdo.Problem(
        model, inputs=inputs, correlation={("z", "x"): 0.9}, statistics="mean(z)"
    )
    found = rbdo.analyze(problem, "probability(y > 3.5)")["probability(y > 3.5)"]
    assert found.value == pytest.approx(norm.sf(3.5) + norm.sf(3), rel=0.06)
    assert np.abs(seen).max() < 5.5


def test_a_quantile_on_a_plateau():
    found, analysis = estimate(lambda x: 1 + max(x[0] - 2, 0), 1, "quantile(y, 0.9)")
    assert (found.trusted, found.value) == (True, pytest.approx(1, abs=found.error))
    assert analysis.runs < 60


@pytest.mark.parametrize("side", [1, -1])
def test_a_quantile_beyond_a_plateau_that_the_first_runs_end_on(side):
    def response(x):
        return side * (min(x[0], 0) + max(x[0] - 2.8, 0) + 0 * x[1])

    found, _ = estimate(response, 2, f"quantile(y, {0.5 + side * 0.4999})")
    assert found.value == pytest.approx(side * (norm.isf(1e-4) - 2.8), abs=0.04)


def test_a_wide_batch_fills_each_round_from_the_first_on():
    problem = replace(
        margin_problem(),
        model=lambda x: {"g": x.sum()},
        inputs={"x": rbdo.Normal(mean="d", std=2, size=4)},
    )
    result = rbdo.solve(problem, method=rbdo.Adaptive(batch=20))
    assert result.objective == pytest.approx(norm.isf(1e-3), rel=0.002)
    assert result.rounds <= 3
    assert 15 * result.rounds < result.runs <= 20 * result.rounds


def test_a_costly_back_off_is_not_called_optimal():
    """As on a rough surrogate, wide intervals keep the design well inside its limit."""

    def widened(usual, evidence, prediction, converged):
        found = usual.estimates(evidence, prediction, converged)
        return {
            s: replace(one, value=one.value.within(3.3 * one.allowed_error))
            for s, one in found.items()
        }

    generous = {"back_off_cost": 10, "most_given_up": 10, "most_back_off_cost": 0.1}
    method = adaptive_with(
        lambda usual: {"verifier": Wrapped(usual.verifier, estimates=widened)}, generous
    )
    inputs = {"x": rbdo.Normal(mean="d", std=0.6), "load": rbdo.Normal(mean=0, std=0.8)}
    problem = replace(margin_problem(), model=lambda x, load: {"g": x - load}, inputs=inputs)
    result = rbdo.solve(problem, method)
    assert result.status == "unconfirmed"
    assert result.objective > 1.002 * norm.isf(1e-3)


def rare_state(chance, count=None):
    state = rbdo.Discrete(values=[0, 1], probabilities=[1 - chance, chance])
    return {"state": state, "x": rbdo.Normal(mean=1, std=0.1, size=count)}


@pytest.mark.parametrize(("chance", "count", "seed"), [(1e-6, 1, 1), (1e-7, 1, 2), (1e-6, 12, 0)])
def test_a_mean_that_a_very_rare_state_carries(chance, count, seed):
    problem = rbdo.Problem(
        lambda state, x: {"loss": state * np.mean(x) ** 2 / chance},
        inputs=rare_state(chance, count),
    )
    found = rbdo.analyze(problem, "mean(loss)", seed=seed)["mean(loss)"]
    assert found.trusted
    assert abs(found.value - (1 + 0.01 / count)) < found.error


def test_a_design_is_run_in_the_very_rare_state_that_carries_its_loss():
    problem = rbdo.Problem(
        lambda state, x, size: {"loss": 1e6 * state * x / size},
        design={"size": rbdo.Design(2, 0.2, 10)},
        inputs=rare_state(1e-6),
        minimize="size",
        subject_to="mean(loss) <= 1",
    )
    result = rbdo.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, rel=0.02))


def test_a_loss_that_a_probe_met_in_a_corner_is_followed_to_its_cause():
    def response(x):
        return 1 + 0.1 * x[0] + max(x[1] - 4.2, 0) / mean_excess(4.2)

    problem = rbdo.Problem(lambda x: {"y": response(x)}, inputs={"x": standard(3)})
    found = rbdo.analyze(problem, "mean(y)", seed=3)["mean(y)"]
    assert (found.trusted, found.value) == (True, pytest.approx(2, rel=0.02))
