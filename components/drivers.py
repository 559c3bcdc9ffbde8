"""Solve one step of a search, with a DesignGroup and an OpenMDAO driver."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

from rbdo.arrays import Array


def _slsqp() -> Any:
    import openmdao.api as om

    return om.ScipyOptimizeDriver(
        optimizer="SLSQP", tol=1e-4, maxiter=60, disp=False, singular_jac_behavior="ignore"
    )


def _feasible_directions() -> Any:
    from rbdo.components.feasible_directions import FeasibleDirectionsDriver

    return FeasibleDirectionsDriver(tol=1e-3, maxiter=60)


DRIVERS: dict[str, Callable[[], Any]] = {
    "slsqp": _slsqp,
    "feasible-directions": _feasible_directions,
}
"""Each loads OpenMDAO only when it is made, so that a finished study resumes without it."""


def drive(driver: str, group: Any) -> tuple[Array, bool]:
    """The design where the named driver leaves a DesignGroup, and whether it converged."""
    from rbdo.components.inner import inner_problem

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
