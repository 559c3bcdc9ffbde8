import pickle

import numpy as np
import pytest
from helpers import Counted, standard
from scipy.stats import norm

import rbdo

sf, cdf = norm.sf, norm.cdf
THREE = rbdo.Problem(
    inputs={"x": standard(3)},
    responses={"a": "x[0]", "b": "x[1]", "y": "x * [1, 2, 3]"},
    parameters={"cap": [3, 5, 6], "k": 2.5},
)
ELEMENTS = {"y[2] > 6": sf(2), "y[1] > 6": sf(3), "y[0] > 6": sf(6)}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("probability(a>3 or  b ≥ 2.50)", {"b ≥ 2.50": sf(2.5), "a>3": sf(3)}),
        ("beta((a + 1) * 2 > 8 or (k < b))", {"k < b": sf(2.5), "(a + 1) * 2 > 8": sf(3)}),
        ("probability(a > 1 and b > 2)", {"a > 1": sf(1), "b > 2": sf(2)}),
        (
            "probability(-2 < a < 3 and b < k)",
            {"-2 < a": cdf(2), "b < k": cdf(2.5), "a < 3": cdf(3)},
        ),
        ("probability(not (a < 3 and b < 2))", {"b < 2": cdf(2), "a < 3": cdf(3)}),
        ("probability(any(y > 6))", ELEMENTS),
        ("probability(max(y) > 6)", ELEMENTS),
        ("probability(any(y[1:] > 6))", {"y[2] > 6": sf(2), "y[1] > 6": sf(3)}),
        (
            "probability(min(a, b) < -2 or a > 1)",
            {"a > 1": sf(1), "a < -2": sf(2), "b < -2": sf(2)},
        ),
        (
            "1 - probability(all(y < cap))",
            {"y[2] < cap[2]": cdf(2), "y[1] < cap[1]": cdf(2.5), "y[0] < cap[0]": cdf(3)},
        ),
        ("probability(a > 2 or b > 3) + probability(a > 1)", {"a > 2": sf(2), "b > 3": sf(3)}),
        ("probability(a > 2)", {}),
        ("mean(max(y))", {}),
    ],
)
def test_each_condition_has_its_own_probability_by_its_text(formula, expected):
    modes = rbdo.analyze(THREE, formula)[formula].modes
    assert modes.keys() == expected.keys()
    assert norm.ppf([modes[key] for key in expected]) == pytest.approx(
        norm.ppf([*expected.values()]), abs=0.01
    )
    assert next(iter(modes), None) == next(iter(expected), None)


def test_a_yield_leads_with_the_limit_that_rejects_most():
    model = Counted(lambda x: dict(zip("abcde", x, strict=True)))
    formula = "probability(a < 4 and b < 4.2 and c < 3.8 and d > -4 and e < 2.4)"
    found = rbdo.analyze(rbdo.Problem(model, inputs={"x": standard(5)}), formula)
    share = sf(2.4) / (1 - cdf([4, 4.2, 3.8, 4, 2.4]).prod())
    words = f"e >= 2.4 accounts for about {100 * share:.0f} % of the rejects"
    for one in (found, pickle.loads(pickle.dumps(found))):
        assert 1 - one[formula].modes["e < 2.4"] == pytest.approx(sf(2.4), rel=0.02)
        assert words in repr(one)
        assert words.replace(">", "&gt;") in one._repr_html_()
        assert one.details.shares[0].response == "e"
    assert model.calls == found.runs
    axes = found.figures()["sensitivities"].axes[0]
    assert "% of the rejects" in axes.get_xlabel()
    assert axes.patches[0].get_width() == pytest.approx(
        100 * share * (sf(2.3) / sf(2.4) - 1), abs=1
    )


def test_each_element_of_a_constraint_has_its_own_modes_in_its_worst_case():
    problem = rbdo.Problem(
        lambda x: {"y": x * np.array([1, 0.5])},
        design={"d": rbdo.Design(3.4, lower=1, upper=9)},
        inputs={"x": rbdo.Normal(mean=rbdo.Interval(0, 1), std=1)},
        minimize="d",
        subject_to=["probability(y > d or y < -4) <= 0.01"],
    )
    first, second = rbdo.solve(problem).constraints
    assert first.modes == pytest.approx({"y[0] > d": 0.01, "y[0] < -4": sf(5)}, rel=0.03)
    assert [*second.modes] == ["y[1] > d", "y[1] < -4"]
    assert first.partial_factors["x"] == pytest.approx(1 + norm.isf(0.01), rel=0.01)


def test_a_long_series_names_a_few_elements_near_its_peak():
    shape = 1 - np.linspace(-0.6, 0.3, 3001) ** 2
    problem = rbdo.Problem(lambda x: {"y": shape * x}, inputs={"x": standard()})
    found = rbdo.analyze(problem, formula := "probability(max(y) > 3)")
    modes = found[formula].modes
    assert next(iter(modes.items())) == ("y[2000] > 3", pytest.approx(sf(3), rel=0.02))
    assert found.details.breakdowns[0].left_out == 3001 - len(modes)


def test_many_events_each_have_their_modes():
    angles, problem = np.linspace(0, 1, 25), {"inputs": {"x": standard(2)}}
    problem["parameters"] = {"c": np.cos(angles), "s": np.sin(angles)}
    problem["responses"] = {"y": "exp((c * x[0] + s * x[1]) / 10)"}
    formula = "probability(y > exp(0.2) or not y > exp(-0.3))"
    found = rbdo.analyze(rbdo.Problem(**problem), formula, method=rbdo.MonteCarlo(500))
    modes = found[formula].modes
    assert len(modes) == 50
    assert [modes["y[7] > exp(0.2)"], 1 - modes["y[7] > exp(-0.3)"]] == pytest.approx(
        sf([2, 3]), 0.02
    )


def test_a_method_with_no_surrogate_makes_no_run_for_them():
    method = rbdo.MonteCarlo(500)
    model, formula = Counted(lambda x: {"y": x}), "probability(y[0] > 1 or y[1] > 2)"
    found = rbdo.analyze(rbdo.Problem(model, inputs={"x": standard(2)}), formula, method=method)
    assert not found[formula].modes
    assert model.calls == found.runs
