"""OpenMDAO components, groups and drivers. Each is loaded when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rbdo.components.design_group import DesignGroup as DesignGroup
    from rbdo.components.feasible_directions import (
        FeasibleDirectionsDriver as FeasibleDirectionsDriver,
    )
    from rbdo.components.model import OpenMDAOModel as OpenMDAOModel
    from rbdo.components.reliability_driver import ReliabilityDriver as ReliabilityDriver
    from rbdo.components.statistics import StatisticsComp as StatisticsComp

_MODULES = {
    "DesignGroup": "design_group",
    "FeasibleDirectionsDriver": "feasible_directions",
    "OpenMDAOModel": "model",
    "ReliabilityDriver": "reliability_driver",
    "StatisticsComp": "statistics",
}
__all__ = sorted(_MODULES)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"rbdo.components has no name {name!r}")
