"""Earlier runs train a study, and never confirm it."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo.study.known import Known

pytestmark = pytest.mark.usefixtures("without_figures")

INPUTS = {"r": rbdo.Normal(mean=25, std=3), "s": rbdo.Normal(mean=10, std=4)}
FAILS, CHANCE = "probability(g < 0)", stats.norm.sf(3)
ALONE = rbdo.Adaptive(max_runs=0)


def margin(r, s):
    return {"g": r - s, "total": r + s}


def rows(count=40, width=2.0):
    u = width * np.random.default_rng(1).normal(size=(2, count))
    return {"r": 25 + 3 * u[0], "s": 10 + 4 * u[1], "g": 15 + 3 * u[0] - 4 * u[1]}


def analysed(known, model=margin, statistic=FAILS, **options):
    return rbdo.analyze(rbdo.Problem(model, inputs=INPUTS), statistic, known=known, **options)


def test_a_rounded_sheet_is_used_and_only_fresh_runs_count():
    lines = [f"{g:.4g};a note;{s:.4g};{r:.4g}" for r, s, g in zip(*rows().values(), strict=True)]
    Path("old.csv").write_text("\n".join(["G;note;s;r", *lines, ";;1;2", "failed;;2;3"]))
    calls = []
    found = analysed("old.csv", lambda r, s: calls.append(r) or margin(r, s))
    assert found[FAILS].trusted
    assert found[FAILS].value == pytest.approx(CHANCE, rel=0.05)
    assert found.runs == len(calls) == len(found.table()["g"])
    assert [warning[:23] for warning in found.warnings] == ["Passed over 2 of the 42"]
    assert found.predict(r=np.array([22.0]), s=np.array([15.0]))["total"] == pytest.approx(37)


@pytest.mark.parametrize(
    ("older", "cure"),
    [(lambda g, r: 1.1 * g + 4, "adjusted"), (lambda g, r: g + (r - 25) ** 2, "set aside")],
)
def test_an_older_models_sheet_is_named_and_cannot_change_the_answer(older, cure):
    table = rows()
    found = analysed(table | {"g": older(table["g"], table["r"])})
    assert found[FAILS].value == pytest.approx(CHANCE, rel=0.05)
    assert any("disagree" in warning and cure in warning for warning in found.warnings)


def test_a_disagreement_only_in_the_tail_is_found_by_later_runs():
    table = rows(150)
    found = analysed(table | {"g": table["g"] + 0.3 * np.maximum(3 - table["g"], 0)})
    assert found[FAILS].value == pytest.approx(CHANCE, rel=0.05)
    table = rows(150)
    found = analysed(table, lambda r, s: {"g": r - s - 0.5 * max(s - 17, 0) ** 2})
    assert any("disagree" in warning for warning in found.warnings)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(3, 15), st.floats(1e-6, 1e6), st.integers(0, 99))
def test_rounding_is_no_disagreement(digits, scale, seed):
    x = np.random.default_rng(seed).normal(5, 1, size=(30, 3))
    rounded, said = np.vectorize(lambda v: float(f"{v:.{digits}g}")), []
    known = Known(rounded(x), {"y": rounded(scale * x.prod(axis=1))}, {"y"}, said.append)
    again = known.x[:3]
    assert len(known.training({"y": ()}, again, scale * again.prod(axis=1)[:, None])[0]) == 27
    assert not said


@pytest.mark.parametrize(("width", "is_outside"), [(2.5, False), (0.6, True)])
def test_a_sheet_alone_makes_no_run_and_is_never_trusted(width, is_outside):
    table = rows(60, width)
    noisy = table | {"g": table["g"] + 0.05 * np.random.default_rng(2).normal(size=60)}
    found = analysed(noisy, lambda r, s: 1 / 0, method=ALONE)
    assert (found.runs, found.status, found[FAILS].trusted) == (0, "unconfirmed", False)
    assert abs(found[FAILS].value - CHANCE) < found[FAILS].error < 5 * CHANCE
    said = "The failure region of g < 0 lies outside the known runs"
    assert any(said in warning for warning in found.warnings) == is_outside


def test_a_solve_from_a_sheet_alone_is_not_called_optimal():
    rng = np.random.default_rng(0)
    force, area = rng.uniform(6e4, 1.5e5, 40), rng.uniform(300, 900, 40)
    problem = rbdo.Problem(
        rbdo.Manual(["stress"]),
        design={"area": rbdo.Design(800, 100, 900)},
        inputs={"force": rbdo.Normal(mean=1e5, cov=0.1)},
        minimize="area",
        subject_to=["probability(stress > 300) <= 0.001"],
    )
    table = {"force": force, "area": area, "stress": force / area}
    found = rbdo.solve(problem, ALONE, known=table, out="out")
    assert (found.status, found.runs) == ("unconfirmed", 0)
    assert found.objective == pytest.approx((1e5 + 1e4 * stats.norm.isf(1e-3)) / 300, rel=0.01)


def test_arrays_are_matched_by_their_elements():
    x = np.random.default_rng(0).normal(size=(30, 2))
    problem = rbdo.Problem(lambda x: 1 / 0, inputs={"x": rbdo.Normal(mean=0, std=1, size=2)})
    table = {"x": x, "y[1]": 3 * x[:, 1], "y[0]": x[:, 0]}
    found = rbdo.analyze(problem, "std(y)", known=table, method=ALONE)
    assert found["std(y)"].value == pytest.approx([1, 3], rel=0.01)


@pytest.mark.parametrize(
    ("known", "method", "message"),
    [
        ({"r": [1], "S2": [1], "g": [1]}, None, "no column 's'"),
        ({"r": [1], "s": [1]}, None, "no column 'g'"),
        ({"r": [1, 2], "s": [1], "g": [1]}, None, "differ in length"),
        ({"r": [1], "s": ["x"], "g": [1]}, None, "Row 1, column 's'"),
        ([1, 2], None, "a dict of columns"),
        (rows(), "pdd", "Only the adaptive"),
        (rows(3), ALONE, "too few"),
        (None, ALONE, "Give known"),
    ],
)
def test_what_cannot_serve_is_refused_before_any_run(known, method, message):
    with pytest.raises(rbdo.ProblemError, match=message):
        analysed(known, lambda r, s: 1 / 0, method=method)


def test_a_study_of_known_runs_alone_predicts_and_knows_their_range():
    x = np.linspace(-3, 3, 13)
    problem = rbdo.Problem(lambda x: {"y": 2 * x}, inputs={"x": rbdo.Normal(mean=0, std=1)})
    found = rbdo.analyze(
        problem, "mean(y)", method=rbdo.Adaptive(max_runs=0), known={"x": x, "y": 2 * x}
    )
    with pytest.warns(UserWarning, match="from -3 to 3"):
        assert found.predict(x=10)["y"] == pytest.approx(20)


def test_an_output_that_the_known_runs_lack_is_predicted_at_a_derived_input():
    inputs = {"x": rbdo.Normal(mean=0, std=1), "s": "10 + 2 * x"}
    problem, s = rbdo.Problem(lambda s: {"y": 2 * s, "z": 3 * s}, inputs=inputs), np.arange(5, 16)
    found = rbdo.analyze(problem, "mean(y)", known={"s": s, "y": 2 * s})
    assert found.predict(s=11)["z"] == pytest.approx(33)


def on_a_field(margin):
    field = rbdo.Field(margin, points=np.linspace(0, 1, 30), length=0.8)
    return rbdo.Problem(lambda e: {"y": e.mean()}, inputs={"e": field}, statistics=["mean(y)"])


def test_a_fields_values_overrule_the_modes_of_another_field():
    table = rbdo.analyze(on_a_field(rbdo.Normal(mean=10, std=1))).table()
    wider = on_a_field(rbdo.Normal(mean=10, std=2))
    found = rbdo.analyze(wider, "std(y)", known=table, method=ALONE)["std(y)"]
    t = np.linspace(0, 1, 30) / 0.8
    assert found.value == pytest.approx(2 * np.exp(-((t[:, None] - t) ** 2)).mean() ** 0.5, 2e-3)
    with pytest.raises(rbdo.ProblemError, match=r"e\[0\] = .* another field"):
        rbdo.analyze(on_a_field(rbdo.Uniform(lower=0, upper=9)), known=table, method=ALONE)


def test_a_resume_names_a_changed_field_as_a_cause():
    rbdo.analyze(on_a_field(rbdo.Normal(mean=10, std=1)), out="out")
    with pytest.raises(rbdo.ProblemError, match="a field's margin"):
        rbdo.analyze(on_a_field(rbdo.Normal(mean=12, std=1)), out="out", resume=True)


def lines(form="{},{},{}"):
    return [form.format(*row) for row in zip(*rows(30).values(), strict=True)]


@pytest.mark.parametrize(
    ("sheet", "warning"),
    [
        (["r [kN],s / kN,g_kN", *lines()], ""),
        (["r,s,g", "kN,kN,kN", *lines()], ""),
        (["%eval_id r s g", *lines("7 {} {} {}"), "8 25 10 -nan"], "blank or failed"),
        (["# ,P1 - r [kN],P2 - s,P3 - g", "Name,P1,P2,P3", *lines("DP 1,{},{},{}")], ""),
        (["r,s,g,failed", *lines("{},{},{},passed"), "20,15,0,diverged"], "'failed'"),
        (["r,s,g,Status", *lines("{},{},{},done"), "20,15,0,not converged"], "'status'"),
        (["r,s,g", *lines(), "20,15,#N/A"], "blank or failed"),
        (["r,s,g", *lines(), ",".join(str(x.max()) for x in rows(30).values())], "summary"),
        (["r,s,g", *lines(), "# 20,15,0"], "row 32"),
    ],
)
def test_a_sheet_as_other_tools_write_it(sheet, warning):
    Path("old.csv").write_text("\n".join(sheet))
    found = analysed("old.csv", statistic="std(g)", method=ALONE)
    assert found["std(g)"].value == pytest.approx(5, rel=2e-3)
    said = [text for text in found.warnings if "Passed over" in text]
    assert len(said) == bool(warning) and warning in "".join(said)


@pytest.mark.parametrize("mark", ".,")
def test_the_stated_distribution_shows_a_mark_to_be_one_of_thousands(mark):
    force = np.linspace(60_001, 140_001, 17)
    cells = (f"{f:,.0f}".replace(",", mark) + f";{f / 400:.4f}" for f in force)
    Path("old.csv").write_text("\n".join(["force;stress", *cells]))
    problem = rbdo.Problem(lambda force: 1 / 0, inputs={"force": rbdo.Normal(mean=1e5, cov=0.1)})
    found = rbdo.analyze(problem, "mean(stress)", known="old.csv", method=ALONE)
    assert found["mean(stress)"].value == pytest.approx(250, rel=1e-3)


def test_an_array_with_units():
    x = np.random.default_rng(0).normal(size=30)
    problem = rbdo.Problem(lambda x: 1 / 0, inputs={"x": rbdo.Normal(mean=0, std=1)})
    table = {"x [mm]": x, "y[1] [N]": 3 * x, "y[0] (N)": x}
    found = rbdo.analyze(problem, "std(y)", known=table, method=ALONE)
    assert found["std(y)"].value == pytest.approx([1, 3], rel=0.01)
