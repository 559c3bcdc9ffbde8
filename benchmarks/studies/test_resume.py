"""Checkpoints, stored results and drafts, each against an unbroken study."""

import json
import math
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import Wrapped, adaptive_with

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")

FAILS = "probability(g < 0)"
FITS = []


def model(a, b):
    if Path("die_at").exists() and len(logged()) == int(Path("die_at").read_text()):
        raise Killed
    with open("calls.log", "a") as log:
        log.write(f"{a!r} {b!r}\n")
    return {"g": a * b - 4 + 0.2 * math.sin(a)}


def problem(design=None, **more):
    return rbdo.Problem(
        model,
        design={"d": design or rbdo.Design(3, lower=1, upper=9)},
        inputs={"a": rbdo.Normal(mean="d", std=0.2), "b": rbdo.LogNormal(mean=2, cov=0.1)},
        **{"minimize": "d", "subject_to": [f"{FAILS} <= 0.001"]} | more,
    )


def logged():
    return Path("calls.log").read_text().splitlines() if Path("calls.log").exists() else []


def calls():
    lines = logged()
    Path("calls.log").unlink(missing_ok=True)
    return lines


@pytest.fixture
def fits():
    """The runs behind each fit of a `watched` method."""
    FITS.clear()
    return FITS


def watched(**options):
    def fit(usual, study, *arguments):
        FITS.append(study.evaluator.runs)
        return usual.fit(study, *arguments)

    return adaptive_with(lambda usual: {"surrogate": Wrapped(usual.surrogate, fit=fit)}, **options)


def killed(study, at):
    Path("die_at").write_text(str(at))
    with pytest.raises(Killed):
        study(out="o", resume=True)
    Path("die_at").unlink()


class Killed(BaseException):
    """Leaves a study no chance to save anything."""


def answer(found):
    data = json.loads(found.to_json())
    return {key: data[key] for key in data.keys() - {"about", "reused_runs", "details"}}


SHEET = dict(zip("ab", np.random.default_rng(0).normal([2.8, 2], 0.3, (12, 2)).T, strict=True))
SHEET["g"] = 0.9 * (SHEET["a"] * SHEET["b"] - 4)
STUDIES = {
    "solve": lambda **run: rbdo.solve(problem(), watched(), **run),
    "choices": lambda **run: rbdo.solve(
        problem(rbdo.Design(4, choices=[2, 2.5, 3, 4])), watched(), **run
    ),
    "known": lambda **run: rbdo.analyze(problem(), FAILS, None, watched(), known=SHEET, **run),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_broken_study_repeats_one_round_and_ends_as_an_unbroken_one(name, fits):
    whole, needed, rounds = STUDIES[name](), calls(), fits.copy()
    assert len(rounds) > 2
    killed(STUDIES[name], whole.runs - 1)
    draft = rbdo.load_result("o")
    assert draft.status in ("stopped", "unconfirmed")
    assert "still running" in draft.message in Path("o/report.html").read_text()
    fits.clear()
    resumed = STUDIES[name](out="o", resume=True)
    assert fits[:2] == rounds[-2:]  # a solve's report then fits one for its first design
    assert (calls(), answer(resumed)) == (needed, answer(whole))


def test_a_finished_study_is_not_worked_out_again_but_still_answers(fits):
    first = rbdo.solve(problem(), watched(), out="o")
    calls(), fits.clear()
    again = rbdo.solve(problem(), watched(), out="o", resume=True)
    assert (fits, answer(again)) == ([], answer(first))
    assert again.reused_runs == rbdo.load_result("o").reused_runs == first.runs
    assert again.sobol("g") == first.sobol("g")
    assert again.predict(a=3, b=2)["g"] == first.predict(a=3, b=2)["g"]
    np.testing.assert_equal(again.table(), first.table())
    Path("o/report.html").unlink()
    rbdo.solve(problem(), watched(), out="o", resume=True)
    assert (Path("o/report.html").exists(), calls()) == (True, [])


def test_a_larger_budget_goes_on_and_a_damaged_note_is_passed_over(fits):
    def analysis(most):
        return rbdo.analyze(problem(), FAILS, None, watched(max_runs=most), out="o", resume=True)

    assert analysis(10).status == "unconfirmed"
    whole = analysis(None)
    assert (whole.status, len(set(calls()))) == ("trusted", whole.runs)
    with closing(sqlite3.connect("o/runs.sqlite")) as database, database:
        database.execute("UPDATE notes SET text = replace(text, '1', '2')")
    fits.clear()
    assert analysis(None)[FAILS].value == pytest.approx(whole[FAILS].value, rel=0.1)
    assert len(fits) > 1


def test_a_sweep_goes_on_after_its_finished_points(fits):
    limit = "mean(g) >= share * initial(mean(g))"
    stated = replace(problem(), parameters={"share": 1}, subject_to=[limit])

    def sweep(**run):
        return rbdo.sweep(stated, "share", [0.9, 0.5], method=watched(), **run)

    whole = sweep(out="o")
    calls()
    with closing(sqlite3.connect("o/runs.sqlite")) as database, database:
        database.execute("DELETE FROM notes WHERE study = 2")
    fits.clear()
    resumed = sweep(out="o", resume=True)
    assert (calls(), resumed.design, resumed.runs) == ([], whole.design, whole.runs)
    assert 0 < len(fits) <= whole.points[1].rounds + 1
