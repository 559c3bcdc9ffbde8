"""What BLAS threads do to the loop's small fits: alone, and beside workers that keep each core busy."""

import os
import subprocess
import sys
from contextlib import ExitStack, nullcontext

from compare import alone, heading, row
from speed import timed

import rbdo
from rbdo.workflow import session


def seconds(name, is_limited):
    if not is_limited:
        session.one_thread = nullcontext
    problem, solve = rbdo.load(name), rbdo.solve
    return timed(lambda: solve(problem))


def beside(workers, *arguments):
    with ExitStack() as stack:
        for _ in range(workers):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        return alone(seconds, *arguments)[0]


if __name__ == "__main__":
    heading("Solve", "Busy workers", "A thread for each core, s", "One thread, s", "Ratio")
    for name in ("ten-bar-truss", "footing"):
        for workers in (0, os.cpu_count()):
            free, one = (beside(workers, name, is_limited) for is_limited in (False, True))
            row(name, str(workers), f"{free:.1f}", f"{one:.1f}", f"{free / one:.1f}")
