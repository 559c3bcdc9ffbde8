"""Problem files. Every key is either understood or refused."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from scipy import stats

from rbdo.errors import ProblemError, located, suggest
from rbdo.inputs import families
from rbdo.models.command import Command, existing
from rbdo.models.model import Model
from rbdo.models.pick import Pick
from rbdo.models.python_file import FileModel
from rbdo.problem.design import Design, as_numbers
from rbdo.problem.problem import Problem
from rbdo.problem.toml_text import read_toml

_SECTIONS = (
    "parameters",
    "design",
    "inputs",
    "correlation",
    "responses",
    "model",
    "optimize",
    "analyze",
    "settings",
)
_FAMILIES = {family.__name__.lower(): family for family in families.FAMILIES}
_SPELLINGS = {
    "normal": "gaussian gauss norm",
    "lognormal": "lognorm loggaussian",
    "gumbel": "gumbelmax gumbelr extremevalue extremevaluei typeilargest",
    "weibull": "weibullmin",
    "uniform": "rectangular",
    "exponential": "expon exp",
    "truncatednormal": "truncatedgaussian truncnormal truncnorm",
}
_KINDS = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}


def load_file(path: Path) -> Problem:
    """The problem in a TOML file. An error names the file and the key."""
    with located(str(path)):
        top = _table("", read_toml(path), ("title", *_SECTIONS))
        if not top:
            raise ProblemError("It is empty. `rbdo new NAME` writes a file to start from.")
        sections = {name: _typed(name, top.get(name, {}), dict) for name in _SECTIONS}
        _require_quoted_names(sections)
        optimize = _table("optimize", sections["optimize"], ("minimize", "maximize", "subject_to"))
        analyze = _table("analyze", sections["analyze"], ("statistics",))
        return Problem(
            _model(sections["model"], path.parent) if sections["model"] else None,
            title=_typed("title", top.get("title", path.stem), str),
            design={
                name: _design(f"design.{name}", given) for name, given in sections["design"].items()
            },
            inputs={
                name: _input(f"inputs.{name}", given) for name, given in sections["inputs"].items()
            },
            correlation={
                (one, other): rho
                for one, row in sections["correlation"].items()
                for other, rho in _pairs(one, row).items()
            },
            derivatives=_typed(
                "model.derivatives", sections["model"].get("derivatives", False), bool
            ),
            responses=sections["responses"],
            parameters=sections["parameters"],
            settings={
                n: _typed(f"settings.{n}", given, dict) for n, given in sections["settings"].items()
            },
            **optimize,
            **analyze,
        )


def _require_quoted_names(sections: dict[str, dict[str, Any]]) -> None:
    """TOML reads `bars.load = ...` as a table `bars`, which would be misunderstood."""
    for section in ("parameters", "responses", "design", "inputs", "correlation"):
        for name, given in sections[section].items():
            if not (isinstance(given, dict) and given):
                continue
            holds_tables = all(isinstance(value, dict) for value in given.values())
            if holds_tables or section in ("parameters", "responses"):
                dotted = f"{name}.{next(iter(given))}"
                example = '"a.x"."b.y" = 0.5' if section == "correlation" else f'"{dotted}" = ...'
                raise ProblemError(
                    f"{section}.{dotted}: put a name that has a dot in quotes, as in {example}"
                )


def _typed(key: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise ProblemError(f"{key} must be {_KINDS[kind]}, not {value!r}.")
    return value


def _table(
    key: str, value: Any, known: Iterable[str], required: Iterable[str] = ()
) -> dict[str, Any]:
    names = list(known)
    for name in _typed(key, value, dict):
        if name not in names:
            raise ProblemError(
                f"{key}{'.' * bool(key)}{name}: this key is unknown. {suggest(name, names)}"
            )
    for name in required:
        if name not in value:
            raise ProblemError(f"{key}: the key {name!r} is missing. Add it.")
    return value


def _texts(key: str, value: Any) -> list[str]:
    return [_typed(f"Each item of {key}", item, str) for item in _typed(key, value, list)]


def _design(key: str, given: Any) -> Design:
    table = _table(key, given, ("start", "lower", "upper"), required=("start",))
    with located(key):
        return Design(**table)


def _pairs(name: str, row: Any) -> dict[str, Any]:
    if not isinstance(row, dict):
        raise ProblemError(f"correlation.{name}: name two inputs, as in p.m = 0.5.")
    return row


def _input(key: str, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if "distribution" not in given:
        near = [name for name in given if name.lower().startswith(("dis", "type", "family", "law"))]
        hint = (
            f"Did you mean it by {near[0]!r}?" if near else 'Add it, as in distribution = "normal".'
        )
        raise ProblemError(f"{key}: the key 'distribution' is missing. {hint}")
    parameters = dict(given)
    name = _typed(f"{key}.distribution", parameters.pop("distribution"), str)
    with located(key):
        if name.startswith("scipy."):
            return _from_scipy(name.rpartition(".")[2], parameters)
        plain = re.sub(r"[\W_]|distribution", "", name.casefold())
        plain = next(
            (family for family, others in _SPELLINGS.items() if plain in others.split()), plain
        )
        if plain not in _FAMILIES:
            cure = (
                f'Write "scipy.{name}" for SciPy\'s.'
                if _scipy_family(name)
                else suggest(plain, _FAMILIES)
            )
            raise ProblemError(f"There is no distribution {name!r}. {cure}")
        return _FAMILIES[plain](**parameters)


def _scipy_family(name: str) -> Any:
    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None


def _from_scipy(name: str, parameters: dict[str, Any]) -> families.Distribution:
    family = _scipy_family(name)
    if family is None:
        raise ProblemError(
            f"SciPy has no continuous {name!r}. {suggest(name, filter(_scipy_family, vars(stats)))}"
        )
    shapes = re.findall(r"\w+", family.shapes or "")
    _table(name, parameters, [*shapes, "loc", "scale", "size"], required=shapes)
    size = parameters.pop("size", None)
    return families.SciPyDistribution(
        family(**{k: as_numbers(k, v) for k, v in parameters.items()}), size
    )


def _model(given: dict[str, Any], folder: Path) -> Model:
    python, command = (
        ("python", "vectorized", "files", "derivatives"),
        ("command", "templates", "outputs", "files", "timeout", "arguments", "derivatives"),
    )
    _table("model", given, dict.fromkeys((*python, *command)))
    if ("python" in given) == ("command" in given):
        raise ProblemError("model: give either python or command.")
    for key in given:
        if key not in (python if "python" in given else command):
            raise ProblemError(
                f"model.{key}: this key belongs to the other kind of model. Remove it."
            )
    files = _texts("model.files", given.get("files", []))
    if "python" in given:
        file, _, name = _typed("model.python", given["python"], str).rpartition(":")
        vectorized = _typed("model.vectorized", given.get("vectorized", False), bool)
        with located("model.python"):
            if not file or not name.isidentifier():
                raise ProblemError('Name a file and a function, as in "column.py:column".')
            return FileModel(folder / file, name, vectorized, [existing(folder / f) for f in files])
    templates = _typed("model.templates", given.get("templates", {}), dict)
    outputs = _typed("model.outputs", given.get("outputs", {}), dict)
    options: dict[str, Any] = {
        "templates": {
            n: _typed(f"model.templates.{n}", source, str) for n, source in templates.items()
        },
        "outputs": {name: _pick(f"model.outputs.{name}", pick) for name, pick in outputs.items()},
        "arguments": _texts("model.arguments", given.get("arguments", [])),
    }
    with located("model"):
        return Command(
            given["command"], files=files, timeout=given.get("timeout"), folder=folder, **options
        )


def _pick(key: str, given: Any) -> Pick:
    table = _table(key, given, ("pattern", "file", "every"), required=("pattern",))
    for name, value in table.items():
        _typed(f"{key}.{name}", value, bool if name == "every" else str)
    with located(key):
        return Pick(**table)
