"""Rebuild a damaged run store from the rows that can be read, and keep the damaged files."""

import itertools
import json
import math
import os
import re
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from rbdo.store.format import FORMAT, MIGRATIONS, layout_from
from rbdo.store.sqlite_pages import HEADER, MAGIC, Pages, page_count, page_size

# New rows take the ids of lost ones, so nothing may still point at those.
_UNLINK = {
    "runs": "DELETE FROM runs WHERE study NOT IN (SELECT id FROM studies)",
    "studies": "UPDATE studies SET builds_on = min(builds_on, (SELECT coalesce(max(id), 0) FROM runs))",
    "derivatives": "DELETE FROM derivatives WHERE run NOT IN (SELECT id FROM runs)",
    "requests": "DELETE FROM requests WHERE study NOT IN (SELECT id FROM studies);"
    "UPDATE requests SET run = NULL WHERE run NOT IN (SELECT id FROM runs)",
    "notes": "DELETE FROM notes WHERE study NOT IN (SELECT id FROM studies)",
    "series": "DELETE FROM series WHERE study NOT IN (SELECT id FROM studies)",
}


def salvage(path: Path) -> list[str]:
    """Mend the store if it is damaged, and warn of that. A file that is no store is left alone."""
    log = _log_of(path)
    if not _size(path):
        if not _size(log):
            return []
        os.replace(log, kept := _log_of(_free_name(path)))  # SQLite would delete it
        return [
            f"{path} was missing or empty, so the stored runs in {log.name} cannot be read. That "
            f"file is now {kept.name}. If you have the store, put both back under their old names."
        ]
    if not _is_damaged(path):
        return []
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        if (count := _rebuild(_pages(path), partial)) is None:
            return []
        shutil.copyfile(path, kept := _free_name(path))
        if _size(log):
            os.replace(log, _log_of(kept))
        for companion in (log, path.with_name(f"{path.name}-shm")):
            companion.unlink(missing_ok=True)
        try:
            os.replace(partial, path)
        except PermissionError:  # Windows replaces no open file, and the study's lock holds it
            shutil.copyfile(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()
    return [
        f"{path} was damaged. The {count} stored runs that could be read are kept, and any others "
        f"have to be made again. The damaged file is now {kept.name}."
    ]


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _pages(path: Path) -> Pages:
    return Pages(path.read_bytes(), _log_of(path).read_bytes() if _size(_log_of(path)) else b"")


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-damaged-{k}") for k in itertools.count(1))
    return next(name for name in names if not (name.exists() or _log_of(name).exists()))


def _is_damaged(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(HEADER)
    if len(header) < HEADER or not header.startswith(MAGIC) or page_size(header) < 512:
        return False
    size, unit = _size(path), page_size(header)
    if (size % unit or size < unit * page_count(header)) and _pages(path).is_cut_short:
        return True
    # A reader that may write would merge the log into a damaged file as it closes.
    address = f"{_address(path)}?mode={'ro' if _size(_log_of(path)) else 'rw'}"
    try:
        with closing(sqlite3.connect(address, uri=True, timeout=0)) as database:
            return database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    except sqlite3.Error as error:
        return getattr(error, "sqlite_errorname", "").startswith("SQLITE_CORRUPT")


def _address(path: Path) -> str:
    """SQLite takes a network share's server only as a part of the path."""
    return re.sub("^file://(?=[^/])", "file:////", path.absolute().as_uri())


def _rebuild(pages: Pages, path: Path) -> int | None:
    """Write a store of the same format. Gives its number of runs, or None if it was no store."""
    version = int.from_bytes(pages.header[60:64])
    roots = {row[1]: row[3] for _, row in pages.rows(1) if len(row) == 5 and row[0] == "table"}
    if not (0 < version <= FORMAT and {"studies", "runs"} <= roots.keys()):
        return None
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"{''.join(MIGRATIONS[:version])} PRAGMA user_version = {version};")
        query = "SELECT name FROM sqlite_master WHERE type = 'table'"
        tables = [name for (name,) in database.execute(query).fetchall()]
        for table in (table for table in tables if table in roots):
            marks = ", ".join("?" for _ in database.execute(f"PRAGMA table_info({table})"))
            for row, values in pages.rows(roots[table]):
                if values[:1] == [None]:  # an INTEGER PRIMARY KEY is stored as the row's id
                    values[0] = row
                with suppress(sqlite3.IntegrityError, sqlite3.ProgrammingError):
                    database.execute(f"INSERT INTO {table} VALUES ({marks})", values)
        _drop_misshapen(database)
        database.executescript(";".join(sql for table, sql in _UNLINK.items() if table in tables))
        return database.execute("SELECT count(*) FROM runs").fetchone()[0]


def _drop_misshapen(database: sqlite3.Connection) -> None:
    """Drop each run that has not as many numbers as its study names."""
    query = "SELECT id, arguments, outputs FROM studies"
    for study, arguments, outputs in database.execute(query).fetchall():
        try:
            shapes = layout_from(outputs or "{}").values()
            sizes = 8 * len(json.loads(arguments)), 8 * sum(map(math.prod, shapes))
        except (ValueError, TypeError, AttributeError):
            database.execute("DELETE FROM studies WHERE id = ?", (study,))
            continue
        database.execute(
            "DELETE FROM runs WHERE study = ? AND (length(point) != ? OR length(outputs) != ?"
            " OR (outputs IS NULL AND failure IS NULL))",
            (study, *sizes),
        )
