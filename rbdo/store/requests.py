"""The store's list of the runs that the user was asked to make, and of what became of them."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.simulators.outputs import Layout
from rbdo.store.database import Store, StoredRun
from rbdo.store.format import as_blob, from_blob
from rbdo.store.point_matcher import PointMatcher


@dataclass(frozen=True)
class Request:
    """A run that lies within the `leeway` of each number of its `point` answers it."""

    number: int
    study: int
    point: Array
    leeway: Array
    answer: StoredRun | None

    @property
    def id(self) -> str:
        """Text to any spreadsheet. Its end tells it from the same number in another folder."""
        return f"run{self.number}-{hashlib.sha256(as_blob(self.point)).hexdigest()[:4]}"


def requests_of(store: Store, model: str) -> list[Request]:
    with store.transaction() as database:
        rows = database.execute(
            "SELECT requests.id, requests.study, requests.point, leeway, runs.point, runs.outputs,"
            " failure FROM requests JOIN studies ON requests.study = studies.id"
            " LEFT JOIN runs ON run = runs.id WHERE model = ? ORDER BY requests.id",
            (model,),
        ).fetchall()
    return [
        Request(number, study, from_blob(point), from_blob(leeway), _answer(*answer))
        for number, study, point, leeway, *answer in rows
    ]


def shared_answers(requests: Sequence[Request]) -> dict[int, StoredRun]:
    """By the number of each untold request, the run that another one at its point was given.

    After an edit, a new study asks for the same first points as the one before it.
    """
    told = [(request.point, request.answer) for request in requests if request.answer]
    untold = [request for request in requests if not request.answer]
    if not (told and untold):
        return {}
    told += [(run.point, run) for _, run in told]
    at_point: dict[bytes, list[StoredRun]] = {}
    for point, run in told:
        at_point.setdefault(as_blob(point), []).append(run)
    matcher = PointMatcher(np.array([point for point, _ in told]), by_hand=True)
    found = {}
    for request, match in zip(untold, matcher(np.array([r.point for r in untold])), strict=True):
        for run in sorted(at_point.get(as_blob(match), []), key=lambda run: not run.failure):
            if (np.abs(run.point - request.point) <= request.leeway).all():
                found[request.number] = run
    return found


def still_open(requests: Sequence[Request], study: int) -> list[Request]:
    """The requests of one study that no stored run answers."""
    shared = shared_answers(requests)
    return [r for r in requests if r.study == study and not (r.answer or r.number in shared)]


def _answer(point: bytes | None, outputs: bytes | None, failure: str | None) -> StoredRun | None:
    if point is None:
        return None
    return StoredRun(
        from_blob(point), from_blob(outputs) if outputs else None, failure or "", False
    )


def add_requests(store: Store, layout: Layout, points: Array, leeway: Array) -> None:
    """Ask for runs on behalf of the store's present study."""
    with store.transaction() as database:
        database.execute(
            "UPDATE studies SET outputs = ? WHERE id = ?", (json.dumps(layout), store.study)
        )
        database.executemany(
            "INSERT INTO requests VALUES (NULL, ?, ?, ?, NULL)",
            ((store.study, as_blob(point), as_blob(leeway)) for point in points),
        )


def add_answers(store: Store, answers: Sequence[tuple[Request, StoredRun]], corrects: bool) -> None:
    """Store all of these runs or none. If one `corrects` an earlier answer, it takes its place."""
    with store.transaction() as database:
        for request, run in answers:
            outputs = None if run.outputs is None else as_blob(run.outputs)
            stored = database.execute(
                "REPLACE INTO runs VALUES ((SELECT run FROM requests WHERE id = ?), ?, ?, ?, ?)",
                (request.number, request.study, as_blob(run.point), outputs, run.failure or None),
            )
            database.execute(
                "UPDATE requests SET run = ? WHERE id = ?", (stored.lastrowid, request.number)
            )
        if corrects:  # what a study noted rests on the former answer
            database.execute("DELETE FROM notes")
