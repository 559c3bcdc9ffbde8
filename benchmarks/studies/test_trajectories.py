"""Each of dymos's transcriptions, with the `states` that the driver itself proposes."""

import ast
import re
import warnings

import dymos
import openmdao.api as om
import pytest
from trajectories import (
    DEFECTS,
    RISK,
    cart,
    cart_driver,
    cart_risks,
    least_slide_time,
    slide,
    slide_driver,
)

LOBATTO = {"num_segments": 3}
TRANSCRIPTIONS = {
    "lobatto-uncompressed": lambda: [dymos.GaussLobatto(num_segments=4, compressed=False)],
    "radau": lambda: [dymos.Radau(num_segments=4)],
    "radau-uncompressed": lambda: [dymos.Radau(num_segments=4, compressed=False)],
    "birkhoff": lambda: [dymos.Birkhoff(num_nodes=12)],
    "two-phases": lambda: [dymos.GaussLobatto(**LOBATTO), dymos.GaussLobatto(**LOBATTO)],
}
SHOOTING = {
    "solve-segments": lambda: dymos.Radau(num_segments=4, solve_segments="forward"),
    "picard": lambda: dymos.PicardShooting(num_segments=1, nodes_per_seg=10),
    "explicit": lambda: dymos.ExplicitShooting(grid=dymos.GaussLobattoGrid(1, nodes_per_seg=3)),
}


def proposed(transcriptions):
    with warnings.catch_warnings():
        warnings.simplefilter("error", om.DriverWarning)
        with pytest.raises(om.DriverWarning, match="states are design variables") as caught:
            slide(slide_driver(None), *transcriptions).run_driver()
    return ast.literal_eval(re.search(r"states=(\{.*\})", str(caught.value))[1])


@pytest.mark.parametrize(
    "name", [n if n == "radau" else pytest.param(n, marks=pytest.mark.long) for n in TRANSCRIPTIONS]
)
def test_collocation_with_the_proposed_states(name):
    make = TRANSCRIPTIONS[name]
    top = slide(slide_driver(proposed(make())), *make())
    assert top.run_driver().success
    assert top.driver.outcome.objective == pytest.approx(least_slide_time(), rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", SHOOTING)
def test_shooting_needs_no_states(name):
    top = slide(slide_driver(None), SHOOTING[name]())
    assert top.run_driver().success
    assert top.driver.outcome.objective == pytest.approx(least_slide_time(), rel=2e-3)


@pytest.mark.long
def test_grid_refinement_and_simulation():
    top = slide(slide_driver(DEFECTS), dymos.Radau(num_segments=2))
    top.model.traj.phases.p0.set_refine_options(refine=True, tol=1e-5)
    dymos.run_problem(top, refine_iteration_limit=1, simulate=True)
    assert top.driver.outcome.status == "optimal"
    assert len(top["traj.p0.timeseries.time"]) > 8
    assert top.driver.outcome.objective == pytest.approx(least_slide_time(), rel=2e-3)


@pytest.mark.long
def test_an_independent_integration_agrees_on_the_risks_of_a_path_constraint():
    top = cart(cart_driver())
    assert top.run_driver().success
    assert cart_risks(top) == pytest.approx((RISK, RISK), rel=0.06)
