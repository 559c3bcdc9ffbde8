import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted, margin_problem, standard
from scipy.stats import norm

import rbdo
from rbdo.cli.main import main
from rbdo.reports.style import literal


def test_the_details_of_a_normal_margin_have_closed_forms():
    details, index = rbdo.solve(margin_problem()).details, norm.isf(1e-3)
    (histogram,), (best, chance) = details.histograms, details.sensitivities
    middles = np.convolve(histogram.edges, [0.5, 0.5], "valid")
    assert histogram.limits == [0]
    assert histogram.first == pytest.approx(norm.pdf(middles, 5), abs=0.005)
    assert histogram.final == pytest.approx(norm.pdf(middles, index), abs=0.005)
    assert [*best.by_mean, *best.by_std] == pytest.approx([-1, index], rel=0.01)
    assert chance.by_mean == pytest.approx([-norm.pdf(index)], rel=0.01)


@pytest.mark.parametrize(
    "content", ['{"format": 2}', '{"format": 1, "kind": "result"}', "[1", None]
)
def test_an_unreadable_result_is_explained(content, capsys):
    if content:
        Path("result.json").write_text(content)
    assert main(["report", "."]) == 2
    assert "result.json" in capsys.readouterr().err


def test_a_result_of_format_1_still_opens():
    result = rbdo.load_result(Path(__file__).parent / "data/format-1")
    assert result.design["d"] == pytest.approx(norm.isf(1e-3), rel=1e-3)
    assert result.save("again").exists()


def test_users_text_stays_text():
    problem = replace(
        margin_problem(subject_to="-probability(_y < 0) >= -0.001"),
        model=lambda x: {"_y": x},
        title="<script>alert(1)</script> $\\oops{$ 梁",
        picture=lambda design: rbdo.Picture([(0, 0), (1, 1)], [(0, 1)], [design["d"]], "$\\oops{$"),
    )
    page = rbdo.solve(problem).save("o").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    with open("o/history.csv", newline="") as file:
        assert next(csv.reader(file))[3] == "'-probability(_y < 0) >= -0.001"


def test_a_long_name_keeps_both_its_ends():
    assert literal("wing.structure.thickness[12]", 12, 1) == "wing.…ss[12]"


def test_a_bad_result_cannot_pass_for_a_good_one():
    problem = replace(margin_problem(0, upper=2), picture=lambda design: 1 / 0)
    page = rbdo.solve(problem).save("o").read_text()
    assert all(words in page for words in ("INFEASIBLE", "violated", "picture failed"))
    assert "✓" not in page
    stopped = rbdo.solve(margin_problem(15), rbdo.Adaptive(max_runs=7)).save("o").read_text()
    assert "STOPPED" in stopped
    assert "✓" not in stopped


@pytest.mark.parametrize(
    "method", ["adaptive", "pdd", "hdmr", "form", "mpp", rbdo.MonteCarlo(1000)]
)
def test_an_analysis_has_a_report_that_costs_no_run(method):
    model = Counted(lambda x: {"y": x * [1, 2]})
    found = rbdo.analyze(
        rbdo.Problem(model, inputs={"x": standard(2)}), "probability(y > 2)", method=method
    )
    assert "probability(y &gt; 2) [1]" in found.save("o").read_text()
    assert model.calls == found.runs
    assert rbdo.load_result("o")["probability(y > 2)"].value == pytest.approx(
        norm.sf([2, 1]), abs=0.03
    )
