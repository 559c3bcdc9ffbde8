"""Runs each recipe as docs/recipes.md prints it, and checks its answer without rbdo."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import sobol_normals
from manual import RECIPES, run_examples
from scipy.optimize import brentq
from scipy.stats import norm

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")

SECTIONS = dict(
    section.split("\n", 1) for section in RECIPES.read_text(encoding="utf-8").split("\n## ")[1:]
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def follow(heading, out):
    """The recipe's result, and its text on one line."""
    run_examples(SECTIONS[heading])
    result = rbdo.load_result(out)
    assert result.status == "optimal"
    return result, " ".join(SECTIONS[heading].split())


def log_moments(mean, cov):
    variance = np.log1p(cov**2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def lognormal(mean, cov, u):
    centre, spread = log_moments(mean, cov)
    return np.exp(centre + spread * u)


@needs("ngspice")
def test_ngspice():
    result, text = follow("A circuit in ngspice", "filter_out")

    # Both limits bound RC, whose logarithm is normal. So the best design centres that between them.
    low, high = np.log(np.sqrt(10 ** np.array([1.2, 0.1]) - 1) / (2 * np.pi * np.array([1e4, 1e3])))
    (r, r_spread), (c, c_spread) = log_moments(1, 0.02), log_moments(10e-9, 0.05)

    def rejects(resistor):
        law = norm(np.log(resistor) + r + c, np.hypot(r_spread, c_spread))
        return law.cdf(low) + law.sf(high)

    best, found = np.exp((low + high) / 2 - r - c), result.design["resistor"]
    assert rejects(found) <= 1.05 * rejects(best)
    assert 1 - result.objective == pytest.approx(rejects(found), rel=0.05)
    assert f"about {best / 1e3:.2f} kΩ, with a yield of {100 - 100 * rejects(best):.1f} %" in text


@needs("octave-cli")
def test_octave():
    result, text = follow("A script in Octave or MATLAB", "mount_out")
    u = sobol_normals(2, power=14).T
    centre, spread = log_moments(200, 0.15)

    def risk(stiffness):
        net = stiffness * (1 + 0.04 * u[0]) - 20 * (1 + 0.05 * u[1]) * 50**2
        return norm.sf(np.log(0.002 * np.hypot(net, 200 * 50)), centre, spread).mean()

    assert 0.9e-3 < risk(result.design["stiffness"]) < 1.05e-3
    assert f"about {brentq(lambda k: risk(k) - 1e-3, 1e5, 5e5) / 1e3:.0f} kN/m" in text


HEATSINK_XML = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="heatsink" guid="heatsink">
  <CoSimulation modelIdentifier="heatsink" canHandleVariableCommunicationStepSize="true"/>
  <ModelVariables>
    {parameters}
    <ScalarVariable name="rise" valueReference="3" causality="output" initial="exact">
      <Real start="0"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure><Outputs><Unknown index="4"/></Outputs></ModelStructure>
</fmiModelDescription>
"""
PARAMETER_XML = """
    <ScalarVariable name="{1}" valueReference="{0}" causality="parameter" variability="fixed">
      <Real start="1"/>
    </ScalarVariable>"""
HEATSINK_C = """
#include <stdlib.h>
enum { POWER, CONDUCTANCE, CAPACITY, RISE, COUNT };
static double rate(double *v, double rise) {
    return (v[POWER] - v[CONDUCTANCE] * rise) / v[CAPACITY];
}
void *fmi2Instantiate() { return calloc(COUNT, sizeof(double)); }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2SetReal(double *v, unsigned *which, size_t n, double *values) {
    while (n--) v[which[n]] = values[n];
    return 0;
}
int fmi2GetReal(double *v, unsigned *which, size_t n, double *values) {
    while (n--) values[n] = v[which[n]];
    return 0;
}
int fmi2DoStep(double *v, double time, double step, int final) {
    v[RISE] += step * rate(v, v[RISE] + step / 2 * rate(v, v[RISE]));
    return 0;
}
"""
# FMPy looks up every function of the standard. These have nothing to do here.
IDLE_FUNCTIONS = """GetTypesPlatform GetVersion SetDebugLogging SetupExperiment EnterInitializationMode
ExitInitializationMode Terminate Reset GetInteger GetBoolean GetString SetInteger SetBoolean SetString
GetFMUstate SetFMUstate FreeFMUstate SerializedFMUstateSize SerializeFMUstate DeSerializeFMUstate
GetDirectionalDerivative SetRealInputDerivatives GetRealOutputDerivatives CancelStep GetStatus
GetRealStatus GetIntegerStatus GetBooleanStatus GetStringStatus"""


def build_heatsink(fmpy):
    """An FMU for co-simulation, to FMI 2.0, of one thermal mass."""
    idle = "".join(f"int fmi2{name}() {{ return 0; }}\n" for name in IDLE_FUNCTIONS.split())
    Path("heatsink.c").write_text(HEATSINK_C + idle)
    library = f"heatsink{fmpy.sharedLibraryExtension}"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, "heatsink.c"], check=True)
    names = enumerate(["power", "conductance", "capacity"])
    parameters = "".join(PARAMETER_XML.format(*name) for name in names)
    with zipfile.ZipFile("heatsink.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", HEATSINK_XML.format(parameters=parameters))
        fmu.write(library, f"binaries/{fmpy.platform}/{library}")


@needs("cc")
def test_fmu():
    build_heatsink(pytest.importorskip("fmpy"))
    result, text = follow("An FMU through FMPy", "heatsink_out")
    u = sobol_normals(2, power=14).T

    def risk(size):
        conductance, capacity = lognormal(size, 0.08, u[0]), 300 * (1 + 0.05 * u[1])
        return norm.sf(60 * conductance / -np.expm1(-600 * conductance / capacity), 40, 4).mean()

    assert 0.9e-3 < risk(result.design["size"]) < 1.05e-3
    assert f"about {brentq(lambda size: risk(size) - 1e-3, 0.2, 3):.2f} W/K" in text


def test_tolerance_allocation():
    result, text = follow("Tolerance allocation", "stack_out")

    def risk(tolerances):
        return 2 * norm.sf(0.2 / (np.linalg.norm(tolerances) / 3))

    # By Lagrange's condition, each tolerance goes with the cube root of its price.
    shares = np.cbrt([0.8, 0.3, 0.1])
    best = shares / np.linalg.norm(shares) * 3 * 0.2 / norm.isf(0.0005)
    found = [result.design[f"t_{part}"] for part in ("housing", "bearing", "spacer")]
    assert found == pytest.approx(best, rel=0.02)
    assert risk(found) < 1.05e-3
    assert "about ± {:.3f}, {:.3f} and {:.3f} mm".format(*best) in text

    rounded = risk([float(value) for value in re.findall(r"--at \w+=(\S+)", text)])
    estimate = rbdo.load_result("rounded")["probability(gap < 0.1 or gap > 0.5)"]
    assert estimate.value == pytest.approx(rounded, rel=0.05)
    assert f"reject {rounded:.5f}" in text
