"""Replaying a store: rounds, snapshots, another way than before, and viewers."""

import json
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import rbdo
from rbdo.models.runner import Runner
from rbdo.models.store import Store
from rbdo.models.workers import Workers

PROBLEM = rbdo.Problem(lambda x: {"y": 2 * x}, inputs={"x": rbdo.Normal(mean=0, std=1)})


@contextmanager
def resumed():
    runner = Runner(Workers(PROBLEM.call, 1))
    with closing(Store(Path("out"))) as runner.store:
        runner.adopt(*runner.store.begin("model", "question", ["x"], resume=True))
        yield runner


def run(runner, *batches):
    for batch in batches:
        runner(np.array(batch, dtype=float)[:, None])
    return runner.history()[0].ravel().tolist()


def test_runs_that_a_resume_goes_past_still_train_and_do_so_at_the_same_moment_again():
    with resumed() as runner:
        run(runner, [1, 2], [3, 4], [5])
    with resumed() as runner:
        assert run(runner, [1, 2], [3, 4]) == [1, 2, 3, 4]
    with resumed() as runner:
        first = run(runner, [1, 2], [3, 6])
    with resumed() as runner:
        assert run(runner, [1, 2], [3, 6]) == first
    assert (sorted(first), runner.runs, runner.reused, runner.rounds) == (
        [1, 2, 3, 4, 5, 6],
        6,
        6,
        2,
    )


def test_a_snapshot_takes_the_runs_as_made():
    with resumed() as runner:
        seen = []
        runner.on_run = lambda *counts: seen.append(counts)
        run(runner, [2, 1], [3])
        runner.store.remember("at", json.dumps(runner.snapshot()))
        run(runner, [4])
    assert seen[:3] == [(0, 2), (1, 1), (2, 0)]
    with resumed() as runner:
        snapshot = json.loads(runner.store.recall("at"))
        assert not runner.restore(snapshot | {"keys": ["00", *snapshot["keys"]]})
        assert runner.restore(snapshot)
        assert (run(runner), runner.runs, runner.rounds) == ([2, 1, 3], 3, 2)
        assert runner.store.recall("other") is None


def test_a_viewer_reads_beside_a_study_but_a_second_study_is_refused():
    with resumed() as runner:
        run(runner, [1])
    with closing(sqlite3.connect("out/runs.sqlite")) as viewer:
        viewer.execute("BEGIN")
        assert viewer.execute("SELECT count(*) FROM runs").fetchone() == (1,)
        with resumed() as runner:
            run(runner, [1], [2])
            viewer.commit()
            assert viewer.execute("SELECT count(*) FROM runs").fetchone() == (2,)
            with pytest.raises(rbdo.ProblemError, match="Another study"):
                Store(Path("out"))
    assert [path.name for path in Path("out").iterdir()] == ["runs.sqlite"]
