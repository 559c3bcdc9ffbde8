import csv
import json
import os
import pickle
import shutil
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from helpers import Counted, margin_problem, standard
from playwright.sync_api import sync_playwright
from scipy.stats import norm

import rbdo
from rbdo.cli.main import main
from rbdo.reports.style import literal


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_trusses_report_in_a_browser():
    report = rbdo.solve(rbdo.load("ten-bar-truss")).save("o").resolve()
    stored, errors, requests = json.loads(Path("o/result.json").read_text()), [], []
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1366, "height": 700})
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        figures = dict(
            page.eval_on_selector_all(
                "figure", "all => all.map(f => [f.id, f.firstChild.naturalWidth])"
            )
        )
        numbers = page.eval_on_selector_all(
            "[data-source]",
            "all => all.map(n => [n.dataset.source, n.textContent, n.getBoundingClientRect().bottom])",
        )
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert "360, 509.12, 509.12" in page.inner_text(".statement")
        browser.close()
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert list(figures) == [
        "picture",
        "distributions",
        "runs",
        "check",
        "sensitivities",
        "sobol",
        "history",
        "variables",
    ]
    assert all(figures.values())
    first_screen = {source for source, _, bottom in numbers if bottom < 700}
    assert {"objective", "runs", "constraints.0.value", "constraints.0.interval.1"} <= first_screen
    for source, text, _ in numbers:
        value = reduce(
            lambda data, key: data[int(key) if key.isdigit() else key], source.split("."), stored
        )
        digits = len(text.split("e")[0].replace(".", "").lstrip("-0"))
        assert float(text) == float(f"{value:.{digits}g}"), source


def test_the_details_of_a_normal_margin_have_closed_forms():
    details, index = rbdo.solve(margin_problem()).details, norm.isf(1e-3)
    (histogram,), (best, chance) = details.histograms, details.sensitivities
    middles = np.convolve(histogram.edges, [0.5, 0.5], "valid")
    assert histogram.limits == [0]
    assert histogram.first == pytest.approx(norm.pdf(middles, 5), abs=0.005)
    assert histogram.final == pytest.approx(norm.pdf(middles, index), abs=0.005)
    assert [*best.by_mean, *best.by_std] == pytest.approx([-1, index], rel=0.01)
    assert chance.by_mean == pytest.approx([-norm.pdf(index)], rel=0.01)


def test_results_load_again_and_reports_are_rebuilt_without_the_model(capsys):
    problem = rbdo.load("youn-choi")
    result = rbdo.solve(problem, out="one")
    rbdo.solve(problem, "pdd", out="two")
    before = Path("one/report.html").read_text()
    os.remove("one/report.html")
    assert (
        main(["report", "one", "--figures", "svg", "pdf", "png"])
        == main(["report", "one", "two"])
        == 0
    )
    assert Path("one/report.html").read_text() == before
    assert "PDD(variates=2" in Path("one/overlay.html").read_text()
    for kind, start in (("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")):
        assert Path(f"one/figures/path.{kind}").read_bytes().startswith(start)
    for loaded in (rbdo.load_result("one"), pickle.loads(pickle.dumps(result))):
        assert (loaded.to_json(), repr(loaded)) == (result.to_json(), repr(result))
    assert loaded.tables()["history"][0]["d[0]"] == 5
    assert "history" in loaded.figures()
    assert "Optimal" in loaded._repr_html_()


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


def test_many_constraints_and_variables_are_folded():
    problem = rbdo.Problem(
        responses={"y": "x"},
        design={"d": rbdo.Design([5] * 50, 0, 9)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        minimize="sum(d)",
        subject_to=["mean(y) - 2 * std(y) >= 1"],
    )
    result = rbdo.solve(problem, rbdo.PDD(1, 1))
    assert result.design["d"] == pytest.approx(np.full(50, 3), abs=0.02)
    assert result.details.histograms[0].limits == pytest.approx([1])
    assert "44 more constraints" in result.save("o").read_text()
    assert len(result.figures()["history"].axes) == 12
