"""Responses given as formulas."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.formulas.binding import Binder
from rbdo.formulas.syntax import canonical, parse
from rbdo.formulas.terms import Term, on_points
from rbdo.problem.space import Space
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.model import Model


def bind_responses(
    responses: Mapping[str, str], names: Mapping[str, Array], space: Space
) -> dict[str, Array]:
    """The terms of each response. One may use another, in any order."""
    texts = {canonical(name): text for name, text in responses.items()}
    needs = {
        name: sorted(set(parse(text).names()) & (texts.keys() - names.keys()))
        for name, text in texts.items()
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise ProblemError(f"responses: {circle} define each other. Break the circle.") from None
    known = dict(names)
    for name in order:
        with located(f"responses.{name}"):
            known[name] = Binder(known, space.is_random).response(texts[name])
    return {name: known[name] for name in texts}


class FormulaModel(Model):
    """The model of a problem that has only formulas."""

    vectorized = True

    def __init__(self, responses: Mapping[str, str], space: Space) -> None:
        self.responses = responses
        self.space = space
        self.terms = bind_responses(responses, space.names(), space)

    @property
    def outputs(self) -> list[Term]:
        """The term of each output column."""
        return [part for name in sorted(self.terms) for part in self.terms[name].flat]

    def __reduce__(self) -> tuple[Any, ...]:
        return FormulaModel, (self.responses, self.space)

    def __repr__(self) -> str:
        return "formulas"

    def fingerprint(self) -> str:
        read = {name for text in self.responses.values() for name in parse(text).names()}
        return digest(
            self.responses, {n: v for n, v in self.space.constants.items() if canonical(n) in read}
        )

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        used = {column for term in self.outputs for column in term.columns("point")}
        taken = [name for name, at in self.space.places.items() if used & set(at.flat)]
        return taken or self.space.random[:1]

    def __call__(self, /, **values: Any) -> dict[str, Array]:
        count = len(next(iter(values.values())))
        points = np.zeros((count, self.space.width), order="F")
        for name, value in values.items():
            points[:, self.space.places[name]] = value
        found = {}
        for name, terms in self.terms.items():
            columns = [on_points(term, points, {}) for term in terms.flat]
            found[name] = np.stack(columns, axis=1).reshape(count, *terms.shape)
        return found
