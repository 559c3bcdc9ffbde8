"""Problem files. Every key is either understood or refused."""

from pathlib import Path
from typing import Any

from rbdo.errors import ProblemError, located
from rbdo.problem.design import Design
from rbdo.problem.file_inputs import input_of
from rbdo.problem.file_keys import table, texts, typed
from rbdo.problem.problem import Problem
from rbdo.problem.toml_text import read_toml
from rbdo.simulators.command.command import Command, existing
from rbdo.simulators.command.pick import Pick
from rbdo.simulators.manual import Manual
from rbdo.simulators.model import Model
from rbdo.simulators.python_file import FileModel

_SECTIONS = (
    "parameters",
    "design",
    "inputs",
    "correlation",
    "rank_correlation",
    "responses",
    "model",
    "optimize",
    "analyze",
    "settings",
    "units",
)
_PYTHON = "python", "vectorized", "files", "derivatives"
_COMMAND = "command", "templates", "outputs", "files", "timeout", "arguments", "derivatives"
_TRAITS = "stochastic", "coarse", "coarse_cost"


def load_file(path: Path) -> Problem:
    """The problem in a TOML file. An error names the file and the key."""
    with located(str(path)):
        top = table("", read_toml(path), ("title", *_SECTIONS))
        if not top:
            raise ProblemError("It is empty. `rbdo new NAME` writes a file to start from.")
        sections = {name: typed(name, top.get(name, {}), dict) for name in _SECTIONS}
        _require_quoted_names(sections)
        optimize = table("optimize", sections["optimize"], ("minimize", "maximize", "subject_to"))
        analyze = table("analyze", sections["analyze"], ("statistics",))
        model = dict(sections["model"])
        traits = _traits(model, path.parent)
        return Problem(
            _model(model, path.parent) if sections["model"] else None,
            title=typed("title", top.get("title", path.stem), str),
            design={
                name: _design(f"design.{name}", given) for name, given in sections["design"].items()
            },
            inputs={
                name: input_of(f"inputs.{name}", given, path.parent)
                for name, given in sections["inputs"].items()
            },
            correlation=_pairs("correlation", sections["correlation"]),
            rank_correlation=_pairs("rank_correlation", sections["rank_correlation"]),
            derivatives=typed(
                "model.derivatives", sections["model"].get("derivatives", False), bool
            ),
            responses=sections["responses"],
            parameters=sections["parameters"],
            settings={
                n: typed(f"settings.{n}", given, dict) for n, given in sections["settings"].items()
            },
            units=sections["units"],
            **traits,
            **optimize,
            **analyze,
        )


def _require_quoted_names(sections: dict[str, dict[str, Any]]) -> None:
    """TOML reads `bars.load = ...` as a table `bars`, which would be misunderstood."""
    for section in (
        "parameters",
        "responses",
        "design",
        "inputs",
        "correlation",
        "rank_correlation",
        "units",
    ):
        for name, given in sections[section].items():
            if not (isinstance(given, dict) and given):
                continue
            holds_tables = all(isinstance(value, dict) for value in given.values())
            if holds_tables or section in ("parameters", "responses", "units"):
                dotted = f"{name}.{next(iter(given))}"
                example = '"a.x"."b.y" = 0.5' if "correlation" in section else f'"{dotted}" = ...'
                raise ProblemError(
                    f"{section}.{dotted}: put a name that has a dot in quotes, as in {example}"
                )


def _design(key: str, given: Any) -> Design:
    keys = table(key, given, ("start", "lower", "upper", "integer", "choices"), required=("start",))
    with located(key):
        return Design(**keys)


def _pairs(section: str, rows: dict[str, Any]) -> dict[tuple[str, str], Any]:
    for name, row in rows.items():
        if not isinstance(row, dict):
            raise ProblemError(f"{section}.{name}: name two inputs, as in p.m = 0.5.")
    return {(one, other): rho for one, row in rows.items() for other, rho in row.items()}


def _traits(model: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Take the keys that any kind of model may have out of its table."""
    found = {key: model.pop(key) for key in _TRAITS if key in model}
    typed("model.stochastic", found.get("stochastic", False), bool)
    if "coarse" in found:
        with located("model.coarse"):
            own = table("model.coarse", found["coarse"], {*_PYTHON, *_COMMAND} - {"derivatives"})
            found["coarse"] = _model(own, folder)
    elif "coarse_cost" in found:
        raise ProblemError("model.coarse_cost: there is no [model.coarse]. Add it, or remove this.")
    return found


def _model(given: dict[str, Any], folder: Path) -> Model:
    table("model", given, dict.fromkeys((*_PYTHON, *_COMMAND, *_TRAITS, "manual")))
    if "manual" in given:
        return _manual(given)
    if ("python" in given) == ("command" in given):
        raise ProblemError("model: give either python or command, or manual for runs by hand.")
    for key in given:
        if key not in (_PYTHON if "python" in given else _COMMAND):
            raise ProblemError(
                f"model.{key}: this key belongs to the other kind of model. Remove it."
            )
    files = texts("model.files", given.get("files", []))
    if "python" in given:
        file, _, name = typed("model.python", given["python"], str).rpartition(":")
        vectorized = typed("model.vectorized", given.get("vectorized", False), bool)
        with located("model.python"):
            if not file or not name.isidentifier():
                raise ProblemError('Name a file and a function, as in "column.py:column".')
            return FileModel(folder / file, name, vectorized, [existing(folder / f) for f in files])
    templates = typed("model.templates", given.get("templates", {}), dict)
    outputs = typed("model.outputs", given.get("outputs", {}), dict)
    options: dict[str, Any] = {
        "templates": {
            n: typed(f"model.templates.{n}", source, str) for n, source in templates.items()
        },
        "outputs": {name: _pick(f"model.outputs.{name}", pick) for name, pick in outputs.items()},
        "arguments": texts("model.arguments", given.get("arguments", [])),
    }
    with located("model"):
        return Command(
            given["command"], files=files, timeout=given.get("timeout"), folder=folder, **options
        )


def _manual(given: dict[str, Any]) -> Manual:
    for key in (key for key in given if key not in ("manual", "arguments")):
        raise ProblemError(f"model.{key}: a model that is run by hand has no such key. Remove it.")
    arguments = texts("model.arguments", given.get("arguments", []))
    with located("model.manual"):
        return Manual(given["manual"], arguments=arguments)


def _pick(key: str, given: Any) -> Pick:
    keys = table(key, given, ("pattern", "file", "every"), required=("pattern",))
    for name, value in keys.items():
        typed(f"{key}.{name}", value, bool if name == "every" else str)
    with located(key):
        return Pick(**keys)
