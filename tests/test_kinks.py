"""Optima that lie on a kink of the objective or of a constraint."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rbdo
from rbdo.formulas.kinks import Piece, kinks_of
from rbdo.formulas.terms import constant, evaluate, term

Z = norm.isf(1e-3)


def two_bars(**goal):
    """Each bar fails once in a thousand at an area of (100 + 10 Z) / 40, and of twice that."""
    return rbdo.Problem(
        lambda load, a, b: {"one": load / a, "other": 2 * load / b},
        design={"a": rbdo.Design(2.8, 1, 10), "b": rbdo.Design(9, 1, 20)},
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        **goal,
    )


PENALTIES = {
    "max": "{weight} * max(probability({bar} > 40) - 0.001, 0)",
    "where": "where(probability({bar} > 40) > 0.001, {weight} * (probability({bar} > 40) - 0.001), 0)",
}


@pytest.mark.parametrize(("form", "weight"), [("max", 1e4), ("max", 1e8), ("where", 1e4)])
def test_a_penalty_ends_at_its_kink_and_on_the_safe_side(form, weight):
    penalties = (PENALTIES[form].format(weight=weight, bar=bar) for bar in ("one", "other"))
    result = rbdo.solve(two_bars(minimize=" + ".join(["a + b", *penalties])))
    a, b = result.design.values()
    risks = norm.sf([(40 * a - 100) / 10, (20 * b - 100) / 10])
    assert result.status == "optimal"
    cost = a + b + weight * np.maximum(risks - 1e-3, 0).sum()
    assert cost == pytest.approx(3 * (100 + 10 * Z) / 40, rel=2e-3)


def test_the_larger_of_two_risks_is_limited():
    limit = "max(probability(one > 40), probability(other > 40)) <= 0.001"
    result = rbdo.solve(two_bars(minimize="a + b", subject_to=[limit]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(3 * (100 + 10 * Z) / 40, rel=2e-3)


@pytest.mark.parametrize("driver", ["slsqp", "feasible-directions"])
def test_the_larger_of_two_means_is_minimised_and_its_limit_priced(driver):
    problem = two_bars(minimize="max(mean(one), mean(other))", subject_to=["a + b <= 12"])
    result = rbdo.solve(problem, driver=driver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(300 / 12, rel=1e-3)
    assert result.constraints[0].multiplier == pytest.approx(-300 / 12**2, rel=0.02)


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_a_piece_equals_its_formula_and_holds_its_point(point):
    x, y, z = (term("point", value=k) for k in range(3))
    inner = term("min", term("abs", x), y, constant(2))
    formula = term("where", term("<", x, z), term("max", inner, z), term("negative", inner))

    def value(part):
        return float(evaluate(part, lambda leaf: np.float64(point[leaf.value])))

    piece, least = Piece.at(kinks_of([formula]), value), min(abs(point[0]), point[1], 2)
    assert not kinks_of([piece.smooth(formula)])
    assert value(piece.smooth(formula)) == (max(least, point[2]) if point[0] < point[2] else -least)
    assert all(value(border.low) <= value(border.high) for border in piece.borders())
