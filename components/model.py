"""An existing, deterministic OpenMDAO group as a problem's model."""

import copy
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.components.coupling import require_solvers
from rbdo.errors import ModelError, ProblemError, suggest
from rbdo.models.fingerprint import digest
from rbdo.models.model import Model


class OpenMDAOModel(Model):
    """Runs the group that `make_group()` returns. Each worker sets it up once.

    Every run starts from the same guess, so that results do not depend on the order of the runs. A
    nonlinear solver that does not converge makes a failed run.

    Parameters
    ----------
    outputs
        The promoted names to return, or a dict from each response's name to its path.
    inputs
        Paths for the problem's names that are not promoted names of the group.
    units
        The units in which the problem gives an input or wants an output, by the problem's name.
    """

    def __init__(
        self,
        make_group: Callable[[], Any],
        outputs: Sequence[str] | Mapping[str, str],
        inputs: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if not callable(make_group):
            raise ProblemError(
                "OpenMDAOModel needs a function or class that makes the group, not the group."
            )
        paths = [outputs] if isinstance(outputs, str) else outputs
        self.outputs = (
            dict(paths) if isinstance(paths, Mapping) else {p.rpartition(".")[2]: p for p in paths}
        )
        if len(self.outputs) < len(paths):
            raise ProblemError("Two outputs end in the same name. Give a dict from names to paths.")
        self.make_group, self.inputs, self.units = make_group, dict(inputs or {}), dict(units or {})
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenMDAOModel, (self.make_group, self.outputs, self.inputs, self.units)

    def __repr__(self) -> str:
        return f"OpenMDAO group {getattr(self.make_group, '__name__', '')}"

    def fingerprint(self) -> str:
        return digest(self.make_group, self.outputs, self.inputs, self.units)

    @property
    def _ready(self) -> "_SetUp":
        if not hasattr(self._local, "ready"):
            self._local.ready = _SetUp(self.make_group)
        return self._local.ready

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        ready, offered = self._ready, [*inputs, *optional]
        for path in (*self.outputs.values(), *self.inputs.values()):
            if path not in ready.names:
                raise ProblemError(
                    f"The group has no variable {path!r}. {suggest(path, ready.names)}"
                )
        for name in (*self.inputs, *self.units):
            if name not in (*offered, *self.outputs):
                raise ProblemError(f"{name!r} is no name of the problem. {suggest(name, offered)}")
        taken = [name for name in offered if self.inputs.get(name, name) in ready.names]
        for name in taken:
            if self.inputs.get(name, name) not in ready.settable:
                raise ProblemError(
                    f"The group computes {name!r} itself, so it cannot be set. Rename it."
                )
        taken = self._one_name_each(taken)
        for name, unit in self.units.items():
            if name in taken or name in self.outputs:
                try:
                    ready.top.get_val(self.outputs.get(name) or self.inputs.get(name, name), unit)
                except (ValueError, TypeError, RuntimeError) as error:
                    raise ProblemError(
                        f"units: {name} cannot be in {unit!r}. Give a unit that converts to the "
                        f"group's own, or declare one in the group. ({error})"
                    ) from None
        return taken

    def _one_name_each(self, names: list[str]) -> list[str]:
        """A name in `inputs` takes its variable from a name that only happens to match."""
        setters: dict[str, str] = {}
        for name in sorted(names, key=lambda name: name not in self.inputs):
            path = self.inputs.get(name, name)
            first = setters.setdefault(self._ready.variable(path), name)
            if first != name and (first in self.inputs) == (name in self.inputs):
                raise ProblemError(f"{first!r} and {name!r} both set {path!r}. Keep one of them.")
        return [name for name in names if name in setters.values()]

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        top = self._ready.top
        for path, guess in self._ready.guesses.items():
            top.set_val(path, guess)
        for name, value in values.items():
            top.set_val(self.inputs.get(name, name), value, units=self.units.get(name))
        try:
            top.run_model()
        except om.AnalysisError as error:
            raise ModelError(str(error)) from None
        found = {
            n: np.array(top.get_val(path, units=self.units.get(n)))
            for n, path in self.outputs.items()
        }
        return {name: value.item() if value.size == 1 else value for name, value in found.items()}


class _SetUp:
    def __init__(self, make_group: Callable[[], Any]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rbdo-")
        try:
            if isinstance(group := make_group(), om.Problem):
                raise TypeError("It is a Problem. Return its model, before any setup.")
            self.top = top = om.Problem(reports=False, work_dir=self._folder.name)
            top.model.add_subsystem("model", group, promotes=["*"])
            top.setup()
            top.final_setup()
        except Exception as error:
            raise ProblemError(
                f"The OpenMDAO group cannot be set up: {type(error).__name__}: {error}"
            ) from error
        top.set_solver_print(-1)
        for system in top.model.system_iter(include_self=True, recurse=True):
            solver = system.nonlinear_solver
            if solver is not None and "err_on_non_converge" in solver.options:
                solver.options["err_on_non_converge"] = True
        variables = top.model.get_io_metadata(metadata_keys=["tags"], return_rel_names=False)
        self.names = {meta["prom_name"]: path for path, meta in variables.items()}
        outputs = top.model.get_io_metadata("output", ["tags"], return_rel_names=False)
        computed = {p for p, meta in outputs.items() if "openmdao:indep_var" not in meta["tags"]}
        require_solvers(top.model, computed)
        self.settable = {name for name in self.names if top.model.get_source(name) not in computed}
        self.guesses = {path: copy.deepcopy(top.get_val(path)) for path in computed}

    def variable(self, name: str) -> str:
        """The same text for all names that set the same numbers."""
        source = self.top.model.get_source(name)
        is_whole = np.size(self.top.get_val(name)) == np.size(self.top.get_val(source))
        return source if is_whole else name
