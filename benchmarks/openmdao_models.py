"""Runs of OpenMDAO models with states: under scatter, beside SLSQP with no scatter.

python benchmarks/openmdao_models.py [SEED ...]
"""

import sys
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

import dymos
import openmdao.api as om
from openmdao.test_suite.components.sellar_feature import SellarIDF

import rbdo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from trajectories import DEFECTS, cart, cart_driver, cart_risks, slide, slide_driver


def sellar_driver(seed):
    scatter, states = {"z[0]": rbdo.Normal(std=0.1)}, {"y?": "equal.y?"}
    return rbdo.components.ReliabilityDriver(scatter=scatter, risk=1e-3, states=states, seed=seed)


MODELS = {
    "Sellar, IDF": (
        lambda driver: om.Problem(SellarIDF(), driver, reports=False).setup(),
        sellar_driver,
    ),
    "Brachistochrone": (
        lambda driver: slide(driver, dymos.GaussLobatto(num_segments=10)),
        lambda seed: slide_driver(DEFECTS, seed=seed),
    ),
    "Cart": (cart, lambda seed: cart_driver(seed=seed)),
}


def main(seeds):
    for name, (make, driver_for) in MODELS.items():
        plain = make(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)).run_driver()
        print(f"{name}: SLSQP takes {plain.model_evals} runs, and {plain.deriv_evals} derivatives")
        for seed in seeds:
            top, start = make(driver_for(seed)), time.process_time()
            solves, outcome = top.run_driver().model_evals, top.driver.outcome
            print(
                f"  seed {seed}: {outcome.status} in {outcome.runs} runs, which are {solves} "
                f"evaluations, {time.process_time() - start:.0f} CPU s",
                "; risks by integration {:.4f}, {:.4f}".format(*cart_risks(top))
                if make is cart
                else "",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main([int(seed) for seed in sys.argv[1:]] or [0, 1, 2])
