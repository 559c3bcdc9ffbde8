"""Runs the manual's examples, page by page, in order.

A `python` block is run. A block that starts with the comment `# name.ext` is saved as that file.
Lines of an `sh` block that start with `rbdo` are run. A block after `<!-- not run -->` is skipped.
"""

import re
import shlex
from pathlib import Path

import pytest
from manual import BLOCKS, PAGES

from rbdo.cli.main import main


def examples(page):
    return [
        (kind, code)
        for skip, kind, code in BLOCKS.findall(page.read_text(encoding="utf-8"))
        if not skip
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page):
    names = {"__name__": "__main__"}
    for kind, code in examples(page):
        if file := re.match(r"[#*]+ (\S+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in re.findall(r"^rbdo (.*)", code, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
    if "result" in names:
        assert names["result"].status == "optimal"
