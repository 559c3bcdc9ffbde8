"""A run's result does not depend on the runs before it or beside it, failed ones included."""

import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, closing
from pathlib import Path

import loky
import numpy as np
import openmdao.api as om
import pytest
from helpers import standard
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rbdo
from rbdo.components import OpenMDAOModel
from rbdo.execution import linked_folder
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.linked_folder import LinkedFolder
from rbdo.execution.scratch import Trace, traced
from rbdo.execution.workers import Workers

pytestmark = pytest.mark.usefixtures("without_figures")
WINDOWS = sys.platform == "win32"


def function_model():
    def root(x):
        Path("scratch.txt").write_text(repr(x * float(Path("../factor.txt").read_text())))
        time.sleep(0.005)
        os.chdir("case")  # a failure leaves it there
        value = math.sqrt(float(Path("../scratch.txt").read_text()))
        os.chdir("..")
        return {"y": value}

    return root


def command_model():
    script = """open('scratch.txt', 'w').write(open('inputs.json').read()[5:-1])
print('y =', __import__('math').sqrt(float(open('scratch.txt').read())))"""
    words = [sys.executable, "-S", "-c", script]
    return rbdo.Command(words, outputs={"y": rbdo.Pick("y = {number}")})


def openmdao_model():
    """Each solver keeps something: linear vectors, Broyden's matrix, the last good solution."""

    def loop(solver, linear):
        group = om.Group()
        group.add_subsystem("a", om.ExecComp("u = x + 0.1 * (y**2 - x)"), promotes=["*"])
        group.add_subsystem("b", om.ExecComp("y = u**0.5", u=4.0), promotes=["*"])
        group.nonlinear_solver, group.linear_solver = solver, linear
        return group

    def make():
        newton = om.NewtonSolver(solve_subsystems=False, maxiter=20, restart_from_successful=True)
        inner = om.Problem(loop(newton, om.LinearBlockGS(maxiter=20)), reports=False)
        top = om.Problem(reports=False)
        part = om.SubmodelComp(problem=inner, inputs=["x"], outputs=[("y", "first")])
        top.model.add_subsystem("sub", part, promotes=["*"])
        broyden = loop(om.BroydenSolver(maxiter=40), om.DirectSolver())
        top.model.add_subsystem("own", broyden, promotes=["x", ("y", "second")])
        top.model.add_subsystem("mean", om.ExecComp("y = (first + second) / 2"), promotes=["*"])
        return top

    class Once:
        """The same problem each time, so that only its reset can help after a failure."""

        def __call__(self):
            self.top = getattr(self, "top", None) or make()
            return self.top

        def __getstate__(self):
            return {}

    return OpenMDAOModel(Once(), ["y"])


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    home = tmp_path_factory.mktemp("project") / "work"
    (home / "case").mkdir(parents=True)
    (home.parent / "factor.txt").write_text("1")
    with chdir(home), loky.ProcessPoolExecutor(2) as executor:
        yield home, executor


def results(call, workers, xs):
    with closing(Workers(call, workers)) as running, np.errstate(all="ignore"):
        evaluator = Evaluator(running, tolerant=True)
        evaluator.adopt({"y": ()}, [])
        return evaluator.sample(np.array(xs)[:, None])[:, 0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("make", [function_model, command_model, openmdao_model])
@settings(max_examples=4)
@given(xs=st.lists(st.floats(1, 9) | st.floats(-9, -1), min_size=3, max_size=6))
@example(xs=[4.0, -9.0, 4.0, 2.0, -1.0, 7.0])
def test_a_run_depends_on_no_other(pool, make, xs):
    home, executor = pool
    with chdir(home):
        call = rbdo.Problem(make(), inputs={"x": standard()}).call
        forward, backward = results(call, 1, xs), results(call, 1, xs[::-1])[::-1]
        beside = results(call, executor, xs)
    truth = [x**0.5 if x > 0 else np.nan for x in xs]
    np.testing.assert_allclose(forward, truth, rtol=1e-7)
    np.testing.assert_array_equal(forward, backward)
    np.testing.assert_array_equal(forward, beside)


def variance(model, **options):
    problem = rbdo.Problem(model, inputs={"x": standard(2)})
    return rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(1, 3), **options)


def test_workers_read_the_users_data_spare_their_scratch_and_hand_on_logs_and_results(monkeypatch):
    def model(x):
        np.savetxt("given.txt", x)
        time.sleep(0.05)
        copy = r'copy /y given.txt "%PWD%\found.txt"' if WINDOWS else "cp given.txt $PWD/found.txt"
        subprocess.run(copy, shell=True, check=True)
        with open("calls.txt", "a") as log:
            log.write("ran\n")
        Path(f"plot {x}.dat").touch()
        return {"y": np.loadtxt("data/factor.txt") * np.loadtxt("found.txt").sum()}

    Path("data").mkdir()
    for name, text in {
        "data/factor.txt": "2",
        "found.txt": "by hand",
        "calls.txt": "old\n",
    }.items():
        Path(name).write_text(text)
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("temporary"))
    found = variance(model, workers=2)
    assert found["variance(y)"].value == pytest.approx(8)
    assert Path("found.txt").read_text() == "by hand"
    assert Path("calls.txt").read_text() == "old\n" + "ran\n" * found.runs
    assert len(list(Path().glob("plot *"))) == found.runs
    assert os.listdir("temporary") == []


@pytest.mark.skipif(WINDOWS, reason="workers use no links on Windows")
@pytest.mark.parametrize("name", ["large.txt", ".hidden/file.txt", "../above.txt"])
@pytest.mark.parametrize("mode", ["w", "r+"])
def test_a_file_that_was_not_copied_is_not_written_through_its_link(monkeypatch, name, mode):
    monkeypatch.setattr(linked_folder, "MOST_BYTES", 0)
    Path("home/.hidden").mkdir(parents=True)
    (original := Path("home", name).resolve()).write_text("by hand")
    folder = LinkedFolder(Path("home").resolve(), Path("elsewhere"))
    with traced(Trace(folder, 0)), open(folder.path / name, mode) as file:
        file.write("BY")
    assert original.read_text() == "by hand"
    assert (folder.path / name).read_text() == {"w": "BY", "r+": "BY hand"}[mode]


def by_python(x, name):
    Path(name).write_text(str(x.sum()))
    return lambda: Path(name).read_text()


def by_a_program(x, name):
    os.system(f"echo {x.sum()} > {name}")
    return lambda: Path(name).read_text()


def by_programs_alone(x, name):
    os.system(f"echo {x.sum()} > {name}")
    return lambda: subprocess.check_output(f"{'type' if WINDOWS else 'cat'} {name}", shell=True)


@pytest.mark.parametrize("write", [by_python, by_a_program, by_programs_alone])
def test_threads_that_share_a_scratch_file_are_stopped_and_leave_no_spoiled_run(write):
    def model(x):
        read = write(x, "scratch.txt")
        if threading.current_thread() is not threading.main_thread():
            time.sleep(0.05)
        return {"y": float(read() or 0)}

    with (
        ThreadPoolExecutor(3) as threads,
        pytest.raises(rbdo.ProblemError, match=r"scratch\.txt at"),
    ):
        variance(model, workers=threads, out="o")
    found = variance(model, out="o", resume=True)
    assert found["variance(y)"].value == pytest.approx(2)
    assert found.reused_runs == 1  # a study's first run is made alone


def test_processes_that_share_an_absolute_scratch_file_are_stopped(pool, tmp_path):
    def model(x):
        (tmp_path / "scratch.txt").write_text("1")
        (tmp_path / f"{os.getpid()}.here").touch()
        while len(list(tmp_path.glob("*.here"))) < 2:
            time.sleep(0.01)
        return {"y": len((tmp_path / "scratch.txt").read_text())}

    with pytest.raises(rbdo.ProblemError, match=r"scratch\.txt at the same time"):
        results(rbdo.Problem(model, inputs={"x": standard()}).call, pool[1], [1.0, 2.0])


def test_threads_may_share_data_and_logs_and_have_scratch_of_their_own():
    def model(x):
        with tempfile.TemporaryDirectory(dir=".") as folder, open("calls.txt", "a") as log:
            log.write("ran\n")
            total = by_a_program(x, os.path.relpath(f"{folder}/sum.txt"))()
        return {"y": float(total) * float(Path("factor.txt").read_text())}

    Path("factor.txt").write_text("2")
    with ThreadPoolExecutor(3) as threads:
        assert variance(model, workers=threads, out=".")["variance(y)"].value == pytest.approx(8)
