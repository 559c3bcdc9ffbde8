"""A real trajectory. benchmarks/studies/test_trajectories.py has the other transcriptions."""

import pytest

import rbdo

dymos = pytest.importorskip("dymos")

from trajectories import DEFECTS, least_slide_time, slide, slide_driver  # noqa: E402


def test_run_problem_confirms_the_cycloid_and_leaves_consistent_states():
    top = slide(slide_driver(DEFECTS), dymos.GaussLobatto(num_segments=4))
    assert dymos.run_problem(top).success
    assert top["traj.p0.timeseries.time"][-1] == pytest.approx(least_slide_time(), rel=2e-3)
    assert top["traj.p0.collocation_constraint.defects:x"] == pytest.approx(0, abs=1e-8)
    assert not [name for name in top.driver.outcome.design if "states" in name]


def test_a_fixed_end_is_refused_with_the_sizes_and_the_cure():
    top = slide(slide_driver(DEFECTS), dymos.GaussLobatto(num_segments=4), fix_final=True)
    with pytest.raises(rbdo.ProblemError, match=r"10 states .* 12 equalities .* fix_final"):
        top.run_driver()
