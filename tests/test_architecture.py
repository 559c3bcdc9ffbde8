"""Imports point one way, as docs/architecture.md lays out."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rbdo

ROOT = Path(__file__).parents[1]
ENGINE = [
    *("errors", "arrays", "interrupts", "threads", "texts", "numerals", "sheets", "formulas"),
    *("inputs", "results", "models", "problem", "decomposition", "estimators", "surrogate"),
    *("study", "confirmation", "methods", "loop", "optimization", "analysis"),
]
MAY_IMPORT = {layer: {*ENGINE[: k + 1]} for k, layer in enumerate(ENGINE)} | {
    "components": {*ENGINE, "components"},
    "problems": {"problems", "components"},
    "reports": {"reports", "results", "errors"},
}
HEAVY = {"openmdao": {"components", "problems"}, "matplotlib": {"reports"}, "skfem": {"problems"}}


def sources(layer):
    folder = ROOT / ("rbdo" if layer in ENGINE else "") / layer
    return list(folder.rglob("*.py")) or [folder.with_suffix(".py")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_from_those_below_it(layer):
    for path in sources(layer):
        for top, *inner in imports(path):
            assert layer in HEAVY.get(top, {layer}), path
            if top == "rbdo" and inner:
                assert inner[0] in MAY_IMPORT[layer], path
                assert (layer, inner[0]) != ("problems", "components") or len(inner) == 1, path


def test_every_package_has_a_layer_and_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = ("rbdo", "components", "problems", "reports")
    found = [
        path.parent.relative_to(ROOT).parts
        for top in folders
        for path in (ROOT / top).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(".".join(p if p[0] == "rbdo" else ("rbdo", *p)) for p in found)
    assert {name.split(".")[1] for name in listed if "." in name} <= {*MAY_IMPORT, "cli"}


def test_the_front_door_is_lazy():
    code = (
        "import sys, rbdo.cli.main; print({'numpy', 'openmdao', 'matplotlib'} & set(sys.modules));"
        "rbdo.solve, rbdo.sweep; print({'openmdao', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n" * 2


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(rbdo, name).__doc__ for name in rbdo.__all__)
