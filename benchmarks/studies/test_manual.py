"""Runs the manual's examples, page by page. test_recipes.py runs those that need other programs."""

import pytest
from manual import PAGES, RECIPES, examples, run_examples

TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES if page != RECIPES}


@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if examples(text)])
def test_examples_run(page):
    names = run_examples(TEXTS[page])
    if "result" in names:
        assert names["result"].status == "optimal"
