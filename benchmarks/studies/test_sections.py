"""Whole designs with a limit in every section of a beam, whose best is a linear program's."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import rbdo
from rbdo.components import ReliabilityDriver

PLACES = np.linspace(0, 0.9, 60)
LOADS = {"load": rbdo.LogNormal(mean=1, cov=0.2), "strength": rbdo.LogNormal(mean=1, cov=0.1)}
RATIO = stats.lognorm(np.sqrt(np.log(1.04 * 1.01)), scale=np.sqrt(1.01 / 1.04))
SHARES = np.column_stack([1 - PLACES, PLACES])
BEST = optimize.linprog([1, 0.6], -SHARES, -np.sqrt(RATIO.isf(1e-3) * (1 - PLACES))).fun


def beam(load, strength, height):
    return {"use": load * (1 - PLACES) / (strength * (SHARES @ height) ** 2)}


PROBLEM = rbdo.Problem(
    beam,
    design={"height": rbdo.Design([2.0, 2.0], 0.2, 3)},
    inputs=LOADS,
    minimize="dot([1, 0.6], height)",
    subject_to=["probability(use > 1) <= 0.001"],
)


def true_risks(height):
    return RATIO.sf(1 / beam(1, 1, np.array(height))["use"])


@pytest.mark.long
def test_every_limit_holds_its_truth_and_the_study_resumes_on_workers():
    cut = rbdo.solve(PROBLEM, rbdo.Adaptive(max_runs=25, batch=2), out="o")
    result = rbdo.solve(PROBLEM, rbdo.Adaptive(batch=2), out="o", resume=True, workers=2)
    assert (cut.status == "optimal", result.status) == (False, "optimal")
    assert result.objective == pytest.approx(BEST, rel=0.003)
    risks = true_risks(result.design["height"])
    low, high = np.transpose([row.interval for row in result.constraints])
    assert ((low - 1e-12 <= risks) & (risks <= high + 1e-12)).mean() >= 0.95
    assert (result.runs < 100, risks.max() < 1.05e-3) == (True, True)
    assert len(rbdo.load_result("o").constraints) == len(PLACES)


def test_one_element_that_the_others_do_not_foretell_is_found():
    """Far out, one section alone gets worse. The shared runs must show it in that one's residuals."""

    def flawed(load, strength, height):
        use = beam(load, strength, height)["use"]
        use[30] *= 1 + 0.5 * max(load / strength - 1.6, 0)
        return {"use": use}

    result = rbdo.solve(replace(PROBLEM, model=flawed))
    at_limit = RATIO.isf(1.05e-3)
    assert result.status == "optimal"
    assert 0.97 < flawed(at_limit, 1, np.array(result.design["height"]))["use"].max() <= 1


class Beam(om.ExplicitComponent):
    def setup(self):
        self.add_input("height", [2.0, 2.0])
        self.add_input("load", 1.0)
        self.add_input("strength", 1.0)
        self.add_output("use", shape=len(PLACES))
        self.add_output("mass")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        outputs["use"], outputs["mass"] = beam(**inputs)["use"], inputs["height"] @ [1, 0.6]


@pytest.mark.long
def test_the_driver_takes_them_with_derivatives():
    top = om.Problem()
    top.model.add_subsystem("beam", Beam(), promotes=["*"])
    top.model.add_design_var("height", lower=0.2, upper=3)
    top.model.add_objective("mass")
    top.model.add_constraint("use", upper=1)
    top.driver = ReliabilityDriver(scatter=LOADS, risk=1e-3)
    top.setup(force_alloc_complex=True)
    assert top.run_driver().success
    assert top["mass"][0] == pytest.approx(BEST, rel=0.003)
    assert true_risks(top["height"]).max() < 1.05e-3
