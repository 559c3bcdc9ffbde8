"""The user's own modules beside a Python file: which they are, and that it gets those."""

import ast
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from rbdo.errors import ProblemError

FILE_MODULE = "_rbdo_file_"
_PLACES = {sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}
# Windows keeps Python's compiled modules apart, and spells a folder in any case.
_LIBRARIES = tuple(map(os.path.normcase, (*_PLACES, os.path.join(sys.base_prefix, "DLLs"))))


def with_neighbours(file: Path) -> list[Path]:
    """A Python file, and those in its folder that it imports, directly or not."""
    found: dict[Path, None] = {}

    def visit(source: Path) -> None:
        if source.is_file() and source not in found:
            found[source] = None
            for place in _imported(source, file.parent):
                for module in module_files(place):
                    visit(module)

    visit(file)
    return list(found)


def module_files(place: Path) -> tuple[Path, Path]:
    """The files that a module may be, alone or as a package."""
    return Path(f"{place}.py"), place / "__init__.py"


def _imported(source: Path, folder: Path) -> Iterator[Path]:
    """Where each module that a file imports would lie, were it in `folder`."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # a solver's script may be for another Python
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            home = source.parents[level - 1] if level else folder
            package = home.joinpath(*(getattr(node, "module", None) or "").split("."))
            yield package
            yield from (package.joinpath(*alias.name.split(".")) for alias in node.names)


def is_loaded(file: Path) -> bool:
    modules = list(sys.modules.values()) if file.suffix == ".py" else []
    # A lazy module would load at any ordinary look at it.
    return any(inspect.getattr_static(m, "__file__", None) == str(file) for m in modules)


def run_from(function: Any) -> Path | None:
    """The file of a function, if rbdo itself has run that file."""
    names = getattr(function, "__globals__", {})
    return Path(names["__file__"]) if names.get("__name__", "").startswith(FILE_MODULE) else None


def users_file(module: Any) -> Path | None:
    """A module's file, unless it is part of Python, of rbdo or of an installed library."""
    file = getattr(module, "__file__", None)
    name = getattr(module, "__name__", "")
    if not isinstance(file, str) or "site-packages" in file:
        return None
    if os.path.normcase(file).startswith(_LIBRARIES):
        return None
    return None if name.partition(".")[0] == "rbdo" else Path(file)


class _FromSource(SourceFileLoader):
    """Python would take cached bytecode for a file that was edited within the second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class Neighbours:
    """An import hook that gives the latest file its own neighbours, as they are on disk now.

    Python knows modules by name alone, so it would hand out another folder's, or a stale one.
    """

    def __init__(self) -> None:
        self.file: Path | None = None
        self._names: set[str] = set()
        self._loaded: set[str] = set()
        self._folders: list[str] = []

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if self.file is None or name not in self._names:
            return None
        self._loaded.add(name)
        spec = PathFinder.find_spec(name, [str(self.file.parent)])
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FromSource(name, spec.origin)
        return spec

    def serve(self, file: Path) -> list[Path]:
        """Forget the neighbours of the file before, and offer this one's. Returns it and them."""
        folder, sources = file.parent, with_neighbours(file)
        inside = [s for s in sources[1:] if s.is_relative_to(folder)]
        names = {source.relative_to(folder).parts[0].removesuffix(".py") for source in inside}
        for name in sorted(names & sys.stdlib_module_names):
            raise ProblemError(
                f"{file.name} imports {name}, which is both beside it and part of Python. "
                "Rename yours."
            )
        homes = {name: users_file(sys.modules.get(name)) for name in names}
        foreign = {name for name, at in homes.items() if at and at.resolve() not in inside}
        _forget(self._loaded | foreign)
        self.file, self._names, self._loaded = file, names, set()
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        # Workers and computed imports go by the path. Libraries stay first, and the latest is next.
        sys.path[:] = [entry for entry in sys.path if entry not in self._folders]
        self._folders = list(dict.fromkeys([str(folder), *self._folders]))
        self._folders = [entry for entry in self._folders if entry not in sys.path]
        sys.path += self._folders
        PathFinder.invalidate_caches()
        return sources

    def return_to(self, file: Path | None) -> None:
        """Serve a file again, if another came between. Its functions may import as they run."""
        if file and file != self.file and file.is_file():
            self.serve(file)

    @contextmanager
    def importing(self, file: Path) -> Iterator[list[Path]]:
        """Serve a file as it runs. The list then holds it and all that it imports from its folder."""
        found = self.serve(file)
        before = set(sys.modules)
        try:
            yield found
        finally:
            for name in sorted(set(sys.modules) - before):
                source = users_file(sys.modules[name])
                if source and source.suffix == ".py" and file.parent in source.resolve().parents:
                    self._loaded.add(name)
                    found.append(source.resolve())


def _forget(names: set[str]) -> None:
    for name, module in list(sys.modules.items()):
        if not {name, name.partition(".")[0]} & names:
            continue
        source = users_file(module)
        is_bare_folder = not getattr(module, "__file__", None) and hasattr(module, "__path__")
        if is_bare_folder or (source and source.suffix == ".py"):
            # A problem may still use it. Under a name that no import finds, it travels whole.
            sys.modules.pop(name).__name__ = f"{name} (replaced)"


NEIGHBOURS = Neighbours()
