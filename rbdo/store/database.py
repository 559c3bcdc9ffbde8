"""The run store: every run in an SQLite file, committed as it finishes."""

import errno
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

from rbdo.arrays import Array
from rbdo.errors import ProblemError, write_cure
from rbdo.simulators.derivatives import Jacobians
from rbdo.simulators.outputs import Layout, rearranged
from rbdo.store import series
from rbdo.store.folder_lock import locked
from rbdo.store.format import (
    FORMAT,
    MIGRATIONS,
    as_blob,
    from_blob,
    layout_from,
    packed,
    unpacked,
)
from rbdo.store.salvage import salvage

FILE_NAME = "runs.sqlite"
_RESERVE, _LEAST_RESERVE = 1 << 20, 1 << 15
_PATIENCE = 5.0  # seconds to wait for a program that writes to the store
_LAG = 1.0  # seconds after which the next commit also empties the log into the store itself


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
    `warnings` say which runs the study has to do without, or may be wrong to use.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.full: ProblemError | None = None
        self._reserve = ExitStack()
        self.study = self.series = 0
        self.is_taken_up = False
        self.warnings: list[str] = []
        self._committed, self._merged = 0.0, time.monotonic()
        with ExitStack() as stack, self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            with locked(self.path):  # it is taken anew below, since this may replace the file
                self.path.open("ab").close()  # SQLite would call a read-only file a disk error
                self.warnings += salvage(self.path)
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
                steps = "".join(MIGRATIONS[version:])
                self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")
            with self._db:
                series.infer_missing(self._db)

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
                reason = getattr(error, "strerror", None) or error
                message = f"Cannot write {self.path}: {reason}. {write_cure(_as_os_error(error))}"
                if os.path.isfile(self.path) and self.path.stat().st_size:
                    message += " The runs stored so far are kept, and --resume goes on from them."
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

    def changes(self, arguments: list[str]) -> str:
        """Words for how some arguments differ from those of the last study. Empty if they do not."""
        with self._explained():
            query = "SELECT arguments FROM studies WHERE outputs IS NOT NULL ORDER BY id DESC"
            stored = [json.loads(text) for (text,) in self._db.execute(query)]
        return _changes(stored[0], arguments) if stored and arguments not in stored else ""

    def count(self, model: str) -> int:
        """How many sound runs of a model it holds."""
        with self._explained():
            return self._db.execute(
                "SELECT count(DISTINCT point) FROM runs JOIN studies ON study = studies.id"
                " WHERE model = ? AND failure IS NULL",
                (model,),
            ).fetchone()[0]

    def latest_series(self, model: str) -> int | None:
        with self._explained():
            return series.latest(self._db, model)

    def begin(
        self,
        model: str,
        question: str,
        arguments: list[str],
        resume: bool,
        within: int | None = None,
    ) -> tuple[Layout, list[StoredRun]]:
        """Start a study, or with `resume` take up the last one that asked the same question.

        It belongs to the series `within`, if that is given, as a sweep's later points do.
        """
        with self._explained(), self._db:
            if resume and within is None:
                self._require_resumable(model, arguments)
                within = series.to_resume(self._db, model, question)
                self.warnings += series.doubts(self._db, model, question, within)
            studies = self._db.execute(
                "SELECT id, question, builds_on, outputs FROM studies JOIN series ON study = id"
                " WHERE model = ? AND start = ? ORDER BY id",
                (model, within if resume else None),
            ).fetchall()
            asked = [study for study in studies if study[1] == question]
            self.is_taken_up = bool(asked)
            if asked:
                self.study, builds_on = asked[-1][0], asked[-1][2]
            else:
                (last,) = self._db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()
                builds_on = last * resume
                added = self._db.execute(
                    "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, NULL)",
                    (model, question, builds_on, json.dumps(arguments)),
                )
                self.study = added.lastrowid or 0
            self.series = within or self.study
            if not asked:
                self._db.execute("REPLACE INTO series VALUES (?, ?)", (self.study, self.series))
            # Outputs that no formula uses come and go, so each study has a layout of its own.
            layouts = {study[0]: layout_from(study[3]) for study in studies if study[3]}
            layout = layouts.get(self.study) or next(iter(layouts.values()), {})
            return layout, self._runs(model, builds_on, layouts, layout) if studies else []

    def _require_resumable(self, model: str, arguments: list[str]) -> None:
        has_runs = self._db.execute("SELECT 1 FROM studies WHERE outputs IS NOT NULL").fetchone()
        if has_runs and not self.knows(model):
            cause = self.changes(arguments) or (
                "That covers its files, the values that it reads, its fixed values and their "
                "order, and a field's margin, points or correlation. A file that the model itself "
                "writes should be named *.log. Restore what changed."
            )
            raise ProblemError(
                f"The runs in {self.path} cannot be resumed. Since they were made, the model has "
                f"changed, or what it is given. {cause} Or leave out --resume; the old runs stay "
                "stored."
            )

    def _runs(
        self, model: str, builds_on: int, layouts: dict[int, Layout], layout: Layout
    ) -> list[StoredRun]:
        rows = self._db.execute(
            "SELECT runs.id, runs.study, runs.point, runs.outputs, failure, derivatives.outputs,"
            " slopes, requests.point FROM runs JOIN studies ON runs.study = studies.id"
            " JOIN series ON series.study = studies.id"
            " LEFT JOIN derivatives ON derivatives.run = runs.id"
            " LEFT JOIN requests ON requests.run = runs.id"
            " WHERE model = :model AND start = :start"
            # In an older format, a study that builds on nothing may have been a fresh start.
            " AND (:builds_on OR runs.study >= :study OR requests.id IS NOT NULL)"
            " ORDER BY runs.study = :study, runs.id",
            {"model": model, "start": self.series, "builds_on": builds_on, "study": self.study},
        )
        return [
            StoredRun(
                from_blob(point),
                None
                if outputs is None
                else rearranged(from_blob(outputs)[None], layouts[study], layout)[0],
                failure or "",
                run <= builds_on,
                None if blocks is None else unpacked(blocks, slopes),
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
                    ((run, *packed(s)) for run, s in enumerate(slopes, last + 1) if s is not None),
                )
                if layout:
                    update = "UPDATE studies SET outputs = ? WHERE id = ? AND outputs IS NULL"
                    self._db.execute(update, (json.dumps(layout), self.study))
        if time.monotonic() - self._merged > _LAG:
            self._merge_log()
        self._committed = time.monotonic()

    def _merge_log(self) -> None:
        """Commits go to runs.sqlite-wal first, which a user who copies the store may leave behind."""
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._merged = time.monotonic()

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
                raise OSError(errno.ENOSPC, "the disk is full")

    def close(self) -> None:
        self._reserve.close()
        self._merge_log()  # closing does this too, but not while a viewer is open
        self._opened.close()


def _as_os_error(error: Exception) -> OSError:
    if isinstance(error, OSError):
        return error
    name = getattr(error, "sqlite_errorname", "")
    is_barred = name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM"))
    return OSError(errno.EACCES if is_barred else errno.ENOSPC, str(error))


def _changes(stored: list[str], arguments: list[str]) -> str:
    def listed(names: list[str]) -> str:
        return ", ".join(dict.fromkeys(name.partition("[")[0] for name in names))

    if sorted(stored) == sorted(arguments):
        return (
            f"Its arguments are now in another order: {listed(arguments)}, where the runs have "
            f"{listed(stored)}. Put their lines back in that order."
        )
    new = [name for name in arguments if name not in stored]
    gone = [name for name in stored if name not in arguments]
    parts = [
        f"{words} {', '.join(names[:8])}{', ...' * (len(names) > 8)}"
        for words, names in (("now vary in", new), ("no longer vary in", gone))
        if names
    ]
    return f"Its runs {', and '.join(parts)}. Restore that."
