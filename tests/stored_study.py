"""A small solve at the command line, whose model logs its calls and can be made to die."""

import json
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

from rbdo.cli.main import main

MODEL = """import math, os

def model(a, b):
    with open("calls.log", "a+") as log:
        log.seek(0)
        if str(len(log.readlines())) == os.environ.get("DIE_AT"):
            os.kill(os.getpid(), int(os.environ["DIE_OF"]))
        log.write(f"{a!r} {b!r}\\n")
    return {"g": a * b - 4 + 0.2 * math.sin(a)}
"""


PROBLEM = """[design]
d = {start = [5, 5], lower = 1, upper = 9}
[inputs]
a = {distribution = "normal", mean = "d[0]", std = 0.2}
b = {distribution = "lognormal", mean = "d[1]", cov = 0.1}
[model]
python = "m.py:model"
[optimize]
minimize = "sum(d)"
subject_to = ["probability(g < 0) <= 0.001"]
"""


SOLVE = ["solve", "p.toml", "--json"]


def write_files():
    Path("m.py").write_text(MODEL)
    Path("p.toml").write_text(PROBLEM)


def calls():
    lines = Path("calls.log").read_text().splitlines() if Path("calls.log").exists() else []
    Path("calls.log").unlink(missing_ok=True)
    return lines


def solved(capfd, *more):
    assert main([*SOLVE, *more]) == 0
    return json.loads(capfd.readouterr().out)


def in_a_process(*more, **options):
    if sys.platform != "win32":  # a shell starts a background job with Ctrl-C ignored
        options.setdefault("preexec_fn", partial(signal.signal, signal.SIGINT, signal.SIG_DFL))
    return subprocess.run(
        [sys.executable, "-m", "rbdo", *SOLVE, *more], capture_output=True, text=True, **options
    )
