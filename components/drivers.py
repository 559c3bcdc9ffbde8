"""Solve one step of a search, with a DesignGroup and an OpenMDAO driver."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.feasible_directions import FeasibleDirectionsDriver
from rbdo.components.inner import inner_problem

DRIVERS: dict[str, Callable[[], Any]] = {
    "slsqp": lambda: om.ScipyOptimizeDriver(
        optimizer="SLSQP", tol=1e-4, maxiter=60, disp=False, singular_jac_behavior="ignore"
    ),
    "feasible-directions": lambda: FeasibleDirectionsDriver(tol=1e-3, maxiter=60),
}


def drive(driver: str, group: Any) -> tuple[Array, bool]:
    """The design where the named driver leaves a DesignGroup, and whether it converged."""
    # OpenMDAO makes an output folder in its working directory, and prints when SLSQP gives up.
    with (
        tempfile.TemporaryDirectory(prefix="rbdo-") as folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        top = inner_problem(folder, group, DRIVERS[driver]())
        top.setup()
        converged = top.run_driver().success
        return group.design(), bool(converged)
