import numpy as np
import pytest
from helpers import true_truss_probability

import rbdo
from rbdo.problems.structures.truss import Truss

NODES, MEMBERS = [(0, 0), (8, 0), (4, 3)], [(1, 3), (2, 3)]


def test_two_bars_match_the_closed_form():
    truss = Truss(NODES, MEMBERS, {1: "xy", 2: "xy"}, {3: (0, -60)}, modulus=100)
    displacements, stresses = truss.solve([[2, 2], [1, 1]])
    np.testing.assert_allclose(stresses, [[-25, -25], [-50, -50]])
    np.testing.assert_allclose(displacements[0, 2], [0, -25 * 5 / 100 / 0.6], atol=1e-12)


def test_a_mechanism_is_refused():
    with pytest.raises(rbdo.ProblemError, match="mechanism"):
        Truss(NODES, MEMBERS, {1: "xy", 2: "y"}, {3: (0, -60)}, modulus=100)


def test_the_ten_bar_truss_starts_at_the_papers_probability():
    assert true_truss_probability(np.full(10, 3.0)) == pytest.approx(0.098, abs=0.001)
