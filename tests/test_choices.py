"""Integer and catalogue design variables, against closed forms and plain enumeration."""

import os
from itertools import product

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.components import DesignGroup
from rbdo.optimization.quiet import without_chatter
from rbdo.optimization.separable import Separable
from rbdo.problem.design import DesignVector

INDEX = stats.norm.isf(1e-3)
NEEDED = 100 + 10 * INDEX  # the capacity that a load of N(100, 10) passes once in a thousand


def carrying(model, design, minimize, **more):
    return rbdo.Problem(
        model,
        design=design,
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        minimize=minimize,
        subject_to=["probability(g < 0) <= 0.001"],
        **more,
    )


def bolts(most=12):
    def model(count, size, load):
        assert count in range(1, most + 1)
        assert size in (5, 12, 30)
        return {"g": count * size - load}

    design = {
        "count": rbdo.Design(2, 1, most, integer=True),
        "size": rbdo.Design(30, choices=[5, 12, 30]),
    }
    return carrying(model, design, "count * (size + 1)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": 11.4, "choices": [8, 12]}, "not one of the choices. The nearest is 12"),
        ({"start": [1, 2.4], "integer": True}, "not a whole number. The nearest is 2"),
        ({"start": 1, "choices": []}, "choices must be"),
        ({"start": 1, "choices": [[1, 2], [1, 3]]}, "one list of finite numbers"),
        ({"start": 1, "choices": [1, 2.5], "integer": True}, "Leave out integer"),
        ({"start": 1, "integer": "yes"}, "true or false"),
    ],
)
def test_bad_statements_are_refused(arguments, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        rbdo.Design(**arguments)


def test_bounds_close_in_on_allowed_values():
    listed = rbdo.Design(0.1 * 3, lower=0.15, choices=[0.5, 0.1, 0.3, 0.2])
    whole = rbdo.Design(2, 0.5, 7.9, integer=True)
    assert (listed.start, listed.lower, listed.upper) == (0.3, 0.2, 0.5)
    assert (whole.lower, whole.upper) == (1, 7)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(-99, 99), min_size=1, max_size=8), st.floats(-200, 200))
def test_allowed_is_the_nearest(choices, value):
    design = DesignVector({"a": rbdo.Design(choices[0], choices=choices), "b": rbdo.Design(0)})
    a, b = design.allowed(np.array([value, value]))
    assert a in choices
    assert abs(a - value) == pytest.approx(min(abs(c - value) for c in choices))
    assert b == value


@pytest.mark.parametrize("seed", range(5))
def test_the_linear_program_agrees_with_enumeration(seed, capfd):
    terms, base = np.random.default_rng(seed).normal(size=(4, 3, 3)), np.array([0, 0.5, 0.5])
    changes = [dict(enumerate(own)) for own in terms]
    model = Separable(base, changes, np.empty((3, 0)), np.empty((2, 0)), np.zeros(2, bool))
    totals = {c: base + terms[range(4), c].sum(axis=0) for c in product(range(3), repeat=4)}
    feasible = sorted((t[0], c) for c, t in totals.items() if (t[1:] <= 0).all())
    assert model.best([]) == feasible[0][1]
    assert model.best([feasible[0][1]]) == feasible[1][1]
    assert not capfd.readouterr().out


def test_only_the_solvers_chatter_is_dropped(capfd):
    with without_chatter():
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution run();\nkept\n")
    assert capfd.readouterr().out == "kept\n"


def test_the_best_of_all_combinations():
    result = rbdo.solve(bolts())
    pairs = product(range(1, 13), (5, 12, 30))
    assert result.status == "optimal"
    assert result.objective == min(n * (d + 1) for n, d in pairs if n * d >= NEEDED)
    assert "all 36 combinations" in result.message
    assert "not proved" in result.message
    assert result.constraints[0].multiplier is None


def test_nothing_is_feasible():
    result = rbdo.solve(bolts(most=4))
    assert (result.status, result.design) == ("infeasible", {"count": 4, "size": 30})


def test_a_mix_with_a_continuous_variable():
    design = {"w": rbdo.Design(8, choices=[2, 4, 8]), "h": rbdo.Design(25, 10, 40)}
    result = rbdo.solve(carrying(lambda w, h, load: {"g": w * h - load}, design, "9 * w + h"))
    assert (result.status, result.design["w"]) == ("optimal", 4)
    assert result.design["h"] == pytest.approx(NEEDED / 4, rel=2e-3)
    slope = -10 / 4 / stats.norm.pdf(INDEX)
    assert result.constraints[0].multiplier == pytest.approx(slope, rel=0.1)


def test_runs_at_a_neighbour_confirm_nothing():
    """The value that a smooth model would choose is weak, and only runs there can show it."""

    def model(n, load):
        return {"g": 4 * n - 8 * (n == 33) - load}

    result = rbdo.solve(carrying(model, {"n": rbdo.Design(34, 20, 60, integer=True)}, "n"))
    assert (result.status, result.design) == ("optimal", {"n": 34})


def test_many_combinations_with_an_equality():
    strength, cost = np.array([5, 12, 20]), np.array([1, 2.9, 6.1])
    problem = rbdo.Problem(
        design={"n": rbdo.Design([0, 2, 8], 0, 10, integer=True)},
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        parameters={"strength": strength, "cost": cost},
        responses={"g": "sum(strength * n) - load"},
        minimize="sum(cost * n)",
        subject_to=["probability(g < 0) <= 0.001", "sum(n) == 10"],
    )
    every = np.array([n for n in product(range(11), repeat=3) if sum(n) == 10])
    result = rbdo.solve(problem)
    assert result.objective == pytest.approx((every @ cost)[every @ strength >= NEEDED].min())
    assert "did not try them all" in result.message


def test_an_analysis_keeps_to_allowed_values():
    asked = "probability(g < 0)"
    found = rbdo.analyze(bolts(), asked, design={"count": 4})
    assert found[asked].value == pytest.approx(stats.norm.sf(2), rel=0.05)
    with pytest.raises(rbdo.ProblemError, match=r"size \(11\) is not one of the choices"):
        rbdo.analyze(bolts(), asked, design={"size": 11})


def test_what_would_relax_the_model_is_refused():
    with pytest.raises(rbdo.ProblemError, match=r"allowed values of count.*Adaptive"):
        rbdo.solve(bolts(), method=rbdo.PDD(1, 2))
    with pytest.raises(rbdo.ProblemError, match="between the allowed values of count"):
        om.Problem(DesignGroup(problem=bolts()), reports=False).setup()


def test_confirm_finishes_what_a_gradient_driver_relaxed():
    problem = rbdo.Problem(
        lambda x: {"g": x - 100},
        design={"mean": rbdo.Design(150, choices=[110, 125, 135, 150])},
        inputs={"x": rbdo.Normal(mean="mean", std=10)},
        minimize="mean",
        subject_to=["probability(g < 0) <= 0.001"],
    )
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    top = om.Problem(DesignGroup(problem=problem), driver=driver, reports=False)
    top.setup()
    top.run_driver()
    assert top.get_val("mean") == pytest.approx(NEEDED, rel=2e-3)
    assert top.model.confirm().design == {"mean": 135}


def test_an_uneven_list_of_prices_is_confirmed_at_once():
    capacities, prices = [90, 110, 135, 150, 190, 200, 240], [5, 8, 9, 14, 13, 20, 19]

    def model(part, load):
        return {"g": capacities[int(part)] - load, "price": prices[int(part)]}

    result = rbdo.solve(carrying(model, {"part": rbdo.Design(3, 0, 6, integer=True)}, "price"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(9))
    assert result.runs < 80
