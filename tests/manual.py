"""The manual's pages, their blocks of code, and how these are run."""

import re
import shlex
from pathlib import Path

from rbdo.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
BLOCKS = re.compile(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def examples(text):
    """The language and the code of each block, except those after `<!-- not run -->`."""
    return [(kind, code) for skip, kind, code in BLOCKS.findall(text) if not skip]


def run_examples(text):
    """Runs the blocks in order, in the working folder, and returns the names that they define.

    A block that starts with a comment such as `# name.ext` is saved as that file. Any other `python`
    block is run, and so are the lines of an `sh` block that start with `rbdo`.
    """
    names = {"__name__": "__main__"}
    for kind, code in examples(text):
        if file := re.match(r"[#*%]+ (\S+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in re.findall(r"^rbdo (.*)", code, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
    return names
