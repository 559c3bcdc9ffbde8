"""A driver that gets nowhere is ended, and its best point is kept."""

import numpy as np

from rbdo.optimization.program import Program
from rbdo.optimization.trail import Trail


def test_only_new_points_that_gain_nothing_count_as_a_stall():
    zero = np.zeros(1)
    trail = Trail(Program(zero, zero - 1, zero + 1, None, None, np.zeros(1, bool)), 1e-6)
    for k in range(100):
        trail.add(zero + k, np.array([-k / 100, 0.0]))
        trail.add(zero, np.zeros(2))
    trail.add(zero - 1, np.array([-5, 0.1]))
    assert not trail.has_stalled
    for k in range(100, 150):
        trail.add(zero + k, np.zeros(2))
    assert trail.has_stalled
    assert (trail.best(zero), trail.best(zero, is_feasible=False)) == (99, -1)
