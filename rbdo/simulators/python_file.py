"""Run a user's Python file, and use a function in it as the model."""

import hashlib
import sys
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from rbdo.errors import ProblemError, suggest
from rbdo.simulators.fingerprint import Snapshot, digest, with_contents
from rbdo.simulators.model import FunctionModel, Model
from rbdo.simulators.neighbours import FILE_MODULE, NEIGHBOURS


def run_file(path: Path) -> tuple[ModuleType, list[Path]]:
    """The file as a module, and its sources: itself and its neighbours, which get no bytecode."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
    module = ModuleType(f"{FILE_MODULE}{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    quiet, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with NEIGHBOURS.importing(path.resolve()) as sources:
            exec(compile(source, module.__file__, "exec"), vars(module))  # as `import` would
    except ProblemError:
        raise
    except (Exception, SystemExit) as error:
        own = [
            f.lineno
            for f in traceback.extract_tb(error.__traceback__)
            if f.filename == module.__file__
        ]
        line = f", line {own[-1]}," if own else ""
        raise ProblemError(
            f"{path.name}{line} fails with {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.dont_write_bytecode = quiet
    return module, sources


class FileModel(Model):
    """A function, or a model such as OpenMDAOModel, in a file. Each worker reads the file itself.

    `files` are others that its results depend on.
    """

    def __init__(self, path: Path, name: str, vectorized: bool, files: Sequence[Path] = ()) -> None:
        self.path, self.name, self.files = path.resolve(), name, list(files)
        module, sources = run_file(path)
        # They are digested now, since a later edit does not reach the code that is loaded.
        self._sources = [Snapshot.of(file) for file in dict.fromkeys(sources)]
        found = getattr(module, name, None)
        if not callable(found):
            known = [key for key, value in vars(module).items() if callable(value)]
            raise ProblemError(f"{path.name} has no function {name!r}. {suggest(name, known)}")
        self._model = found if isinstance(found, Model) else FunctionModel(found, vectorized)
        self.vectorized, self.derivatives = self._model.vectorized, self._model.derivatives
        self.come_free = self._model.come_free

    def __reduce__(self) -> tuple[Any, ...]:
        return FileModel, (self.path, self.name, self.vectorized)

    def __repr__(self) -> str:
        return f"{self.path.name}:{self.name}"

    def fingerprint(self) -> str:
        inner = "" if isinstance(self._model, FunctionModel) else self._model.fingerprint()
        return digest(self.name, self._sources, with_contents(self.files), inner)

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        return self._model.arguments(inputs, optional, free)

    def unit_of(self, name: str) -> str | None:
        return getattr(self._model, "unit_of", lambda name: None)(name)

    def warnings(self, samples: Sequence[Mapping[str, Any]]) -> list[str]:
        return self._model.warnings(samples)

    def __call__(self, /, **values: Any) -> Mapping[str, Any]:
        NEIGHBOURS.return_to(self.path)
        return self._model(**values)

    def differentiate(
        self, responses: frozenset[str], arguments: Sequence[str], /, **values: Any
    ) -> tuple[Any, Any]:
        NEIGHBOURS.return_to(self.path)
        return self._model.differentiate(responses, arguments, **values)

    def skip_derivatives(self, /, **values: Any) -> Mapping[str, Any]:
        NEIGHBOURS.return_to(self.path)
        return self._model.skip_derivatives(**values)
