"""Whether a change to the code has changed any run or result of some seeded studies.

    python benchmarks/same_runs.py before.json            # records, if the file is new
    python benchmarks/same_runs.py before.json [NAME ...] # compares, and exits with 1 on a change

The studies use only public names, and cover each method, strategy and way of running. Rounding
differs between processors, so record and compare on one machine.
"""

import argparse
import contextlib
import hashlib
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rbdo

CALLS = []
STUDIES = {}
RISK = "probability(usage > 1) <= 0.001"
INPUTS = {
    "load": rbdo.Gumbel(mean=100, cov=0.15),
    "strength": rbdo.LogNormal(mean=30, cov=0.1),
    "tilt": rbdo.Normal(mean=0, std=1),
}


def study(function):
    STUDIES[function.__name__.replace("_", "-")] = function
    return function


def usage(load, strength, tilt, width, depth):
    return load / (strength * width * depth) * (1 + 0.5 / depth + 0.1 * np.sin(tilt))


def strut(load, strength, tilt, width, depth):
    CALLS.append(np.hstack([load, strength, tilt, width, depth]).tobytes())
    return {"usage": usage(load, strength, tilt, width, depth), "sway": load / width**2 + tilt}


def named(model):
    """A model gets a design variable only if it names it."""
    return lambda load, strength, tilt, width, depth: model(
        load=load, strength=strength, tilt=tilt, width=width, depth=depth
    )


def problem(model=strut, **stated):
    design = {"width": rbdo.Design(3, 1, 6), "depth": rbdo.Design(3, 1, 6)}
    usual = {"design": design, "inputs": INPUTS, "minimize": "2 * width + depth"}
    return rbdo.Problem(model, **(usual | {"subject_to": [RISK]} | stated))


@study
def statistics():
    asked = ["probability(usage > 0.8)", "quantile(usage, 0.99)", "std(usage)", "cvar(sway, 0.95)"]
    return rbdo.analyze(problem(), [*asked, "moment(usage, 3)", "probability(sway > 90)"], seed=1)


@study
def two_limits():
    return rbdo.solve(problem(subject_to=[RISK, "probability(sway > 120) <= 0.01"]), seed=2)


@study
def robust():
    goal = "mean(usage) / initial(mean(usage)) + 20 * std(usage) + 0.1 * (width + depth)"
    return rbdo.solve(problem(minimize=goal, subject_to=["mean(sway) <= 50"]))


@study
def wide_batches():
    return rbdo.solve(problem(), rbdo.Adaptive(batch=16))


@study
def derivatives():
    def model(**x):
        steps = {name: usage(**x | {name: x[name] + 1e-30j}).imag / 1e-30 for name in x}
        return {"usage": strut(**x)["usage"]}, {"usage": steps}

    return rbdo.solve(problem(named(model), derivatives=True))


@study
def fixed_plans():
    asked = ["probability(usage > 0.8)", "std(usage)", "quantile(usage, 0.99)"]
    found = [rbdo.analyze(problem(), asked, method=m) for m in ("pdd", "rdd", "hdmr", "sorm")]
    return [*found, rbdo.solve(problem(), rbdo.PDD(1, 2)), rbdo.solve(problem(), "form")]


@study
def sampling():
    sampled = problem(vectorized=True, subject_to=["probability(usage > 1) <= 0.05"])
    method = rbdo.MonteCarlo(40_000)
    formulas = problem(None, responses={"usage": "load / (strength * width * depth) + tilt / 20"})
    return [rbdo.analyze(sampled, method=method), rbdo.solve(sampled, method), rbdo.solve(formulas)]


@study
def hidden_mode_and_failed_runs():
    def model(**x):
        found = strut(**x)["usage"] + 0.5 * max(x["tilt"] - 2, 0)
        return {"usage": found if x["strength"] > 21.5 else np.nan}

    return rbdo.analyze(
        problem(named(model)), "probability(usage > 0.8)", on_failure="count", seed=3
    )


@study
def rare_loss():
    def model(**x):
        return {"loss": 0.01 * strut(**x)["sway"] + 50 * max(x["tilt"] - 3, 0)}

    return rbdo.analyze(problem(named(model)), "mean(loss)")


@study
def catalogues():
    sizes = rbdo.Design(3, choices=np.arange(1, 6.1, 0.25))
    pure, mixed = {"width": sizes, "depth": sizes}, {"width": sizes, "depth": rbdo.Design(3, 1, 6)}
    return [rbdo.solve(problem(design=design)) for design in (pure, mixed)]


@study
def infeasible_and_stopped():
    narrow = {"width": rbdo.Design(1.5, 1, 2), "depth": rbdo.Design(1.5, 1, 2)}
    return [rbdo.solve(problem(design=narrow)), rbdo.solve(problem(), rbdo.Adaptive(max_runs=26))]


@study
def known_runs():
    rng = np.random.default_rng(5)
    x = rng.uniform([70, 20, -3, 1.2, 2.5], [200, 38, 3, 3.2, 5.5], (60, 5))
    known = dict(zip([*INPUTS, "width", "depth"], x.T, strict=True))
    known["usage"] = 1.02 * usage(**known)
    alone = rbdo.Adaptive(max_runs=0)
    offline = [run(problem(), method=alone, known=known) for run in (rbdo.analyze, rbdo.solve)]
    return [*offline, rbdo.solve(problem(), known=known)]


@study
def by_hand():
    rig = problem(rbdo.Manual(["usage"]))
    while isinstance(asked := rbdo.ask(rig, "out"), dict):
        asked["load"] = np.round(asked["load"])
        asked["usage"] = strut(**{n: asked[n] for n in (*INPUTS, "width", "depth")})["usage"]
        rbdo.tell(rig, "out", asked)
    return asked


@study
def sweep():
    stated = {"parameters": {"risk": 0.01}, "subject_to": ["probability(usage > 1) <= risk"]}
    return rbdo.sweep(problem(**stated), "risk", [0.01, 0.003])


@study
def own_driver():
    import openmdao.api as om

    design = {"width": rbdo.Design(2, 2, 2), "depth": rbdo.Design(4, 1, 6)}
    top = om.Problem(rbdo.components.DesignGroup(problem=problem(design=design)), reports=False)
    top.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    top.setup().run_driver()
    return top.model.confirm()


@study
def resumed():
    rbdo.solve(problem(), rbdo.Adaptive(max_runs=28), out="out")
    return rbdo.solve(problem(), out="out", resume=True)


def digest(parts):
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def numbers(outcome):
    """All of a result but its time and its words."""
    skipped = {"about", "message", "warnings"}
    return json.loads(
        outcome.to_json(), object_hook=lambda part: {k: part[k] for k in part.keys() - skipped}
    )


def record(name):
    CALLS.clear()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = STUDIES[name]()
        outcomes = found if isinstance(found, list) else [found]
        return {
            "runs": [outcome.runs for outcome in outcomes],
            "status": [outcome.status for outcome in outcomes],
            "points": digest(CALLS),
            "numbers": digest(json.dumps(numbers(o), sort_keys=True).encode() for o in outcomes),
            "words": [[outcome.message, *outcome.warnings] for outcome in outcomes],
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(STUDIES))
    args = parser.parse_args()
    before = json.loads(args.file.read_text()) if args.file.exists() else {}
    after, changed = {}, False
    for name in args.names or STUDIES:
        start = time.process_time()
        after[name] = found = record(name)
        changes = [key for key in found if before.get(name, found)[key] != found[key]]
        verdict = f"CHANGED: {', '.join(changes)}" if changes else "same" * (name in before)
        seconds, changed = time.process_time() - start, changed or bool(changes)
        print(f"{name:28}{seconds:5.1f} s  {found['runs']} {found['status']} {verdict}", flush=True)
    if not before:
        args.file.write_text(json.dumps(after, indent=1))
    return int(changed)


if __name__ == "__main__":
    sys.exit(main())
