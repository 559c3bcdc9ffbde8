"""The packaged problems reach their known optima, and report them."""

import csv
import itertools
import json
import os
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from helpers import sobol_normals, true_truss_probability
from playwright.sync_api import sync_playwright
from scipy import stats

import rbdo
from rbdo.cli.main import main
from rbdo.problems import cylinder, trusses
from rbdo.problems.bracket import LOWER, UPPER, Bracket

BRACKET = Bracket()
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("youn-choi", 6.7289),
        ("short-column", 216.25),
        ("cantilever", 9.52),
        ("column-buckling", 238.4525**2),
        ("speed-reducer", 3038.61),
    ],
)
def test_the_classic_designs(name, best):
    problem = rbdo.load(name)
    result = rbdo.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=0.002))
    assert result.runs <= 40 + 15 * sum(problem.dimensions)


@pytest.mark.parametrize("driver", ["slsqp", "feasible-directions"])
def test_the_truss_reaches_the_true_optimum(driver):
    result = rbdo.solve(rbdo.load("ten-bar-truss"), method=rbdo.PDD(), driver=driver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(9692.4, rel=0.005)
    assert true_truss_probability(result.design["area"]) <= 1.05 * 0.00621
    assert result.runs <= 6849
    assert result.check_runs < 100
    assert len(result.history) < 12
    assert os.listdir() == []


def test_sellar_is_safe_by_an_independent_solution():
    result = rbdo.solve(rbdo.load("sellar"))
    x, z1, z2 = (
        np.append(result.design["local"], result.design["shared"]) + 0.1 * sobol_normals(3)
    ).T
    y1 = (np.sqrt(0.01 + z1**2 + z2 + x - 0.2 * (z1 + z2)) - 0.1) ** 2
    assert result.status == "optimal"
    assert (y1 < 3.16).mean() == pytest.approx(0.001, rel=0.05)
    assert os.listdir() == []


def test_the_mesh_is_valid_over_the_whole_box_and_its_scatter():
    lower, upper = np.array(LOWER) - 2, np.array(UPPER) + 2
    shares = [*itertools.product([0, 1], repeat=9), *np.random.default_rng(0).random((100, 9))]
    assert min(BRACKET.shaped(lower + (upper - lower) * s).distortion for s in shares) > 0.05


@pytest.mark.long
def test_both_drivers_halve_the_mass_and_the_model_agrees():
    problem = rbdo.load("three-hole-bracket")
    one, other = (rbdo.solve(problem, "pdd", driver) for driver in ("slsqp", "feasible-directions"))
    for result in (one, other):
        assert result.status == "optimal"
        assert result.runs - result.check_runs <= 703
        assert len(result.pictures) == 2
    assert one.objective == pytest.approx(other.objective, rel=0.02)
    design = one.design["d"]
    sample = [
        BRACKET(design + 0.2 * stats.norm.ppf(s)) for s in stats.qmc.Sobol(9, seed=0).random(64)
    ]
    mass, stress = (np.array([run[name] for run in sample]) for name in ("mass", "stress"))
    assert mass.mean() < 0.3415 / 2
    assert stress.mean() + 3 * stress.std() == pytest.approx(800, rel=0.005)
    assert Bracket(2)(design)["stress"] == pytest.approx(BRACKET(design)["stress"], rel=0.03)


@pytest.mark.long
def test_the_default_method_finds_the_brackets_optimum_in_150_runs():
    result = rbdo.solve(rbdo.load("three-hole-bracket"))
    assert (result.status, result.runs <= 150) == ("optimal", True)
    assert result.objective == pytest.approx(0.6479, rel=0.005)  # the paper's method, on this mesh


@needs_calculix
def test_calculix_reaches_the_trusses_optimum():
    problem, areas = rbdo.load("ten-bar-calculix"), np.linspace(1, 5, 10)
    assert -problem.model(section=areas)["rise"] == pytest.approx(
        trusses.tip_deflection(areas)["tip"], rel=1e-5
    )
    result = rbdo.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(9692.4, rel=0.002))


@needs_calculix
def test_one_run_of_the_cracked_cylinder():
    means = {"modulus": 182_700, "alpha": 8.073, "exponent": 3.8, "load": 28_000}
    found = rbdo.load("cracked-cylinder-calculix").model(**means)
    assert found["J_inner"] == pytest.approx(found["J"], rel=0.005)
    assert found["J"] == pytest.approx(cylinder.handbook_j(**means)["J"], rel=0.05)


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


def test_solve_prints_json_alone_and_writes_its_files(capsys):
    assert main(["solve", "ten-bar-truss", "--json", "--out", "here"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert "iteration" in printed.err
    assert result == json.loads(Path("here/result.json").read_text())
    assert (result["format"], result["status"]) == (1, "optimal")
    assert result["objective"] == pytest.approx(9692.4, rel=0.002)
    assert {"formula", "value", "error", "satisfied"} <= result["constraints"][0].keys()
    with open("here/history.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[0]["objective"]) == pytest.approx(12589, abs=1)
    assert len(rows) == len(result["history"])
    assert "data:image/svg+xml" in Path("here/report.html").read_text()
    assert [path.name for path in Path().iterdir()] == ["here"]


def test_a_univariate_optimum_is_corrected_before_it_is_called_optimal():
    result = rbdo.solve(rbdo.load("ten-bar-truss"), method=rbdo.RDD(variates=1))
    assert result.status == "optimal"
    assert true_truss_probability(result.design["area"]) <= 1.05 * 0.00621


def test_the_truss_in_a_hundred_runs_or_so():
    result = rbdo.solve(rbdo.load("ten-bar-truss"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(9692.4, rel=0.002))
    assert true_truss_probability(result.design["area"]) <= 1.05 * 0.00621
    assert result.runs <= 110
