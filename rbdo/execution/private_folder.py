"""A worker's own copy of the working folder, so that files with relative names are not shared."""

import os
import shutil
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

from rbdo.simulators.command.cleanup import remove_tree

PREFIX = "rbdo-workers-"
_FAR_BYTE = 1 << 40  # a lock keeps readers off too, so it lies beyond any log's end


class PrivateFolder:
    """The tree at `root` stands for that at `mirrored`. The model runs in `path`."""

    path: Path

    def __init__(self, root: Path, mirrored: Path) -> None:
        self._root, self._mirrored = root, mirrored
        self._log_ends: dict[Path, int] = {}
        self._rewritten: set[Path] = set()

    def before_writing(self, path: Path, keeps_content: bool) -> None:
        if path.is_relative_to(self._root):
            self._rewritten.add(path)
            self._log_ends.pop(path, None)

    def before_appending(self, path: Path) -> None:
        if path.is_relative_to(self._root) and path not in self._rewritten:
            self._log_ends.setdefault(path, path.stat().st_size if path.exists() else 0)

    def hand_on_logs(self) -> None:
        """Add to the originals what their copies have gained. One that is held open gets it later."""
        for path, end in list(self._log_ends.items()):
            with suppress(OSError), path.open("rb") as copy:
                copy.seek(end)
                if added := copy.read():
                    _append(self._original(path), added)
                    self._log_ends[path] = end + len(added)

    def remove(self) -> None:
        remove_tree(self._root)

    def _original(self, path: Path) -> Path:
        return self._mirrored / path.relative_to(self._root)


def _append(path: Path, added: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as log:
        if sys.platform == "win32":  # there, two appends at once overwrite each other
            import msvcrt

            os.lseek(log.fileno(), _FAR_BYTE, os.SEEK_SET)
            msvcrt.locking(log.fileno(), msvcrt.LK_LOCK, 1)  # closing the file lifts it
        log.write(added)


def _trees(parent: Path) -> dict[Path, Path]:
    """A study's private folders, and what each stands for. A file tells of one that lies elsewhere."""
    found = {}
    for entry in parent.glob(f"{PREFIX}*"):
        if entry.is_dir():
            found[entry] = Path(entry.anchor)
        else:
            with suppress(OSError, ValueError):  # its worker was killed as it wrote
                home = Path(os.fsdecode(entry.read_bytes()))
                found[home.with_name(entry.name)] = home
    return found


def clear_away(parent: Path) -> None:
    """Remove a study's private folders, but first move the model's results out of them.

    A result is a new file that only one worker wrote. One that several wrote is scratch.
    """
    written = {
        Path(folder, name): mirrored / os.path.relpath(folder, root) / name
        for root, mirrored in _trees(parent).items()
        for folder, _, names in os.walk(root)
        for name in names
        if not os.path.islink(os.path.join(folder, name))
    }
    writers = Counter(written.values())
    for copy, original in written.items():
        if writers[original] == 1 and not os.path.lexists(original):
            with suppress(OSError):
                original.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(copy, original)
    discard(parent)


def discard(parent: Path) -> None:
    for folder in (*_trees(parent), parent):
        remove_tree(folder)
