import numpy as np
import pytest
from scipy import sparse

import rbdo
from rbdo.problems.bracket import START, Bracket
from rbdo.problems.structures.plane_stress import Material, Plate

BRACKET = Bracket()


def kirsch_peak(elements):
    """The peak stress round a hole in a wide plate under unit tension, from a quarter model."""
    radii = np.geomspace(1, 100, 2 * elements + 1)[:, None]
    grid = radii * np.exp(1j * np.linspace(0, np.pi / 2, elements + 1))
    blocks = [np.stack([grid.real, grid.imag], axis=-1)]
    shape = Plate(blocks, Material(1.0, 0.3, 2.0)).shaped(blocks)
    x, y = shape.nodes.T
    rim = np.repeat(np.hypot(x, y) > 99.9, 2)
    given = rim * np.column_stack([x, -0.3 * y]).ravel()
    free = ~rim & np.column_stack([x > 1e-9, y > 1e-9]).ravel()
    motions = sparse.eye_array(len(free), format="csc")[:, free]
    moved = shape.displacements(motions, -(shape.stiffness() @ given)[free])
    return shape.von_mises(given + moved).max(), shape.area


def test_the_elements_converge_to_the_stress_concentration_of_a_hole():
    (coarse, _), (fine, area) = kirsch_peak(16), kirsch_peak(32)
    assert fine == pytest.approx(3, rel=0.015)
    assert abs(fine - 3) < abs(coarse - 3) / 2.5
    assert area == pytest.approx(np.pi / 4 * (100**2 - 1), rel=1e-5)


def test_the_start_is_the_papers():
    formulas = ["mean(mass)", "3 * std(stress) + mean(stress) - 800"]
    found = rbdo.analyze(rbdo.load("three-hole-bracket"), formulas, method="pdd")
    assert [e.value for e in found.values()] == pytest.approx([0.3415, -433.3], rel=0.02)
    assert found.runs == 19


def test_an_inverted_element_is_an_error():
    with pytest.raises(rbdo.ModelError, match="inverted"):
        BRACKET(np.array([*START[:4], 5, *START[5:]]))
