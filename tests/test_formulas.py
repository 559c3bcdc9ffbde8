import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbdo
from rbdo import ProblemError
from rbdo.formulas.binding import Binder, leaves
from rbdo.formulas.slopes import slopes_on_points
from rbdo.formulas.syntax import COMPARISONS, compared_sides, parse
from rbdo.formulas.terms import ELEMENTARY, differentiate, evaluate, on_points, term
from rbdo.formulas.wording import labels_of, worded

NAMES = {"a": np.array(0), "b": np.array(1), "v": np.arange(2, 5), "yield": np.array(1)}
POINT = np.array([0.5, 2.0, 1.0, -2.0, 3.0])
BINDER = Binder({name: leaves("point", at) for name, at in NAMES.items()}, lambda leaf: False)


def value(text, point=POINT):
    return evaluate(BINDER.summary(text).item(), lambda leaf: point[leaf.value])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-b**2", -4),
        ("2 * b^3 + 1", 17),
        ("2**3**2", 512),
        ("b**-1", 0.5),
        ("8 / b / b * 3", 6),
        ("yield * pi", 2 * math.pi),
        ("b² − 1", 3),
        ("sum(v**2)", 14),
        ("v[-1] + sum(v[:2])", 2),
        ("max(abs(v))", 3),
        ("min(a, b, 0.25)", 0.25),
        ("v @ [1, 2, 3]", 6),
        ("norm(dot([[1, 0, 0], [0, 0, 2]], v))", math.sqrt(37)),
        ("1_000 * .5e-3", 0.5),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("a +", "ends too soon"),
        ("0,5 * a", "decimal comma"),
        ("sqrt(0,5)", "decimal comma"),
        ("2 a", "operator"),
        ("sqr(a)", "sqrt"),
        ("yeld", "yield"),
        ("a.__class__", "letters, digits"),
        ("__import__('os')", "unexpected"),
        ("9**9**9", "too large"),
        ("(" * 200 + "a" + ")" * 200, "deep"),
        ("-" * 5000 + "a", "deep"),
        ("v" + "[:]" * 5000, "deep"),
        ("a+" * 60000 + "a", "characters"),
        ("v[3]", "start at 0"),
        ("v + [1, 2]", "do not match"),
        ("a > b", "probability"),
        ("probability(a)", "condition is needed"),
        ("mean(mean(a))", "inside"),
        ("quantile(a, 95)", "between 0 and 1"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_name_their_cure(text, hint):
    with pytest.raises(ProblemError, match=hint):
        BINDER.summary(text)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("a < b", True),
        ("b < 2", False),
        ("b <= 2", True),
        ("not b < 2", True),
        ("0 < a < 0.4", False),
        ("a > 1 or b > 1 and any(v < 0)", True),
        ("not all(v > 0)", True),
    ],
)
def test_a_margin_is_negative_where_its_condition_holds(condition, holds):
    margin = BINDER.condition(parse(condition)).item()
    assert (evaluate(margin, lambda leaf: POINT[leaf.value]) < 0) == holds


@pytest.mark.parametrize("function", ELEMENTARY)
def test_derivatives_match_differences(function):
    text = f"{function}(a * 0.7) * max(b, a) + v[1]**2"
    slopes = differentiate(BINDER.summary(text).item(), lambda leaf: POINT[leaf.value])
    assert len(slopes) == 3
    for leaf, slope in slopes.items():
        step = 1e-6 * np.eye(5)[leaf.value]
        assert slope == pytest.approx(
            (value(text, POINT + step) - value(text, POINT - step)) / 2e-6
        )


def _join(parts):
    (left, x), sign, (right, y) = parts
    return f"({left}) {sign} ({right})", {"+": x + y, "-": x - y, "*": x * y}[sign]


_ATOMS = st.sampled_from([("a", 0.5), ("b", 2.0), ("v[1]", -2.0), ("3", 3.0)])
_TREES = st.recursive(
    _ATOMS, lambda t: st.tuples(t, st.sampled_from("+-*"), t).map(_join), max_leaves=12
)


@given(_TREES)
def test_any_arithmetic_has_its_value(tree):
    assert value(tree[0]) == pytest.approx(tree[1])


@given(st.lists(st.sampled_from([*"abv()[],:+-*/<=.'^@ 1", "sum", "mean", " or ", "1e999"])))
def test_any_text_is_read_or_refused(pieces):
    try:
        assert BINDER.summary("".join(pieces)).size
    except ProblemError as error:
        assert str(error)


def test_sides_of_a_constraint():
    assert compared_sides("probability(y >= max(a, b)) <= 0.1") == [
        "probability(y >= max(a, b))",
        "0.1",
    ]


def _joined_tests(parts):
    return (
        parts.map("not ({})".format)
        | st.builds("({}) {} ({})".format, parts, st.sampled_from(["and", "or"]), parts)
        | st.builds("{}([{}, {}])".format, st.sampled_from(["any", "all"]), parts, parts)
    )


SIDES = st.sampled_from(["a", "b", "v[0]", "1", "a - b"])
COMPARED = st.builds("{} {} {}".format, SIDES, st.sampled_from(COMPARISONS), SIDES)


@given(
    st.recursive(COMPARED, _joined_tests, max_leaves=5),
    st.lists(st.sampled_from([0.0, 1.0, 2.0]), min_size=5, max_size=5),
)
def test_where_chooses_as_python_does_and_has_the_slopes_of_its_choice(test, numbers):
    a, b, *v = point = np.array(numbers)
    holds = eval(test, {"a": a, "b": b, "v": v})
    formula = BINDER.summary(f"where({test}, a * v[1], b^2 + v[2])").item()
    slopes = [v[1], 0, 0, a, 0] if holds else [0, 2 * b, 0, 0, 1]
    assert on_points(formula, point[None], {}) == (a * v[1] if holds else b**2 + v[2])
    assert slopes_on_points(formula, point[None], {}, None)[0] == pytest.approx(slopes)
    for leaf, slope in differentiate(formula, lambda leaf: point[leaf.value]).items():
        assert slope == pytest.approx(slopes[leaf.value])


@pytest.mark.parametrize(
    ("text", "expected", "slope"),
    [
        ("where(v[1] > 0, log(v[1]), 3 * v[1])", -6, 3),
        ("where(v[1] < 0, 3 * v[1], sqrt(v[1]))", -6, 3),
        ("where(v[1] > 0 and log(v[1]) > 0, 1, v[1])", -2, 1),
        ("where(log(v[1]) > 0 or v[1] < 0, v[1], 1)", -2, 1),
        ("where(1 / (b - 2) < 5, 1, v[1])", -2, 1),
        ("sum(where(v > 0, v, v^2))", 8, -4),
        ("where((v <= 1)[0], v[1], 0)", -2, 1),
        ("where(any(v == 3), v[1], 0)", -2, 1),
        ("where(0 < a < 1, where(2 > 1, v[1], 5), 0)", -2, 1),
    ],
)
def test_where_ignores_what_it_does_not_choose(text, expected, slope):
    formula = BINDER.summary(text).item()
    assert value(text) == expected
    assert slopes_on_points(formula, POINT[None], {}, None)[0, 3] == pytest.approx(slope)
    rates = differentiate(formula, lambda leaf: POINT[leaf.value])
    assert rates[term("point", value=3)] == pytest.approx(slope)


def test_where_has_no_value_if_its_test_has_none():
    assert math.isnan(value("where(log(v[1]) > 0, 1, 2)"))
    assert math.isnan(value("where(not (log(v[1]) > 0 and a > 0), 1, 2)"))


def test_where_needs_a_condition_and_two_numbers():
    with pytest.raises(ProblemError, match="condition is needed"):
        value("where(a, 1, 2)")
    with pytest.raises(ProblemError, match="not a number"):
        value("where(a > 0, b > 0, 2)")


def test_where_inside_a_probability():
    normal = rbdo.Normal(mean=0, std=1)
    problem = rbdo.Problem(inputs={"a": normal, "b": normal}, responses={"y": "b"})
    text = "probability(where(a > 0, y, y / 2) > 1.5 or y < -3)"
    tails = [math.erfc(x / math.sqrt(2)) / 2 for x in (1.5, 3)]
    expected = tails[0] / 2 + 1.5 * tails[1]
    assert rbdo.analyze(problem, text)[text].value == pytest.approx(expected, rel=0.03)


def test_wording_of_choices_and_functions():
    labels = labels_of({name: BINDER.names[name] for name in "ab"})
    for text in ("where(a == 1, b, 0)", "where((a >= 1 and not b < 2), a, b)"):
        assert worded(BINDER.summary(text).item(), labels) == text
    assert worded(term("apply", BINDER.names["a"].item(), value=np.exp), labels) == "function(a)"


def test_a_bar_in_a_probability_is_offered_the_ratio():
    problem = rbdo.Problem(inputs={"x": rbdo.Normal(mean=0, std=1)}, responses={"y": "x"})
    with pytest.raises(rbdo.ProblemError, match=r"'or'.*probability\(A and B\) / probability\(B\)"):
        rbdo.analyze(problem, "probability(y > 2 | y > 1)")
    (ratio,) = rbdo.analyze(problem, "probability(y > 2 and y > 1) / probability(y > 1)").values()
    assert ratio.value == pytest.approx(0.0227501 / 0.1586553, rel=0.05)
