"""The adaptive method with a model's derivatives."""

import numpy as np
import pytest
from helpers import standard
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rbdo
from rbdo.surrogate.additive import fit_additive
from rbdo.surrogate.gradient_fit import Gradients, gradient_fits
from rbdo.surrogate.selection import fit_alone
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import coordinate_choices


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 300))
def test_eight_gradients_give_any_number_of_cubics_and_power_laws(seed, count):
    rng = np.random.default_rng(seed)
    (a, b, c), rate = rng.normal(size=(3, count)), rng.uniform(0.1, 1, count)
    is_power, t, new = rng.random(count) < 0.5, *rng.normal(size=(2, 8, count))
    slopes = np.where(is_power, a * rate * np.exp(rate * t), a + 2 * b * t + 3 * c * t**2)
    truth = np.where(is_power, a * np.expm1(rate * new), a * new + b * new**2 + c * new**3)
    found = fit_additive(t, slopes, np.ones(8), alone=False).curves(new)
    assert found == pytest.approx(truth.sum(axis=1), abs=1e-4 * count)


@pytest.mark.parametrize("count", [3, 40])
def test_a_fit_predicts_new_points_and_its_slopes_are_its_own(count):
    rng, weights = np.random.default_rng(0), np.linspace(1, 2, count - 1) / count

    def response(x):
        total = x[:, 1:] ** -3 @ weights
        by_rest = -3 * (x[:, :1] - 0.5) * weights * x[:, 1:] ** -4
        return (x[:, 0] - 0.5) * total - 1, np.column_stack([total, by_rest])

    x, new = np.exp(0.15 * rng.normal(size=(2, 20, count)))
    (y, rows), ones = response(x), np.ones(count)
    choices = coordinate_choices(x, ones, ones > 0)
    fit = gradient_fits(x, y, Gradients(rows, ones, 0.15 * ones), choices)[0]

    def predicted(at):
        return fit.predict(lambda scales: scales(at), np.zeros(1, int), np.zeros(1))[0, 0]

    assert np.std(predicted(new) - response(new)[0]) < 0.02 * np.std(y)
    differences = [(predicted(new + h) - predicted(new - h)) / 2e-4 for h in 1e-4 * np.eye(count)]
    assert fit.slopes(new) == pytest.approx(np.transpose(differences), abs=1e-4)


def paraboloid(count, slip=1.0, noise=0.0):
    def model(load, x):
        rough = noise * np.sin(1e5 * (load + x.sum()))
        return {"g": 0.1 * (x @ x - count) / count**0.5 - load + 3 + rough}, {
            "g": {"load": -1, "x": slip * 0.2 * x / count**0.5}
        }

    return rbdo.Problem(model, derivatives=True, inputs={"load": standard(), "x": standard(count)})


def test_runs_do_not_grow_with_the_inputs():
    found = rbdo.analyze(paraboloid(150), "probability(g < 0)")
    assert found.status == "trusted"
    assert found["probability(g < 0)"].value == pytest.approx(norm.sf(3 / 1.02**0.5), rel=0.02)
    assert found.runs < 40


def test_a_wrong_derivative_is_named():
    with pytest.raises(rbdo.ModelError, match="derivative of 'g' by 'x' does not match"):
        rbdo.analyze(paraboloid(4, slip=-4), "probability(g < 0)")


def test_noise_is_not_taken_for_a_wrong_derivative():
    found = rbdo.analyze(paraboloid(2, noise=0.005), "mean(g)")
    assert found["mean(g)"].value == pytest.approx(3, abs=0.05)
    assert not found.warnings


def test_a_mode_that_no_gradient_shows_is_not_missed():
    def model(x):
        smooth, hidden = 3.1 - x.sum() / 5, 2 * (3.1 - x[17])
        slopes = np.full(25, -0.2) if smooth < hidden else -2 * np.eye(25)[17]
        return {"g": min(smooth, hidden)}, {"g": {"x": slopes}}

    problem = rbdo.Problem(model, derivatives=True, inputs={"x": standard(25)})
    found = rbdo.analyze(problem, "probability(g < 0)", method=rbdo.Adaptive(max_runs=45))
    (failure,) = found.values()
    assert not failure.trusted or failure.value == pytest.approx(2 * norm.sf(3.1), rel=0.06)


def test_a_design_that_the_model_reads_itself_is_sized_in_few_runs():
    lever = -np.diff(np.linspace(1, 0, 21) ** 3)

    def beam(h, load):
        parts = load**2 * lever / h**3
        return {"c": parts.sum()}, {"c": {"h": -3 * parts / h, "load": 2 * parts.sum() / load}}

    problem = rbdo.Problem(
        beam,
        derivatives=True,
        design={"h": rbdo.Design(np.ones(20), 0.01, 10)},
        inputs={"load": rbdo.Normal(mean=1, std=0.1)},
        minimize="sum(h)",
        subject_to=["probability(c > 1.5) <= 0.001"],
    )
    result, shape = rbdo.solve(problem), (lever**0.25).sum()
    assert result.status == "optimal"
    best = (shape**4 * (1 + 0.1 * norm.isf(1e-3)) ** 2 / 1.5) ** (1 / 3)
    assert result.objective == pytest.approx(best, rel=0.003)
    assert result.runs < 70


@pytest.mark.parametrize(
    "response",
    [
        lambda a, b, c: a * b**2 - c,
        lambda a, b, c: 1 - a**1.3 / (b * c),
        lambda a, b, c: np.hypot(a, b - c),
        lambda a, b, c: 1 / (a + b - 1.9 * c),
        lambda a, b, c: np.sin(9 * (a - b)) + np.exp(c),
        lambda a, b, c: np.maximum(a * b, np.maximum(c, 2 - a)),
    ],
    ids=["polynomial", "power law", "resultant", "pole", "ridge", "envelope"],
)
def test_a_fit_to_values_knows_its_own_slopes(response):
    x, ones = np.exp(0.2 * np.random.default_rng(1).normal(size=(116, 3))), np.ones(3)
    x, new = x[:110], x[110:]
    fit = fit_alone(x, response(*x.T), coordinate_choices(x, ones, ones > 0), FitSettings())

    def predicted(at):
        return fit.predict(lambda scales: scales(at), np.zeros(1, int), np.zeros(1))[0, 0]

    differences = [(predicted(new + h) - predicted(new - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert fit.slopes(new, 0) == pytest.approx(np.transpose(differences), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("ripple", [0, 0.05])
def test_only_an_exact_fit_in_logarithms_is_followed_far_above_its_runs(ripple):
    x, ones = np.random.default_rng(0).normal(size=(40, 2)), np.ones(2)
    y = np.exp(x.sum(axis=1) + ripple * np.sin(40 * x[:, 0]))
    fit = fit_alone(x, y, coordinate_choices(x, ones, ones < 0), FitSettings())
    far = fit.predict(lambda scales: scales(8 * ones[None]), np.zeros(1, int), np.zeros(1)).item()
    assert far == pytest.approx(20 * y.max() if ripple else np.exp(16))
