"""Ask and tell."""

import csv
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rbdo
from rbdo.cli.main import main

pytestmark = pytest.mark.usefixtures("without_figures")

PROBLEM = """[inputs]
r = {distribution = "normal", mean = 25, std = 3}
s = {distribution = "normal", mean = 10, std = 4}
span = 2
[model]
manual = ["g", "total"]
[analyze]
statistics = ["probability(g < 0)"]
"""
SHEET = Path("p_out/to_run.csv")


@pytest.fixture(autouse=True)
def _file(_in_own_folder):
    Path("p.toml").write_text(PROBLEM)


def asked():
    assert main(["ask", "p.toml"]) == 4
    rows = list(csv.DictReader(SHEET.read_text().splitlines()))
    r, s = (np.array([float(row[name]) for row in rows]) for name in "rs")
    return [row | {"g": r[k] - s[k], "total": r[k] + s[k]} for k, row in enumerate(rows)]


def written(rows, name="done.csv"):
    with open(name, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(rows)
    return str(name)


def told(rows, *more):
    return main(["tell", "p.toml", written(rows), *more])


def stored():
    with closing(sqlite3.connect("p_out/runs.sqlite")) as database:
        return database.execute("SELECT count(*), count(failure) FROM runs").fetchone()


def test_between_rounds_the_result_so_far_opens_and_ask_says_what_is_unconfirmed(capsys):
    rows = asked()
    with pytest.raises(rbdo.ProblemError, match="no result yet"):
        rbdo.load_result("p_out")
    told(rows)
    asked()
    assert "not yet confirmed: probability(g < 0) at" in capsys.readouterr().err
    draft = rbdo.load_result("p_out")
    assert (draft.status, draft.runs) == ("unconfirmed", len(rows))
    assert draft["probability(g < 0)"].value == pytest.approx(stats.norm.cdf(-3), rel=0.05)
    assert "waits for runs by hand" in Path("p_out/report.html").read_text()


def test_runs_at_other_values_count_and_give_the_true_answer():
    problem, ran = rbdo.load("p.toml"), []
    while isinstance(found := rbdo.ask(problem, "p_out"), dict):
        r, s = found["r"] + 0.5, np.round(found["s"], 2)  # each errs towards safety
        runs = {"id": found["id"], "r": r, "s": s, "g": r - s, "total": r + s}
        assert rbdo.tell(problem, "p_out", runs) == {"stored": len(r), "failed": 0, "open": 0}
        ran.append(r)
        assert len(ran) <= 2
    estimate = found["probability(g < 0)"]
    assert estimate.trusted
    assert estimate.value == pytest.approx(stats.norm.sf(3), rel=0.03)
    assert (found.rounds, sorted(found.table()["r"])) == (len(ran), sorted(np.concatenate(ran)))
    assert not SHEET.exists()


def test_a_sheet_comes_back_in_parts_reordered_and_twice():
    rows = asked()
    assert asked() == rows
    assert told(rows[:4:-1]) == 0
    assert asked() == rows[:5]
    rows[0] |= {"g": "", "total": "", "failed": "=no licence"}
    rows[1] |= {"g": "failed"}
    rounded = [row | {"r": f"{float(row['r']):.5g}"} for row in rows]
    assert (told(rounded), told(rows), stored()) == (0, 0, (len(rows), 2))
    assert not {row["id"] for row in asked()} & {row["id"] for row in rows}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": "run1-0000"}, "no run with the id"),
        ({"total": ""}, "has no total"),
        ({"g": "12 MPa"}, "is no number"),
        ({"r": 25000}, "too far"),
        ({"span": 3}, "fixed value"),
    ],
)
def test_a_bad_sheet_stores_nothing(change, message, capfd):
    rows = asked()
    assert (told([*rows[:-1], rows[-1] | change]), stored()) == (2, (0, 0))
    assert message in capfd.readouterr().err


def test_a_run_is_corrected_only_on_purpose(capfd):
    rows = asked()
    assert (told([rows[0] | {"g": 1}]), told(rows), stored()) == (0, 2, (1, 0))
    assert "--replace" in capfd.readouterr().err
    assert (told(rows, "--replace"), told(rows), stored()) == (0, 0, (len(rows), 0))


def test_results_typed_into_the_sheet_are_not_overwritten():
    before = Path(written(asked(), SHEET)).read_text()
    assert (main(["ask", "p.toml"]), SHEET.read_text()) == (2, before)


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_tell_that_is_killed_halfway_stores_nothing(monkeypatch):
    rows = asked()
    assert told(rows[:2]) == 0
    connect, writes = sqlite3.connect, iter(range(5, -1, -1))

    def doomed(*given, **options):
        database = connect(*given, **options)
        database.set_trace_callback(
            lambda sql: "REPLACE" in sql and not next(writes) and os._exit(9)
        )
        return database

    if not (child := os.fork()):
        monkeypatch.setattr(sqlite3, "connect", doomed)
        os._exit(told(rows))
    assert (os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), stored()) == (9, (2, 0))
    assert (told(rows), stored()) == (0, (len(rows), 0))


def test_the_other_commands_point_to_ask(capfd):
    assert (main(["analyze", "p.toml"]), Path("p_out").exists()) == (2, False)
    assert "rbdo ask" in capfd.readouterr().err
    assert (main(["check", "p.toml"]), main(["tell", "p.toml", "p.toml"])) == (0, 2)
    assert main(["ask", "ten-bar-truss"]) == 2


def test_a_fixed_plan_is_asked_for_too():
    problem = rbdo.load("p.toml")
    while isinstance(found := rbdo.ask(problem, "p_out", "form"), dict):
        r, s = found["r"], found["s"]
        rbdo.tell(problem, "p_out", found | {"g": r - s, "total": r + s})
    assert found["probability(g < 0)"].value == pytest.approx(stats.norm.sf(3), rel=1e-3)


def rod(limit):
    return rbdo.Problem(
        rbdo.Manual(["stress"]),
        design={"area": rbdo.Design(800, 100, 900)},
        inputs={"force": rbdo.Normal(mean=100e3, cov=0.1)},
        minimize="area",
        subject_to=[f"probability(stress > {limit}) <= 0.001"],
    )


def tell_rod(runs, step=None, rows=slice(None), **options):
    force = runs["force"] if step is None else np.ceil(runs["force"] / step) * step
    made = runs | {"force": force, "stress": force / runs["area"]}
    return rbdo.tell(rod(300), "o", {name: made[name][rows] for name in made}, **options)


def points(runs):
    return set(zip(runs["force"], runs["area"], strict=True))


def finish_rod(limit, step=None, never=frozenset()):
    while isinstance(found := rbdo.ask(rod(limit), "o"), dict):
        assert not points(found) & never
        tell_rod(found, step)
    needed = (100e3 + 10e3 * stats.norm.isf(1e-3)) / limit
    assert (found.status, found.objective) == ("optimal", pytest.approx(needed, rel=0.005))
    return found


@pytest.mark.parametrize("step", [None, 700])
def test_a_sheet_from_before_an_edit_answers_the_same_points_after_it(step):
    first, second = rbdo.ask(rod(300), "o"), rbdo.ask(rod(250), "o")
    assert points(first) == points(second)
    assert tell_rod(first, step, slice(5))["open"] == len(first["id"]) - 5
    assert rbdo.ask(rod(250), "o")["id"] == second["id"][5:]
    assert tell_rod(first, step)["open"] == 0
    finish_rod(250, step, points(first))


def test_a_run_beside_its_point_is_not_asked_for_again_after_an_edit():
    first = rbdo.ask(rod(300), "o")
    tell_rod(first, 700, slice(3))
    made = points({name: column[:3] for name, column in first.items()})
    table = finish_rod(250, never=made).table()
    assert len(points(table)) == len(table["force"])


def test_a_fixed_plan_takes_no_run_that_missed_its_point():
    first = rbdo.ask(rod(300), "o")
    tell_rod(first, 7000)
    assert rbdo.ask(rod(300), "o", "form")["force"][0] == 100e3


def test_an_edit_or_a_correction_takes_back_the_verdict():
    def verdicts():
        found = rbdo.load_result("o")
        is_shown = "confirmed on the model" in Path("o/report.html").read_text()
        return found.status, found.constraints[0].satisfied, is_shown

    first = rbdo.ask(rod(300), "o")
    finish_rod(300)
    assert isinstance(rbdo.ask(rod(250), "o"), dict)
    assert (verdicts()[::2], Path("o/constraints.csv").exists()) == (("stopped", False), False)
    finish_rod(300)
    assert (verdicts(), Path("o/constraints.csv").exists()) == (("optimal", True, True), True)
    tell_rod(first, 700, replace=True)
    assert (verdicts(), Path("o/constraints.csv").exists()) == (("stopped", False, False), False)


def test_runs_that_all_failed_are_refused_until_they_are_told_anew(capfd):
    rows = asked()
    told([row | {"g": "", "total": "", "failed": "no licence"} for row in rows])
    assert main(["ask", "p.toml"]) == 3
    assert f"All {len(rows)} run(s)" in capfd.readouterr().err
    assert told(rows) == 0
    assert asked() != rows


def test_a_sample_that_failed_whole_is_not_blamed_on_the_formulas():
    method = rbdo.MonteCarlo(samples=50)
    runs = rbdo.ask(rod(300), "o", method)
    rbdo.tell(rod(300), "o", runs | {"failed": ["no licence"] * len(runs["id"])})
    with pytest.raises(rbdo.ModelError, match="have failed"):
        rbdo.ask(rod(300), "o", method)


def test_swapped_inputs_are_named(capfd):
    asked()
    head, r, s, *rest = PROBLEM.splitlines()
    Path("p.toml").write_text("\n".join([head, s, r, *rest]))
    assert main(["ask", "p.toml"]) == 2
    assert "another order: s, r, where the runs have r, s" in capfd.readouterr().err
