from dataclasses import replace

import numpy as np
import pytest
from helpers import margin_problem
from scipy.stats import norm

import rbdo


def test_a_robust_sweep_trades_mean_for_scatter():
    """With y = x^2, the mean is d^2 + 1 and the standard deviation sqrt(4 d^2 + 2)."""
    problem = rbdo.Problem(
        lambda x: {"y": x**2},
        design={"d": rbdo.Design(3, 1, 4)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        parameters={"w": 1.0},
        maximize="(mean(y) - w * std(y)^2 / 4 * std(y)) / initial(mean(y))",
    )
    found = rbdo.sweep(problem, "w", [0.1, 0.15])
    stds = [point.statistics["std(y)"] for point in found.points]
    assert stds == pytest.approx([2 / 0.3, 2 / 0.45], rel=0.02)
    assert found.figures()["tradeoff"].axes[1].get_xlabel() == "std(y)"


def test_runs_are_not_shared_when_the_model_reads_the_parameter():
    problem = replace(
        margin_problem(), model=lambda x, shift: {"g": x - shift}, parameters={"shift": 0}
    )
    found = rbdo.sweep(problem, "shift", [0, 2], out="o", resume=True)
    assert [point.objective for point in found.points] == pytest.approx(
        norm.isf(1e-3) + np.array([0, 2]), rel=2e-3
    )
