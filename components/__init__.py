"""OpenMDAO components, groups and drivers."""

from rbdo.components.design_group import DesignGroup
from rbdo.components.feasible_directions import FeasibleDirectionsDriver
from rbdo.components.model import OpenMDAOModel
from rbdo.components.reliability_driver import ReliabilityDriver
from rbdo.components.statistics import StatisticsComp

__all__ = [
    "DesignGroup",
    "FeasibleDirectionsDriver",
    "OpenMDAOModel",
    "ReliabilityDriver",
    "StatisticsComp",
]
