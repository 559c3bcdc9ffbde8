"""Answer a study that has ended before with its stored result, at no computing."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from rbdo.errors import ProblemError
from rbdo.formulas.terms import Term, constant, statistics_of
from rbdo.loop.codec import Codec
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.run_table import run_table
from rbdo.results.outcome import Outcome, Result, SomeOutcome, Sweep, from_json
from rbdo.results.runs import RUNS_FILE
from rbdo.results.stored import write_whole
from rbdo.study.study import Study
from rbdo.surrogate.forms import Forms
from rbdo.verification.verifier import Evidence
from rbdo.workflow import notes
from rbdo.workflow.session import Session

Formulas = Callable[[], Sequence[Term]]

_KEY = "result"


def answered(session: Session, formulas: Formulas, work: Callable[[], SomeOutcome]) -> SomeOutcome:
    """The stored outcome if it holds, and else that of the `work`, which is then stored.

    `formulas` gives all that the study asks for. It may need a run, to name the outputs.
    """
    found, store = _stored_or_new(session, formulas, work), session.study.evaluator.store
    if store and store.warnings:  # they are about this opening, so no later resume repeats them
        return replace(found, warnings=[*found.warnings, *store.warnings])
    return found


def is_finished(study: Study) -> bool:
    return notes.read(study, _KEY) is not None


def _stored_or_new(
    session: Session, formulas: Formulas, work: Callable[[], SomeOutcome]
) -> SomeOutcome:
    study, method = session.study, session.method
    asked = [notes.circumstances(study, method), method.max_runs, study.problem.title]
    asked += [repr(study.problem.units)] * bool(study.problem.units)
    data = notes.read(study, _KEY)
    if data and data["asked"] == asked and notes.take_up(study, _KEY, data):
        study.say("This study has ended before, so its stored result stands")
        return cast(SomeOutcome, _recalled(session, formulas(), data))
    notes.forget(study, _KEY)
    with study.progress.shown(study.evaluator):
        found = work()
        if study.evaluator.store and not session.interrupted:
            notes.keep(study, _KEY, {"asked": asked, **_described(session, found, formulas())})
    return found


def _initial_parts(formulas: Sequence[Term]) -> list[Term]:
    return [part for formula in formulas for part in formula.parts("initial")]


def _described(session: Session, found: Outcome, formulas: Sequence[Term]) -> dict[str, Any]:
    """The outcome, what it takes to fit its surrogate again, and what a sweep hands on."""
    explorer = found._explorer
    assert isinstance(explorer, Explorer)
    return {
        "outcome": found.to_json(),
        "design": [*explorer.inputs.design.tolist(), *explorer.inputs.case.tolist()],
        "anchor": explorer.approximation.anchor.design.tolist(),
        "seed": int(explorer.approximation.seed),
        "forms": Codec([], session.study.inputs_at).encoded(explorer.approximation.earlier_forms),
        "probes": session.evidence.probe_points.tolist(),
        "initial": [session.initial[p].value for p in _initial_parts(formulas) if session.initial],
    }


def _recalled(session: Session, formulas: Sequence[Term], data: dict[str, Any]) -> Outcome:
    study, found = session.study, from_json(data["outcome"])
    inputs, anchor = (
        study.inputs_at(np.array(data[key], dtype=float)) for key in ("design", "anchor")
    )
    probes, initial = (
        np.reshape(data["probes"], (-1, study.space.width)),
        map(constant, data["initial"]),
    )
    session.evidence = Evidence.none(study.space).with_probe_points(probes)
    session.initial = dict(zip(_initial_parts(formulas), initial, strict=False))

    def explorer() -> Explorer:
        statistics, moving = statistics_of(formulas), isinstance(found, Result)
        surrogate = session.method.parts(study).surrogate
        forms = Codec([], study.inputs_at).decoded(data["forms"], Forms)
        with study.no_more_runs():
            approximation = surrogate.fit(study, anchor, statistics, moving, forms)
        approximation.seed = data["seed"]
        return Explorer(approximation, inputs)

    return replace(
        found,
        design=study.space.design.named(inputs.design),
        reused_runs=study.evaluator.reused,
        _table=run_table(study),
        _explorer=cast(Explorer, _OnDemand(explorer)),
    )


class _OnDemand:
    """Stands for an object that is made when it is first used."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = cache(make)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._make(), name)


def is_refreshed(outcome: Outcome, folder: Path) -> bool:
    """If the folder holds this very result and its report, update only the count of reused runs.

    To draw the report again would take most of a resume's time.
    """
    points = outcome.points if isinstance(outcome, Sweep) else []
    if not all(is_refreshed(point, folder / f"point-{k}") for k, point in enumerate(points, 1)):
        return False
    result, report = folder / "result.json", folder / "report.html"
    with suppress(OSError, ValueError, ProblemError):
        is_drawn = (
            report.stat().st_mtime >= result.stat().st_mtime and (folder / RUNS_FILE).exists()
        )
        if is_drawn and _answer(result.read_bytes()) == _answer(text := outcome.to_json()):
            write_whole(result, text)
            report.touch()
            return True
    return False


def _answer(text: str | bytes) -> Any:
    return json.loads(text, object_hook=lambda part: part | {"reused_runs": 0})
