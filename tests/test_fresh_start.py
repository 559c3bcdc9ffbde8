"""What a resume may use after a fresh start, and what it says when there is nothing."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from scipy import stats

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")


def installed_solver(force, area):
    """Its fingerprint does not see the environment, as it would not see an installed program."""
    with open("calls.log", "a") as log:
        log.write("x")
    if os.environ["NOTCH"] == "killed":
        raise KeyboardInterrupt
    return {"stress": float(os.environ["NOTCH"]) * force / area}


def rod(limit=300):
    return rbdo.Problem(
        installed_solver,
        design={"area": rbdo.Design(800, 100, 900)},
        inputs={"force": rbdo.Normal(mean=100e3, cov=0.1)},
        parameters={"limit": limit},
        minimize="area",
        subject_to=["probability(stress > limit) <= 0.001"],
    )


def area(notch, limit=300):
    return pytest.approx(notch * (100e3 + 10e3 * stats.norm.isf(1e-3)) / limit, rel=0.005)


def calls():
    return Path("calls.log").stat().st_size


@pytest.fixture
def solved(monkeypatch):
    def solve(notch, limit=300, **options):
        monkeypatch.setenv("NOTCH", str(notch))
        return rbdo.solve(rod(limit), out="o", **options)

    return solve


def as_format_2():
    with closing(sqlite3.connect("o/runs.sqlite")) as database:
        database.executescript("DROP TABLE series; PRAGMA user_version = 2")


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(("fresh", "resumed"), [(300, 300), (280, 280), (300, 280), (280, 300)])
def test_a_fresh_start_that_failed_resumes_without_the_older_runs(solved, fresh, resumed, is_old):
    solved(1)
    with pytest.raises(rbdo.ModelError):
        solved("no licence", fresh)
    assert rbdo.load_result("o").status == "stopped"
    if is_old:
        as_format_2()
    found = solved(1.2, resumed, resume=True)
    assert (found.objective, found.reused_runs) == (area(1.2, resumed), 0)
    assert "fresh start has passed over" in found.warnings[-1]
    assert solved("no licence", resumed, resume=True).warnings == []


def test_an_older_question_is_resumed_unless_newer_runs_contradict_it(solved):
    solved(1)
    rbdo.analyze(rod(), "mean(stress)", out="o")
    before, found = calls(), solved(1, resume=True)
    assert (found.objective, calls()) == (area(1), before)
    assert "started afresh" in found.warnings[0]
    solved(1.2, 280)
    assert solved(1.2, resume=True).objective == area(1.2)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_sweep_is_one_fresh_start(is_old, monkeypatch):
    def swept(notch, **options):
        monkeypatch.setenv("NOTCH", notch)
        found = rbdo.sweep(rod(), "limit", [300, 250], out="o", **options)
        return [point.objective for point in found.points], found.warnings

    swept("1")
    if is_old:
        as_format_2()
    assert swept("no licence", resume=True) == ([area(1), area(1, 250)], [])
    with pytest.raises(KeyboardInterrupt):
        swept("killed")
    assert swept("1.2", resume=True)[0] == [area(1.2), area(1.2, 250)]


def test_a_fresh_start_by_mistake_can_be_undone(solved):
    solved(1)
    with pytest.raises(KeyboardInterrupt):
        solved("killed")
    with closing(sqlite3.connect("o/runs.sqlite")) as database, database:
        database.execute(
            "UPDATE series SET start = -start WHERE start = (SELECT max(start) FROM series)"
        )
    assert solved("no licence", resume=True).objective == area(1)


@pytest.mark.parametrize("content", [None, b""])
def test_a_resume_with_no_store_says_so_once(solved, content):
    if content is not None:
        Path("o").mkdir()
        Path("o/runs.sqlite").write_bytes(content)
    (warning,) = solved(1, resume=True).warnings
    assert "no stored runs" in warning
    assert "runs.sqlite-wal" in warning
    assert solved(1, resume=True).warnings == []


def test_a_new_result_leaves_no_file_of_the_former_one(solved):
    def files():
        return {path.relative_to("o").as_posix() for path in Path("o").rglob("*")}

    solved(1)
    Path("o/figures").mkdir()
    for name in ("figures/history.png", "figures/mine.png", "sweep.csv"):
        Path("o", name).write_text("angle,lift")
    before = files()
    with pytest.raises(rbdo.ProblemError, match="strain"):
        rbdo.analyze(rod(), "mean(strain)", out="o")
    assert (files(), rbdo.load_result("o").status) == (before, "optimal")
    rbdo.analyze(rod(), "mean(stress)", out="o")
    assert before - files() == {"constraints.csv", "history.csv", "figures/history.png"}
    shutil.rmtree("o/figures")
    rbdo.sweep(rod(), "limit", [300, 290], out="o").save("p")
    solved(1).save("p")
    assert {path.name for path in Path("p").iterdir()} == files() - {"runs.sqlite"}
    assert not files() & {"estimates.csv", "sweep.csv", "point-1", "point-2"}
