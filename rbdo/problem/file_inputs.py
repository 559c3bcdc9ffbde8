"""The inputs of a problem file: named families, SciPy's, measurements and fields."""

import math
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, require_integer, suggest
from rbdo.inputs import families
from rbdo.inputs.discrete import Discrete, from_scipy
from rbdo.inputs.families import Distribution
from rbdo.inputs.field import MAX_POINTS, Field
from rbdo.inputs.fitted import Fitted
from rbdo.inputs.interval import Interval
from rbdo.inputs.samples import Samples
from rbdo.problem.design import as_numbers
from rbdo.problem.file_keys import table, texts, typed
from rbdo.sheets import read_measurements
from rbdo.sheets.columns import read_rows

_FAMILIES = {family.__name__.lower(): family for family in families.FAMILIES}
_FIELD_KEYS = ("points", "length", "kernel", "modes")
_SPELLINGS = {
    "discrete": "categorical",
    "normal": "gaussian gauss norm",
    "lognormal": "lognorm loggaussian",
    "gumbel": "gumbelmax gumbelr extremevalue extremevaluei typeilargest",
    "weibull": "weibullmin",
    "uniform": "rectangular",
    "exponential": "expon exp",
    "truncatednormal": "truncatedgaussian truncnormal truncnorm",
}


def input_of(key: str, given: Any, folder: Path) -> Any:
    """The input that a key states. The paths of sheets start from `folder`."""
    if not isinstance(given, dict):
        return given
    if given.keys() & _FIELD_KEYS:
        return _field(key, given, folder)
    if "interval" in given:
        return _interval(key, given)
    if "samples" in given:
        return _samples(key, given, folder)
    return _measured(key, given, folder) if "data" in given else _named(key, given)


def _interval(key: str, given: dict[str, Any]) -> Interval:
    bounds = table(key, given, ("interval",))["interval"]
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise ProblemError(f"{key}: give both bounds, as in interval = [6, 12].")
    with located(key):
        return Interval(*bounds)


def _samples(key: str, given: dict[str, Any], folder: Path) -> Samples:
    table(key, given, ("samples", "worksheet", "columns"), required=("columns",))
    path = folder / _sheet(key, given, "samples")
    columns = texts(f"{key}.columns", given["columns"])
    with located(key):
        return Samples(path, columns)


def _measured(key: str, given: dict[str, Any], folder: Path) -> Fitted:
    if "distribution" in given:
        raise ProblemError(f'{key}: with data, name the family to fit as in family = "gumbel".')
    table(key, given, ("data", "worksheet", "column", "family", "uncertain", "censored", "size"))
    data = _sheet(key, given, "data")
    column, family, censored = (
        typed(f"{key}.{name}", given[name], str) if name in given else None
        for name in ("column", "family", "censored")
    )
    is_uncertain = typed(f"{key}.uncertain", given.get("uncertain", False), bool)
    if censored is not None and column is None:
        raise ProblemError(f'{key}: with censored, name the values too, as in column = "life".')
    with located(key):
        measured = read_measurements(folder / data, column, censored)
        found = Fitted(
            measured.values,
            family and _plain_name(family),
            uncertain=is_uncertain,
            censored=measured.censored,
            size=given.get("size"),
            source=f"column {column} of {data}" if column else data,
        )
    found.measurements, found.sheet = measured, data
    found.doubts = (*measured.doubts, *found.doubts)
    return found


def _sheet(key: str, given: dict[str, Any], name: str) -> str:
    """The path under `name`, with its worksheet. One that was written on Windows opens anywhere."""
    path = typed(f"{key}.{name}", given[name], str).replace("\\", "/")
    if "worksheet" not in given:
        return path
    worksheet = typed(f"{key}.worksheet", given["worksheet"], str)
    if re.search(r"(?i)\.xls[xm]#[^/]*$", path):
        raise ProblemError(f"{key}: {name} names a worksheet already. Remove one of the two.")
    if re.search(r"[/\\]", worksheet):
        raise ProblemError(f"{key}.worksheet: no name of one has a slash. Copy it from its tab.")
    return f"{path}#{worksheet}"


def _plain_name(name: str) -> str:
    plain = re.sub(r"[\W_]|distribution", "", name.casefold())
    return next((family for family, others in _SPELLINGS.items() if plain in others.split()), plain)


def _named(key: str, given: dict[str, Any]) -> Distribution:
    if "distribution" not in given:
        if "column" in given or "worksheet" in given:
            raise ProblemError(f'{key}: name the sheet of this column, as in data = "loads.csv".')
        near = [name for name in given if name.lower().startswith(("dis", "type", "family", "law"))]
        hint = (
            f"Did you mean it by {near[0]!r}?" if near else 'Add it, as in distribution = "normal".'
        )
        raise ProblemError(f"{key}: the key 'distribution' is missing. {hint}")
    parameters: dict[str, Any] = {
        name: _interval(f"{key}.{name}", value) if isinstance(value, dict) else value
        for name, value in given.items()
    }
    name = typed(f"{key}.distribution", parameters.pop("distribution"), str)
    with located(key):
        if name.startswith("scipy."):
            return _from_scipy(name.rpartition(".")[2], parameters)
        plain = _plain_name(name)
        if plain == "discrete":
            keys = "values", "probabilities", "size"
            return Discrete(**table(name, parameters, keys, required=("values",)))
        if plain not in _FAMILIES:
            cure = (
                f'Write "scipy.{name}" for SciPy\'s.'
                if _scipy_family(name)
                else suggest(plain, [*_FAMILIES, "discrete"])
            )
            raise ProblemError(f"There is no distribution {name!r}. {cure}")
        return _FAMILIES[plain](**parameters)


def _scipy_family(name: str) -> Any:
    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None


def _from_scipy(name: str, parameters: dict[str, Any]) -> Distribution:
    family = _scipy_family(name)
    if family is None:
        raise ProblemError(
            f"SciPy has no family {name!r}. {suggest(name, filter(_scipy_family, vars(stats)))}"
        )
    shapes = re.findall(r"\w+", family.shapes or "")
    scale = ["scale"] * isinstance(family, stats.rv_continuous)
    table(name, parameters, [*shapes, "loc", *scale, "size"], required=shapes)
    size = parameters.pop("size", None)
    return from_scipy(family(**{k: as_numbers(k, v) for k, v in parameters.items()}), size)


def _field(key: str, given: dict[str, Any], folder: Path) -> Field:
    own = {name: value for name, value in given.items() if name in _FIELD_KEYS}
    misspelt = [name for name in given if get_close_matches(name, _FIELD_KEYS, cutoff=0.8)]
    table(key, dict.fromkeys(misspelt), _FIELD_KEYS, required=("points", "length"))
    if "size" in given:
        raise ProblemError(f"{key}.size: a field has one value for each point. Remove it.")
    margin = input_of(key, {name: given[name] for name in given if name not in own}, folder)
    doubts: list[str] = []
    if isinstance(own["points"], dict):
        own["points"], doubts = _points(f"{key}.points", own["points"], folder)
    with located(key):
        found = Field(margin, **own)
    found.doubts = (*margin.doubts, *doubts)
    return found


def _points(key: str, given: dict[str, Any], folder: Path) -> tuple[Array, list[str]]:
    """Points from a sheet, with its doubts; or evenly spaced, on a grid if the ends are lists."""
    if "data" in given:
        table(key, given, ("data", "worksheet", "columns"), required=("columns",))
        path = folder / _sheet(key, given, "data")
        columns = texts(f"{key}.columns", given["columns"])
        with located(key):
            return _listed_points(path, columns)
    table(key, given, ("from", "to", "count", "data"), required=("from", "to", "count"))
    with located(key):
        return _grid(given), []


def _listed_points(path: Path, columns: list[str]) -> tuple[Array, list[str]]:
    if not columns:
        raise ProblemError('Name the coordinates, as in columns = ["x", "y"].')
    return read_rows(path, columns, MAX_POINTS)


def _grid(given: dict[str, Any]) -> Array:
    ends = [np.ravel(as_numbers(name, given[name])) for name in ("from", "to")]
    if len(ends[0]) != len(ends[1]) or len(ends[0]) > 3 or not np.isfinite(ends).all():
        raise ProblemError("from and to are two numbers, or two corners such as [0, 0] and [8, 3].")
    counts = given["count"] if isinstance(given["count"], list) else [given["count"]]
    if len(counts) != len(ends[0]):
        raise ProblemError(f"count needs {len(ends[0])} number(s), one for each coordinate.")
    for count in counts:
        require_integer("count", count, 2, MAX_POINTS)
    require_integer("The number of points", math.prod(counts), 2, MAX_POINTS)
    axes = np.meshgrid(*map(np.linspace, *ends, counts), indexing="ij")
    return np.column_stack([axis.ravel() for axis in axes])
