"""The variables of an OpenMDAO problem, as the design, inputs and responses of an rbdo problem."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.components.coupling import computed_outputs, downstream
from rbdo.components.driven_model import DrivenModel
from rbdo.components.driver_base import Declared
from rbdo.components.places import Place, Tap, variable_in
from rbdo.errors import ProblemError, located, suggest
from rbdo.formulas.syntax import canonical, is_name
from rbdo.inputs.discrete import from_scipy
from rbdo.inputs.families import Distribution
from rbdo.inputs.interval import Interval
from rbdo.inputs.scipy_laws import is_scipys
from rbdo.problem.design import Design, element_names

Cell = tuple[str, int]


class Variables:
    """Each keeps the user's name if formulas can read it, and no other has taken it.

    The model learns what it takes and gives. `scattered` maps each key of `scatter` to its input,
    and `designed` each declared design variable to its name here.
    """

    def __init__(
        self,
        model: DrivenModel,
        design: Mapping[str, Declared],
        scatter: Mapping[str, Any],
        is_stochastic: bool = False,
    ) -> None:
        self.model, self._top = model, model.ready.top
        self.design: dict[str, Design] = {}
        self.inputs: dict[str, Any] = {}
        self.responses: dict[str, str] = {}
        self.scattered: dict[str, str] = {}
        self.designed: dict[str, str] = {}
        self.taps: dict[str, Tap] = {}
        self.units: dict[str, str] = {}
        self._computed = computed_outputs(self._top.model)
        self._states = _cells(model, model.states.unknowns if model.states else {})
        self._designed: dict[Cell, tuple[str, str]] = {}
        self._random: dict[Cell, tuple[str, str]] = {}
        for name, declared in design.items():
            with located(f"The design variable {name!r}"):
                self._add_design(name, declared)
        for key, given in scatter.items():
            with located(f"scatter[{key!r}]"):
                self._add_scatter(key, given)
        for name in self.design:
            self._pass_exact_part(name)
        scattered = {source for source, _ in self._random}
        self._reached = self._computed if is_stochastic else self._downstream(scattered)

    def response(self, wanted: str, place: Place) -> tuple[str, Array]:
        """The name by which formulas read a place, and which of its elements may scatter."""
        tap = self._tap(place)
        if tap.source in self._computed or not self._states.isdisjoint(tap.cells):
            self.model.gives[name := self._named(wanted, "_value", tap)] = place
            self._note_unit(name, place)
            return name, np.full(tap.elements.shape, tap.source in self._reached)
        name = self._formula(place, self._designed | self._random)
        if name not in self.taps:
            formula, name = name, self._named(wanted, "_value", tap)
            self.responses[name] = formula
            self._note_unit(name, place)
        return name, np.reshape([cell in self._random for cell in tap.cells], tap.elements.shape)

    def offer(self, name: str) -> None:
        """Let formulas read one of the model's variables by its promoted name."""
        if name in self.taps or name == "pi":
            return
        if name not in (known := self.model.ready.names):
            raise ProblemError(
                f"The model has no variable {name!r}. {suggest(name, {*known, *self.taps})}"
            )
        if (found := self.response(name, Place(name))[0]) != name:
            self.responses[name] = found

    def unconnected(self, names: Iterable[str]) -> list[str]:
        """The keys of `scatter` from which no connection leads to any of these names."""
        sources = {self.taps[name].source for name in names if name in self.taps}
        return [
            key
            for key, name in self.scattered.items()
            if sources.isdisjoint(self._downstream({self.taps[name].source}))
        ]

    def _downstream(self, sources: set[str]) -> set[str]:
        """What reaches one of the states' equalities may reach all states."""
        reached, states = downstream(self._top.model, sources), self.model.states
        if states and any(source in reached for source, _ in _cells(self.model, states.equalities)):
            return downstream(self._top.model, reached | {source for source, _ in self._states})
        return reached

    def _add_design(self, wanted: str, declared: Declared) -> None:
        place = declared.place
        tap = self._tap(place)
        name = self._named(wanted, "_design", tap)
        start, lower, upper = (
            np.reshape(part, tap.elements.shape)
            for part in (place.get(self._top), declared.lower, declared.upper)
        )
        self.designed[wanted] = name
        self.design[name] = Design(np.clip(start, lower, upper), lower, upper)
        self.model.takes[name] = place
        self._note_unit(name, place)
        self._hold(self._designed, name)

    def _add_scatter(self, key: str, given: Any) -> None:
        place = self._settable(key)
        tap = self._tap(place)
        if twice := [self._random[cell][1] for cell in tap.cells if cell in self._random]:
            raise ProblemError(f"It is scattered already, as {twice[0]}. Keep one of the two.")
        if not self._states.isdisjoint(tap.cells):
            raise ProblemError(
                "It is a state, so it cannot scatter. Put the scatter on the inputs of its equality."
            )
        if is_scipys(given):
            given = from_scipy(given)
        if not isinstance(given, Distribution | Interval):
            raise ProblemError(f"Give a distribution such as rbdo.Normal(cov=0.1), not {given!r}.")
        follows = any(cell in self._designed for cell in tap.cells)
        if isinstance(given, Interval):
            if follows:
                raise ProblemError("It is a design variable, so it cannot be an Interval too.")
        elif not given.has_mean:
            mean = np.reshape(place.get(self._top), tap.elements.shape).tolist()
            given = given.with_mean(self._formula(place, self._designed) if follows else mean)
        elif follows and not any(
            np.asarray(p).dtype.kind == "U" for p in given.parameters.values()
        ):
            raise ProblemError(
                "It is a design variable, so its mean must follow the design. Leave the mean out, "
                "as in rbdo.Normal(std=0.1)."
            )
        name = self.scattered[key] = self._named(key, "_as_built", tap)
        self.inputs[name], self.model.takes[name] = given, place
        self._note_unit(name, place)
        self._hold(self._random, name)

    def _note_unit(self, name: str, place: Place) -> None:
        ready = self.model.ready
        if unit := place.unit or (place.variable in ready.names and ready.unit(place.variable)):
            self.units[name] = unit

    def _settable(self, key: Any) -> Place:
        names, variable = self.model.ready.names, variable_in(str(key))
        paths = self._top.model.get_io_metadata(metadata_keys=["tags"], return_rel_names=False)
        if variable not in names and variable not in paths:
            known = sorted(n for n in self.model.ready.settable if not n.startswith("_auto_ivc."))
            raise ProblemError(f"The model has no such variable. {suggest(variable, known)}")
        if (source := self._top.model.get_source(variable)) in self._computed:
            raise ProblemError(
                f"The model computes it, as {source!r}, so it cannot scatter. Put the scatter on "
                "the inputs that it is computed from."
            )
        return Place.parsed(self._top, key)

    def _pass_exact_part(self, name: str) -> None:
        """Of a design variable with scatter, the model takes directly only the other elements."""
        tap = self.taps[name]
        exact = np.array([cell not in self._random for cell in tap.cells])
        if exact.all():
            return
        whole = self.model.takes.pop(name)
        if exact.any():
            place = replace(whole, elements=tap.elements.ravel()[exact])
            part = self._named(name, "_exact", self._tap(place))
            self.inputs[part], self.model.takes[part] = self._formula(place, self._designed), place

    def _tap(self, place: Place) -> Tap:
        """An array of one element counts as a number."""
        if not (tap := self.model.ready.tap(place)):
            raise ProblemError(f"{place.variable!r} is a discrete variable. Use a continuous one.")
        return replace(tap, elements=tap.elements.squeeze()) if tap.elements.size == 1 else tap

    def _named(self, wanted: str, suffix: str, tap: Tap) -> str:
        """A new name for a tap, with the suffix if the wanted one is taken."""
        name = canonical(wanted)
        if not is_name(name):
            name = re.sub(r"\W+", "_", name).strip("_")
            name = name if is_name(name) else f"_{name}"
        while name in self.taps:
            name += suffix
        self.taps[name] = tap
        return name

    def _hold(self, holders: dict[Cell, tuple[str, str]], name: str) -> None:
        """Note, for each of a name's cells, that name and the formula of the element."""
        tap = self.taps[name]
        for cell, element in zip(tap.cells, element_names(name, tap.elements.shape), strict=True):
            holders[cell] = name, element

    def _formula(self, place: Place, holders: Mapping[Cell, tuple[str, str]]) -> str:
        """A place's value, from the names that hold its elements. The others are constants."""
        tap = self._tap(place)
        held = [holders.get(cell) for cell in tap.cells]
        if held[0] and all(one and one[0] == held[0][0] for one in held):
            holder = self.taps[held[0][0]]
            if np.array_equal(holder.elements, tap.elements):
                return _converted(held[0][0], holder, tap)
        texts = [
            _converted(one[1], self.taps[one[0]], tap) if one else repr(value)
            for one, value in zip(held, place.get(self._top).ravel().tolist(), strict=True)
        ]
        return _listed(np.reshape(texts, tap.elements.shape))


def _cells(model: DrivenModel, places: Mapping[str, Place]) -> set[Cell]:
    return {cell for tap in model.ready.taps(places.values()) for cell in tap.cells}


def _converted(formula: str, given: Tap, wanted: Tap) -> str:
    factor = wanted.factor / given.factor
    shift = wanted.offset - factor * given.offset
    return formula + f" * {factor:.15g}" * (factor != 1) + f" + {shift:.15g}" * (shift != 0)


def _listed(texts: Array) -> str:
    return f"[{', '.join(map(_listed, texts))}]" if texts.ndim else str(texts)
