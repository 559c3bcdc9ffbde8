"""An existing, deterministic OpenMDAO group or problem as the model."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo.components.set_up import SetUp
from rbdo.errors import ProblemError, suggest
from rbdo.models.fingerprint import digest
from rbdo.models.model import Model


class OpenMDAOModel(Model):
    """Runs the group or `om.Problem` that `make_group()` returns, with its values and options.

    Each worker makes it once, and again after a failed run. Every run starts from the same state,
    so that results do not depend on the order of the runs. A nonlinear solver that does not
    converge makes a failed run, also inside a submodel.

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
                "OpenMDAOModel needs a function or class that makes the group or problem, such as "
                "lambda: top."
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
        more = self._ready.beyond_the_code()
        return digest(self.make_group, self.outputs, self.inputs, self.units, *more)

    @property
    def _ready(self) -> SetUp:
        if not hasattr(self._local, "ready"):
            self._local.ready = SetUp(self.make_group)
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
        ready = self._ready
        del (
            self._local.ready
        )  # a failure may spoil what components keep, so they are then made anew
        with ready.borrowed() as top:
            for name, value in values.items():
                top.set_val(self.inputs.get(name, name), value, units=self.units.get(name))
            ready.run()
            found = {
                name: np.array(top.get_val(path, units=self.units.get(name)))
                for name, path in self.outputs.items()
            }
        if all(np.isfinite(value).all() for value in found.values() if value.dtype.kind == "f"):
            self._local.ready = ready
        return {name: value.item() if value.size == 1 else value for name, value in found.items()}
