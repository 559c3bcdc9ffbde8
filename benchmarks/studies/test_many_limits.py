"""Hundreds of limits and long series: their parts against closed forms, and their refusals."""

import numpy as np
import pytest
from helpers import Counted, standard
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_truncation import field

import rbdo
from rbdo.estimators.lines import draw_lines
from rbdo.estimators.regions import find_domain
from rbdo.estimators.roots import roots
from rbdo.estimators.scan import Scan, on_grid
from rbdo.optimization.many_limits import likely_to_bind, most_broken


@given(st.lists(st.floats(0.05, 0.95), min_size=1, max_size=9))
@pytest.mark.parametrize(
    "shape", [np.sinh, lambda x: np.expm1(9 * x), np.sign, lambda x: np.maximum(x, -1e-300)]
)
def test_roots_of_smooth_steep_jumping_and_flat_functions(shape, places):
    places = np.array(places)
    ends = np.zeros_like(places), np.ones_like(places)
    found = roots(lambda x, k: shape(x - places[k]), ends, [shape(end - places) for end in ends])
    assert found == pytest.approx(places, abs=1e-7)


@given(st.integers(0, 99))
def test_a_scan_gives_each_margins_index_and_its_rate(seed):
    rng = np.random.default_rng(seed)
    turns, indices = rng.uniform(-0.3, 0.3, 20), rng.uniform(2, 4, (20, 1))
    normals = np.column_stack([np.cos(turns), np.sin(turns)])

    def margins(u):
        return np.expm1((indices - normals @ u.T) / 4)

    lines = draw_lines(find_domain(lambda u: 3 - u[:, 0], 2, rng, [], 1e-9), 512, 8, rng)
    scan, values, spreads = Scan(margins, 20, lines), on_grid(margins, lines), np.ones(20)
    assert scan.indices(spreads) == pytest.approx(indices[:, 0], abs=0.02)
    assert scan.rates(values, (values + 1) / 4, spreads) == pytest.approx(1, abs=0.02)


def test_a_driver_sees_the_limits_that_bind_and_no_twins():
    """Tangents to a circle, under an objective that rises along the first axis."""
    turns = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    normals, box = np.column_stack([np.cos(turns), np.sin(turns)]), (np.full(2, -2), np.full(2, 2))
    assert [*likely_to_bind(np.array([1.0, 0]), -np.ones(360), normals, box)] == [180]
    broken = most_broken(normals @ [3, 0] - 1, normals)
    assert broken[0] == 0
    assert np.abs(np.diff(np.sort((broken + 180) % 360))).min() > 25


def series(length):
    t = np.linspace(0, 1, length)
    return Counted(lambda a, b: {"x": (a + b) * np.sin(np.pi * t) ** 2})


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("probability(max(x) > 4)", stats.norm.sf(4 / 2**0.5)),
        ("probability(any(x > 4))", stats.norm.sf(4 / 2**0.5)),
        ("probability(all(x > -4))", stats.norm.cdf(4 / 2**0.5)),
        ("std(sum(x))", 1000 * 2**0.5),
    ],
)
def test_a_long_series_is_followed_as_one_output(formula, truth, without_figures):
    model = series(2001)
    problem = rbdo.Problem(model, inputs={"a": standard(), "b": standard()})
    found = rbdo.analyze(problem, formula, out="o")
    assert (found[formula].trusted, found.runs) == (True, model.calls)
    assert abs(found[formula].value - truth) < 0.05 * min(truth, abs(1 - truth))
    assert "x[2000]" not in found[formula].__repr__()


def test_a_series_that_is_read_one_by_one_is_refused_at_once():
    model = series(20_001)
    problem = rbdo.Problem(model, inputs={"a": standard(), "b": standard()})
    with pytest.raises(rbdo.ProblemError, match=r"20,001 outputs one by one.*their largest"):
        rbdo.analyze(problem, "probability(max(x - a) > 4)")
    assert model.calls == 1


def test_too_many_limits_are_refused_at_once():
    model = series(10_001)
    problem = rbdo.Problem(
        model,
        design={"d": rbdo.Design(0, -1, 1)},
        inputs={"a": rbdo.Normal(mean="d", std=1), "b": standard()},
        minimize="d",
        subject_to=["probability(x > 4) <= 0.001"],
    )
    with pytest.raises(rbdo.ProblemError, match=r"10,001 limits.*max\(usage\)"):
        rbdo.solve(problem)
    assert model.calls == 1


def test_a_long_series_of_a_cut_field_is_tested_for_the_missing_modes():
    problem = rbdo.Problem(lambda f: {"x": -np.repeat(f, 30)}, inputs={"f": field()})
    found = rbdo.analyze(problem, "mean(max(x))")
    assert not found["mean(max(x))"].trusted
    assert any("raise that field's modes" in warning for warning in found.warnings)
