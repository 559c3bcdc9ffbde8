"""Run the benchmark's studies by the default method, and set each answer beside its truth.

python benchmarks/suite/run.py tuning --seeds 0 1 [--only NAME ...]
python benchmarks/suite/run.py held_out --seeds 0 1 2
"""

import argparse
import importlib
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import rbdo

TOLERANCE = rbdo.Adaptive().tolerance
BROKEN = 1.02  # times what the tolerance allows, since a sampled truth has an error of its own
# Truths take 2**power samples. A rough one errs by about 1 %, as much as a narrow interval allows.
ROUGH, FINE = 17, 22


@dataclass
class Outcome:
    """`hold` has one entry for each trusted interval: whether the truth lies in it."""

    name: str
    seed: int
    status: str
    runs: int
    rounds: int
    seconds: float
    hold: list[bool] = field(default_factory=list)
    worst: float = 0.0
    """The greatest error of a trusted number, over half its interval."""
    unsafe: bool = False
    objective: float | None = None

    def judge(self, value, error, truth, ends=None):
        low, high = ends or (value - error, value + error)
        self.hold.append(bool(low <= truth <= high))
        self.worst = max(self.worst, abs(truth - value) / (error + 1e-300))


def generators(suite):
    found = importlib.import_module(suite).GENERATORS
    return {generator.__name__.replace("_", "-"): generator for generator in found}


def outcome_of(suite, name, seed, power=ROUGH):
    generator = generators(suite)[name]
    case = generator(np.random.default_rng([zlib.crc32(name.encode()), seed]))
    given = {"method": rbdo.Adaptive(**case.options), "seed": seed, "known": case.known}
    start = time.process_time()
    if case.design:
        result = rbdo.solve(case.problem(), **given)
    else:
        result = rbdo.analyze(case.problem(), list(map(str, case.asks)), **given)
    seconds = time.process_time() - start
    found = Outcome(name, seed, result.status, result.runs, result.rounds, seconds)
    (judge_design if case.design else judge_analysis)(found, case, result, power)
    return found


def judge_analysis(found, case, result, power):
    for statistic in case.asks:
        if (estimate := result[str(statistic)]).trusted:
            pairs = zip(np.ravel(estimate.value), np.ravel(estimate.error), strict=True)
            for element, (value, error) in enumerate(pairs):
                found.judge(value, error, case.truth(statistic, element=element, power=power))


def judge_design(found, case, result, power):
    """Only limits that bind count as intervals, as the wide bounds of the others would flatter."""
    design = {name: float(value) for name, value in result.design.items()}
    found.objective, rows = result.objective, iter(result.constraints)
    if result.status != "optimal":
        return
    if case.loss:
        cost = rbdo.analyze(case.problem(), f"{case.cost} + 0", design)[f"{case.cost} + 0"].value
        found.objective = cost + case.truth(case.loss, design, power=power)
        found.judge(result.objective, result.objective_error, found.objective)
    for statistic, most in case.limits:
        values = case.response(statistic.response, np.zeros((1, case.count)), design)
        own = [next(rows) for _ in range(1 if statistic.kind == "any" else values.shape[1])]
        nearest = sorted(range(len(own)), key=lambda k: -own[k].value)[:8]
        for element in nearest:
            row = own[element]
            counts = row.active and element in nearest[:3]
            truth = case.truth(statistic, design, element, power if counts else ROUGH)
            found.unsafe |= bool(truth > most + abs(most) * ((1 + TOLERANCE) * BROKEN - 1))
            if counts:
                found.judge(row.value, row.error, truth, row.interval)


def outcomes(suite, seeds, names=()):
    names = names or generators(suite)
    jobs = [(suite, name, seed, FINE) for seed in seeds for name in names]
    with ProcessPoolExecutor(2) as pool:
        yield from pool.map(outcome_of, *zip(*jobs, strict=True))


def summary(found):
    hold = [one for outcome in found for one in outcome.hold]
    open_ = sum(outcome.status not in ("trusted", "optimal") for outcome in found)
    return (
        f"{len(found)} studies, {open_} not confirmed, {sum(o.unsafe for o in found)} unsafe; "
        f"{sum(hold)} of {len(hold)} intervals hold the truth ({np.mean(hold):.1%}); "
        f"{sum(o.runs for o in found)} runs, median {np.median([o.runs for o in found]):.0f}; "
        f"{sum(o.seconds for o in found):.0f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["tuning", "held_out"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", default=())
    asked, found = parser.parse_args(), []
    for one in outcomes(asked.suite, asked.seeds, asked.only):
        found.append(one)
        marks = "".join("+-"[not holds] for holds in one.hold) + " UNSAFE" * one.unsafe
        print(
            f"{one.name:26}{one.seed:3} {one.status:12}{one.runs:5} runs{one.seconds:7.1f} s  "
            f"worst {one.worst:5.2f}  {marks}",
            flush=True,
        )
    print(summary(found))


if __name__ == "__main__":
    main()
