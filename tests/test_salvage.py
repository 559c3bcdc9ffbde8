"""A damaged store keeps the runs that can be read, and invents none."""

import errno
import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import rbdo
from rbdo.errors import write_cure
from rbdo.store.database import Store

STORE = Path("o/runs.sqlite")


def fill(store, count, width):
    store.begin("model", "question", ["x"], resume=False)
    x = np.arange(1.0, count + 1)[:, None]
    store.add({"y": (width,)}, x, x * np.arange(1, width + 1), [""] * count, [None] * count)


def resumed(folder="o"):
    with closing(Store(Path(folder))) as store:
        runs = store.begin("model", "question", ["x"], resume=True)[1]
    for run in runs:
        assert run.outputs.tolist() == [run.point[0] * (k + 1) for k in range(len(run.outputs))]
    return len(runs), store.warnings


@pytest.mark.parametrize(
    ("count", "width", "cut", "least"),
    [(20, 1, 100, 20), (500, 1, 1, 499), (500, 1, 100, 495), (500, 1, 5000, 200), (9, 2000, 9, 8)],
)
def test_a_store_that_is_cut_short(count, width, cut, least):
    with closing(Store(STORE.parent)) as store:
        fill(store, count, width)
    STORE.write_bytes(damaged := STORE.read_bytes()[:-cut])
    kept, (warning,) = resumed()
    assert kept >= least
    assert f"The {kept} stored runs" in warning
    assert Path("o/runs-damaged-1.sqlite").read_bytes() == damaged
    assert resumed() == (kept, [])


def test_a_page_that_is_lost_in_the_middle():
    with closing(Store(STORE.parent)) as store:
        fill(store, 1000, 1)
    content = STORE.read_bytes()
    STORE.write_bytes(content[: -3 * 4096] + bytes(4096) + content[-2 * 4096 :])
    assert 800 < resumed()[0] < 1000


def test_the_log_of_a_killed_study_is_read_or_kept():
    Store(STORE.parent).close()
    with closing(Store(STORE.parent)) as store:
        fill(store, 300, 1)
        for copy in ("whole", "cut", "alone"):
            shutil.copytree("o", copy)
    os.truncate("cut/runs.sqlite", 5000)
    Path("alone/runs.sqlite").unlink()
    assert (resumed("whole"), resumed("cut")[0], resumed("alone")[0]) == ((300, []), 300, 0)
    assert Path("alone/runs-damaged-1.sqlite-wal").stat().st_size


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_an_older_format_is_salvaged_too(version):
    shutil.copytree(Path(__file__).parent / f"data/format-{version}", "o")
    os.truncate(STORE, STORE.stat().st_size - 10)
    with closing(Store(STORE.parent)) as store:
        assert "was damaged" in store.warnings[0]
        assert "The 0" not in store.warnings[0]


@pytest.mark.usefixtures("without_figures")
def test_a_study_makes_the_lost_runs_again():
    problem = rbdo.Problem(lambda x: {"y": 2 * x}, inputs={"x": rbdo.Normal(mean=3, std=1)})
    study = problem, "mean(y)", None, rbdo.MonteCarlo(samples=400)
    first = rbdo.analyze(*study, out="o")
    os.truncate(STORE, STORE.stat().st_size // 2 + 4000)
    again = rbdo.analyze(*study, out="o", resume=True)
    assert again["mean(y)"].value == first["mean(y)"].value == pytest.approx(6, abs=0.3)
    assert any("was damaged" in warning for warning in again.warnings)


def test_only_a_full_disk_is_told_to_free_space():
    cures = [write_cure(OSError(code, "")) for code in (errno.ENOSPC, errno.EACCES, errno.EROFS)]
    assert ["space" in cure for cure in cures] == [True, False, False]
    assert "read-only" in cures[1]


@pytest.mark.skipif(os.name == "nt", reason="a folder has no mode on Windows")
@pytest.mark.skipif(os.name != "nt" and os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_or_store_is_named_as_such():
    Path("empty").mkdir(mode=0o555)
    Store(STORE.parent).close()
    STORE.chmod(0o444)
    for folder in ("empty", "o"):
        with pytest.raises(rbdo.ProblemError, match="read-only"):
            Store(Path(folder))
