"""Solve a subregion's program with an OpenMDAO driver."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.feasible_directions import FeasibleDirectionsDriver
from rbdo.optimization.program import Program

DRIVERS: dict[str, Callable[[], Any]] = {
    "slsqp": lambda: om.ScipyOptimizeDriver(
        optimizer="SLSQP", tol=1e-5, maxiter=60, disp=False, singular_jac_behavior="ignore"
    ),
    "feasible-directions": lambda: FeasibleDirectionsDriver(tol=1e-3, maxiter=60),
}


class ProgramComp(om.ExplicitComponent):
    """The program's variables `x` in; its objective and constraints out, as `values`."""

    def initialize(self) -> None:
        self.options.declare("program", types=Program, recordable=False)

    def setup(self) -> None:
        program = self.options["program"]
        self.add_input("x", val=program.start)
        self.add_output("values", shape=1 + len(program.equalities))
        self.declare_partials("values", "x")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["values"] = self.options["program"].values(np.array(inputs["x"]))

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["values", "x"] = self.options["program"].jacobian(np.array(inputs["x"]))


def drive(driver: str, program: Program) -> tuple[Array, bool]:
    """The point where the named driver ends, and whether it converged."""
    # OpenMDAO makes an output folder in its working directory, and prints when SLSQP gives up.
    with (
        tempfile.TemporaryDirectory(prefix="rbdo-") as folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        top = om.Problem(driver=DRIVERS[driver](), reports=False, work_dir=folder)
        model = top.model
        model.add_subsystem("program", ProgramComp(program=program), promotes=["*"])
        model.add_design_var("x", lower=program.lower, upper=program.upper)
        model.add_objective("values", index=0)
        for alias, rows in (("equals", program.equalities), ("upper", ~program.equalities)):
            if rows.any():
                model.add_constraint(
                    "values", indices=1 + np.flatnonzero(rows), alias=alias, **{alias: 0.0}
                )
        top.setup()
        converged = top.run_driver().success
        return np.array(top.get_val("x")), bool(converged)
