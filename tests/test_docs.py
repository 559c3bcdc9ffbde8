"""Runs the manual's examples, page by page, in order.

A `python` block is run. A block that starts with the comment `# name.ext` is saved as that file.
Lines of an `sh` block that start with `rbdo` are run. A block after `<!-- not run -->` is skipped.
"""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

from rbdo.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = re.compile(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+\.\w+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("method", ["adaptive", "pdd", "rdd", "hdmr", "mpp", "monte_carlo"])
def test_each_methods_docstring_example(method):
    outcome = doctest.testmod(importlib.import_module(f"rbdo.methods.{method}"))
    assert outcome.attempted
    assert not outcome.failed
