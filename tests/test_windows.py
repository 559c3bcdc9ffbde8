"""What Windows does otherwise. The parts that need no Windows run everywhere."""

import errno
import json
import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from stored_study import SOLVE, calls, in_a_process, solved, write_files

import rbdo
from rbdo.cli.console import for_the_shell, joined
from rbdo.cli.main import main
from rbdo.execution import copied_folder
from rbdo.execution.copied_folder import CopiedFolder
from rbdo.execution.private_folder import clear_away
from rbdo.execution.scratch import Trace, traced
from rbdo.results.stored import write_whole
from rbdo.simulators.command.batch_file import through_cmd
from rbdo.simulators.command.cleanup import remove_tree
from rbdo.simulators.fingerprint import with_contents
from rbdo.store.database import Store
from rbdo.store.folder_lock import locked

pytestmark = pytest.mark.usefixtures("without_figures")
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or .ci/wine")

TEXTS = ["a b", "R&D", "x & echo 1 > made", "a|b", "!OS!", "^", "(é)", "a=1,2", ""]
ECHO = "import json, sys; json.dump(sys.argv[2:], open(sys.argv[1], 'w'))"


def files(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_copied_folder_finds_data_spares_scratch_and_hands_on_logs_and_results():
    given = ["above.txt", "my work/.hidden/data.txt", "my work/scratch.txt", "my work/calls.txt"]
    files(dict.fromkeys([*given, "my work/.venv/pyvenv.cfg"], "old"))
    Path("study").mkdir()
    folders = [CopiedFolder(Path("my work").resolve(), Path("study")) for _ in range(2)]
    for k, folder in enumerate(folders):
        with traced(Trace(folder, 0)):
            for name in ("../above.txt", ".hidden/data.txt", "scratch.txt"):
                assert (folder.path / name).read_text() == "old"
            for name in ("scratch.txt", "new scratch.txt", f"plot {k}.dat"):
                (folder.path / name).write_text("new")
            with open(folder.path / "calls.txt", "a") as log:
                log.write(f" {k}")
        folder.hand_on_logs()
        assert not (folder.path / ".venv").exists()
    clear_away(Path("study"))
    assert sorted(os.listdir()) == ["above.txt", "my work"]
    found = {path.name: path.read_text() for path in Path("my work").glob("*.[td]*")}
    new = {"plot 0.dat": "new", "plot 1.dat": "new"}
    assert found == {"scratch.txt": "old", "calls.txt": "old 0 1", **new}


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ENTRIES"])
def test_a_folder_is_copied_whole_or_not_at_all(monkeypatch, limit):
    files({"home/a": "1", "home/b": "2"})
    monkeypatch.setattr(copied_folder, limit, 1)
    with pytest.raises(OSError, match="holds more than"):
        CopiedFolder(Path("home").resolve(), Path())
    assert os.listdir() == ["home"]


def test_read_only_files_go_with_their_folder():
    files({"run/inner/mesh.inp": ""})
    Path("run/inner/mesh.inp").chmod(0o444)
    remove_tree("run")
    assert not os.listdir()


def test_a_folders_files_count_in_one_order_everywhere_and_without_excels_marks():
    files(dict.fromkeys(["d/a.csv", "d/B.csv", "d/a/x", "d/~$loads.xlsx"], ""))
    assert [path.name for path in with_contents([Path("d")])] == ["d", "B.csv", "a", "x", "a.csv"]


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_held_open_is_waited_for_and_then_named(monkeypatch, refusals):
    left, replace = iter(range(refusals, -1, -1)), os.replace
    held = PermissionError(errno.EACCES, "Access is denied")
    held.winerror = 5

    def refusing(*paths):
        if next(left):
            raise held
        replace(*paths)

    files({"runs.csv": "old"})
    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    if refusals > 2:
        with pytest.raises(rbdo.ProblemError, match=r"runs\.csv: another program.*Close it"):
            write_whole(Path("runs.csv"), "new")
    else:
        write_whole(Path("runs.csv"), "new")
    assert [path.read_text() for path in Path().iterdir()] == ["old" if refusals > 2 else "new"]


def test_a_batch_files_words_are_quoted_or_refused():
    line = through_cmd([r"C:\R&D\run.bat", "-q", "a|b", ""])
    assert line.endswith(r''' /v:off /s /c ""C:\R&D\run.bat" -q "a|b" """''')
    for word in ('a" & b', "a\nb", "%OS%"):
        with pytest.raises(rbdo.ProblemError, match="Leave that sign out"):
            through_cmd(["run.bat", word])


@pytest.mark.parametrize(
    ("word", "for_cmd", "for_powershell"),
    [
        (r"out\to_run.csv", r"out\to_run.csv", r"out\to_run.csv"),
        ("Bob's R&D", '"Bob\'s R&D"', '"Bob\'s R&D"'),
        ("Bob's $5", '"Bob\'s $5"', "'Bob''s $5'"),
        ("a%OS%b", '"a"%"OS"%"b"', '"a%OS%b"'),
    ],
)
def test_a_printed_command_suits_its_shell(word, for_cmd, for_powershell):
    assert [joined([word], shell) for shell in ("cmd", "powershell")] == [for_cmd, for_powershell]


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [
        ("ascii", b"1 +/- 2 ?"),
        ("utf-8", "1 ± 2 é".encode()),
        pytest.param("", "1 +/- 2 é".encode(), marks=on_windows),
    ],
)
def test_redirected_output_keeps_its_meaning(monkeypatch, encoding, printed):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    monkeypatch.setenv("PYTHONUTF8", "0")
    code = "from rbdo.cli.console import *; prepare_streams(); print('1 \\xb1 2 \\xe9', end='')"
    assert subprocess.check_output([sys.executable, "-c", code]) == printed


@on_windows
def test_a_reader_that_has_had_enough_causes_no_traceback():
    words, pipe = [sys.executable, "-u", "-m", "rbdo", "new", "rod"], subprocess.PIPE
    with subprocess.Popen(words, stdout=pipe, stderr=pipe) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_viewer_can_read_the_store_that_a_study_holds():
    code = "import sqlite3; sqlite3.connect('o/runs.sqlite').execute('SELECT * FROM runs')"
    with closing(Store(Path("o"))):
        subprocess.run([sys.executable, "-S", "-c", code], check=True)
        with pytest.raises(rbdo.ProblemError, match="Another study"):
            Store(Path("o"))


def test_the_lock_leaves_a_last_byte_that_looks_like_ctrl_z():
    Path("store").write_bytes(b"run\x1a")
    with locked(Path("store")) as has_locks:
        assert (has_locks, Path("store").stat().st_size) == (True, 4)


@on_windows
def test_cmd_reads_a_printed_command_as_it_was_meant():
    files({"echo.py": ECHO})
    words = [*TEXTS, "%OS%", "5%", "my out\\", 'say "a & b"']
    line = joined([sys.executable, "echo.py", "got", *words], "cmd")
    assert for_the_shell(["rbdo", "solve", "rod.toml"]) == "rbdo solve rod.toml"
    subprocess.run(line, shell=True, check=True)
    assert json.loads(Path("got").read_text()) == words


@on_windows
def test_a_batch_file_gets_its_words_as_text():
    home = Path("R&D (x86) é").resolve()
    files({home / "echo.py": ECHO, home / "run.bat": f'@"{sys.executable}" %*\n@echo 1'})
    words = ["run", "echo.py", home / "got", *TEXTS, "my out\\"]
    assert rbdo.Command(words, folder=home, outputs={"y": rbdo.Pick("{number}")})() == {"y": 1}
    assert json.loads((home / "got").read_text()) == words[3:]
    with pytest.raises(rbdo.ProblemError, match="interpreter first"):
        rbdo.Command(["echo.py"], folder=home)


@on_windows
def test_a_batch_files_timeout_ends_even_a_child_that_has_lost_its_parent():
    hang = "import os, sys, time; open(sys.argv[1], 'a').write(f'{os.getpid()} '); time.sleep(60)"
    leave = "import subprocess, sys; subprocess.Popen([sys.executable, '-S', *sys.argv[1:]])"
    python = f'@"{sys.executable}" -S'
    files({"hang.py": hang, "leave.py": leave, "my run.bat": f"{python} %*\n{python} %2 %3"})
    solver = rbdo.Command(["my run.bat", "leave.py", "hang.py", Path("pids").resolve()], timeout=4)
    with pytest.raises(rbdo.ModelError, match="timeout of 4 s"):
        solver()
    time.sleep(0.5)
    assert [psutil.pid_exists(int(pid)) for pid in Path("pids").read_text().split()] == [False] * 2


@on_windows
def test_a_solve_with_two_workers_reads_its_data_files(monkeypatch, capfd):
    files({"data/limit.txt": "2", "my work/factor.txt": "2"})
    monkeypatch.chdir("my work")
    write_files()
    alone = solved(capfd, "--out", "alone")
    reading = "np.loadtxt('factor.txt') * np.loadtxt('../data/limit.txt')"
    model = Path("m.py").read_text().replace("- 4", f"- {reading}")
    files({"m.py": f"import numpy as np\n{model}"})
    calls()
    found = solved(capfd, "--workers", "2")
    assert found["objective"] == pytest.approx(alone["objective"], rel=0.01)
    assert (found["status"], len(calls())) == ("optimal", found["runs"])
    assert sorted(os.listdir("..")) == ["data", "my work"]


@on_windows
def test_a_killed_solve_resumes_and_a_table_that_is_held_open_costs_no_run(capfd):
    write_files()
    assert in_a_process(env=os.environ | {"DIE_AT": "12", "DIE_OF": "9"}).returncode == 9
    assert len(before := calls()) == 12
    files({"p_out/runs.csv": "old"})
    with open("p_out/runs.csv"):
        assert main([*SOLVE, "--resume"]) == 2
    assert "runs.csv: another program" in capfd.readouterr().err
    assert not set(before) & set(after := calls())
    found = solved(capfd, "--resume")
    assert (found["status"], found["runs"], calls()) == ("optimal", 12 + len(after), [])
    assert len(Path("p_out/runs.csv").read_text().splitlines()) == found["runs"] + 1
    assert "still running" not in Path("p_out/report.html").read_text(encoding="utf-8")
