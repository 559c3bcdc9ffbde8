"""Replaying a store: rounds, snapshots, another way than before, and viewers."""

import json
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import rbdo
from rbdo.execution.evaluator import Evaluator
from rbdo.execution.workers import Workers
from rbdo.store.database import Store

PROBLEM = rbdo.Problem(lambda x: {"y": 2 * x}, inputs={"x": rbdo.Normal(mean=0, std=1)})


@contextmanager
def resumed():
    evaluator = Evaluator(Workers(PROBLEM.call, 1))
    with closing(Store(Path("out"))) as evaluator.store:
        evaluator.adopt(*evaluator.store.begin("model", "question", ["x"], resume=True))
        yield evaluator


def run(evaluator, *batches):
    for batch in batches:
        evaluator(np.array(batch, dtype=float)[:, None])
    return evaluator.history.x.ravel().tolist()


def test_runs_that_a_resume_goes_past_still_train_and_do_so_at_the_same_moment_again():
    with resumed() as evaluator:
        run(evaluator, [1, 2], [3, 4], [5])
    with resumed() as evaluator:
        assert run(evaluator, [1, 2], [3, 4]) == [1, 2, 3, 4]
    with resumed() as evaluator:
        first = run(evaluator, [1, 2], [3, 6])
    with resumed() as evaluator:
        assert run(evaluator, [1, 2], [3, 6]) == first
    assert (sorted(first), evaluator.runs, evaluator.reused, evaluator.rounds) == (
        [1, 2, 3, 4, 5, 6],
        6,
        6,
        2,
    )


def test_a_snapshot_takes_the_runs_as_made():
    with resumed() as evaluator:
        seen = []
        evaluator.on_run = lambda *counts: seen.append(counts)
        run(evaluator, [2, 1], [3])
        evaluator.store.remember("at", json.dumps(evaluator.snapshot()))
        run(evaluator, [4])
    assert seen[:3] == [(0, 2), (1, 1), (2, 0)]
    with resumed() as evaluator:
        snapshot = json.loads(evaluator.store.recall("at"))
        assert not evaluator.restore(snapshot | {"keys": ["00", *snapshot["keys"]]})
        assert evaluator.restore(snapshot)
        assert (run(evaluator), evaluator.runs, evaluator.rounds) == ([2, 1, 3], 3, 2)
        assert evaluator.store.recall("other") is None


def test_a_viewer_reads_beside_a_study_but_a_second_study_is_refused():
    with resumed() as evaluator:
        run(evaluator, [1])
    with closing(sqlite3.connect("out/runs.sqlite")) as viewer:
        viewer.execute("BEGIN")
        assert viewer.execute("SELECT count(*) FROM runs").fetchone() == (1,)
        with resumed() as evaluator:
            run(evaluator, [1], [2])
            viewer.commit()
            assert viewer.execute("SELECT count(*) FROM runs").fetchone() == (2,)
            with pytest.raises(rbdo.ProblemError, match="Another study"):
                Store(Path("out"))
    assert [path.name for path in Path("out").iterdir()] == ["runs.sqlite"]
