"""An external solver as the model."""

import contextlib
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbdo.errors import ModelError, ProblemError, located, require_choice
from rbdo.formulas.syntax import canonical
from rbdo.models.fingerprint import digest
from rbdo.models.model import Model
from rbdo.models.template import Template

_STDOUT, _STDERR = "stdout.txt", "stderr.txt"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3})?"


@dataclass(frozen=True)
class Pick:
    """An output in a text file: the groups of a regular expression, in which `{number}` is a group
    that matches any number. It is the last match or, with `every`, an array of all matches."""

    pattern: str
    file: str = _STDOUT
    every: bool = False

    def __post_init__(self) -> None:
        try:
            groups = self._compiled.groups
        except (re.error, AttributeError) as error:
            raise ProblemError(
                f"The pattern {self.pattern!r} is no regular expression: {error}."
            ) from None
        if not groups:
            raise ProblemError(
                f"The pattern {self.pattern!r} must mark its number, with {{number}}."
            )

    @property
    def _compiled(self) -> re.Pattern[str]:
        return re.compile(self.pattern.replace("{number}", f"({_NUMBER})"), re.MULTILINE)

    def read(self, folder: Path) -> Any:
        found = self._compiled.findall(_text(folder / self.file))
        if not found:
            raise ModelError(f"Nothing in {self.file} matches {self.pattern!r}.")
        return np.vectorize(_fortran_number, otypes=[float])(found if self.every else found[-1])


class Command(Model):
    """Runs a program without a shell, in a fresh folder for each run.

    The folder holds `inputs.json`, the filled `templates` and copies of `files`. The program writes
    `outputs.json`, unless `outputs` pick the results from its text.

    Parameters
    ----------
    command
        The program and its arguments. Any that names a file in `folder` means that file.
    templates
        For each file to write, the path of its template, or an `io.StringIO` with the text.
    timeout
        Seconds after which the program and its children are ended, and the run has failed.
    arguments
        Design variables and parameters to pass, besides the inputs. By default, those that the
        templates name; without templates, the design variables that no input depends on.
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
        local = {
            "inputs.json",
            "outputs.json",
            *self.templates,
            *(file.name for file in self.files),
        }
        local |= {pick.file for pick in self.outputs.values()}
        self._paths = {
            w: home / w for w in self.words if w not in local and os.path.isfile(home / w)
        }
        program = self.words[0]
        self._program = shutil.which(str(home / program)) or shutil.which(program)
        if not self._program:
            cure = (
                "Make it executable, or name its interpreter first."
                if (home / program).exists()
                else "Check its path."
            )
            raise ProblemError(f"command: the program {program!r} cannot be run. {cure}")
        if not self._program.startswith(str(home)) or Path(self._program).is_symlink():
            self._paths.pop(program, None)  # an installed program, such as an interpreter

    def __repr__(self) -> str:
        return f"command {self.words}"

    def fingerprint(self) -> str:
        texts = {name: template.text for name, template in self.templates.items()}
        inside = [file for path in self.files for file in (path, *sorted(path.rglob("*")))]
        return digest(self.words, list(self._paths.values()), inside, texts, repr(self.outputs))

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

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        folder = Path(tempfile.mkdtemp(prefix="rbdo-run-"))
        try:
            self._prepare(folder, values)
            self._run(folder)
            found = {
                name: pick.read(folder) for name, pick in self.outputs.items()
            } or _json_outputs(folder)
            if not all(np.isfinite(value).all() for value in found.values()):
                raise ModelError(f"An output is not a finite number: {found}.")
        except (ModelError, OSError) as error:
            printed = "".join(
                _text(folder / name)[-1500:]
                for name in (_STDOUT, _STDERR)
                if (folder / name).exists()
            )
            tail = f" Its last output:\n{printed.rstrip()}" if printed.strip() else ""
            raise ModelError(f"{error} The run's files are in {folder}.{tail}") from None
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
        return found

    def _prepare(self, folder: Path, values: Mapping[str, Any]) -> None:
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        (folder / "inputs.json").write_text(json.dumps(plain))
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(template.fill(values).encode(errors="surrogateescape"))

    def _run(self, folder: Path) -> None:
        words = [str(self._program), *(str(self._paths.get(word, word)) for word in self.words[1:])]
        with (folder / _STDOUT).open("wb") as out, (folder / _STDERR).open("wb") as err:
            process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise ModelError(
                f"It did not finish within the timeout of {self.timeout:g} s."
            ) from None
        finally:
            _end_with_children(process)
        if code:
            raise ModelError(f"{self.words[0]} exited with code {code}.")


def _end_with_children(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def existing(path: Path) -> Path:
    if not path.exists():
        raise ProblemError(f"There is no file {path}. Paths start from the problem file's folder.")
    return path


def _template(name: str, source: str | Path | io.StringIO, home: Path) -> Template:
    with located(f"templates.{name}"):
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise ProblemError("The file to write must lie inside the run's folder.")
        if isinstance(source, io.StringIO):
            return Template(source.getvalue())
        if not existing(home / source).is_file():
            raise ProblemError(f"{source} is a folder. Name the template file.")
        return Template(_decoded((home / source).read_bytes()))


def _decoded(data: bytes) -> str:
    """Bytes of an unknown code page pass through unchanged."""
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="surrogateescape")


def _text(path: Path) -> str:
    if not path.is_file():
        raise ModelError(f"It wrote no {path.name}.")
    return _decoded(path.read_bytes()).encode(errors="replace").decode().replace("\r\n", "\n")


def _fortran_number(text: str) -> float:
    try:
        return float(re.sub(r"(?<=[\d.])(?=[-+]\d{3}$)|[dD]", "e", text.strip()))
    except ValueError:
        raise ModelError(f"The pattern picked {text!r}, which is no number.") from None


def _json_outputs(folder: Path) -> dict[str, Any]:
    try:
        found = json.loads(_text(folder / "outputs.json"))
        return {
            name: np.array(value, dtype=float)
            for name, value in found.items()
            if not isinstance(value, str | dict)
        }
    except (ValueError, TypeError, AttributeError) as error:
        raise ModelError(f"outputs.json must hold an object of named numbers ({error}).") from None
