"""A problem's variables as columns of one point: random inputs, design variables, formula inputs.

The elements of a random array that have no scatter lie among the formula inputs. A *derived* input
has no column for its value: it is a term of other columns. That is so for a formula of random
inputs, and for an input that is discrete, a field, or whose parameters scatter. These last have
standard normal columns of their own. The intervals are the first formula inputs, and a *case* is a
value for each.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, suggest
from rbdo.formulas.binding import Binder, each, leaves
from rbdo.formulas.syntax import canonical, parse
from rbdo.formulas.terms import Term, constant, evaluate, substitute, term
from rbdo.inputs.discrete import Discrete
from rbdo.inputs.families import MAX_INPUTS, Distribution, FromNormals
from rbdo.inputs.field import Field
from rbdo.inputs.interval import MAX_INTERVALS, Interval
from rbdo.inputs.samples import Samples
from rbdo.problem.correlation import Pairs, correlation_matrix
from rbdo.problem.design import Design, DesignVector, as_numbers, element_names

_STANDARD = FromNormals()


@dataclass(frozen=True)
class Block:
    """Random inputs of one family, given in one way, whose parameters are computed together.

    Each parameter has one term per input. In these terms, "point" means the design vector, and then
    the case.
    """

    family: Distribution
    columns: list[int]
    parameters: dict[str, list[Term]]


@dataclass(frozen=True, eq=False)
class _Weighted:
    """A sum of its arguments, as a field's modes make at one point."""

    weights: Array

    def __call__(self, *modes: Array) -> Array:
        return self.weights @ np.array(modes)


class Space:
    """The layout of a point, and how the design sets the distributions and the formula inputs.

    `derived` holds the terms of each derived input, and `bases` the modes of each field. `intervals`
    are named as inputs are, or as "load.mean".
    """

    def __init__(
        self,
        design: Mapping[str, Design],
        inputs: Mapping[str, Any],
        constants: Mapping[str, Any],
        correlation: Pairs,
        rank_correlation: Pairs,
    ) -> None:
        self.design, self.inputs, self.constants = DesignVector(design), inputs, dict(constants)
        self.places: dict[str, Array] = {}
        self.labels: list[str] = []
        self.bases: dict[str, Array] = {}
        self._typical_margins: dict[str, dict[str, Array]] = {}
        self.read_by_inputs: set[str] = set()
        self.random = [name for name, given in inputs.items() if isinstance(given, Distribution)]
        self._fixed = {
            canonical(name): each(constant, as_numbers(name, value))
            for name, value in constants.items()
        }
        # Until the random columns are counted, "output" stands for the design vector.
        self._known = self._fixed | {
            canonical(name): leaves("output", at) for name, at in self.design.places.items()
        }
        self.intervals = _intervals(inputs)
        self.cases = np.reshape([(i.lower, i.upper) for i in self.intervals.values()], (-1, 2)).T
        """The least and the greatest (rows) of each interval."""
        self._start = np.append(self.design.start, self.cases.mean(axis=0))
        for k, name in enumerate(self.intervals, len(self.design)):
            self._known[canonical(name)] = leaves("output", np.array(k))
        self._blocks: dict[Any, Block] = {}
        self._steady: dict[str, dict[tuple[int, ...], Term]] = {}
        self._derived: list[str] = []
        for name in _in_dependency_order(inputs):
            with located(f"inputs.{name}"):
                self._known[canonical(name)] = self._add(name, inputs[name])
        if self.intervals and not self.labels:  # the estimators need a column to sample
            self._block(_STANDARD, []).columns.append(0)
            self.labels.append("(no scatter)")
        self.count = len(self.labels)
        self._place_the_rest()
        self.blocks = [block for block in self._blocks.values() if block.columns]
        self.correlation, self.is_rank = correlation_matrix(
            correlation, rank_correlation, self.count, self._random_columns
        )

    @property
    def width(self) -> int:
        return len(self.labels)

    def names(self) -> dict[str, Array]:
        """The terms that the problem's names stand for in a formula."""
        own = {name: self.terms_at(at) for name, at in self.places.items()} | self.derived
        return self._fixed | {canonical(name): terms for name, terms in own.items()}

    def terms_at(self, places: Array) -> Array:
        """Some columns as terms. One that never varies is a constant."""

        def leaf(column: int) -> Term:
            is_held = column in self.held
            return constant(self.held[column]) if is_held else term("point", value=int(column))

        return each(leaf, places)

    def is_random(self, leaf: Term) -> bool:
        return leaf.op == "output" or leaf.value < self.count

    @property
    def discrete(self) -> dict[int, Discrete]:
        """The discrete input that each of some columns decides."""
        found = ((n, given) for n, given in self.inputs.items() if isinstance(given, Discrete))
        return {int(column): given for name, given in found for column in self.places[name].flat}

    @property
    def tables(self) -> dict[str, Samples]:
        return {name: given for name, given in self.inputs.items() if isinstance(given, Samples)}

    @property
    def stepped(self) -> list[str]:
        """The inputs that take only some values, so that no response is smooth in their normals."""
        return [n for n, given in self.inputs.items() if isinstance(given, Discrete | Samples)]

    @property
    def case_columns(self) -> Array:
        return self.count + len(self.design) + np.arange(len(self.intervals))

    def remainder(self, name: str, count: int, rng: np.random.Generator) -> Array:
        """Samples (rows) of what a field's modes leave out of its rank at each point."""
        return self.inputs[name].remainder(self._typical_margins[name], count, rng)

    def drivers_of_inputs(self) -> set[str]:
        """The design variables that some input depends on."""
        return {name for name in self.design.places if canonical(name) in self.read_by_inputs}

    def _place(self, name: str, shape: tuple[int, ...], label: str = "") -> Array:
        self.places[name] = self.width + np.arange(int(np.prod(shape))).reshape(shape)
        self.labels += element_names(label or name, shape)
        return self.places[name]

    def _place_the_rest(self) -> None:
        """The design variables, and the inputs that only they set."""
        for name, places in self.design.places.items():
            self._place(name, places.shape)
        self.formulas: list[Term] = []
        for name in self.intervals:
            self._place(name, ())
            self.formulas.append(_of_the_design(self._known[canonical(name)].item()))
        for name, given in self.inputs.items():
            if isinstance(given, str) and name not in self._derived:
                terms = self._known[canonical(name)]
                self._place(name, terms.shape)
                self.formulas += map(_of_the_design, terms.flat)
        self.held: dict[int, float] = {}
        """The value of each element of a random array that never varies, by its column."""
        for name, means in self._steady.items():
            for index, mean in means.items():
                if mean.op == "constant":
                    self.held[self.width] = float(mean.value)
                self.places[name][index] = self.width
                self.labels.append(f"{name}{list(index)}")
                self.formulas.append(_of_the_design(mean))
        self.derived = {
            name: each(lambda part: _of_the_design(part, self.count), self._known[canonical(name)])
            for name in self._derived
        }

    def _formula(self, text: str) -> Array:
        self.read_by_inputs.update(parse(text).names())
        return Binder(self._known, lambda leaf: False).response(text)

    def _parameter(self, name: str, key: str, given: Any) -> Array:
        if isinstance(given, Interval):
            return self._known[canonical(f"{name}.{key}")]
        if (text := _as_formula(given)) is not None:
            with located(key):
                return self._formula(text)
        return each(constant, as_numbers(key, given))

    def _add(self, name: str, given: Distribution | str) -> Array:
        """Place an input's random columns, and return its terms."""
        if isinstance(given, str):
            self._derived += [name] * _scatter(terms := self._formula(given))
            return terms
        if given.shared_normals:
            return self._add_shared(name, given)
        parameters = {k: self._parameter(name, k, value) for k, value in given.parameters.items()}
        sizes = [t.shape for t in parameters.values()] + [(given.size,) if given.size else ()]
        try:
            shape = np.broadcast_shapes(*sizes)
        except ValueError:
            raise ProblemError("Its parameters and size differ in length. Match them.") from None
        if not isinstance(given, Field) and self.width + np.prod(shape) > MAX_INPUTS:
            raise ProblemError(f"A problem may have {MAX_INPUTS:,} random inputs at most.")
        if isinstance(given, FromNormals) or any(map(_scatter, parameters.values())):
            return self._add_derived(name, given, parameters, shape)
        return self._add_random(name, given, parameters, shape)

    def _block(self, family: Distribution, keys: list[str]) -> Block:
        empty = Block(family, [], {key: [] for key in keys})
        return self._blocks.setdefault((family.shape, *keys), empty)

    def _add_random(
        self, name: str, family: Distribution, parameters: dict[str, Array], shape: tuple[int, ...]
    ) -> Array:
        """Place the elements that scatter. Each other one is its mean."""
        block, scatters = self._block(family, [*parameters]), _scatters(parameters, shape)
        parameters = {key: np.broadcast_to(array, shape) for key, array in parameters.items()}
        columns = self.width + np.arange(scatters.sum())
        self.places[name] = np.zeros(shape, dtype=int)
        self.places[name][scatters] = columns
        self.labels += compress(element_names(name, shape), scatters.flat)
        block.columns.extend(columns.tolist())
        for key, array in parameters.items():
            block.parameters[key].extend(map(_of_the_design, array[scatters]))
        terms = leaves("point", self.places[name])
        self._steady[name] = {}
        for index in (index for index in np.ndindex(shape) if not scatters[index]):
            terms[index] = self._steady[name][index] = parameters["mean"].item(index)
        return terms

    def _add_derived(
        self, name: str, family: Distribution, parameters: dict[str, Array], shape: tuple[int, ...]
    ) -> Array:
        """Standard normal columns give the ranks, and the parameters turn those into values."""
        typical = {
            key: each(self._typical, terms).astype(float) for key, terms in parameters.items()
        }
        family.require_valid(typical)
        if isinstance(family, Field):
            if shape != (family.size,):
                raise ProblemError(
                    "Its margin needs one value for all the points, or one for each."
                )
            basis = self.bases[name] = family.basis(typical)
            self._typical_margins[name] = typical
            modes = leaves("point", self._place(name, basis.shape[1:], f"{name}.mode")).tolist()
            ranks = each(
                lambda k: term("apply", *modes, value=_Weighted(basis[k])), range(len(basis))
            )
        else:
            ranks = leaves("point", self._place(name, shape))
        self._block(_STANDARD, []).columns.extend(self.places[name].ravel().tolist())
        self._derived.append(name)
        return each(
            lambda *args: term("apply", *args, value=family.value_at), ranks, *parameters.values()
        )

    def _add_shared(self, name: str, given: Distribution) -> Array:
        columns = self._place(name, (given.shared_normals,), f"{name}.rank")
        self._block(_STANDARD, []).columns.extend(columns.tolist())
        self._derived.append(name)
        return given.made_from(leaves("point", columns).tolist())

    def _typical(self, part: Term) -> float:
        """A parameter at the starting design, with each random input at its median."""

        def value(leaf: Term) -> float:
            if leaf.op == "output":
                return self._start[leaf.value]
            block = next(b for b in self._blocks.values() if leaf.value in b.columns)
            own = (terms[block.columns.index(leaf.value)] for terms in block.parameters.values())
            given = (evaluate(t, lambda variable: self._start[variable.value]) for t in own)
            return float(block.family.value_at(np.zeros(1), *map(np.atleast_1d, given))[0])

        return float(evaluate(part, value))

    def _random_columns(self, name: Any) -> Array:
        label = re.sub(r"\s*,\s*", ", ", str(name))
        if label.partition("[")[0] in self.derived:
            raise ProblemError(
                f"{name!r} is discrete, a table, a field or depends on other inputs, so it takes no "
                "correlation. Let a parameter of one input be a formula of the other."
            )
        if name in self.random:
            return self.places[name].ravel()
        if label in self.labels[: self.count]:
            return np.array([self.labels.index(label)])
        if label in self.labels and label.partition("[")[0] in self.random:
            raise ProblemError(f"{name!r} has no scatter. Give it some, or remove this pair.")
        raise ProblemError(f"{name!r} is not a random input. {suggest(label, self.random)}")


def _intervals(inputs: Mapping[str, Any]) -> dict[str, Interval]:
    given = dict(inputs)
    for name, one in inputs.items():
        parameters = one.parameters if isinstance(one, Distribution) else {}
        given |= {f"{name}.{key}": value for key, value in parameters.items()}
    found = {name: one for name, one in given.items() if isinstance(one, Interval)}
    if len(found) > MAX_INTERVALS:
        raise ProblemError(
            f"There are {len(found)} intervals, and rbdo can search {MAX_INTERVALS}. Fix each "
            "whose worst end you know at that end."
        )
    return found


def _in_dependency_order(inputs: Mapping[str, Any]) -> list[str]:
    """Each distribution and formula after those that it reads, and else as they were given."""
    varying = {
        canonical(n): n for n, given in inputs.items() if isinstance(given, Distribution | str)
    }
    done: dict[str, None] = {}

    def visit(name: str, path: list[str]) -> None:
        if name in path:
            circle = " -> ".join([*path[path.index(name) :], name])
            raise ProblemError(f"inputs: {circle} define each other. Break the circle.")
        if name not in done:
            given = inputs[name]
            stated = [given] if isinstance(given, str) else given.parameters.values()
            with located(f"inputs.{name}"):
                read = [n for text in map(_as_formula, stated) if text for n in parse(text).names()]
            for other in (varying[other] for other in read if other in varying):
                visit(other, [*path, name])
            done[name] = None

    for name in varying.values():
        visit(name, [])
    return list(done)


def _as_formula(given: Any) -> str | None:
    if isinstance(given, list | tuple) and any(isinstance(item, str) for item in given):
        return f"[{', '.join(map(str, given))}]"
    return given if isinstance(given, str) else None


def _scatter(terms: Array) -> bool:
    return any(part.parts("point") for part in terms.flat)


def _of_the_design(part: Term, first: int = 0) -> Term:
    """The term, with the design vector as "point" columns from `first` on."""
    moved = {leaf: term("point", value=first + leaf.value) for leaf in part.parts("output")}
    return substitute(part, moved) if moved else part


def _scatters(parameters: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
    """Which elements are random. If none is, all count as such, for `InputsAtDesign` to refuse them."""

    def is_zero(key: str) -> Array:
        zeros = each(lambda part: part.op == "constant" and part.value == 0, parameters[key])
        return zeros.astype(bool)

    steady = np.zeros(shape, dtype=bool)
    for key in parameters.keys() & {"std", "cov"}:
        steady |= is_zero(key)
    # An element that is given a cov of its own is meant to scatter, which a mean of 0 cannot.
    if "cov" in parameters and parameters["cov"].size == 1:
        steady |= is_zero("mean")
    return np.asarray(~steady | steady.all())
