"""Keep the runs that a fresh start passed over out of its resumes.

A fingerprint cannot see an installed solver, so a fresh start is how a user says that it changed.
A *series* is a fresh start with the studies that go on from it, and is known by that start's id.
"""

from collections.abc import Iterable
from sqlite3 import Connection

import numpy as np

from rbdo.arrays import Array
from rbdo.simulators.outputs import output_places
from rbdo.store.format import from_blob, layout_from

_SOLVER_NOISE = 1e-6
_STUDIES = "SELECT id FROM studies JOIN series ON study = id WHERE model = ? AND"

_Runs = dict[bytes, dict[str, Array]]  # by point, each output; a failed run has none


def latest(database: Connection, model: str) -> int | None:
    query = "SELECT max(start) FROM studies JOIN series ON study = id WHERE model = ?"
    return database.execute(query, (model,)).fetchone()[0]


def _last_to_ask(database: Connection, model: str, question: str) -> int | None:
    query = (
        "SELECT max(start) FROM studies JOIN series ON study = id WHERE model = ? AND question = ?"
    )
    return database.execute(query, (model, question)).fetchone()[0]


def to_resume(database: Connection, model: str, question: str) -> int | None:
    """The model's latest series, unless the question is an older one's whose runs may still hold.

    So an analysis in the folder of a solve does not cost the solve its runs.
    """
    newest, own = latest(database, model), _last_to_ask(database, model, question)
    if own is None or own == newest:
        return newest
    old, new = (
        _runs(database, [k for (k,) in database.execute(f"{_STUDIES} {which}", (model, own))])
        for which in ("start = ?", "start > ?")
    )
    sound = {point: outputs for point, outputs in new.items() if outputs}
    return own if sound and not _disagree(old, sound) else newest


def doubts(database: Connection, model: str, question: str, start: int | None) -> list[str]:
    """Warnings for a resume of a question in some series."""
    if _last_to_ask(database, model, question) not in (start, None):
        return [
            "This question's stored runs are left out, since a later study started afresh, and "
            "its runs do not bear them out."
        ]
    if start and database.execute("SELECT 1 FROM series WHERE start > ?", (start,)).fetchone():
        return [
            "This resume uses stored runs from before another study started afresh in this folder. "
            "If the solver was changed for that study, they are out of date: do not resume."
        ]
    return []


def infer_missing(database: Connection) -> None:
    """Give a series to each study that has none, as in the formats before 3.

    There a fresh start looks like the next point of a sweep. Only the start asks a question again,
    or gets another outcome at a point that was run before.
    """
    missing = database.execute(
        "SELECT id, model, question, builds_on FROM studies"
        " WHERE id NOT IN (SELECT study FROM series) ORDER BY id"
    ).fetchall()
    for study, model, question, builds_on in missing:
        query = "SELECT coalesce(max(start), ?1) FROM series WHERE study < ?1"
        (start,) = database.execute(query, (study,)).fetchone()
        others = [k for (k,) in database.execute(f"{_STUDIES} start = ?", (model, start))]
        is_by_hand = database.execute("SELECT 1 FROM requests WHERE study = ?", (study,)).fetchone()
        if (others and not builds_on and not is_by_hand) and (
            _last_to_ask(database, model, question) == start
            or _disagree(_runs(database, others), _runs(database, [study]))
        ):
            start = study
        database.execute("INSERT INTO series VALUES (?, ?)", (study, start))


def _runs(database: Connection, studies: Iterable[int]) -> _Runs:
    found: _Runs = {}
    for study in studies:
        (text,) = database.execute("SELECT outputs FROM studies WHERE id = ?", (study,)).fetchone()
        places = output_places(layout_from(text or "{}"))
        query = "SELECT point, outputs FROM runs WHERE study = ? ORDER BY id"
        for point, blob in database.execute(query, (study,)):
            found[point] = {n: from_blob(blob)[at] for n, at in places.items()} if blob else {}
    return found


def _disagree(old: _Runs, new: _Runs) -> bool:
    """Whether a point that was sound before now fails, or gives other values."""
    for point in old.keys() & new.keys():
        before, now = old[point], new[point]
        if before and not now:
            return True
        for name in before.keys() & now.keys():
            if before[name].shape != now[name].shape or not np.allclose(
                before[name], now[name], rtol=_SOLVER_NOISE, atol=0, equal_nan=True
            ):
                return True
    return False
