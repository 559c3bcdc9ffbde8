"""Sellar's two coupled disciplines, an existing OpenMDAO group, with scatter in its variables."""

import numpy as np
import openmdao.api as om

import rbdo
from rbdo.components import OpenMDAOModel


def make_group() -> om.Group:
    group, z = om.Group(), np.zeros(2)
    group.add_subsystem(
        "one", om.ExecComp("y1 = z[0]**2 + z[1] + x - 0.2 * y2", z=z), promotes=["*"]
    )
    group.add_subsystem("two", om.ExecComp("y2 = abs(y1)**0.5 + z[0] + z[1]", z=z), promotes=["*"])
    group.add_subsystem("cost", om.ExecComp("f = x**2 + z[1] + y1 + exp(-y2)", z=z), promotes=["*"])
    group.nonlinear_solver = om.NonlinearBlockGS(maxiter=200, atol=1e-12, rtol=1e-14)
    return group


def sellar() -> rbdo.Problem:
    return rbdo.Problem(
        OpenMDAOModel(make_group, outputs=["f", "y1", "y2"]),
        title="Sellar problem under uncertainty",
        design={"local": rbdo.Design(1, 0, 10), "shared": rbdo.Design([5, 2], [-10, 0], 10)},
        inputs={"x": rbdo.Normal(mean="local", std=0.1), "z": rbdo.Normal(mean="shared", std=0.1)},
        parameters={"allowed": 0.001},
        minimize="mean(f)",
        subject_to=["probability(y1 < 3.16) <= allowed", "probability(y2 > 24) <= allowed"],
    )
