"""A worker's folder of symbolic links, with copies of the small files and of those it writes."""

import os
import shutil
import tempfile
import weakref
from collections import deque
from pathlib import Path

from rbdo.execution.private_folder import PREFIX, PrivateFolder

# Every worker copies this much at most, which takes a fraction of a second. The rest is linked.
MOST_BYTES, MOST_ENTRIES = 100_000_000, 2000


class LinkedFolder(PrivateFolder):
    """A tree that mirrors the whole file system, so that `../data` is found as well.

    Each entry begins as a link to its original. It is copied at once if it lies in `home` and is
    small, and otherwise when Python code is about to write to it.
    """

    def __init__(self, home: Path, parent: Path) -> None:
        """It lies in `parent`, the study's temporary folder, if that is on this machine."""
        is_near = parent.is_dir()
        root = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent if is_near else None)).resolve()
        if not is_near:
            weakref.finalize(self, shutil.rmtree, root, ignore_errors=True)
        super().__init__(root, Path(home.anchor))
        self.path = root / home.relative_to(home.anchor)
        self._link_entries(self._root)
        self._open_up(self.path)
        self.path.mkdir(parents=True, exist_ok=True)  # a folder above it may not be listable
        self._copy_small_files(home.stat().st_dev)

    def before_writing(self, path: Path, keeps_content: bool) -> None:
        super().before_writing(path, keeps_content)
        if path.is_relative_to(self._root):
            self._open_up(path.parent)
            if self._is_link(path) and path.is_file():
                self._detach(path, keeps_content)

    def before_appending(self, path: Path) -> None:
        if path.resolve() == path:  # else a link takes it to the original
            super().before_appending(path)

    def _is_link(self, path: Path) -> bool:
        """Links that the model has made itself are left alone."""
        return path.is_symlink() and path.readlink() == self._original(path)

    def _open_up(self, folder: Path) -> None:
        """Make real folders of the links on the way to this one."""
        inside = folder.relative_to(self._root)
        for step in (*reversed(inside.parents), inside):
            place = self._root / step
            if self._is_link(place) and place.is_dir():
                place.unlink()
                place.mkdir()
                self._link_entries(place)

    def _link_entries(self, folder: Path) -> None:
        original = self._original(folder)
        if os.access(original, os.R_OK):
            for name in os.listdir(original):
                if not name.startswith(PREFIX):
                    os.symlink(os.path.join(original, name), os.path.join(folder, name))

    def _detach(self, link: Path, keeps_content: bool = True) -> None:
        link.unlink()
        if keeps_content:
            shutil.copy2(self._original(link), link)
        else:
            link.touch()
            shutil.copymode(self._original(link), link)

    def _copy_small_files(self, device: int) -> None:
        """The nearest folders go first, and in each the smallest files."""
        folders, room, entries = deque([self.path]), MOST_BYTES, 0
        while folders and entries < MOST_ENTRIES:
            self._open_up(folder := folders.popleft())
            readable = [path for path in folder.iterdir() if os.access(path, os.R_OK)]
            for size, path in sorted((_size(path), path) for path in readable):
                entries += 1
                if os.path.isfile(path) and size <= room and entries <= MOST_ENTRIES:
                    self._detach(path)
                    room -= size
                elif _may_hold_scratch(path, device):
                    folders.append(path)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # it has just been deleted
        return 0


def _may_hold_scratch(path: Path, device: int) -> bool:
    """Hidden folders, environments and mounts such as /proc are no model's place of work."""
    is_plain = not path.name.startswith(".") and not os.path.exists(path / "pyvenv.cfg")
    return is_plain and os.path.isdir(path) and path.stat().st_dev == device
