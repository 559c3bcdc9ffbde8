"""Tell the changes that a model makes to itself from those that make it another model."""

from contextlib import suppress
from pathlib import Path

from rbdo.errors import ProblemError
from rbdo.simulators.call import Call
from rbdo.simulators.fingerprint import file_digest
from rbdo.simulators.neighbours import is_loaded

_before_its_runs: dict[str, str] = {}


class Watch:
    """A model's fingerprint as a study begins, and whether its files stay as they were."""

    def __init__(self, call: Call, parallel: bool) -> None:
        self._model = call.model
        self._first = call.model.fingerprint()
        self._settled = _before_its_runs.get(self._first, self._first)
        self.fingerprint = call.fingerprint(self._settled)
        self._files = _files(self._first)
        if not parallel:  # nothing reads a loaded module's file again
            self._files = {path: old for path, old in self._files.items() if not is_loaded(path)}
        self._stamps: dict[Path, object] = {}
        self._has_run = False
        if changed := self._changed():
            raise ProblemError(f"{changed[0]} has changed since it was loaded. Load it again.")

    def require_same(self) -> None:
        """Refuse a run that has just finished, if it may be another model's."""
        changed = self._changed()
        if not self._has_run:  # what changes with the first run is the model's own output
            self._has_run = True
            self._files = {path: old for path, old in self._files.items() if path not in changed}
        elif changed:
            raise ProblemError(
                f"{changed[0]} changed during the study, which would mix two models. Restore it "
                "and use --resume, or start afresh. If the model writes it, name it *.log."
            )

    def _changed(self) -> list[Path]:
        return [path for path in self._files if not self._is_same(path)]

    def _is_same(self, path: Path) -> bool:
        with suppress(OSError):
            status = path.stat()
            stamp = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            if self._stamps.get(path) == stamp or file_digest(path) == self._files[path]:
                self._stamps[path] = stamp
                return True
        return False

    def close(self) -> None:
        """Counters and caches that the runs have filled leave it the same model."""
        with suppress(Exception):  # whatever they have left, it must not cost the result
            last = self._model.fingerprint()
            if last != self._first and _files(last) == _files(self._first):
                _before_its_runs[last] = self._settled


def _files(fingerprint: str) -> dict[Path, bytes]:
    return dict(getattr(fingerprint, "files", {}))
