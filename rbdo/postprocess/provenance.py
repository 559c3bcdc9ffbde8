"""The record of what was asked, and of how it was answered."""

import contextlib
import platform
import time
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from rbdo.execution.dataset import Status
from rbdo.formulas.terms import Term
from rbdo.methods.method import Method
from rbdo.postprocess.units import shown_units
from rbdo.problem.design import DesignVector
from rbdo.problem.problem import Problem
from rbdo.problem.wording import in_words
from rbdo.results.parts import Provenance, Variable
from rbdo.study.study import Study


def statement(problem: Problem) -> dict[str, dict[str, str]]:
    """The problem, exactly. A store knows its question by this, so its form must never change."""

    def shown(values: dict[str, object]) -> dict[str, str]:
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return {
            name: value if isinstance(value, str) else repr(value) for name, value in plain.items()
        }

    goal = {problem.sense: " against ".join(problem.objectives)}
    goal |= {f"constraint {k}": text for k, text in enumerate(problem.subject_to, 1)}
    sections = {
        "model": {
            "model": repr(problem.simulator) + ", with derivatives" * problem.has_derivatives
        },
        "stochastic": {"stochastic": "True"} if problem.stochastic else {},
        "coarse": {f"{problem.coarse_cost!r}": problem.coarse_fingerprint}
        if problem.coarse_fingerprint
        else {},
        "parameters": shown(dict(problem.parameters)),
        "design": shown(dict(problem.design)),
        "inputs": shown(dict(problem.inputs)),
        "correlation": shown({", ".join(pair): rho for pair, rho in problem.correlation.items()}),
        "rank correlation": shown(
            {", ".join(pair): rho for pair, rho in problem.rank_correlation.items()}
        ),
        "responses": dict(problem.responses),
        "goal": {key: text for key, text in goal.items() if text},
    }
    return {name: section for name, section in sections.items() if section}


def variables_of(design: DesignVector) -> list[Variable]:
    bounds = np.array([design.lower, design.upper]).T
    return [
        Variable(name, float(start), *(float(end) if np.isfinite(end) else None for end in ends))
        for name, start, ends in zip(design.names, design.start, bounds, strict=True)
    ]


def provenance(
    study: Study,
    method: Method,
    driver: str | None = None,
    formulas: Mapping[str, Term] | None = None,
) -> Provenance:
    """It holds the units of the `formulas` too, by their labels."""
    versions = {"python": platform.python_version()}
    for package in ("rbdo", "numpy", "scipy", "openmdao"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return Provenance(
        title=study.problem.title,
        statement=in_words(study.problem),
        variables=variables_of(study.space.design),
        method=repr(method),
        driver=driver,
        seed=int(study.seed),
        versions=versions,
        seconds=time.perf_counter() - study.started,
        units=shown_units(study, formulas or {}),
    )


def spent(study: Study) -> dict[str, Any]:
    """The fields of an outcome that count its runs."""
    evaluator, lost = study.evaluator, study.evaluator.lost
    if evaluator.skips:  # those of tests beside the study count as nothing else either
        lost = len(evaluator.failed) - int((evaluator.history.status == Status.FAILED).sum())
    return {
        "runs": evaluator.runs,
        "derivative_runs": evaluator.derivative_runs,
        "reused_runs": evaluator.reused,
        "failed_runs": evaluator.failed,
        "lost_runs": lost,
        "coarse_runs": evaluator.coarse.runs if evaluator.coarse else 0,
        "rounds": evaluator.rounds,
    }
