"""An external solver as the model."""

import errno
import io
import json
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError, located, require_choice
from rbdo.formulas.syntax import canonical
from rbdo.simulators.command.batch_file import is_batch_file, require_passable
from rbdo.simulators.command.cleanup import remove_tree
from rbdo.simulators.command.pick import STDOUT, Pick, mismatch_hint
from rbdo.simulators.command.process import Guard, run_to_end
from rbdo.simulators.command.program import find_program, is_installed, why_it_may_not_start
from rbdo.simulators.command.solver_text import decoded, written_text
from rbdo.simulators.command.template import Template
from rbdo.simulators.fingerprint import digest, with_contents
from rbdo.simulators.model import Model, Unread
from rbdo.simulators.neighbours import with_neighbours
from rbdo.simulators.outputs import SoundOutputs, needed_of

_STDERR, _OUTPUTS, _DERIVATIVES = "stderr.txt", "outputs.json", "derivatives"


class Command(Model):
    """An external program as the model. It runs without a shell, in a fresh folder for each run.

    The folder holds `inputs.json`, the filled `templates` and copies of `files`. The program writes
    `outputs.json`, unless `outputs` pick the results from its text. For a problem with
    `derivatives=True` it adds "derivatives" to `outputs.json` when `$RBDO_DERIVATIVES` is 1.

    Parameters
    ----------
    command
        The program and its arguments. Any that names a file in `folder` means that file.
    templates
        For each file to write, the path of its template, or an `io.StringIO` with the text. In a
        template, `{{load}}` stands for that value.
    outputs
        A `Pick` for each response, by name.
    files
        Files or folders to copy into each run's folder.
    timeout
        Seconds after which the program and its children are ended, and the run has failed.
    arguments
        Design variables and parameters to pass, besides the inputs. By default, those that the
        templates name; without templates, the design variables that no input depends on.
    folder
        Where relative paths start.

    Examples
    --------
    >>> import io, sys
    >>> import rbdo
    >>> solver = rbdo.Command(
    ...     [sys.executable, "deck.py"],
    ...     templates={"deck.py": io.StringIO("print('stress =', {{load}} / 4)")},
    ...     outputs={"stress": rbdo.Pick("stress = {number}")},
    ... )
    >>> problem = rbdo.Problem(solver, inputs={"load": rbdo.Normal(mean=100, std=10)})
    >>> round(rbdo.analyze(problem, "mean(stress)")["mean(stress)"].value)
    25
    """

    def __init__(
        self,
        command: Sequence[str],
        *,
        templates: Mapping[str, str | Path | io.StringIO] | None = None,
        outputs: Mapping[str, Pick] | None = None,
        files: Sequence[str | Path] = (),
        timeout: float | None = None,
        arguments: Sequence[str] = (),
        folder: str | Path = ".",
    ) -> None:
        if (
            not isinstance(command, list | tuple)
            or not command
            or not all(isinstance(w, str | Path) for w in command)
        ):
            raise ProblemError(
                'command must be a list of words, as in ["./solver", "--quiet"]; no shell runs it.'
            )
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise ProblemError(f"timeout is {timeout!r}; give a number of seconds above 0.")
        home = Path(folder).resolve()
        self.words, self.timeout = list(map(str, command)), timeout
        self.outputs, self.extra = dict(outputs or {}), list(arguments)
        self.files = [existing(home / file) for file in files]
        self.templates = {
            name: _template(name, source, home) for name, source in (templates or {}).items()
        }
        local = {"inputs.json", _OUTPUTS, *self.templates, *(file.name for file in self.files)}
        local |= {pick.file for pick in self.outputs.values()}
        self._local = set(map(os.path.normpath, local))
        self._paths = {
            w: home / w for w in self.words if w not in local and os.path.isfile(home / w)
        }
        program = self.words[0]
        self._program = find_program(program, home)
        if is_installed(self._program, home):
            self._paths.pop(program, None)
        elif self._program.with_suffix("") == home / program != self._program:  # .exe was added
            self._paths[program] = self._program
        if is_batch_file(str(self._program)):
            require_passable([*self.words, str(self._program), *map(str, self._paths.values())])

    def __repr__(self) -> str:
        return f"command {self.words}"

    def fingerprint(self) -> str:
        texts = {name: template.text for name, template in self.templates.items()}
        after_signs = [Path(word.partition("=")[2]) for word in self.words]  # as in --deck=/a/b
        paths = [
            *self._paths.values(),
            *(p for p in after_signs if p.is_absolute() and os.path.isfile(p)),
        ]
        named = [
            source
            for path in paths
            for source in (with_neighbours(path) if path.suffix == ".py" else [path])
            if source.suffix != ".log"
        ]
        return digest(self.words, named, with_contents(self.files), texts, repr(self.outputs))

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        offered = {canonical(name): name for name in (*inputs, *optional)}
        named = [
            *map(canonical, self.extra),
            *(name for t in self.templates.values() for name in t.names),
        ]
        for name in named:
            with located("model"):
                require_choice("input or design variable", name, offered)
        usual = () if self.templates else (*inputs, *free)
        return [name for key, name in offered.items() if key in named or name in usual]

    def warnings(self, samples: Sequence[Mapping[str, Any]]) -> list[str]:
        return [
            f"templates.{name}: {field} rounds its value so much that the results may be wrong. "
            "Give it more digits, or only a width."
            for name, template in self.templates.items()
            for field in template.coarse_fields(samples)
        ]

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        return self._results(values, None)[0]

    def skip_derivatives(self, /, **values: Any) -> dict[str, Any]:
        return self._results(values, False)[0]

    def differentiate(
        self, responses: frozenset[str], arguments: Sequence[str], /, **values: Any
    ) -> tuple[Any, Any]:
        return self._results(values, True)

    def _results(self, values: Mapping[str, Any], slopes: bool | None) -> tuple[SoundOutputs, Any]:
        """The outputs and the derivatives. `slopes` is None for a problem that has none."""
        with Guard() as guard:
            return self._guarded(guard, values, slopes)

    def _guarded(
        self, guard: Guard, values: Mapping[str, Any], slopes: bool | None
    ) -> tuple[SoundOutputs, Any]:
        folder = guard.folder
        try:
            self._prepare(folder, values)
            self._run(guard, slopes)
            picked = {name: _picked(name, pick, folder) for name, pick in self.outputs.items()}
            if not (picked or (folder / _OUTPUTS).exists()):
                cure = "If it gives its results as text, name a pick for each in outputs."
                raise Unread(f"It wrote no {_OUTPUTS}.", cure)
            written = _json_outputs(folder) if slopes or not picked else {}
            if slopes and _DERIVATIVES not in written:
                raise ModelError(
                    f'outputs.json has no "{_DERIVATIVES}". Write them when RBDO_DERIVATIVES is 1, '
                    "or null if this run has none; or leave out derivatives=True."
                )
            derivatives = None if slopes is None else written.pop(_DERIVATIVES, None)
            found = SoundOutputs(picked or written)
            found.require({*needed_of(self), *map(canonical, picked)})
        except (ModelError, OSError) as error:
            printed = "".join(
                written_text(folder / name)[-1500:]
                for name in (STDOUT, _STDERR)
                if (folder / name).exists()
            )
            tail = f" Its last output:\n{printed.rstrip()}" if printed.strip() else ""
            message = f"{error} The run's files are in {folder}.{tail}"
            if isinstance(error, Unread):
                raise Unread(message, error.cure) from None
            raise ModelError(message) from None
        except BaseException:
            remove_tree(folder)
            raise
        remove_tree(folder)
        return found, derivatives

    def _prepare(self, folder: Path, values: Mapping[str, Any]) -> None:
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        (folder / "inputs.json").write_text(json.dumps(plain))
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(template.fill(values).encode(errors="surrogateescape"))

    def _run(self, guard: Guard, slopes: bool | None) -> None:
        folder = guard.folder
        # ./job.inp means the filled deck, even if the user's folder has a file of that name.
        outside = {w: p for w, p in self._paths.items() if os.path.normpath(w) not in self._local}
        words = [str(self._program), *(str(outside.get(word, word)) for word in self.words[1:])]
        settings = {} if slopes is None else {"RBDO_DERIVATIVES": f"{slopes:d}"}
        # `files` may bring along the results of a run by hand. They must not pass as this run's.
        wanted = [pick.file for pick in self.outputs.values()] or [_OUTPUTS]
        wanted += [_OUTPUTS] * bool(slopes)
        old = [folder / name for name in wanted if (folder / name).is_file()]
        stamps = {path: _backdated(path) for path in old if folder in path.resolve().parents}
        with (folder / STDOUT).open("wb") as out, (folder / _STDERR).open("wb") as err:
            try:
                code = run_to_end(words, guard, out, err, self.timeout, settings)
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ENOEXEC):
                    raise
                raise ModelError(
                    f"{self.words[0]} cannot be started: {error.strerror}. {why_it_may_not_start()}"
                ) from None
        if code is None:
            raise ModelError(f"It did not finish within the timeout of {self.timeout:g} s.")
        if code:
            raise ModelError(f"{self.words[0]} exited with code {code}.")
        for path, stamp in stamps.items():
            if path.stat().st_mtime == stamp:
                raise ModelError(f"It wrote no {path.name}; the one there is a copy of yours.")


def _picked(name: str, pick: Pick, folder: Path) -> Any:
    try:
        return pick.read(folder)
    except ModelError as error:
        if (folder / pick.file).is_file():
            cure = f"Compare the pattern of outputs.{name} with the text of {pick.file}."
        else:
            cure = f"Compare the file of outputs.{name} with those in the run's folder."
        hint = mismatch_hint(pick, folder)
        raise Unread(str(error), f"{cure}{hint} Correct the pick if the result is there.") from None


def _backdated(path: Path) -> float:
    os.utime(path, (1e9, 1e9))
    return path.stat().st_mtime


def existing(path: Path) -> Path:
    if not path.exists():
        raise ProblemError(f"There is no file {path}. Paths start from the problem file's folder.")
    return path


def _template(name: str, source: str | Path | io.StringIO, home: Path) -> Template:
    with located(f"templates.{name}"):
        if Path(name).anchor or ".." in Path(name).parts:
            raise ProblemError("The file to write must lie inside the run's folder.")
        if isinstance(source, io.StringIO):
            return Template(source.getvalue())
        if not existing(home / source).is_file():
            raise ProblemError(f"{source} is a folder. Name the template file.")
        return Template(decoded((home / source).read_bytes()))


def _json_outputs(folder: Path) -> dict[str, Any]:
    try:
        found = json.loads(written_text(folder / _OUTPUTS), strict=False)
        return {name: _as_numbers(value) for name, value in found.items()}
    except (ValueError, AttributeError) as error:
        raise ModelError(f"outputs.json must hold an object of named numbers ({error}).") from None


def _as_numbers(value: Any) -> Any:
    """A JSON value as an array, or as it is if it makes none."""
    with suppress(ValueError, TypeError, OverflowError):
        return value if isinstance(value, str | None) else np.array(value, dtype=float)
    return value
