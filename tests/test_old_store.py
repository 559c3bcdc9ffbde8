"""A store that version 0.1.0 wrote, for each kind of model."""

import os
import runpy
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")

# A function is known by its bytecode, which each Python compiles in its own way.
SAME_PYTHON = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="written by Python 3.11")


@pytest.fixture
def analysed(monkeypatch):
    shutil.copytree(Path(__file__).parent / "data/format-1/models", ".", dirs_exist_ok=True)
    if not shutil.which("sh"):  # as on Windows; it must be found, but no run is made
        Path("../sh.bat").touch()
        monkeypatch.setenv("PATH", os.path.abspath(".."), prepend=os.pathsep)
    Path("out").mkdir()
    shutil.move("runs.sqlite", "out")
    return runpy.run_path("studies.py")["analysed"]


@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("command", 2),
        ("file", 14),
        pytest.param("function", 2.7326, marks=SAME_PYTHON),  # 1 + pi sin(2) / sqrt(e)
        pytest.param("group", 4, marks=SAME_PYTHON),
        pytest.param("set_up_group", 6, marks=SAME_PYTHON),
    ],
)
def test_it_resumes_without_a_new_run(analysed, name, mean):
    for _ in range(2):
        found = analysed(name, resume=True)
        assert found.reused_runs == found.runs > 0
        assert found["mean(y)"].value == pytest.approx(mean, rel=1e-3)


def test_runs_that_lacked_the_values_set_are_not_resumed(analysed):
    with pytest.raises(rbdo.ProblemError, match="model has changed"):
        analysed("group_with_values", resume=True)


def test_an_adaptive_study_learns_from_every_run_that_the_old_method_chose(analysed):
    shutil.move("adaptive.sqlite", "out/runs.sqlite")
    with closing(sqlite3.connect("out/runs.sqlite")) as database:
        (stored,) = database.execute("SELECT count(*) FROM runs").fetchone()
    found = rbdo.analyze(rbdo.load("problem.toml"), "mean(y)", out="out", resume=True)
    assert (found.status, found.reused_runs) == ("trusted", stored)
    assert found["mean(y)"].value == pytest.approx(14)
