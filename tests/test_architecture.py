"""Imports point one way, as docs/architecture.md lays out."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rbdo

ROOT = Path(__file__).parents[1]
ENGINE = [
    *("errors", "arrays", "interrupts", "threads", "texts", "numerals", "sheets", "formulas"),
    *("inputs", "results", "simulators", "store", "execution", "problem", "decomposition"),
    *("estimators", "surrogate", "study", "statistics", "acquisition", "verification", "loop"),
    *("optimization", "strategies", "methods", "postprocess", "workflow"),
]
MAY_IMPORT = {layer: {*ENGINE[: k + 1]} for k, layer in enumerate(ENGINE)} | {
    "components": {*ENGINE, "components"},
    "problems": {"problems", "components"},
    "reports": {"reports", "results", "errors"},
    "api": {*ENGINE, "api", "problems"},
    "cli": {*ENGINE, "cli", "api", "components", "problems", "reports"},
}
OUTSIDE = "components", "problems", "reports"
HEAVY = {"openmdao": {"components", "problems"}, "matplotlib": {"reports"}, "skfem": {"problems"}}


def sources(layer):
    folder = ROOT / ("" if layer in OUTSIDE else "rbdo") / layer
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


def test_no_module_imports_itself_in_a_circle():
    modules = {}
    for path in (path for layer in MAY_IMPORT for path in sources(layer)):
        parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "rbdo"]
        modules[".".join(["rbdo", *parts]).removesuffix(".__init__")] = path.read_text("utf-8")
    # A module may also be named in text, to be loaded later.
    named = {
        name: set(re.findall(r'(?:from |import |")(rbdo[\w.]+)', text))
        for name, text in modules.items()
    }
    # `from package import module` names the package, but needs only the module.
    graph = {
        name: {other for other in others & modules.keys() if not f"{name}.".startswith(f"{other}.")}
        for name, others in named.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_only_the_evaluator_calls_the_model():
    calls = re.compile(r"workers\.run\(|\bJob\(")
    found = {
        layer
        for layer in MAY_IMPORT
        for path in sources(layer)
        if calls.search(path.read_text("utf-8"))
    }
    assert found == {"execution"}


def test_every_package_has_a_layer_and_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = ("rbdo", "components", "problems", "reports")
    found = [
        path.parent.relative_to(ROOT).parts
        for top in folders
        for path in (ROOT / top).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(".".join(p if p[0] == "rbdo" else ("rbdo", *p)) for p in found)
    assert {name.split(".")[1] for name in listed if "." in name} <= {*MAY_IMPORT}


def test_the_front_door_is_lazy():
    code = (
        "import sys, rbdo.cli.main; print({'numpy', 'openmdao', 'matplotlib'} & set(sys.modules));"
        "rbdo.solve, rbdo.sweep; print({'openmdao', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n" * 2


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(rbdo, name).__doc__ for name in rbdo.__all__)
