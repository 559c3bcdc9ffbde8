"""An existing, deterministic OpenMDAO group or problem as the model."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.components.places import Place, variable_in
from rbdo.components.set_up import SetUp
from rbdo.components.totals import Totals
from rbdo.components.totals import derivatives as total_derivatives
from rbdo.components.warm_starts import Approach, Waypoints
from rbdo.errors import ProblemError, require_choice, suggest
from rbdo.formulas.syntax import canonical
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.model import Model


class OpenMDAOModel(Model):
    """An existing OpenMDAO group or problem, as the model of an `rbdo.Problem`.

    Each worker makes it once, and again after a failed run. Every run starts from the same state,
    so that results do not depend on the order of the runs. If a nonlinear solver does not converge,
    also inside a submodel, the point is approached in steps. If that fails too, so does the run.

    Parameters
    ----------
    make_group
        A function or class that returns the group, component or `om.Problem`. A problem that is set
        up keeps its values and options.
    outputs
        The promoted names to return, or a dict from each response's name to its path. A path may
        pick elements, as `z[0]` and `z[1:]` do.
    inputs
        Paths for the problem's names that are not promoted names of the group. A list of paths
        sends one input to them all.
    units
        The units in which the problem gives an input or wants an output, by the problem's name.
    derivatives
        Whether to use the model's total derivatives, which saves many runs.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import rbdo
    >>> def make_group():
    ...     group = om.Group()
    ...     group.add_subsystem("spring", om.ExecComp("tip = load / 4"), promotes=["*"])
    ...     return group
    >>> model = rbdo.components.OpenMDAOModel(make_group, outputs=["tip"])
    >>> problem = rbdo.Problem(model, inputs={"load": rbdo.Normal(mean=100, std=10)})
    >>> round(rbdo.analyze(problem, "mean(tip)")["mean(tip)"].value)
    25
    """

    _guesses_first = True

    def __init__(
        self,
        make_group: Callable[[], Any],
        outputs: Sequence[str] | Mapping[str, str],
        inputs: Mapping[str, str | Sequence[str]] | None = None,
        units: Mapping[str, str] | None = None,
        derivatives: bool = False,
    ) -> None:
        if not callable(make_group):
            raise ProblemError(
                "OpenMDAOModel needs a function or class that makes the group or problem, such as "
                "lambda: top."
            )
        paths = [outputs] if isinstance(outputs, str) else outputs
        self.outputs = (
            dict(paths) if isinstance(paths, Mapping) else {_last_part(p): p for p in paths}
        )
        if len(self.outputs) < len(paths):
            raise ProblemError("Two outputs end in the same name. Give a dict from names to paths.")
        self.make_group, self.inputs, self.units = make_group, dict(inputs or {}), dict(units or {})
        for name, given in (*self.outputs.items(), *self.inputs.items()):
            several = name in self.inputs and isinstance(given, list | tuple) and given
            if not all(isinstance(path, str) for path in several or [given]):
                raise ProblemError(f"{name!r} needs a path such as 'wing.load', not {given!r}.")
        require_choice("value of derivatives", derivatives, (True, False))
        self.derivatives = derivatives
        self._local = threading.local()
        self._places: dict[tuple[str, str | None], Place] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenMDAOModel, (
            self.make_group,
            self.outputs,
            self.inputs,
            self.units,
            self.derivatives,
        )

    def __repr__(self) -> str:
        return f"OpenMDAO group {getattr(self.make_group, '__name__', '')}"

    def fingerprint(self) -> str:
        more = self.ready.beyond_the_code()
        return digest(self.make_group, self.outputs, self.inputs, self.units, *more)

    def unit_of(self, name: str) -> str | None:
        """The unit of one of the problem's names, or None if it has none or is not the model's."""
        if name in self.units:
            return self.units[name]
        variable = variable_in(self.outputs.get(name) or self._paths(name)[0])
        return self.ready.unit(variable) if variable in self.ready.names else None

    @property
    def ready(self) -> SetUp:
        if not hasattr(self._local, "ready"):
            self._local.ready = self._set_up()
        return self._local.ready

    def _set_up(self) -> SetUp:
        return SetUp(self.make_group)

    def _paths(self, name: str) -> list[str]:
        given = self.inputs.get(name, name)
        return [given] if isinstance(given, str) else list(given)

    def _place(self, path: str, unit: str | None) -> Place:
        if (path, unit) not in self._places:
            self._places[path, unit] = Place.parsed(self.ready.top, path, unit)
        return self._places[path, unit]

    def _targets(self, name: str) -> list[Place]:
        """Where an argument goes. Several paths get one quantity, in the first one's unit."""
        paths = self._paths(name)
        unit = self.unit_of(name) if len(paths) > 1 else self.units.get(name)
        return [self._place(path, unit) for path in paths]

    def _responses(self) -> dict[str, Place]:
        return {
            name: self._place(path, self.units.get(name)) for name, path in self.outputs.items()
        }

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        ready, offered = self.ready, [*inputs, *optional]
        for path in (
            *self.outputs.values(),
            *(p for name in self.inputs for p in self._paths(name)),
        ):
            if (variable := variable_in(path)) not in ready.names:
                raise ProblemError(
                    f"The group has no variable {variable!r}. {suggest(variable, ready.names)}"
                )
        for name in (*self.inputs, *self.units):
            if name not in (*offered, *self.outputs):
                raise ProblemError(f"{name!r} is no name of the problem. {suggest(name, offered)}")
        taken = [name for name in offered if name in self.inputs or name in ready.names]
        for name in taken:
            if not ready.settable.issuperset(map(variable_in, self._paths(name))):
                raise ProblemError(
                    f"The group computes {name!r} itself, so it cannot be set. Rename it."
                )
        places = [(name, place) for name in taken for place in self._targets(name)]
        for name, place in (*places, *self._responses().items()):
            self._require_unit(name, place)
        if self.derivatives and (flaw := ready.why_no_totals()):
            raise ProblemError(f"{flaw} Or leave out derivatives=True.")
        return self._one_name_each(taken)

    def _require_unit(self, name: str, place: Place) -> None:
        try:
            self.ready.top.get_val(place.variable, place.unit)
        except (ValueError, TypeError, RuntimeError) as error:
            raise ProblemError(
                f"units: {name} cannot be in {place.unit!r}. Give a unit that converts to the "
                f"group's own, or declare one in the group. ({error})"
            ) from None

    def _one_name_each(self, names: list[str]) -> list[str]:
        """A name in `inputs` takes its elements from a name that only happens to match."""
        setters: dict[Any, str] = {}
        for name in sorted(names, key=lambda name: name not in self.inputs):
            for path, place in zip(self._paths(name), self._targets(name), strict=True):
                tap = self.ready.tap(place)
                for cell in tap.cells if tap else [self.ready.top.model.get_source(path)]:
                    first = setters.setdefault(cell, name)
                    if first != name and (first in self.inputs) == (name in self.inputs):
                        raise ProblemError(
                            f"{first!r} and {name!r} both set {path!r}. Keep one of them."
                        )
        kept = set(setters.values())
        return [name for name in names if name in kept]

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        return self.differentiate(frozenset(), (), **values)[0]

    def differentiate(
        self, responses: frozenset[str], arguments: Sequence[str], /, **values: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        ready, outputs = self.ready, self._responses()
        targets = {n: self._targets(n) for n in sorted(values, key=lambda n: n in self.inputs)}
        of = {
            n: tap
            for n, p in outputs.items()
            if canonical(n) in responses and (tap := ready.tap(p))
        }
        wrt = {
            name: taps for name, places in targets.items() if of and (taps := ready.taps(places))
        }
        del self._local.ready  # a failure may spoil what components keep, so they are made anew
        with ready.borrowed() as top:
            settings = [(place, values[n]) for n, places in targets.items() for place in places]
            is_unspoilt = self._run(ready, settings)
            found = {name: place.get(top) for name, place in outputs.items()}
            sound = all(np.isfinite(v).all() for v in found.values() if v.dtype.kind == "f")
            totals = self._totals(ready)
            slopes = total_derivatives(totals, of, wrt, arguments, values) if sound and of else {}
        if sound and is_unspoilt:
            self._local.ready = ready
        return {name: v.item() if v.size == 1 else v for name, v in found.items()}, slopes

    def _run(self, ready: SetUp, settings: Sequence[tuple[Place, Any]]) -> bool:
        """Set some values, and solve the model. It tells whether the first try did that."""
        guesses = ready.values()
        for place, value in settings:
            ready.set(place, value)
        if not self._iterates(ready):
            self._solve(ready)
            return True
        approach = self._approach(ready, guesses)
        approach.reach(ready.values(), self._guesses_first)
        return not approach.has_failed

    def _approach(self, ready: SetUp, guesses: Array) -> Approach:
        waypoints = vars(self._local).setdefault("waypoints", Waypoints())
        return Approach(ready, lambda: self._solve(ready), guesses, waypoints)

    def _iterates(self, ready: SetUp) -> bool:
        return ready.iterates

    def _solve(self, ready: SetUp) -> None:
        ready.run()

    def _totals(self, ready: SetUp) -> Totals:
        return ready.totals


def _last_part(path: str) -> str:
    return variable_in(path).rpartition(".")[2]
