import os
import random
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from multiprocessing import get_context

import dask.config
import numpy as np
import pytest
from helpers import Counted, diverging, local_cluster, margin_problem, standard

import rbdo
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.workers import Workers
from rbdo.simulators.call import Job


def uneven_problem():
    def model(x):
        time.sleep(random.random() / 300)
        return {"g": x + 0.1 * np.sin(x)}

    return replace(margin_problem(), model=model)


@pytest.mark.parametrize(
    "workers",
    [
        lambda: 3,
        lambda: ThreadPoolExecutor(4),
        lambda: ProcessPoolExecutor(2, get_context("spawn")),
    ],
    ids=["loky", "threads", "processes"],
)
def test_the_result_does_not_depend_on_where_or_when_runs_finish(workers):
    method = rbdo.Adaptive(batch=4)
    alone = rbdo.solve(uneven_problem(), method)
    together = rbdo.solve(uneven_problem(), method, workers=workers())
    assert (together.design, together.runs) == (alone.design, alone.runs)


def test_workers_that_cannot_work_are_named():
    (closed := ThreadPoolExecutor()).shutdown()
    with pytest.raises(rbdo.ProblemError, match="take no runs"):
        rbdo.solve(margin_problem(), workers=closed)
    with pytest.raises(rbdo.ProblemError, match="whole number"):
        rbdo.solve(margin_problem(), workers="2.5")


def test_a_dask_death_is_pinned_on_its_own_run(tmp_path):
    def model(x):
        if x == 1:
            os._exit(1)
        time.sleep(0.05)
        return {"y": x}

    call = rbdo.Problem(model, inputs={"x": standard()}).call
    with (
        local_cluster(tmp_path, 1, 2, scheduler_kwargs={"allowed_failures": 0}) as cluster,
        closing(Workers(call, cluster)) as workers,
    ):
        found = Evaluator(workers, tolerant=True)(np.arange(6.0)[:, None])
    np.testing.assert_array_equal(found[:, 0], [0, np.nan, 2, 3, 4, 5])


def test_a_cluster_whose_last_worker_stays_away_stops_the_study(tmp_path):
    problem = rbdo.Problem(lambda x: time.sleep(0.1) or {"y": x[0]}, inputs={"x": standard(9)})
    with (
        local_cluster(tmp_path, 1, processes=False, protocol="tcp") as cluster,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "100ms"}),
        closing(Workers(problem.call, cluster)) as workers,
    ):
        outcomes = workers.run([*map(Job, np.eye(9)[:, None])], threading.Event())
        next(outcomes)
        cluster.scale(0)
        with pytest.raises(rbdo.ModelError, match="no worker for"):
            list(outcomes)


def test_retries_are_advised_only_if_they_are_off():
    problem = rbdo.Problem(lambda x: 1 / 0, inputs={"x": standard()})
    for retries in (0, 2):
        with pytest.raises(rbdo.ModelError) as failure:
            rbdo.analyze(problem, "mean(y)", retries=retries)
        assert ("allow retries" in str(failure.value)) == (not retries)
        assert ("3 tries" in str(failure.value)) == bool(retries)


def test_a_crash_is_pinned_on_its_own_run():
    def model(x):
        if x > 2:
            os._exit(1)
        return {"y": x}

    with pytest.raises(rbdo.ModelError, match=r"x = 2\.33(.|\n)*died"):
        rbdo.analyze(
            rbdo.Problem(model, inputs={"x": standard()}), "mean(y)", method="pdd", workers=2
        )


def test_a_model_that_cannot_travel_says_so():
    lock = threading.Lock()
    problem = rbdo.Problem(lambda x: {"y": x * lock.locked()}, inputs={"x": standard()})
    with pytest.raises(rbdo.ProblemError, match="cannot be sent"):
        rbdo.analyze(problem, "mean(y)", workers=2)


def test_retries_are_counted():
    def flaky(x):
        return {"y": x if model.calls % 3 else 1 / 0}

    model = Counted(flaky)
    found = rbdo.analyze(
        rbdo.Problem(model, inputs={"x": standard()}), "variance(y)", method="pdd", retries=2
    )
    assert (found["variance(y)"].value, found.runs) == (pytest.approx(1), model.calls)


def test_a_vectorized_failure_is_traced_to_its_point():
    def model(x):
        assert (x < 2).all()
        return {"y": x}

    with pytest.raises(rbdo.ModelError, match=r"x = 2\.33"):
        rbdo.analyze(
            rbdo.Problem(model, inputs={"x": standard()}, vectorized=True), "mean(y)", method="pdd"
        )


def test_failed_runs_are_never_taken_as_safe():
    with pytest.raises(rbdo.ModelError, match="nan"):
        rbdo.analyze(diverging(), "probability(g < 0)")
    with pytest.raises(rbdo.ModelError, match="cannot do without"):
        rbdo.analyze(diverging(), "probability(g < 0)", method=rbdo.PDD(1, 5), on_failure="count")
    assert not rbdo.analyze(diverging(), "mean(g)", on_failure="count")["mean(g)"].trusted
    with pytest.raises(rbdo.ProblemError, match="take it as safe"):
        rbdo.solve(margin_problem(subject_to="probability(g > 0) >= 0.999"), on_failure="count")


def test_a_masked_output_is_a_failed_run():
    problem = rbdo.Problem(lambda x: {"y": np.ma.sqrt(x)}, inputs={"x": standard()})
    with pytest.raises(rbdo.ModelError, match="nan"):
        rbdo.analyze(problem, "mean(y)", method="pdd")
