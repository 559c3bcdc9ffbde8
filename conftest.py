import os
import sys
from pathlib import Path

# Tests share two cores, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENMDAO_REPORTS", "0")

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

_NOT_ON_WINDOWS = {
    "test_a_tell_that_is_killed_halfway_stores_nothing": "Windows cannot fork",
}


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        if reason := _NOT_ON_WINDOWS.get(item.name):
            item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(autouse=sys.platform == "win32")
def _pages_read_as_utf_8(monkeypatch):
    """As a browser reads them. Other files keep Windows's code page, so that a slip shows."""
    read_text = Path.read_text

    def read(path, encoding=None, *more, **options):
        usual = "utf-8" if path.suffix in (".html", ".svg") else None
        return read_text(path, encoding or usual, *more, **options)

    monkeypatch.setattr(Path, "read_text", read)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_figures(monkeypatch):
    """For tests that write reports only in passing. Drawing takes most of their time."""
    monkeypatch.setattr("rbdo.reports.page.figures", lambda outcome: {})
