"""The inputs of a problem file: named families, SciPy's, and measurements."""

import re
from pathlib import Path
from typing import Any

from scipy import stats

from rbdo.errors import ProblemError, located, suggest
from rbdo.inputs import families
from rbdo.inputs.families import Distribution
from rbdo.inputs.fitted import Fitted
from rbdo.problem.design import as_numbers
from rbdo.problem.file_keys import table, typed
from rbdo.sheets import read_column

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


def input_of(key: str, given: Any, folder: Path) -> Any:
    """The input that a key states. The paths of sheets start from `folder`."""
    if not isinstance(given, dict):
        return given
    return _measured(key, given, folder) if "data" in given else _named(key, given)


def _measured(key: str, given: dict[str, Any], folder: Path) -> Fitted:
    if "distribution" in given:
        raise ProblemError(f'{key}: with data, name the family to fit as in family = "gumbel".')
    table(key, given, ("data", "column", "family", "size"))
    data, column, family = (
        typed(f"{key}.{name}", given[name], str) if name in given else None
        for name in ("data", "column", "family")
    )
    with located(key):
        return Fitted(
            read_column(_sheet(folder, str(data)), column),
            family and _plain_name(family),
            size=given.get("size"),
            source=f"column {column} of {data}" if column else str(data),
        )


def _sheet(folder: Path, name: str) -> Path:
    """A problem file that was written on Windows opens anywhere."""
    return folder / name.replace("\\", "/")


def _plain_name(name: str) -> str:
    plain = re.sub(r"[\W_]|distribution", "", name.casefold())
    return next((family for family, others in _SPELLINGS.items() if plain in others.split()), plain)


def _named(key: str, given: dict[str, Any]) -> Distribution:
    if "distribution" not in given:
        if "column" in given:
            raise ProblemError(f'{key}: name the sheet of this column, as in data = "loads.csv".')
        near = [name for name in given if name.lower().startswith(("dis", "type", "family", "law"))]
        hint = (
            f"Did you mean it by {near[0]!r}?" if near else 'Add it, as in distribution = "normal".'
        )
        raise ProblemError(f"{key}: the key 'distribution' is missing. {hint}")
    parameters = dict(given)
    name = typed(f"{key}.distribution", parameters.pop("distribution"), str)
    with located(key):
        if name.startswith("scipy."):
            return _from_scipy(name.rpartition(".")[2], parameters)
        plain = _plain_name(name)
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


def _from_scipy(name: str, parameters: dict[str, Any]) -> Distribution:
    family = _scipy_family(name)
    if family is None:
        raise ProblemError(
            f"SciPy has no continuous {name!r}. {suggest(name, filter(_scipy_family, vars(stats)))}"
        )
    shapes = re.findall(r"\w+", family.shapes or "")
    table(name, parameters, [*shapes, "loc", "scale", "size"], required=shapes)
    size = parameters.pop("size", None)
    return families.SciPyDistribution(
        family(**{k: as_numbers(k, v) for k, v in parameters.items()}), size
    )
