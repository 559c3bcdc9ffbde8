"""Reliability-based and robust design optimization with few runs of your model.

State a `Problem`, or `load` one from a file. Then `solve` it for the best design, or `analyze` it at
one design. For a model in OpenMDAO, see `rbdo.components`.

- Studies: `solve`, `analyze` and `sweep` give a `Result`, an `Analysis` and a `Sweep`.
  `front` gives the trade-off between two objectives. `load_result` reads a saved result.
- Design variables: `Design`.
- Random inputs: `Normal`, `LogNormal`, `Gumbel`, `Weibull`, `Gamma`, `Uniform`, `Exponential`,
  `Beta`, `TruncatedNormal` and `Discrete`; `Fitted` to measurements; the rows of `Samples`; a
  `Field` in space. An `Interval` is known only by its bounds.
- Models: any Python function; a `Command`, with a `Pick` for each response; or a `Manual` one,
  which you run by hand with `ask` and `tell`.
- Methods: `Adaptive`, the default; `PDD`, `RDD`, `HDMR`, `FORM`, `SORM`, `MPPDecomposition` and
  `MonteCarlo`.
- Errors: `ProblemError` for bad input, and `ModelError` for a model that fails.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# Python started in a checkout finds this folder first; the other three are in the installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from rbdo import components as components
    from rbdo import problems as problems
    from rbdo import reports as reports
    from rbdo.api.asking import ask as ask
    from rbdo.api.asking import tell as tell
    from rbdo.api.loading import load as load
    from rbdo.components.front import front as front
    from rbdo.components.solving import solve as solve
    from rbdo.components.sweeping import sweep as sweep
    from rbdo.errors import ModelError as ModelError
    from rbdo.errors import ProblemError as ProblemError
    from rbdo.inputs.discrete import Discrete as Discrete
    from rbdo.inputs.families import Beta as Beta
    from rbdo.inputs.families import Exponential as Exponential
    from rbdo.inputs.families import Gamma as Gamma
    from rbdo.inputs.families import Gumbel as Gumbel
    from rbdo.inputs.families import LogNormal as LogNormal
    from rbdo.inputs.families import Normal as Normal
    from rbdo.inputs.families import TruncatedNormal as TruncatedNormal
    from rbdo.inputs.families import Uniform as Uniform
    from rbdo.inputs.families import Weibull as Weibull
    from rbdo.inputs.field import Field as Field
    from rbdo.inputs.fitted import Fitted as Fitted
    from rbdo.inputs.interval import Interval as Interval
    from rbdo.inputs.samples import Samples as Samples
    from rbdo.methods.adaptive import Adaptive as Adaptive
    from rbdo.methods.hdmr import HDMR as HDMR
    from rbdo.methods.monte_carlo import MonteCarlo as MonteCarlo
    from rbdo.methods.mpp import FORM as FORM
    from rbdo.methods.mpp import SORM as SORM
    from rbdo.methods.mpp import MPPDecomposition as MPPDecomposition
    from rbdo.methods.pdd import PDD as PDD
    from rbdo.methods.rdd import RDD as RDD
    from rbdo.problem.design import Design as Design
    from rbdo.problem.problem import Problem as Problem
    from rbdo.results.outcome import Analysis as Analysis
    from rbdo.results.outcome import Result as Result
    from rbdo.results.outcome import Sweep as Sweep
    from rbdo.results.outcome import load_result as load_result
    from rbdo.results.picture import Picture as Picture
    from rbdo.simulators.command.command import Command as Command
    from rbdo.simulators.command.pick import Pick as Pick
    from rbdo.simulators.manual import Manual as Manual
    from rbdo.workflow.analyzing import analyze as analyze

_HOMES = {
    "api.asking": "ask tell",
    "api.loading": "load",
    "components.front": "front",
    "components.solving": "solve",
    "components.sweeping": "sweep",
    "errors": "ModelError ProblemError",
    "inputs.families": "Beta Exponential Gamma Gumbel LogNormal Normal TruncatedNormal Uniform Weibull",
    "inputs.discrete": "Discrete",
    "inputs.field": "Field",
    "inputs.fitted": "Fitted",
    "inputs.interval": "Interval",
    "inputs.samples": "Samples",
    "methods.adaptive": "Adaptive",
    "methods.hdmr": "HDMR",
    "methods.monte_carlo": "MonteCarlo",
    "methods.mpp": "FORM MPPDecomposition SORM",
    "methods.pdd": "PDD",
    "methods.rdd": "RDD",
    "simulators.command.command": "Command",
    "simulators.manual": "Manual",
    "simulators.command.pick": "Pick",
    "problem.design": "Design",
    "problem.problem": "Problem",
    "results.outcome": "Analysis Result Sweep load_result",
    "results.picture": "Picture",
    "workflow.analyzing": "analyze",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Each name loads when it is first used, so that the command line starts at once."""
    if name in _MODULES:
        return getattr(importlib.import_module(f"rbdo.{_MODULES[name]}"), name)
    if name in ("components", "problems", "reports"):
        return importlib.import_module(f"rbdo.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("rbdo")
    raise AttributeError(f"rbdo has no name {name!r}")
