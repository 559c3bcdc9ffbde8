"""What a study keeps in its store for a resume, as JSON, and when that may be believed."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import rbdo
from rbdo.errors import ProblemError
from rbdo.methods.method import Method
from rbdo.simulators.fingerprint import digest
from rbdo.study.study import Study

_REVISION = 4  # rises when a note changes its meaning
_HEAD = len(f'["{hashlib.sha256().hexdigest()}", ')


def circumstances(study: Study, method: Method) -> str:
    """What decides a study's course, beside its runs and its budget."""
    u = np.random.default_rng(0).standard_normal((3, study.first.count))
    return digest(
        _REVISION,
        rbdo.__version__,
        repr(replace(method, max_runs=None)),
        study.first.points(u),  # the statement abridges measurements
        study.evaluator.skips,
    )


def keep(study: Study, key: str, data: Mapping[str, Any]) -> None:
    """Store some data, with the runs that it rests on."""
    body = json.dumps({**data, "runs": study.evaluator.snapshot()})
    _write(study, key, f'["{_checksum(body)}", {body}]')


def read(study: Study, key: str) -> dict[str, Any] | None:
    """The data, unless it is missing or damaged."""
    text = (study.evaluator.store and study.evaluator.store.recall(key)) or ""
    body = str(text)[_HEAD:-1]
    return json.loads(body) if text[:_HEAD] == f'["{_checksum(body)}", ' else None


def take_up(study: Study, key: str, data: Mapping[str, Any]) -> bool:
    """Take the runs behind some data as made. If they cannot be, the study goes another way."""
    evaluator = study.evaluator
    if data["runs"]["runs"] - evaluator.runs > study.remaining:
        return False
    if not (is_restored := evaluator.restore(data["runs"])):
        forget(study, key)  # a failed run may now be made again, and give another value
    return is_restored


def forget(study: Study, key: str) -> None:
    if study.evaluator.store and study.evaluator.store.recall(key):
        _write(study, key, "")


def _write(study: Study, key: str, text: str) -> None:
    with suppress(ProblemError):  # a note only saves time, so a full disk is left to the runs
        if study.evaluator.store:
            study.evaluator.store.remember(key, text)


def _checksum(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()
