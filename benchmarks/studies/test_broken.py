"""Studies that are killed or changed, or lose their disk or their workers, lose no run."""

import os
import resource
import signal
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from helpers import diverging, local_cluster, standard
from scipy.stats import norm
from stored_study import MODEL, PROBLEM, SOLVE, calls, in_a_process, solved, write_files

import rbdo
from rbdo.cli.main import main

pytestmark = pytest.mark.usefixtures("without_figures")


@pytest.mark.parametrize("method", ["adaptive", "pdd"])
@pytest.mark.long
def test_a_solve_killed_again_and_again_ends_where_an_unbroken_one_does(method, capfd):
    write_files()
    whole, needed = solved(capfd, "--method", method, "--out", "whole"), calls()
    for moment, how in (
        (0, signal.SIGKILL),
        (4, signal.SIGKILL),
        (len(needed) // 2, signal.SIGINT),
        (len(needed) - 1, signal.SIGKILL),
    ):
        ended = in_a_process(
            "--method",
            method,
            "--resume",
            env=os.environ | {"DIE_AT": str(moment), "DIE_OF": str(how.value)},
        )
        assert ended.returncode == (1 if how == signal.SIGINT else -9)
        assert "Traceback" not in ended.stderr
    resumed = solved(capfd, "--method", method, "--resume")
    assert calls() == needed
    assert (resumed["design"], resumed["runs"]) == (whole["design"], whole["runs"])


def test_a_full_disk_loses_no_finished_run(capfd):
    write_files()
    whole, needed = solved(capfd, "--out", "whole"), calls()

    for room in (80_000, 20_000):  # it fills up; then it is too full to begin
        limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
        ended = in_a_process("--resume", preexec_fn=limit)
        assert (ended.returncode, "--resume" in ended.stderr) == (2, True)
    before = calls()
    assert 0 < len(before) < len(needed)
    assert solved(capfd, "--resume")["design"] == whole["design"]
    assert before + calls() == needed


def test_a_dask_worker_can_die_in_mid_study(tmp_path):
    marker = tmp_path / "killed"

    def model(x):
        if x[0] > 2 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"y": x[0] * x[1] + x[2]}

    with local_cluster(tmp_path) as cluster:
        problem = rbdo.Problem(model, inputs={"x": standard(3)})
        found = rbdo.analyze(
            problem, "variance(y)", method="pdd", workers=cluster.scheduler_address
        )
    assert marker.exists()
    assert (found["variance(y)"].value, found.runs) == (pytest.approx(2), 61)


def test_a_changed_limit_reuses_the_runs_and_a_changed_model_is_refused(capfd):
    write_files()
    first, old = solved(capfd), calls()
    Path("p.toml").write_text(PROBLEM.replace("0.001", "0.002").replace("0.2}", "0.21}"))
    second, new = solved(capfd, "--resume"), calls()
    assert second["reused_runs"] == first["runs"] > second["runs"] == len(new)
    assert not set(old) & set(new)
    Path("m.py").write_text(MODEL.replace("- 4", "- 5"))
    assert main([*SOLVE, "--resume"]) == 2
    assert "model has changed" in capfd.readouterr().err


def test_a_new_solve_keeps_the_old_runs(capfd):
    write_files()
    first = solved(capfd)
    Path("m.py").write_text(MODEL.replace("- 4", "- 5"))
    solved(capfd)
    Path("m.py").write_text(MODEL)
    calls()
    assert solved(capfd, "--resume")["design"] == first["design"]
    assert calls() == []


def test_a_lost_cluster_is_no_failure_of_the_design(tmp_path):
    marker = tmp_path / "started"

    def model(x):
        if x > 2 and not marker.exists():
            marker.touch()
            time.sleep(30)
        return {"y": x}

    def close_in_mid_run():
        while not marker.exists():
            time.sleep(0.05)
        cluster.close()

    problem = rbdo.Problem(model, inputs={"x": standard()})
    options = {"method": "pdd", "on_failure": "count", "out": "o"}
    with local_cluster(tmp_path) as cluster:
        closer = threading.Thread(target=close_in_mid_run, daemon=True)
        closer.start()
        with pytest.raises(rbdo.ModelError, match="workers failed"):
            rbdo.analyze(problem, "variance(y)", workers=cluster, **options)
        closer.join()
    found = rbdo.analyze(problem, "variance(y)", resume=True, **options)
    assert (found["variance(y)"].value, found.failed_runs) == (pytest.approx(1), [])


@pytest.mark.parametrize("method", [rbdo.Adaptive(), rbdo.MonteCarlo(20_000)])
def test_failed_runs_can_count_as_failures(method):
    found = rbdo.analyze(
        diverging(), "probability(g < 0)", method=method, on_failure="count", out="o"
    )
    estimate = found["probability(g < 0)"]
    assert (
        abs(estimate.value - (1 - norm.cdf(3) * norm.cdf(2.5))) < max(estimate.error, 4e-4) < 0.002
    )
    assert all(run.point["x"][1] >= 2.5 for run in found.failed_runs)
    assert "Failed runs" in Path("o/report.html").read_text()
