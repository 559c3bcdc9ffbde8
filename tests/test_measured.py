"""Measurements that go together are not taken as independent without a word."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rbdo

Z = np.random.default_rng(5).normal(size=(3, 200))
A, B, C = 200 + 20 * Z[0], 140 + 20 * (0.9 * Z[0] + 0.436 * Z[1]), 50 + 5 * Z[2]


def analysed(columns, top="", end="", family="normal", statistic="std(y)"):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path("loads.csv").write_text("\n".join([",".join(columns), *rows]))
    inputs = (
        f'"{n}" = {{ data = "loads.csv", column = "{n}", family = "{family}" }}' for n in columns
    )
    text = [top, f'responses.y = "{" + ".join(columns)}"', "[inputs]", *inputs, end]
    Path("p.toml").write_text("\n".join(text))
    return rbdo.analyze(rbdo.load("p.toml"), statistic)


def cure(found):
    said = [text for text in found.warnings if "correlate" in text]
    return "\n".join(re.split(r"(?:file|correlation\]):\s", text)[1] for text in said)


def test_the_line_that_the_warning_gives_makes_the_risk_right():
    columns, risk = {"a": A, "b": B}, "probability(y > 440)"
    line = cure(analysed(columns))
    assert line == f"correlation.a.b = {np.corrcoef(A, B)[0, 1]:.2g}"
    found = analysed(columns, top=line, statistic=risk)
    assert found[risk].value == pytest.approx(stats.norm.sf(440, *stats.norm.fit(A + B)), rel=0.05)
    assert not cure(found)


def test_three_columns_with_gaps_and_a_dotted_name():
    columns = {"rig.a": ["", *A[1:]], "b": [*B[:-1], ""], "c": C, "d": A + B + C}
    found = analysed(columns, top=cure(analysed(columns)))
    assert found["std(y)"].value == pytest.approx(2 * (A + B + C).std(), rel=0.02)


def test_the_line_suits_a_file_that_has_the_table():
    columns, table = {"a": A, "b": B, "c": C}, "[correlation]\na.c = 0\n"
    found = analysed(columns, end=table + cure(analysed(columns, end=table)))
    assert found["std(y)"].value == pytest.approx((A + B + C).std(), rel=0.02)


def test_ranks_are_offered_where_the_families_cannot_reach_the_correlation():
    columns = {"a": A, "b": 400 - A + 0.1 * Z[1]}
    line = cure(analysed(columns, family="gumbel"))
    assert line.startswith("rank_correlation.a.b = -0.99")
    assert not cure(analysed(columns, top=line, family="gumbel"))


@pytest.mark.parametrize(
    ("one", "other", "is_warned"),
    [(A, B, True), (A, C, False), (A, B[1:], False), (A, A, False), (sorted(A), sorted(C), False)],
)
def test_lists_in_python_are_paired_by_their_order(one, other, is_warned):
    inputs = {"a": rbdo.Fitted(one, "normal"), "b": rbdo.Fitted(other, "normal")}
    found = rbdo.analyze(rbdo.Problem(inputs=inputs, responses={"y": "a + b"}), "mean(y)")
    line = f"correlation={{('a', 'b'): {np.corrcoef(A, B)[0, 1]:.2g}}}"
    assert [line in text for text in found.warnings if "correlate" in text] == [True] * is_warned


def test_a_doubt_about_the_sheet_reaches_the_result():
    found = analysed({"a": [*A, A.sum()]})
    assert found["std(y)"].value == pytest.approx(A.std(), rel=1e-3)
    assert "inputs.a: loads.csv: Passed over row 202" in found.warnings[0]
