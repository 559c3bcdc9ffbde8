"""From a point to the numbers that a run is made and stored at, and from those to the model's call.

Surrogates are fitted to these numbers. So a model that is smooth in its own arguments stays smooth,
however they are made. Of a field they hold the modes, not the values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.binding import each
from rbdo.formulas.slopes import slopes_on_points
from rbdo.formulas.terms import Term, on_points
from rbdo.inputs.field import Field
from rbdo.problem.design import element_names
from rbdo.problem.space import Space
from rbdo.results.text import number
from rbdo.simulators.call import Call, Job, Outcome
from rbdo.simulators.fingerprint import digest

_STEP = 1e-6


class Arguments:
    """One of the `terms` for each number, those that scatter (`random` of them) first.

    `plain` is the column that each one simply is, or -1. They depend on `columns` of a point.
    With `raw`, the model takes a derived input's own standard normals, as formulas do.
    """

    def __init__(self, space: Space, names: Sequence[str], raw: bool) -> None:
        self.space = space
        stated = {n: space.terms_at(space.places[n]) for n in space.places if n in names}
        self._fields = [] if raw else [name for name in stated if name in space.bases]
        self._modes = {name: stated[name] for name in self._fields}
        stated |= {} if raw else {n: terms for n, terms in space.derived.items() if n in names}
        self._stated, labels = stated, dict[Term, str]()
        for name, terms in stated.items():
            for label, parts in self._stored(name, terms):
                labels |= zip(parts.flat, element_names(label, parts.shape), strict=True)
        varying = [part for part in labels if part.op != "constant"]
        self.terms = sorted(varying, key=self._rank)
        self.labels = [space.labels[t.value] if t.op == "point" else labels[t] for t in self.terms]
        self.plain = np.array([t.value if t.op == "point" else -1 for t in self.terms], dtype=int)
        self.random = sum(not self._rank(part)[0] for part in self.terms)
        self.columns = np.unique([c for t in self.terms for c in t.columns("point")]).astype(int)
        self._derived = np.flatnonzero(self.plain < 0)

    def __len__(self) -> int:
        return len(self.terms)

    def _stored(self, name: str, terms: Array) -> list[tuple[str, Array]]:
        """What a run keeps of one argument: its elements, or a field's modes and parameters."""
        if name not in self._fields:
            return [(name, terms)]
        keys = enumerate(self.space.inputs[name].parameters, 1)
        parameters = [(f"{name}.{key}", each(lambda t, k=k: t.args[k], terms)) for k, key in keys]
        return [(f"{name}.mode", self._modes[name]), *parameters]

    def places(self, name: str) -> list[int]:
        """The numbers that make one of the model's arguments."""
        own = {part for _, parts in self._stored(name, self._stated[name]) for part in parts.flat}
        return [k for k, part in enumerate(self.terms) if part in own]

    def _rank(self, part: Term) -> tuple[bool, float]:
        is_fixed = not any(map(self.space.is_random, part.parts("point")))
        return is_fixed, part.value if part.op == "point" else np.inf

    def __call__(self, points: Array) -> Array:
        if not len(self._derived):
            return points if len(self) == points.shape[1] else points[:, self.plain]
        found = points[:, self.plain]
        for k in self._derived:
            found[:, k] = on_points(self.terms[k], points, {})
        return found

    def checked(self, points: Array) -> Array:
        """The same, for points at which the model is to run."""
        found = self(points)
        for row, k in np.argwhere(~np.isfinite(found[:, self._derived]))[:1]:
            part, names = self.terms[self._derived[k]], self.space.labels
            shown = (f"{names[c]} = {number(points[row, c])}" for c in part.columns("point")[:8])
            raise ProblemError(
                f"inputs.{self.labels[self._derived[k]]} has no valid value at {', '.join(shown)}, "
                "where a derived input shows its standard normal rank. Keep its formula or its "
                "parameters valid in the tails, as with max()."
            )
        return found

    def with_remainders(self, x: Array, remainders: Mapping[str, Array]) -> Array:
        """Runs' numbers, and then what to add to the rank at each point of the model's fields."""
        sizes = {name: len(self.space.bases[name]) for name in self._stated if name in self._fields}
        return np.hstack([x, *(remainders.get(n, np.zeros((len(x), k))) for n, k in sizes.items())])

    def pull_back(self, points: Array, by_argument: Array) -> Array:
        """Turn derivatives by the arguments at some points into those by their columns."""
        found, is_plain = np.zeros(points.shape), self.plain >= 0
        found[:, self.plain[is_plain]] = by_argument[:, is_plain]
        for k in self._derived:
            found += by_argument[:, [k]] * slopes_on_points(self.terms[k], points, {}, np.zeros)
        return found

    def call(self, plain: Call) -> Call:
        """A call with the places of its arguments, and what it takes to complete them."""
        stored = (
            t
            for n, terms in self._stated.items()
            for _, p in self._stored(n, terms)
            for t in p.flat
        )
        padding = list(dict.fromkeys(part for part in stored if part.op == "constant"))
        place = {part: k for k, part in enumerate([*self.terms, *padding])}
        places, fields, width = dict[str, Array](), dict[str, FieldValues](), len(place)
        for name, terms in self._stated.items():
            first, *rest = (each(place.get, p).astype(int) for _, p in self._stored(name, terms))
            places[name] = first[()]
            if name in self._fields:
                fields[name] = FieldValues(
                    self.space.inputs[name], self.space.bases[name], first, rest
                )
                places[name], width = width + np.arange(terms.size), width + terms.size
        if not (padding or fields):
            return replace(plain, places=places)
        constants = np.array([part.value for part in padding])
        parts = plain.model, places, plain.constants, plain.used, plain.derivatives
        found = CompletedCall(*parts, width=len(self), padding=constants, fields=fields)
        return replace(found, seed=plain.seed, withheld=plain.withheld)


@dataclass(frozen=True)
class FieldValues:
    """A field from some columns: those of its `modes`, and of each parameter at each point."""

    field: Field
    basis: Array
    modes: Array
    parameters: list[Array]

    def _operands(self, x: Array) -> list[Array]:
        return [x[:, self.modes] @ self.basis.T, *(x[:, at] for at in self.parameters)]

    def __call__(self, x: Array, remainder: Array | float = 0.0) -> Array:
        ranks, *parameters = self._operands(x)
        return self.field.value_at(ranks + remainder, *parameters)

    def modes_of(self, values: Array, x: Array) -> Array:
        """The modes that come nearest to rows of `values`, with the parameters in `x`."""
        with np.errstate(all="ignore"):
            ranks = self.field.rank_of(values, *self._operands(x)[1:])
            return ranks @ np.linalg.pinv(self.basis).T

    def add_slopes(self, x: Array, by_value: Array, by_column: Array) -> None:
        """Add derivatives by its values (run, output, point) to those by the columns."""
        operands = self._operands(x)
        for k, at in enumerate([None, *self.parameters]):
            step = _STEP * np.where(operands[k] * bool(k), np.abs(operands[k]), 1.0)
            high, low = (
                self.field.value_at(*operands[:k], operands[k] + by, *operands[k + 1 :])
                for by in (step, -step)
            )
            through = by_value * ((high - low) / (2 * step))[:, None]
            if at is None:
                by_column[..., self.modes] += through @ self.basis
            else:
                np.add.at(by_column.T, at, through.T)


@dataclass(frozen=True)
class CompletedCall(Call):
    """`places` count on past a run's own `width` numbers: through the `padding`, then the `fields`.

    A run with more numbers than that has the fields' remainders in them.
    """

    width: int = field(kw_only=True)
    padding: Array = field(kw_only=True)
    fields: dict[str, FieldValues] = field(kw_only=True)

    def completed(self, x: Array) -> Array:
        own, rest = np.hsplit(x, [self.width])
        found = [padded := np.hstack([own, np.tile(self.padding, (len(x), 1))])]
        for values in self.fields.values():
            remainder, rest = np.hsplit(rest, [len(values.basis)])
            found.append(values(padded, remainder if remainder.size else 0.0))
        return np.hstack(found)

    def fingerprint(self, of_model: str | None = None) -> str:
        fields = [(repr(one.field), one.modes, one.parameters) for one in self.fields.values()]
        return digest(super().fingerprint(of_model), self.padding, fields)

    def __call__(self, job: Job) -> Outcome:
        found = super().__call__(job)
        if found.slopes is None:
            return found
        return replace(
            found, slopes={n: self._own(job.points, by) for n, by in found.slopes.items()}
        )

    def _own(self, x: Array, slopes: Array) -> Array:
        whole, first = self.completed(x), x.shape[1] + len(self.padding)
        found: Any = slopes[..., :first].copy()
        for values in self.fields.values():
            values.add_slopes(whole, slopes[..., first : first + len(values.basis)], found)
            first += len(values.basis)
        return found[..., : x.shape[1]]
