"""Fits in two pieces, and the alternation behind them, against the pieces that made the runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbdo.surrogate.alternation import alternate, nearest, parallel
from rbdo.surrogate.fit import Fit
from rbdo.surrogate.piecewise import fit_response
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import coordinate_choices


def test_a_change_of_regime_is_fitted_as_two_pieces():
    """The jump between them changes sign along the boundary, so no gap in the values shows it."""
    x = np.random.default_rng(0).standard_normal((400, 2))
    y = np.where(x[:, 0] > 0.5, 2 * x[:, 1] - x[:, 0], x[:, 0] - x[:, 1])
    fit, clear = fitted(x[:80], y[:80]), np.abs(x[:, 0] - 0.5) > 0.3
    found = fit.predict(lambda scales: scales(x[clear]), np.zeros(1, int), np.zeros(1))
    assert found[0, 0] == pytest.approx(y[clear], abs=1e-6)


def fitted(x, y):
    return fit_response(
        x, y, coordinate_choices(x, np.zeros(2), np.zeros(2, bool)), FitSettings()
    ).fit


def test_a_cluster_of_low_runs_does_not_hide_a_jump():
    x = np.random.default_rng(0).standard_normal((80, 2))
    x[:5] = [-3, 0] + x[:5] / 1000
    fit = fitted(x, x[:, 0] / 9 + 5 * (x[:, 1] > 1))
    found = fit.predict(
        lambda scales: scales(np.array([[0, 0.6], [0, 1.4]])), np.zeros(1, int), np.zeros(1)
    )
    assert found[0, 0] == pytest.approx([0, 5], abs=1e-6)


def test_noisy_runs_at_two_designs_are_not_taken_for_a_jump():
    for rng in map(np.random.default_rng, range(5)):
        x = rng.standard_normal((40, 2)) + np.outer(np.arange(40) < 5, [9, 0])
        assert isinstance(fitted(x, x[:, 0] + rng.standard_normal(40) / 9), Fit)


def test_runs_on_a_flat_limit_state_are_no_plateau():
    x = np.random.default_rng(0).integers(-9, 9, (30, 2)) / 4
    x[:5, 1] = 5 - x[:5, 0]
    assert isinstance(fitted(x, 5 - x.sum(axis=1)), Fit)


@given(st.floats(-2, 2), st.floats(3, 9))
def test_parallel_pieces_find_a_step_from_a_rough_first_split(slope, step):
    x = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    plane, is_high = np.column_stack([np.ones(60), x]), x[:, 1] > 0.2
    y = 1 + slope * x[:, 0] + step * is_high
    first = parallel(plane, y, np.array([x[:, 1] < 0, x[:, 1] >= 0]), np.zeros((3, 2)))
    found = alternate(plane, y, first, 1, nearest, parallel)
    assert (
        pytest.approx(np.array([[1, slope, 0], [1 + step, slope, 0]]), abs=1e-8) == found.pieces.T
    )
    assert (found.owner == is_high).all()


def test_a_symmetric_response_has_no_plateau_at_the_ends_of_a_star():
    star = 2.5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    x = np.vstack([star, np.random.default_rng(0).uniform(-0.7, 0.7, (3, 3))])
    choices = coordinate_choices(x, np.zeros(3), np.zeros(3, bool))
    assert isinstance(fit_response(x, np.sinh(x.sum(axis=1) / 3), choices, FitSettings()).fit, Fit)


@pytest.mark.parametrize("side", [1, -1])
def test_the_edge_of_a_plateau_is_placed_by_the_values_off_it(side):
    def latent(x):
        return x[:, 0] + 0.4 * np.sin(2 * x[:, 1]) - 0.5

    x, new = np.split(np.random.default_rng(0).standard_normal((2120, 2)), [120])
    new = new[np.abs(new).max(axis=1) < 1.5]
    fit = fitted(x, side * np.maximum(latent(x), 0))
    low, found, high = fit.predict(lambda s: s(new), np.zeros(1, int), np.array([-3.0, 0, 3]))[0]
    assert found == pytest.approx(side * np.maximum(latent(new), 0), abs=0.02)
    assert (low == high)[latent(new) < -1].all(), "it is sure far from the edge"
