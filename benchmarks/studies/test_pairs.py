"""Every pair of abilities gives the right answer, or a clear refusal before any run.

One rod carries a sum of loads, and each ability adds to the sum or changes how the rod is solved.
"""

import zlib
from itertools import combinations
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import rbdo

ABILITIES = [
    "noise",
    "skip",
    "coarse",
    "states",
    "intervals",
    "samples",
    "catalogues",
    "fields",
    "derivatives",
    "known",
    "by_hand",
    "workers",
    "resume",
    "global",
    "front",
]
REFUSED = {
    frozenset(pair.split())
    for pair in (
        "noise coarse",
        "noise states",
        "noise intervals",
        "noise derivatives",
        "noise known",
        "coarse states",
        "coarse intervals",
        "coarse derivatives",
        "intervals global",
        "intervals front",
        "states front",
        "fields known",  # unless they list its modes, as a study's own table does
    )
}
# An OpenMDAO problem has neither catalogues nor a model that is run by hand.
UNSTATABLE = {frozenset(("states", other)) for other in ("catalogues", "by_hand")}
RISK, SIZES, POINTS = 0.05, [2, 2.5, 2.8, 3.4, 4, 5], np.arange(4.0)
_Z = np.random.default_rng(0).normal(size=(2, 2000))
ROWS = np.c_[3 * _Z[0], _Z[0] ** 2 + _Z[1]]


def total(load, extra=0.0, pair=0.0, soil=0.0):
    return load + extra + np.sum(pair) + np.mean(soil)


def is_lost(*values):
    return zlib.crc32(np.array(values).tobytes()) % 20 == 0


def model_with(abilities):
    is_flaky, has_slopes = "skip" in abilities, "derivatives" in abilities
    names = ["area", *inputs_with(abilities)]

    def model(load, area, extra=0.0, pair=0.0, soil=0.0, seed=None):
        Path("has_run").touch()
        force = total(load, extra, pair, soil)
        force += 0 if seed is None else 3 * np.random.default_rng(int(seed)).normal()
        if is_flaky and is_lost(force, area):
            raise RuntimeError("no licence")
        slopes = {"load": 1 / area, "area": -force / area**2, "extra": 1 / area}
        slopes |= {"pair": np.ones(2) / area, "soil": np.full(4, 0.25 / area)}
        slopes = {name: slopes[name] for name in names}
        return (
            ({"stress": force / area}, {"stress": slopes})
            if has_slopes
            else {"stress": force / area}
        )

    return model


def inputs_with(abilities):
    more = {
        "intervals": ("extra", rbdo.Interval(0, 5)),
        "samples": ("pair", rbdo.Samples(ROWS)),
        "fields": ("soil", rbdo.Field(rbdo.Normal(mean=0, std=4), points=POINTS, length=8)),
    }
    return {"load": rbdo.Normal(mean=100, std=10)} | dict(more[a] for a in more if a in abilities)


def true_risk(abilities, area):
    of_the_field = 16 * np.exp(-((np.subtract.outer(POINTS, POINTS) / 8) ** 2)).mean()
    variance = 100 + 9 * ("noise" in abilities) + of_the_field * ("fields" in abilities)
    mean = 100 + 5 * ("intervals" in abilities) + ROWS.sum(axis=1) * ("samples" in abilities)
    return stats.norm.sf(40 * area, mean, variance**0.5).mean()


def known_runs(abilities):
    rng, count = np.random.default_rng(1), 15
    runs = {"load": rng.normal(100, 15, count), "area": rng.uniform(2.5, 4.5, count)}
    more = {
        "intervals": ("extra", rng.uniform(0, 5, count)),
        "samples": ("pair", ROWS[:count]),
        "fields": ("soil", np.outer(rng.normal(0, 4, count), np.ones(4))),
    }
    runs |= dict(more[a] for a in more if a in abilities)
    forces = [total(**{n: v[k] for n, v in runs.items() if n != "area"}) for k in range(count)]
    return runs | {"stress": forces / runs["area"]}


def options_with(abilities, most=None):
    options = {"method": rbdo.Adaptive(0.3 if "noise" in abilities else 0.05, most), "seed": 1}
    options["search"] = "global" if "global" in abilities else "local"
    if "known" in abilities:
        options["known"] = known_runs(abilities)
    if "by_hand" not in abilities:
        options |= {"workers": 1 + ("workers" in abilities), "out": "out", "resume": True}
        options["on_failure"] = "skip" if "skip" in abilities else "stop"
    elif "workers" in abilities:
        options["method"] = rbdo.Adaptive(0.05, most, batch=4)
    return options


def by_hand(problem, model, options):
    while isinstance(runs := rbdo.ask(problem, "out", **options), dict):
        stresses = []
        for k in range(len(runs["area"])):
            row = {n: runs[n][k] for n in ("load", "area", "extra", "seed") if n in runs}
            for name in ("pair", "soil"):
                row[name] = [
                    values[k] for n, values in runs.items() if n.startswith(f"{name}[")
                ] or 0
            try:
                stresses.append(model(**row)["stress"])
            except RuntimeError:
                stresses.append(np.nan)
        lost = ["lost" * int(np.isnan(stress)) for stress in stresses]
        rbdo.tell(problem, "out", runs | {"stress": stresses, "failed": lost})
    return runs


def as_a_problem(abilities, most):
    is_by_hand, options = "by_hand" in abilities, options_with(abilities, most)
    model = model_with(abilities - {"derivatives"} if is_by_hand else abilities)
    problem = rbdo.Problem(
        rbdo.Manual(["stress"]) if is_by_hand else model,
        design={
            "area": rbdo.Design(4, choices=SIZES)
            if "catalogues" in abilities
            else rbdo.Design(4, 2, 5)
        },
        inputs=inputs_with(abilities),
        minimize=["area", "mean(stress)"] if "front" in abilities else "area",
        subject_to=[f"probability(stress > 40) <= {RISK}"],
        stochastic="noise" in abilities,
        derivatives="derivatives" in abilities,
        coarse=coarse if "coarse" in abilities else None,
    )
    options |= {"points": 2} if "front" in abilities else {}
    if is_by_hand:
        found = by_hand(problem, model, options)
    else:
        found = (rbdo.front if "front" in abilities else rbdo.solve)(problem, **options)
    if "front" in abilities and found.status == "optimal":
        assert found.points[-1].design["area"] == pytest.approx(5, rel=0.02)
    return found.points[0] if "front" in abilities else found


def coarse(load, area, extra=0.0, pair=0.0, soil=0.0):
    return {"stress": 0.9 * total(load, extra, pair, soil) / area}


class Balance(om.ExplicitComponent):
    """The stress is a design variable, which an equality ties to the loads."""

    def initialize(self):
        self.options.declare("is_flaky", False)

    def setup(self):
        for name, size in {"load": 1, "extra": 1, "pair": 2, "soil": 4}.items():
            self.add_input(name, np.zeros(size))
        self.add_input("area", 4.0)
        self.add_input("stress", 25.0)
        self.add_output("gap")
        self.add_output("mass")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        Path("has_run").touch()
        force = total(*(inputs[name] for name in ("load", "extra", "pair", "soil")))
        if self.options["is_flaky"] and is_lost(*force.real, *inputs["area"].real):
            raise om.AnalysisError("no licence")
        outputs["gap"], outputs["mass"] = inputs["stress"] * inputs["area"] - force, inputs["area"]


def with_states(abilities, most):
    top = om.Problem()
    top.model.add_subsystem("rod", Balance(is_flaky="skip" in abilities), promotes=["*"])
    top.model.add_design_var("area", lower=2, upper=5)
    top.model.add_design_var("stress")
    top.model.add_objective("mass")
    top.model.add_constraint("gap", equals=0)
    top.model.add_constraint("stress", upper=40)
    more = {"coarse": coarse} if "coarse" in abilities else {}
    more |= {"objective": ["mean(mass)", "mean(stress)"]} if "front" in abilities else {}
    options = options_with(abilities, most)
    if "known" in options:
        options["known"]["mass"] = options["known"]["area"]
    top.driver = rbdo.components.ReliabilityDriver(
        scatter=inputs_with(abilities),
        risk=RISK,
        states={"stress": "gap"},
        stochastic="noise" in abilities,
        **options | more,
    )
    top.setup()
    top.run_driver()
    return top.driver.outcome


def cases():
    """All of them take two minutes, so only every third is not marked as long."""
    pairs = (pair for pair in combinations(ABILITIES, 2) if frozenset(pair) not in UNSTATABLE)
    for k, pair in enumerate(pairs):
        is_long = k % 3 and frozenset(pair) not in REFUSED
        yield pytest.param(
            frozenset(pair), id="-".join(pair), marks=[pytest.mark.long] * bool(is_long)
        )


@pytest.mark.filterwarnings("ignore::openmdao.api.DriverWarning")
@pytest.mark.parametrize("abilities", cases())
def test_a_pair(abilities, without_figures):
    solved = with_states if "states" in abilities else as_a_problem
    if abilities in REFUSED:
        with pytest.raises(rbdo.ProblemError):
            solved(abilities, None)
        assert not Path("has_run").exists()
        return
    if "resume" in abilities:
        own = 2 * ("states" in abilities)  # the driver first tests what scatters
        assert solved(abilities, 14).runs <= 14 + own
    result, is_noisy = solved(abilities, None), "noise" in abilities
    best = optimize.brentq(lambda area: true_risk(abilities, area) - RISK, 2, 5)
    best = min(size for size in SIZES if size > best) if "catalogues" in abilities else best
    assert result.status == "optimal", result.message
    assert result.design["area"] == pytest.approx(best, rel=0.03 if is_noisy else 0.005)
    assert true_risk(abilities, result.design["area"]) <= RISK * (1.3 if is_noisy else 1.05)
