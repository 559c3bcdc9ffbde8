"""Models whose solvers converge only from nearby, or to either of two solutions."""

import pickle

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.components import OpenMDAOModel, ReliabilityDriver
from rbdo.components.driven_model import DrivenModel
from rbdo.components.places import Place


class Root(om.ImplicitComponent):
    """Finds the `y` at which `residual(y, a, b)` is 0, by Newton's method with no line search."""

    def initialize(self):
        self.options.declare("residual", recordable=False)
        self.solves = 0

    def setup(self):
        self.add_input("a", 10.0)
        self.add_input("b", 1.0)
        self.add_output("y", 10.0)
        self.declare_partials("*", "*", method="cs")
        self.linear_solver = om.DirectSolver()
        self.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=8, iprint=-1)

    def guess_nonlinear(self, inputs, outputs, residuals):
        self.solves += 1

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = self.options["residual"](outputs["y"], inputs["a"], inputs["b"])


def touchy(y, a, b):
    """Newton's method diverges from more than 1.39 away."""
    return np.arctan(y - a / b)


def periodic(y, a, b):
    return np.sin(y - a / b)


def problem_of(residual):
    top = om.Problem(reports=False)
    top.model.add_subsystem("root", Root(residual=residual), promotes=["*"])
    return top.setup()


def driven(residual):
    top = problem_of(residual)
    top.final_setup()
    model = DrivenModel(top, False)
    model.takes, model.gives = {"a": Place("a"), "b": Place("b")}, {"y": Place("y")}
    return model


@pytest.mark.parametrize("make", [driven, lambda r: OpenMDAOModel(lambda: Root(residual=r), ["y"])])
def test_a_far_point_is_approached_in_steps(make):
    model = make(touchy)
    for a, b in [(31.0, 1.0), (2.0, 1.3), (12.0, 0.4)]:
        assert model(a=a, b=b)["y"] == pytest.approx(a / b, rel=1e-8)


def test_a_neighbour_of_an_earlier_run_takes_one_failed_try_and_one_good():
    model = driven(touchy)
    model(a=30.2, b=1.0)
    before = model.solves
    assert model(a=30.9, b=1.0)["y"] == pytest.approx(30.9)
    assert model.solves - before == 2


@given(st.permutations(range(5)), st.integers(0, 1000))
def test_with_many_solutions_no_run_depends_on_those_before_it(order, seed):
    points = np.random.default_rng(seed).uniform(7, 17, 5).round(1) + np.pi / 2 - 1.5
    model, other = driven(periodic), pickle.loads(pickle.dumps(driven(periodic)))
    first = [model(a=a, b=1.0)["y"] for a in points]
    assert [other(a=points[k], b=1.0)["y"] for k in order] == [first[k] for k in order]
    assert np.sin(first - points) == pytest.approx(0, abs=1e-8)


def test_a_point_with_no_solution_fails_after_a_bounded_search():
    model = driven(lambda y, a, b: y**2 - 10 * a / b)
    with pytest.raises(rbdo.ModelError, match="failed to converge"):
        model(a=-1.0, b=1.0)
    assert model.solves <= 40
    assert model(a=40.0, b=1.0)["y"] == pytest.approx(20)


def test_the_driver_confirms_a_design_far_from_the_guesses():
    top = problem_of(touchy)
    top.model.add_design_var("b", lower=0.3, upper=3)
    top.model.add_objective("b")
    top.model.add_constraint("y", upper=25)
    top.driver = ReliabilityDriver(scatter={"a": rbdo.Normal(cov=0.1)}, risk=1e-3)
    result = top.setup().run_driver()
    assert result.success and not top.driver.outcome.failed_runs
    assert top["b"] == pytest.approx((10 + stats.norm.isf(1e-3)) / 25, rel=2e-3)
    assert result.model_evals == top.model.root.solves
