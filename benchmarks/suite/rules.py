"""Switch off each heuristic rule in turn, and print what that does to the studies that it bears on.

python benchmarks/suite/rules.py [RULE ...] [--times 2]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from rbdo.acquisition import exploration, initial_design, sample_size, sensitivity_runs
from rbdo.acquisition import rule as acquisition_rule
from rbdo.acquisition import verification_samples as samples
from rbdo.methods import adaptive, adaptive_surrogate
from rbdo.optimization.local_model import SamplingSettings
from rbdo.statistics import event, moments, probability, quantile
from rbdo.statistics.settings import MissedModeSettings, PoolingSettings
from rbdo.strategies import convergence, discrete_search
from rbdo.strategies.search_state import SearchSettings
from rbdo.study import fitted_runs
from rbdo.surrogate import additive, fit, kriging, piecewise, run_surrogate
from rbdo.surrogate.settings import FitSettings
from rbdo.verification.fresh_runs import FreshRuns
from rbdo.workflow import optimizing
from run import outcome_of

HIDDEN = ["hidden-mode", "slanted-mode", "narrow-mode", "rare-loss"]
BROKEN = ["step", "two-regimes", "three-modes", "dry-until-overtopped"]
SMOOTH = [
    "bent-plane",
    "resonance",
    "sum-of-parabolas",
    "amplified-sag",
    "rounded-output",
    "wavy-moments",
]
ANALYSES = [*SMOOTH, *BROKEN, *HIDDEN, "series-of-members", "tail-of-a-resultant"]
ROUGH = ["yielding-springs", "passband-ripple", "runaway"]
ODD = ["walls-of-a-box", "saturating-far-out", "stale-in-the-tail"]
LIMITED = [
    "tube",
    "curved-valley",
    "unsafe-start",
    "weakest-of-two",
    "tolerances",
    "snaps",
    "limited-quantile",
]
AVERAGED = ["least-scatter", "shortage", "running-cost-and-heat"]
HARD = ["worst-of-twelve", "along-a-cliff", "snaps"]
DESIGNS = list(dict.fromkeys([*LIMITED, *AVERAGED, *HARD]))
DIRECT = ["unsafe-start", "shortage", "running-cost-and-heat"]
CATALOGUES = ["stock-sections", "price-list", "tuned-from-stock"]
SLOPES = ["resonance-with-slopes", "loaded-chain", "hidden-among-many"]
WIDE = ["valley-on-forty-workers", "tube-on-forty-workers"]
FAR_OFF = 3  # times half an interval


@dataclass(frozen=True)
class Rule:
    """It is measured on some `studies`, on so many `seeds`, and is `off` while its patches hold."""

    studies: list[str]
    seeds: int
    off: tuple


RULES = {}


def rule(name, studies, seeds, *off):
    RULES[name] = Rule(studies, seeds, off)


def setting(part, **values):
    """Every such part that is made gets these values."""
    made = part.__init__

    def init(self, *given, **named):
        made(self, *given, **named)
        vars(self).update(values)

    return patch.object(part, "__init__", init)


def giving(owner, name, value):
    return patch.object(owner, name, lambda *given: value)


def no_runs(part):
    return patch.object(part, "propose", lambda self, request, batch: batch)


def even_spread(self, responses, t, basis):
    share = self._process.unexplained(self.kernel.correlations(self._squares(t)), basis)
    return np.sqrt((share[:, None] + self.kernel.nugget) * self.variances[responses])


def no_probes(self, prediction, probes):
    return np.empty((0, prediction.inputs.count))


def none_of_them(self, points, settings):
    return np.zeros(len(points), dtype=bool)


# The first runs
rule("rare values first", ["rare-state"], 20, patch.object(initial_design, "FEW_VALUES", 0))
rule(
    "across catalogues", CATALOGUES, 4, setting(initial_design.StarDesign, across_catalogues=(0, 0))
)
# The surrogate
rule("exact sums", ["eighty-parabolas"], 6, setting(FitSettings, tries_exact_sums=False))
rule("sum times power law", ["bridge-members"], 2, setting(FitSettings, most_multiplied=0))
rule("doubt of poles", ROUGH, 10, setting(FitSettings, doubts_poles=False))
rule("local variance", ROUGH, 10, patch.object(kriging.Kriging, "_spread", even_spread))
rule("trimmed score", ROUGH, 10, setting(FitSettings, wild=0.0))
rule("late runs count more", ROUGH, 10, setting(FitSettings, latest=1.0))
rule("ceiling on logarithms", ROUGH, 10, patch.dict(fit._HEADROOM, {False: 1e30}))
rule(
    "split at plateaus",
    ["dry-until-overtopped", "rare-loss"],
    6,
    giving(piecewise, "_above_a_plateau", None),
)
rule(
    "censored fit",
    ["dry-until-overtopped", "rare-loss", "shortage"],
    6,
    setting(FitSettings, censors=False),
)
rule("split at gaps", ["step-among-many"], 4, setting(FitSettings, splits_at_gaps=False))
rule("split by two planes", BROKEN, 6, setting(FitSettings, most_switched=0))
rule("ramp at a jump", ["step", "two-regimes", "snaps"], 6, patch.object(piecewise, "_RAMP", 1e-6))
rule("shared kernel", ["sixty-sections"], 2, setting(FitSettings, own_fits=(999, 999)))
rule("kept forms", DESIGNS, 1, setting(FitSettings, keeps_until=1.0))
rule(
    "near duplicates",
    ["long-chain"],
    6,
    patch.object(adaptive_surrogate, "_without_near_duplicates", lambda study, runs: runs),
)
rule("factor on each gradient", ["long-chain"], 6, patch.object(additive, "_SWEEPS", 0))
rule("table of prices", ["price-list"], 8, giving(run_surrogate.RunSurrogate, "_table", None))
rule(
    "retest of known rows",
    ["partly-stale-table"],
    20,
    giving(fitted_runs.AdaptiveApproximation, "review_known_runs", None),
)
# Intervals
rule("bias of slopes", ODD, 20, setting(PoolingSettings, bias=0.0))
rule("drift with the design", DESIGNS, 3, setting(PoolingSettings, drift=0.0))
rule("last refit", ODD, 20, setting(PoolingSettings, covers_last_refit=False))
rule(
    "passed runs",
    ["tube", "tube-with-slopes", "curved-valley"],
    4,
    setting(PoolingSettings, counts_passed_runs=False),
)
rule("floor on intervals", ANALYSES, 4, setting(FreshRuns, least_error=0.0))
rule(
    "bound on idle limits",
    ["six-members"],
    2,
    patch.object(probability.Probability, "can_be_bounded", False),
)
rule(
    "quantile on a plateau", ["capped-quantile"], 4, patch.object(quantile, "_ON_A_PLATEAU", np.inf)
)
# Missed modes
rule("half-space probes", HIDDEN, 20, patch.object(exploration.HalfSpaceProbes, "due", no_probes))
rule("corner probes", SLOPES[1:], 8, setting(exploration.HalfSpaceProbes, all_at_once=False))
rule("U function", HIDDEN[:3], 20, no_runs(exploration.UFunctionProbes))
rule(
    "test of a probe",
    HIDDEN,
    20,
    *(
        patch.object(kind, "shows_missed_mode", none_of_them)
        for kind in (event.EventStatistic, moments.Mean)
    ),
)
rule("near miss", ["walls-of-a-box"], 80, setting(MissedModeSettings, near_miss=None))
rule("way back", HIDDEN, 20, no_runs(exploration.MissedModeFollowUp))
# Rounds
rule(
    "capped rounds",
    ANALYSES,
    4,
    setting(sample_size.GrowingRounds, growth=9.0, growth_while_far_off=9.0),
)
rule(
    "wide batches",
    WIDE,
    8,
    *(
        patch.object(module, "NARROW", np.inf)
        for module in (acquisition_rule, exploration, samples, adaptive)
    ),
)
rule("giving up", ["drowned-in-noise"], 4, patch.object(sample_size, "_FAIR_TRIAL", np.inf))
rule("sensitivity runs", DIRECT, 6, no_runs(sensitivity_runs.SensitivityRuns))
# The search
rule("rough samples", DESIGNS, 1, setting(SamplingSettings, is_rough=False))
rule("second box", DESIGNS, 2, setting(SearchSettings, promising=-np.inf))
rule(
    "region outgrows noise", ["oil-cooler"], 6, setting(SearchSettings, region_outgrows_noise=False)
)
rule("price of a run", HARD, 6, setting(SearchSettings, run_price=0.0))
rule(
    "limits steer",
    ["oil-cooler"],
    6,
    setting(SearchSettings, minor_error=0.0),
)
rule("gain lost in noise", DESIGNS, 3, patch.object(convergence, "_OF_THE_NOISE", np.inf))
rule("projection", DESIGNS, 2, setting(SearchSettings, projects_short_steps=False))
rule("another start", ["behind-a-hill"], 8, giving(optimizing, "_can_explore", False))
rule("contenders", CATALOGUES, 4, giving(discrete_search._Comparison, "_contender", None))


def outcome_without(name, study, seed):
    with ExitStack() as stack:
        for one in RULES[name].off if name else ():
            stack.enter_context(one)
        return outcome_of("tuning", study, seed)


def row(name, on, off):
    """Changes are the means over pairs, with their standard errors. Counts are with and without."""

    def change(field, form):
        pairs = [(getattr(a, field), getattr(b, field)) for a, b in zip(on, off, strict=True)]
        logs = np.array([np.log(b / a) for a, b in pairs if a and b])
        if not logs.any():
            return ""
        return (
            f"{100 * np.expm1(logs.mean()):+{form}} ± {100 * logs.std() / len(logs) ** 0.5:{form}}"
        )

    def counts(count):
        before, after = sum(map(count, on)), sum(map(count, off))
        return f"{before} → {after}" if before or after else ""

    cells = (
        name,
        len(on),
        change("runs", ".0f"),
        change("rounds", ".0f"),
        change("seconds", ".0f"),
        change("objective", ".2f"),
        counts(lambda one: one.hold.count(False)),
        counts(lambda one: one.worst > FAR_OFF or one.unsafe),
        counts(lambda one: one.status not in ("trusted", "optimal")),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main(usual=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE")
    parser.add_argument("--times", type=int, default=1, help="so many times the seeds")
    asked, usual = parser.parse_args(), {} if usual is None else usual
    print("| Rule | Studies | Runs | Rounds | Time | Objective | Misses | Far off | Unconfirmed |")
    with ProcessPoolExecutor(2) as pool:
        for name in asked.rules or RULES:
            own = RULES[name]
            jobs = [
                (study, seed) for study in own.studies for seed in range(asked.times * own.seeds)
            ]
            new = {
                job: pool.submit(outcome_without, None, *job) for job in jobs if job not in usual
            }
            off = [pool.submit(outcome_without, name, *job) for job in jobs]
            usual.update({job: future.result() for job, future in new.items()})
            print(row(name, [usual[job] for job in jobs], [f.result() for f in off]), flush=True)


if __name__ == "__main__":
    main()
