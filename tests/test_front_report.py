"""The reports of a front, of a sweep, and of a search that met other optima."""

import csv
import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import rbdo
from rbdo.reports import draft_page, write
from rbdo.reports.style import BLUE, RED, rendered
from rbdo.results.details import Details
from rbdo.results.parts import Optimum, Variable

FORMULAS = ["capacity", "probability(reserve < 0)"]
RISKS = [2e-2, 1e-3, 3e-5]


@pytest.fixture(scope="module")
def sweep():
    problem = rbdo.Problem(
        design={"capacity": rbdo.Design(150, lower=100, upper=200)},
        inputs={"load": rbdo.Normal(mean=100, std=10)},
        responses={"reserve": "capacity - load"},
        parameters={"k": 3},
        minimize="capacity",
        subject_to=["mean(reserve) >= k * std(reserve)"],
    )
    found = rbdo.sweep(problem, "k", [2, 3, 4])
    return replace(found, points=[replace(point, _details=Details) for point in found.points])


def as_front(sweep, risks=RISKS, formulas=FORMULAS, sense="minimize"):
    """Its second point is not confirmed, and has no intervals."""
    about = replace(sweep.about, statement={"goal": {sense: " against ".join(formulas)}})
    points = [
        replace(
            point,
            about=about,
            status="unconfirmed" if k == 1 else "optimal",
            objectives=[point.objective, risk],
            objective_errors=[None, None] if k == 1 else [0.0, risk / 4],
        )
        for k, (point, risk) in enumerate(zip(sweep.points, risks, strict=False))
    ]
    found = rbdo.Sweep.of("position", np.linspace(0, 1, len(points)).tolist(), points)
    return replace(found, objectives=formulas)


def with_variables(front, count):
    about = replace(front.about, variables=[Variable(f"t[{k}]", 1, 0, 4) for k in range(count)])
    points = [
        replace(point, about=about, design={"t": 2 + 2 * np.sin(place * np.arange(count) / 5)})
        for place, point in enumerate(front.points)
    ]
    return replace(front, about=about, points=points)


@pytest.mark.parametrize(
    ("risks", "scale"),
    [(RISKS, "log"), ([0.3, 0.1, 0.01], "linear"), ([0.1, 1e-4, 0.0], "symlog"), ([0.1], "linear")],
)
def test_the_front_is_drawn_with_its_intervals(sweep, risks, scale):
    figure = as_front(sweep, risks).figures()["tradeoff"]
    (axes,) = figure.axes
    assert [axes.get_xlabel(), axes.get_ylabel()] == FORMULAS
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", scale)
    bar = axes.containers[0].lines[2][1].get_segments()[0]
    assert bar[:, 1] == pytest.approx([0.75 * risks[0], 1.25 * risks[0]])
    assert rendered(figure, "svg")


def test_the_front_says_which_way_is_better(sweep):
    for sense, word in {"minimize": "lower", "maximize": "higher"}.items():
        assert word in as_front(sweep, sense=sense).figures()["tradeoff"].axes[0].get_title()


@pytest.mark.parametrize("count", [1, 9, 50])
def test_every_design_variable_is_named(sweep, count):
    grid = with_variables(as_front(sweep), count).figures()["variables"].axes
    names = [axes.get_title() for axes in grid]
    names += [label.get_text() for label in grid[0].get_yticklabels()]
    assert {f"t[{k}]" for k in range(count)} <= {*names}


def test_a_sweep_keeps_its_columns_and_shows_its_design(sweep):
    limit = "mean(reserve) >= k * std(reserve)"
    assert [*sweep.tables()["sweep"][0]] == ["k", "status", "runs", "objective", limit, "capacity"]
    line = sweep.figures()["variables"].axes[0].lines[0]
    assert line.get_xydata() == pytest.approx(np.array([[2, 120], [3, 130], [4, 140]]), rel=1e-3)


@pytest.mark.usefixtures("without_figures")
def test_the_tables_hold_both_objectives(sweep):
    page = as_front(sweep).save("o").read_text()
    with open("o/sweep.csv", newline="") as file:
        first, second, _ = csv.DictReader(file)
    both = [float(first[key]) for key in ("objective 1", "error 1", "objective 2", "error 2")]
    assert both == pytest.approx([120, 0, 0.02, 0.005], rel=1e-3)
    assert (second["status"], second["error 2"]) == ("unconfirmed", "")
    for text in (page, Path("o/point-1/report.html").read_text()):
        assert all(part in text for part in ("reserve &lt; 0)</t", ">0.02<", ">0.005<"))
    assert rbdo.load_result("o").tables() == as_front(sweep).tables()


@pytest.mark.usefixtures("without_figures")
def test_no_link_leads_to_a_page_that_is_not_there(sweep):
    elsewhere = write(sweep, Path("elsewhere")).read_text()
    for page in (draft_page(sweep, True), sweep._repr_html_(), elsewhere):
        assert "(point 1)" in page
        assert "<a " not in page


@pytest.mark.usefixtures("without_figures")
def test_other_optima_are_listed_and_estimates_are_marked(sweep):
    alone = sweep.points[0]
    others = [Optimum({"capacity": 160}, 161, "optimal"), Optimum({"<b>": 180}, 181, "estimated")]
    result = replace(alone, other_optima=others)
    page = result.save("o").read_text()
    checked, estimated = page.split("Other optima")[1].split("</table>")[0].split("<tr>")[2:]
    assert all(part in checked for part in (">161<", "✓ optimal", "capacity = 160"))
    assert all(part in estimated for part in ("about ", "not checked", "&lt;b&gt; = 180"))
    assert "✓" not in estimated
    last = {"optimum": 2, "status": "estimated", "objective": 181, "capacity": 180}
    assert rbdo.load_result("o").tables()["other_optima"][-1] == last
    assert "other_optima" not in alone.tables()
    assert "Other optima" not in alone._repr_html_()


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        found = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        yield found
        found.close()


@pytest.mark.parametrize(("kind", "width"), [("front", 1366), ("sweep", 400)])
def test_a_click_on_a_point_opens_its_page(sweep, browser, monkeypatch, kind, width):
    odd = '</title></svg><script>alert(1)</script> "$\\oops{$'
    found = as_front(sweep, formulas=["capacity", odd]) if kind == "front" else sweep
    monkeypatch.setattr(  # the points' own figures would take most of the time
        "rbdo.reports.page.figures", lambda one: one.figures() if one is found else {}
    )
    report, errors = found.save("o").resolve(), []
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.on("console", lambda message: errors.append(message.text))
    for figure, place in [("tradeoff", 2), ("tradeoff", 3), ("variables", 1)]:
        page.goto(report.as_uri())
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == width
        link = page.locator(f"#{figure} a").nth(place - 1)
        tip = link.locator("title").text_content()
        assert tip.startswith(f"Point {place}: ")
        assert (odd if kind == "front" else f"k = {place + 1}") in tip
        link.scroll_into_view_if_needed()
        box = link.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        # The link must lie on the marker that the reader sees.
        seen = page.screenshot(clip={"x": int(x), "y": int(y), "width": 1, "height": 1})
        colour = BLUE if found.points[place - 1].status == "optimal" else RED
        assert imread(io.BytesIO(seen))[0, 0, :3] == pytest.approx(to_rgb(colour), abs=0.1)
        page.mouse.click(x, y)
        page.wait_for_url((report.parent / f"point-{place}/report.html").as_uri(), timeout=5000)
        objective = page.locator("[data-source^=objective]").first.inner_text()
        assert float(objective) == pytest.approx(110 + 10 * place, rel=1e-3)
    assert errors == []
