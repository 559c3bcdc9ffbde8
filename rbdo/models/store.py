"""The run store: every run in an SQLite file, committed as it finishes."""

import json
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.models.derivatives import Jacobians
from rbdo.models.folder_lock import locked
from rbdo.models.outputs import Layout, output_places, rearranged

FILE_NAME = "runs.sqlite"
_RESERVE, _LEAST_RESERVE = 1 << 20, 1 << 15
_PATIENCE = 5.0  # seconds to wait for a program that writes to the store
# Item k takes a store from format k to the next. A new store goes through them all.
_MIGRATIONS = (
    """
CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    model TEXT NOT NULL,       -- fingerprint of the model and its arguments
    question TEXT NOT NULL,    -- fingerprint of the problem, the method and the seed
    builds_on INTEGER NOT NULL, -- it began with the model's runs up to this id
    arguments TEXT NOT NULL,   -- JSON: the name of each number in a point
    outputs TEXT               -- JSON: the shape of each output, in order
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    point BLOB NOT NULL,       -- little-endian doubles
    outputs BLOB,              -- the same, or NULL if the run failed
    failure TEXT
);
""",
    """
CREATE TABLE derivatives (     -- a row for each run that was asked for them, or gave them anyway
    run INTEGER PRIMARY KEY REFERENCES runs,
    outputs TEXT NOT NULL,     -- JSON: the shape of each output's block, (element, number in a point)
    slopes BLOB NOT NULL       -- little-endian doubles: those blocks, row by row
);
CREATE TABLE notes (           -- text that a study keeps for its resume
    study INTEGER NOT NULL REFERENCES studies,
    key TEXT NOT NULL,
    text TEXT NOT NULL,
    PRIMARY KEY (study, key)
);
CREATE TABLE requests (        -- the runs that the user was asked to make
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    point BLOB NOT NULL,
    leeway BLOB NOT NULL,      -- how far each number of the run may lie from that of the point
    run INTEGER UNIQUE REFERENCES runs -- NULL until it is told
);
""",
)
FORMAT = len(_MIGRATIONS)


@dataclass(frozen=True)
class StoredRun:
    """`earlier` runs were there before the study began. Others were made since.

    The study's own have a rising `serial` number. A run by hand may lie off the point `asked` for.
    """

    point: Array
    outputs: Array | None
    failure: str
    earlier: bool
    slopes: Jacobians | None = None
    serial: int = 0
    asked: Array | None = None

    @property
    def site(self) -> Array:
        """Where the study looks for it."""
        return self.point if self.asked is None else self.asked


class Store:
    """Holds the folder's store, locked against other studies, but not viewers, until it is closed.

    Once it has had to use its reserve of space, `full` is the error that the study must end with.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.full: ProblemError | None = None
        self._reserve = ExitStack()
        self.study = 0
        self._committed = 0.0
        with ExitStack() as stack, self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            is_locked = stack.enter_context(locked(self.path))
            self._db = stack.enter_context(closing(sqlite3.connect(self.path, timeout=_PATIENCE)))
            self._open(is_locked)
            self._opened = stack.pop_all()

    def _open(self, is_locked: bool) -> None:
        with self._explained():
            if not is_locked:  # SQLite's own lock then keeps out studies, and viewers too
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self._db.executescript("BEGIN EXCLUSIVE; COMMIT;")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise ProblemError(
                    f"{self.path} has format {version}, from a newer rbdo. Upgrade rbdo."
                )
            self._db.execute("PRAGMA journal_mode = WAL")
            if version < FORMAT:  # in one transaction, so that a crash leaves the old format whole
                steps = "".join(_MIGRATIONS[version:])
                self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                message = (
                    f"Another program is changing {self.path}. Close it, or end its changes, and "
                    "use --resume. A viewer that only reads may stay open."
                )
            elif isinstance(error, BlockingIOError):
                message = (
                    f"Another study is using {self.path.parent}. Wait, or choose another folder."
                )
            elif name in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
                message = f"{self.path} is no sound run store. Move it, or choose another folder."
            elif isinstance(error, FileExistsError | NotADirectoryError):
                message = (
                    f"{self.path.parent} is a file, or lies in one. Name a folder for the output."
                )
            else:
                message = (
                    f"Cannot write {self.path}: {error}. Free some space or choose another folder. "
                    "The runs stored so far are kept, and --resume goes on from them."
                )
            raise ProblemError(message) from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is written within is kept, even through a power cut, or none of it."""
        with self._explained():
            self._db.execute("PRAGMA synchronous = FULL")
            with self._db:
                yield self._db

    def knows(self, model: str) -> bool:
        with self._explained():
            return bool(
                self._db.execute("SELECT 1 FROM studies WHERE model = ?", (model,)).fetchone()
            )

    def holds_other_than(self, model: str) -> bool:
        with self._explained():
            return bool(
                self._db.execute("SELECT 1 FROM studies WHERE model != ?", (model,)).fetchone()
            )

    def rename(self, former: str, model: str) -> None:
        """Give the studies of a model its present fingerprint."""
        with self._explained(), self._db:
            self._db.execute("UPDATE studies SET model = ? WHERE model = ?", (model, former))

    def count(self, model: str) -> int:
        """How many sound runs of a model it holds."""
        with self._explained():
            return self._db.execute(
                "SELECT count(DISTINCT point) FROM runs JOIN studies ON study = studies.id"
                " WHERE model = ? AND failure IS NULL",
                (model,),
            ).fetchone()[0]

    def begin(
        self, model: str, question: str, arguments: list[str], resume: bool
    ) -> tuple[Layout, list[StoredRun]]:
        """Start a study, or with `resume` take up the last one that asked the same question."""
        with self._explained(), self._db:
            studies = (
                self._db.execute(
                    "SELECT id, model, question, builds_on, outputs FROM studies"
                    " WHERE outputs IS NOT NULL OR model = ? ORDER BY id",
                    (model,),
                ).fetchall()
                if resume
                else []
            )
            same = [study for study in studies if study[1] == model]
            if studies and not same:
                raise ProblemError(
                    f"The runs in {self.path} cannot be resumed. Since they were made, the model has "
                    "changed, or what it is given: its list of arguments, a fixed value, or a "
                    "field's margin, points or correlation. Restore that, or the model's files and "
                    "the values that it reads. Or leave out --resume; the old runs stay stored. A "
                    "file that the model itself writes should be named *.log."
                )
            asked = [study for study in same if study[2] == question]
            if asked:
                self.study, builds_on = asked[-1][0], asked[-1][3]
            else:
                (last,) = self._db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()
                builds_on = last * resume
                added = self._db.execute(
                    "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, NULL)",
                    (model, question, builds_on, json.dumps(arguments)),
                )
                self.study = added.lastrowid or 0
            # Outputs that no formula uses come and go, so each study has a layout of its own.
            layouts = {study[0]: _layout(study[4]) for study in same if study[4]}
            layout = layouts.get(self.study) or next(iter(layouts.values()), {})
            return layout, self._runs(model, builds_on, layouts, layout) if same else []

    def _runs(
        self, model: str, builds_on: int, layouts: dict[int, Layout], layout: Layout
    ) -> list[StoredRun]:
        rows = self._db.execute(
            "SELECT runs.id, runs.study, runs.point, runs.outputs, failure, derivatives.outputs,"
            " slopes, requests.point FROM runs JOIN studies ON runs.study = studies.id"
            " LEFT JOIN derivatives ON derivatives.run = runs.id"
            " LEFT JOIN requests ON requests.run = runs.id"
            " WHERE model = ? ORDER BY runs.study = ?, runs.id",
            (model, self.study),
        )
        return [
            StoredRun(
                from_blob(point),
                None
                if outputs is None
                else rearranged(from_blob(outputs)[None], layouts[study], layout)[0],
                failure or "",
                run <= builds_on,
                None if blocks is None else _unpacked(blocks, slopes),
                run * (study == self.study or asked is not None),  # no run by hand is wasted
                from_blob(asked) if asked and study == self.study else None,
            )
            for run, study, point, outputs, failure, blocks, slopes, asked in rows
        ]

    def add(
        self,
        layout: Layout,
        points: Array,
        outputs: Array,
        failures: list[str],
        slopes: list[Jacobians | None],
    ) -> None:
        """Commit some runs. A run's outputs are ignored if it has a failure."""
        rows = [
            (self.study, as_blob(point), None if failure else as_blob(values), failure or None)
            for point, values, failure in zip(points, outputs, failures, strict=True)
        ]
        try:
            self._commit(layout, rows, slopes)
        except ProblemError as error:
            self.full = error
            self._reserve.close()
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._commit(layout, rows, slopes)

    def _commit(
        self, layout: Layout, rows: list[tuple[Any, ...]], slopes: list[Jacobians | None]
    ) -> None:
        with self._explained():
            # Every commit survives a killed process. Slow runs are also made to survive a power cut.
            slow = time.monotonic() - self._committed > 0.2
            self._db.execute(f"PRAGMA synchronous = {'FULL' if slow else 'NORMAL'}")
            with self._db:
                (last,) = self._db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()
                self._db.executemany(
                    "INSERT INTO runs (id, study, point, outputs, failure) VALUES (?, ?, ?, ?, ?)",
                    ((run, *row) for run, row in enumerate(rows, last + 1)),
                )
                self._db.executemany(
                    "INSERT INTO derivatives VALUES (?, ?, ?)",
                    ((run, *_packed(s)) for run, s in enumerate(slopes, last + 1) if s is not None),
                )
                if layout:
                    update = "UPDATE studies SET outputs = ? WHERE id = ? AND outputs IS NULL"
                    self._db.execute(update, (json.dumps(layout), self.study))
        self._committed = time.monotonic()

    def discard(self, points: list[Array]) -> None:
        """Take back this study's runs at some points."""
        with self._explained(), self._db:
            spoiled = set(map(as_blob, points))
            runs = self._db.execute("SELECT id, point FROM runs WHERE study = ?", (self.study,))
            ids = [(run,) for run, point in runs if point in spoiled]
            self._db.executemany("DELETE FROM derivatives WHERE run = ?", ids)
            self._db.executemany("DELETE FROM runs WHERE id = ?", ids)

    def remember(self, key: str, text: str) -> None:
        """Keep some text with this study, in place of any that had this key."""
        with self._explained(), self._db:
            self._db.execute("REPLACE INTO notes VALUES (?, ?, ?)", (self.study, key, text))

    def recall(self, key: str) -> str | None:
        with self._explained():
            query = "SELECT text FROM notes WHERE study = ? AND key = ?"
            found = self._db.execute(query, (self.study, key)).fetchone()
        return found[0] if found else None

    def reserve_space(self) -> None:
        """Set space aside for the runs that finish as the disk fills up, in a file with no name."""
        with self._explained():
            spare = tempfile.TemporaryFile(dir=self.path.parent, buffering=0)  # noqa: SIM115
            if self._reserve.enter_context(spare).write(os.urandom(_RESERVE)) < _LEAST_RESERVE:
                raise OSError("the disk is full")

    def close(self) -> None:
        self._reserve.close()
        with suppress(sqlite3.Error):  # closing does this too, but not while a viewer is open
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._opened.close()


def _layout(text: str) -> Layout:
    return {name: tuple(shape) for name, shape in json.loads(text).items()}


def _packed(slopes: Jacobians) -> tuple[str, bytes]:
    shapes = {name: block.shape for name, block in slopes.items()}
    return json.dumps(shapes), b"".join(map(as_blob, slopes.values()))


def _unpacked(shapes: str, blob: bytes) -> Jacobians:
    numbers = from_blob(blob)
    return {name: numbers[at] for name, at in output_places(_layout(shapes)).items()}


def as_blob(values: Array) -> bytes:
    return values.astype("<f8").tobytes()


def from_blob(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8").astype(float)
