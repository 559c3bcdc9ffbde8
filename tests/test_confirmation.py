"""The estimator, the pooling and the probes, each against an answer that it had no part in."""

import numpy as np
import pytest
from helpers import standard
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rbdo
from rbdo.acquisition.half_spaces import Frame, missing_probes
from rbdo.estimators.rules import importance_rule
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.candidates import draw
from rbdo.statistics.pooling import BatchEstimate, pool
from rbdo.statistics.prediction import Prediction
from rbdo.statistics.settings import CandidateSettings, PoolingSettings
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study


class Wrong(Approximation):
    """A surrogate that is what the test says, give or take a shift of the first input."""

    def __init__(self, study, guess, shift):
        super().__init__(study, study.first, self, 0.05)
        self.guess, self.off = guess, shift

    def predict(self, points, columns):
        return dict.fromkeys(columns, self.guess(points))

    def band(self, statistic, points, deviations):
        surface, step = self.surface(self.operand(statistic)), self.off * np.eye(2)[0]
        ends = [[surface(points + side * k * step) for k in deviations] for side in (1, -1)]
        return np.min(ends, axis=0), np.max(ends, axis=0)


def corrected(true, guess, formula, shift=0.1):
    """A wrong surrogate's statistic, and the mean of many runs' corrections to it."""
    problem = rbdo.Problem(lambda x: {"y": true(x)}, inputs={"x": standard(2)}, vectorized=True)
    study, rng = Study(problem), np.random.default_rng(0)
    (term,) = study.binder.summary(formula).item().parts("beta", "mean", "variance")
    statistic = Prediction.at(Wrong(study, guess, shift), study.first, [term], {})[term]
    value, settings = statistic.value.value, CandidateSettings()
    predicted = norm.sf(value) if statistic.is_probability else value
    (drawn,) = draw(statistic.candidates([statistic], settings, rng), 4000, settings, rng)
    study.run(points := study.first.points(drawn.u))
    values = statistic.observed(points), statistic.predicted(points)
    return predicted, predicted + drawn.corrections(*values).mean()


@settings(max_examples=6)
@given(st.floats(0.1, 0.4), st.sampled_from([-1, 1]), st.floats(-0.1, 0.1))
def test_residuals_correct_a_surface_that_is_shifted_and_tilted(shift, side, tilt):
    predicted, found = corrected(
        lambda x: 3 - x[:, 0],
        lambda x: 3 + side * shift - x[:, 0] + tilt * x[:, 1],
        "probability(y < 0)",
    )
    assert predicted != pytest.approx(norm.sf(3), rel=0.2)
    assert found == pytest.approx(norm.sf(3), rel=0.03)


def ramp(values):
    return np.clip(0.5 + values / 0.01, 0, 1)


@pytest.mark.parametrize("edge", [2.85, 3.15])
def test_signs_alone_correct_a_jump(edge):
    predicted, found = corrected(
        lambda x: 1.0 * (x[:, 0] > 3), lambda x: ramp(x[:, 0] - edge), "probability(y > 0.5)"
    )
    assert predicted == pytest.approx(norm.sf(edge), rel=0.01)
    assert found == pytest.approx(norm.sf(3), rel=0.05)


def test_runs_in_the_tail_correct_a_mean_loss():
    predicted, found = corrected(
        lambda x: np.maximum(x[:, 0] - 3, 0), lambda x: np.maximum(x[:, 0] - 3.2, 0), "mean(y)"
    )
    truth = norm.pdf(3) - 3 * norm.sf(3)
    assert predicted < 0.6 * truth
    assert found == pytest.approx(truth, rel=0.03)


@settings(max_examples=10)
@given(st.integers(1, 30), st.floats(2, 6))
def test_an_importance_rule_weighs_a_far_half_space_rightly(count, index):
    u, weights = importance_rule(index * np.eye(count)[:1], 16_384, np.random.default_rng(0))
    assert weights @ (u[:, 0] > index) == pytest.approx(norm.sf(index), rel=0.03)


def test_pooled_intervals_hold_the_truth_as_surrogates_improve():
    rng, held = np.random.default_rng(0), []
    for _ in range(400):
        batches = []
        for count, scatter in ((8, 1.0), (12, 0.4), (20, 0.2)):
            predicted = 10 + rng.normal() * scatter / 2
            corrections = 10 - predicted + scatter * rng.standard_t(5, count)
            batches.append(BatchEstimate(None, predicted, 0.0, corrections, scatter))
        found = pool(batches, np.zeros(3), 10.0, np.full(3, 10.0), False, 0.1, PoolingSettings())
        held.append(abs(found.estimate - 10) <= found.error)
    assert 0.93 <= np.mean(held) <= 0.99


def test_a_lucky_first_batch_does_not_outweigh_later_ones():
    lucky = BatchEstimate(None, 5.0, 0.0, np.full(8, 1e-6), 1e-6)
    later = BatchEstimate(None, 10.0, 0.0, np.tile([-0.5, 0.5], 20), 0.5)
    found = pool([lucky, later], np.zeros(2), 10.0, np.full(2, 10.0), False, 0.1, PoolingSettings())
    assert abs(found.estimate - 10) < found.error


@pytest.mark.parametrize("count", [1, 2, 5, 12, 40])
def test_probes_reach_most_half_spaces_and_every_axis_and_then_end(count):
    def anywhere(u):
        return np.ones(len(u), dtype=bool)

    space = rbdo.Problem(lambda x: {}, inputs={"x": standard(count)}).space
    frame = Frame(InputsAtDesign(space, np.empty(0)).joint, np.arange(count))
    probes = missing_probes(frame, 4.0, np.empty((0, count)), anywhere, np.random.default_rng(0))
    directions = np.random.default_rng(1).normal(size=(2000, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert ((probes @ directions.T).max(axis=0) > 3.6).mean() > 0.8
    assert min(probes.max(axis=0).min(), -probes.min(axis=0).max()) >= 3.6
    assert np.abs(probes).max() <= 4
    assert not len(missing_probes(frame, 4.0, probes, anywhere, np.random.default_rng(0)))


def test_a_useless_batch_does_not_level_the_weights_of_the_others():
    rough = BatchEstimate(None, 1e-3, 5e-4, np.zeros(3), 0)
    useless = BatchEstimate(None, 1e-2, 1e-4, np.zeros(3), 0.05)
    batches, then = (
        [rough, useless, BatchEstimate(None, 1e-3, 1e-7, np.zeros(12), 0)],
        [1e-3, 1e-17, 1e-3],
    )
    assert (
        pool(batches, np.zeros(3), 1e-3, np.array(then), True, 5e-5, PoolingSettings()).error < 1e-6
    )
