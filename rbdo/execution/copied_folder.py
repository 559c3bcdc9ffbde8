"""A worker's folder that needs no links, which ordinary users of Windows may not make."""

import errno
import os
import secrets
import shutil
import weakref
from contextlib import suppress
from pathlib import Path

from rbdo.execution.private_folder import PREFIX, PrivateFolder
from rbdo.simulators.command.cleanup import remove_tree
from rbdo.store.database import FILE_NAME

MOST_BYTES, MOST_ENTRIES = 500_000_000, 5000
_LEFT_OUT = ("__pycache__", ".git")
_MARKS_OF_NO_DATA = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG")


class CopiedFolder(PrivateFolder):
    """A whole copy of `home`. It lies beside it, so that `../data` is the user's own folder.

    Raises OSError if there can be none: with a part of the files, a model might go another way.
    """

    def __init__(self, home: Path, parent: Path) -> None:
        """A file in `parent`, the study's temporary folder, has the copy's name and says its home."""
        if home == home.parent:
            raise OSError(errno.EINVAL, "It is the top of a drive")
        folders, files = _contents(home)
        # mkdtemp would try names for hours on Windows, if it may not write there.
        self.path = home.with_name(PREFIX + secrets.token_hex(4))
        super().__init__(self.path, home)
        self.path.mkdir()
        try:
            if parent.is_dir():
                (parent / self.path.name).write_bytes(os.fsencode(home))
            else:
                weakref.finalize(self, remove_tree, self.path)
            for folder in folders:
                (self.path / folder).mkdir()
            for file in files:
                with suppress(PermissionError, FileNotFoundError):  # nor could the model read it
                    shutil.copy2(home / file, self.path / file)
        except OSError:
            self.remove()
            raise


def _contents(home: Path) -> tuple[list[Path], list[Path]]:
    """The folders and files to copy, from `home` on."""
    folders, files, size = list[Path](), list[Path](), 0
    for place, inner, names in os.walk(home, followlinks=True):
        here = Path(place).relative_to(home)
        inner[:] = [name for name in inner if _may_hold_data(Path(place, name))]
        folders += [here / name for name in inner]
        for name in (name for name in names if not name.startswith(FILE_NAME)):
            with suppress(OSError):
                size += os.path.getsize(os.path.join(place, name))
                files.append(here / name)
        if size > MOST_BYTES or len(folders) + len(files) > MOST_ENTRIES:
            most = f"{MOST_BYTES // 10**6} MB or {MOST_ENTRIES:,} entries"
            raise OSError(errno.EFBIG, f"It holds more than {most}")
    return folders, files


def _may_hold_data(folder: Path) -> bool:
    is_marked = any(os.path.exists(folder / mark) for mark in _MARKS_OF_NO_DATA)
    return not (is_marked or folder.name.startswith(PREFIX) or folder.name in _LEFT_OUT)
