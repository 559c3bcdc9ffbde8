"""Timeouts, Ctrl-C and kills leave no process behind, and no false result."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import standard
from scipy.stats import qmc

import rbdo
from rbdo.estimators import points

# One child stays in the solver's process group, and one leaves it, as under mpirun.
SOLVER = """import os, subprocess, sys, time
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(60)"]
children = [subprocess.Popen(sleep, start_new_session=own).pid for own in (False, True)]
with open(sys.argv[1], "a") as log:
    print(os.getpid(), *children, file=log)
time.sleep(60)
"""
# Windows sends Ctrl-C to a whole console. So the study has its own, and presses the keys itself.
WITH_CTRL_C = """import ctypes, os, sys, threading, time
from rbdo.cli.main import main
kernel = ctypes.windll.kernel32
kernel.SetConsoleCtrlHandler(None, False)
def press():
    while not os.path.exists("press"):
        time.sleep(0.02)
    kernel.GenerateConsoleCtrlEvent(0, 0)
threading.Thread(target=press, daemon=True).start()
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def _usual_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def command(tmp_path, monkeypatch):
    Path("solver.py").write_text(SOLVER)
    Path("scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return [sys.executable, "-S", "solver.py", str(tmp_path / "pids")]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def started():
    return Path("pids").read_text().split() if Path("pids").exists() else []


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


def test_a_timeout_ends_the_children_too(command):
    with pytest.raises(rbdo.ModelError, match="timeout"):
        rbdo.Command(command, timeout=4 if sys.platform == "win32" else 1.5)()
    assert len(started()) == 3
    assert eventually(lambda: not any(map(is_running, started())))


@pytest.mark.parametrize(
    ("how", "workers"),
    [("kill", 1), ("kill", 2), ("ctrl-c", 2), *[("ctrl-c", 1)] * (sys.platform == "win32")],
)
def test_a_solver_ends_with_its_study(command, how, workers):
    inputs = 'x = {distribution = "normal", mean = 0, std = 1}'
    Path("p.toml").write_text(f"[inputs]\n{inputs}\n[model]\ncommand = {command}")
    words = ["analyze", "p.toml", "mean(y)", f"--workers={workers}"]
    has_console = sys.platform == "win32" and how == "ctrl-c"
    with subprocess.Popen(
        [sys.executable, *(["-c", WITH_CTRL_C] if has_console else ["-m", "rbdo"]), *words],
        stderr=subprocess.PIPE,
        text=True,
        creationflags=subprocess.CREATE_NO_WINDOW if has_console else 0,
    ) as study:
        assert eventually(started)
        if how == "kill":
            study.kill()
        elif has_console:
            Path("press").touch()
        else:
            study.send_signal(signal.SIGINT)
        said = study.communicate(timeout=30)[1]
    assert "Traceback" not in said
    assert ("interrupted" in said) == (how == "ctrl-c")
    assert eventually(lambda: not any(map(is_running, started())))
    assert eventually(lambda: not os.listdir("scratch"))


def test_a_run_leaves_no_folder_when_the_whole_tree_of_processes_is_killed(command):
    code = f"import rbdo; rbdo.Command({command})()"
    with subprocess.Popen([sys.executable, "-c", code]) as study:
        assert eventually(started)
        top = psutil.Process(study.pid)
        top.suspend()  # or it may see its solver fail, and keep that run's folder
        for process in (*top.children(recursive=True), top):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    assert eventually(lambda: not os.listdir("scratch"))


def swallow_ctrl_c():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
        return False
    return True


def test_what_a_model_returns_after_catching_ctrl_c_is_not_stored():
    def model(x):
        return {"y": 1e9 if x > 2 and not os.path.exists("calm") and swallow_ctrl_c() else x}

    problem = rbdo.Problem(model, inputs={"x": standard()})
    with pytest.raises(KeyboardInterrupt):
        rbdo.analyze(problem, "variance(y)", method="pdd", out="o")
    Path("calm").touch()
    found = rbdo.analyze(problem, "variance(y)", method="pdd", out="o", resume=True)
    assert found["variance(y)"].value == pytest.approx(1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_waits_for_scipys_sobol_tables(monkeypatch):
    disturbed, sobol = [], qmc.Sobol

    def interrupted(*arguments, **options):
        disturbed.append(swallow_ctrl_c())
        return sobol(*arguments, **options)

    monkeypatch.setattr(qmc, "Sobol", interrupted)
    with pytest.raises(KeyboardInterrupt):
        points.quasi_normal(8, 777, np.random.default_rng(0))  # a size that no table is kept for
    assert disturbed == [False]
