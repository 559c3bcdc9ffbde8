"""Names with dots and colons, and distributions that get their mean later."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdo
from rbdo.formulas.syntax import compared_sides, is_name, parse

FILE = """
[design]
"bars.area" = { start = 2, lower = 1, upper = 9 }
[inputs]
"a.x" = { distribution = "normal", mean = "bars.area", std = 3 }
"wing:y" = { distribution = "normal", mean = 1, std = 4 }
[correlation]
"a.x"."wing:y" = 0.5
[responses]
"out.sum" = "a.x + wing:y"
"""


def loaded(folder, text):
    (folder / "p.toml").write_text(text)
    return rbdo.load(folder / "p.toml")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("AS_point_0.wing_perf.failure*2.e1", ["AS_point_0.wing_perf.failure"]),
        ("x[a:b] + a:b", ["x", "a", "b", "a:b"]),
        ("p.a:b[i.j:k, 1:]", ["p.a:b", "i.j", "k"]),
        ("x[(a:b):c][d:e]", ["x", "a:b", "c", "d", "e"]),
        ("not [a:b, c:1][d:e] < 1", ["a:b", "c:1", "d", "e"]),
    ],
)
def test_names_and_slices(text, names):
    assert list(parse(text).names()) == names


@settings(max_examples=200, derandomize=True)
@given(st.text("ab_1.:é", max_size=6))
def test_a_name_is_what_a_formula_reads_as_one(text):
    try:
        is_read = parse(text).kind == "name"
    except rbdo.ProblemError:
        is_read = False
    assert is_name(text) == is_read


def test_a_keyword_within_a_name_does_not_split_a_constraint():
    assert compared_sides("mean(y) <= a.and") == ["mean(y)", "a.and"]


def test_a_file_with_such_names(tmp_path):
    found = rbdo.analyze(loaded(tmp_path, FILE), ["variance(out.sum)"], method="pdd")[
        "variance(out.sum)"
    ]
    assert found.value == pytest.approx(9 + 16 + 12)
    assert found.gradient["a.x.std"] == pytest.approx(6 + 4, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"bars.area" =', "bars.area =", "in quotes"),
        ('"a.x" =', "a.x =", "in quotes"),
        ('"a.x"."wing:y"', 'a.x."wing:y"', "in quotes"),
        ('"out.sum"', "out.sum", "in quotes"),
        ('"out.sum"', '"out..sum"', "cannot be a name"),
        ('"out.sum"', '"a:x"', "taken"),
        ("bars.area", "a.x.mean", "in a gradient"),
        ("a.x + ", "np.sqrt(a.x) + ", "not np.sqrt"),
        ("a.x + ", "np.pi + ", "Write pi"),
        ("mean = 1, ", "", "Normal needs mean and std, or mean and cov; it was given std"),
    ],
)
def test_mistakes(tmp_path, old, new, words):
    with pytest.raises(rbdo.ProblemError, match=words):
        loaded(tmp_path, FILE.replace(old, new))


@pytest.mark.parametrize(
    "bare", [rbdo.LogNormal(cov=0.2), rbdo.Exponential(), rbdo.Beta(std=1, lower=0, upper=9)]
)
def test_a_mean_given_later(bare):
    whole = bare.with_mean(3)
    assert (bare.has_mean, whole.has_mean) == (False, True)
    problem = rbdo.Problem(inputs={"x": whole}, responses={"y": "x"})
    assert rbdo.analyze(problem, ["mean(y)"], method="pdd")["mean(y)"].value == pytest.approx(3)


def test_parameters_that_settle_the_mean_take_no_other():
    with pytest.raises(rbdo.ProblemError, match="cannot take a mean"):
        rbdo.Uniform(lower=0, upper=1).with_mean(3)
