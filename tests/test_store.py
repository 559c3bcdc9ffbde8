import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import standard
from stored_study import PROBLEM, SOLVE, calls, in_a_process, write_files

import rbdo
from rbdo.cli.main import main
from rbdo.simulators.fingerprint import digest
from rbdo.store.database import Store
from rbdo.store.format import FORMAT

pytestmark = pytest.mark.usefixtures("without_figures")


@pytest.fixture(autouse=True)
def _files(_in_own_folder):
    write_files()


def test_a_fresh_start_points_to_the_stored_runs():
    said = []
    for _ in range(2):
        rbdo.analyze(rbdo.load("p.toml"), "mean(g)", method="pdd", out="o", progress=said.append)
    assert sum("without the 25 runs stored" in line for line in said) == 1


def test_two_solves_cannot_share_a_folder():
    with closing(Store(Path("p_out"))):
        ended = in_a_process()
    assert (ended.returncode, "Another study" in ended.stderr, calls()) == (2, True, [])


def test_a_newer_or_foreign_store_is_left_alone(capfd):
    Path("p_out").mkdir()
    with closing(sqlite3.connect("p_out/runs.sqlite")) as database:
        database.execute(f"PRAGMA user_version = {FORMAT + 1}")
    assert main(SOLVE) == 2
    assert "newer rbdo" in capfd.readouterr().err
    Path("p_out/runs.sqlite").write_text("notes " * 100)
    assert main(SOLVE) == 2
    assert Path("p_out/runs.sqlite").read_text() == "notes " * 100


def test_a_store_of_format_1_still_opens():
    shutil.copytree(Path(__file__).parent / "data/format-1", "old")
    with closing(sqlite3.connect("old/runs.sqlite")) as database:
        (model,) = database.execute("SELECT model FROM studies").fetchone()
    with closing(Store(Path("old"))) as store:
        layout, runs = store.begin(model, "another question", ["x"], resume=True)
    assert (layout, len(runs)) == ({"g": ()}, rbdo.load_result("old").runs)
    assert all(run.point == run.outputs for run in runs)


def dumped(folder):
    with closing(sqlite3.connect(f"{folder}/runs.sqlite")) as database:
        queries = "PRAGMA user_version", "SELECT * FROM studies", "SELECT * FROM runs"
        return [database.execute(query).fetchall() for query in queries]


def test_a_migration_that_is_killed_halfway_loses_no_run():
    shutil.copytree(Path(__file__).parent / "data/format-1", "old")
    before = dumped("old")
    script = """import os, pathlib, sqlite3
from rbdo.store.database import Store
connect = sqlite3.connect
def doomed(*given, **options):
    database = connect(*given, **options)
    database.set_trace_callback(lambda sql: "user_version =" in sql and os._exit(9))
    return database
sqlite3.connect = doomed
Store(pathlib.Path("old"))"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert dumped("old") == before
    Store(Path("old")).close()
    assert dumped("old") == [[(FORMAT,)], *before[1:]]


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_store_still_opens_with_its_derivatives(version):
    shutil.copytree(Path(__file__).parent / f"data/format-{version}", "old")
    with closing(Store(Path("old"))) as store:
        layout, runs = store.begin("squares", "another question", ["x[0]", "x[1]"], resume=True)
    assert (layout, [run.slopes for run in runs[1:]]) == ({"y": (2,)}, [{}, None])
    assert runs[0].slopes["y"] == pytest.approx(np.diag(2 * runs[0].point))


def defined(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return digest(names["f"])


def test_a_functions_fingerprint_follows_what_it_reads():
    source = "K = 2\nlimit = 1\ndef g(x): return K * x\ndef f(x): return g(x) + 1"
    assert defined(source) == defined("# note\n" + source.replace("limit = 1", "limit = 5"))
    for old, new in (("K = 2", "K = 3"), ("K * x", "K + x"), ("+ 1", "+ 2")):
        assert defined(source) != defined(source.replace(old, new))


@pytest.mark.parametrize(
    "source",
    [
        "class Steel: E = 2\ndef f(x): return Steel.E * x",
        "class Base:\n def g(self): return 2\nclass Part(Base): pass\nf = lambda x: Part().g()",
        "class Part:\n @property\n def g(self): return 2\nf = lambda x: Part().g",
        "class Part:\n @staticmethod\n def g(): return 2\nf = lambda x: Part.g()",
        "class Part: __slots__ = ('E',)\npart = Part(); part.E = 2\nf = lambda x: part.E",
        "import functools\n@functools.cache\ndef g(): return 2\nf = lambda x: g()",
        "import types\nsteel = types.SimpleNamespace(E=2)\nf = lambda x: steel.E",
        "from scipy.interpolate import CubicSpline as S\ns = S([0, 1], [0, 2])\nf = lambda x: s(x)",
        "from scipy import stats\nlaw = stats.norm(2)\nf = lambda x: law.cdf(x)",
        "import numpy as np\ng = np.vectorize(lambda x: 2 * x)\nf = lambda x: g(x)",
        "import rbdo\nsolver = rbdo.Command(['python3', '2'])\nf = lambda x: solver(x=x)",
    ],
    ids=range(11),
)
def test_a_functions_fingerprint_looks_into_classes_and_data_objects(source):
    first = defined(source)
    np.random.random()  # noqa: NPY002  (SciPy's distributions hold this generator)
    assert first == defined(source) != defined(source.replace("2", "3"))


@pytest.mark.parametrize("name", ["three-hole-bracket", "sellar", "ten-bar-truss"])
def test_running_a_packaged_model_leaves_its_fingerprint(name):
    problem = rbdo.load(name)
    rbdo.analyze(problem, "1", method="pdd")
    assert problem.call.fingerprint() == rbdo.load(name).call.fingerprint()


def test_the_order_of_shared_objects_and_a_late_import_are_part_of_a_function():
    source = "A, B = {'E': 1}, {'E': 2}\nLAYERS = [A, B, A]\nf = lambda x: LAYERS"
    assert defined(source) != defined(source.replace("B, A]", "B, B]"))
    source = "def f(x):\n    import m"
    before = defined(source)
    Path("m.py").write_text("")
    assert defined(source) != before


def analysed(problem, **options):
    return rbdo.analyze(problem, "mean(y)", method=rbdo.PDD(1, 3), out="o", **options)


def test_a_models_own_log_and_counter_are_no_change_but_its_data_is():
    log, data, seen, factor = Path("log.txt"), Path("data.txt"), [], [1]

    def model(x):
        seen.append(x)
        with log.open("a") as file:
            file.write("ran")
        return {"y": factor[0] * x + float(data.read_text())}

    data.write_text("3")
    problem = rbdo.Problem(model, inputs={"x": standard()})
    analysed(problem)
    assert analysed(replace(problem), resume=True).reused_runs == len(seen)
    for factor[0], text in ((2, "3"), (1, "4")):
        data.write_text(text)
        with pytest.raises(rbdo.ProblemError, match="model has changed"):
            analysed(problem, resume=True)


def test_the_files_inside_a_listed_folder_are_part_of_the_model(capfd):
    Path("data").mkdir()
    Path("p.toml").write_text(PROBLEM.replace("[model]", '[model]\nfiles = ["data"]'))
    for name, code in (("table.csv", 0), ("run.log", 0), ("more.csv", 2)):
        Path("data", name).write_text("1")
        assert main(["analyze", "p.toml", "mean(g)", "--method", "pdd", "--resume"]) == code


def test_an_edit_in_mid_study_stops_it_and_stores_no_run_of_the_other_model():
    factor, count = Path("factor.txt").resolve(), Path("count.log").resolve()
    Path("s.py").write_text(
        "import sys\n"
        "factor, count = sys.argv[1].partition('=')[2], sys.argv[2]\n"
        "with open(count, 'a') as log: log.write('.')\n"
        "if open(count).read() == '...': open(factor, 'w').write('20')\n"
        "print(open(factor).read())"
    )
    factor.write_text("1")
    count.touch()
    solver = rbdo.Command(
        [sys.executable, "-S", "s.py", f"--factor={factor}", count],
        outputs={"y": rbdo.Pick("{number}")},
    )
    problem = rbdo.Problem(solver, inputs={"x": standard()})
    with pytest.raises(rbdo.ProblemError, match=r"factor\.txt changed during"):
        analysed(problem)
    factor.write_text("1")
    found = analysed(problem, resume=True)
    assert (found["mean(y)"].value, found.reused_runs) == (pytest.approx(1), 2)


def test_an_output_folder_that_is_a_file_is_named(capfd):
    assert main([*SOLVE, "--out", "m.py"]) == 2
    assert "is a file" in capfd.readouterr().err


def test_an_attribute_is_not_taken_for_a_global_of_its_name():
    source = "real = 2\ndef f(x): return x.real"
    assert defined(source) == defined(source.replace("2", "3"))
    assert defined(source + " + real") != defined(source.replace("2", "3") + " + real")


@pytest.mark.parametrize("use", ["om.Problem(reports=False).model", "model.outputs"])
def test_a_model_may_be_a_global_that_its_own_function_names(use):
    source = (
        "import rbdo, openmdao.api as om\n"
        f"def make():\n {use}\n return om.ExecComp('y = 2 * x')\n"
        "f = model = rbdo.components.OpenMDAOModel(make, ['y'])"
    )
    assert defined(source) == defined(source) != defined(source.replace("2", "3"))


def test_a_resume_names_inputs_that_have_changed_places():
    def model(a, b):
        return {"y": a - b}

    analysed(rbdo.Problem(model, inputs={"a": standard(), "b": standard()}))
    with pytest.raises(rbdo.ProblemError, match="another order: b, a, where the runs have a, b"):
        analysed(rbdo.Problem(model, inputs={"b": standard(), "a": standard()}), resume=True)
