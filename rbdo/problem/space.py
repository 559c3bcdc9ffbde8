"""A problem's variables as columns of one point: random inputs, design variables, formula inputs.

The elements of a random array that have no scatter lie among the formula inputs.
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
from rbdo.formulas.terms import Term, constant, term
from rbdo.inputs.families import MAX_INPUTS, Distribution
from rbdo.problem.design import Design, DesignVector, as_numbers, element_names


@dataclass(frozen=True)
class Block:
    """Random inputs of one family, given in one way, whose parameters are computed together.

    Each parameter has one term per input. In these terms, "point" means the design vector.
    """

    family: Distribution
    columns: list[int]
    parameters: dict[str, list[Term]]


class Space:
    """The layout of a point, and how the design sets the distributions and the formula inputs."""

    def __init__(
        self,
        design: Mapping[str, Design],
        inputs: Mapping[str, Any],
        constants: Mapping[str, Any],
        correlation: Mapping[tuple[str, str], Any],
    ) -> None:
        self.design = DesignVector(design)
        self.constants = dict(constants)
        self.places: dict[str, Array] = {}
        self.labels: list[str] = []
        self._fixed = {
            canonical(name): each(constant, as_numbers(name, value))
            for name, value in constants.items()
        }
        by_design = {canonical(n): leaves("point", at) for n, at in self.design.places.items()}
        self._binder = Binder(self._fixed | by_design, lambda leaf: False)
        self._blocks: dict[Any, Block] = {}
        self.read_by_inputs: set[str] = set()
        self.random = [name for name, given in inputs.items() if isinstance(given, Distribution)]
        steady: dict[str, dict[tuple[int, ...], Term]] = {}
        for name in self.random:
            with located(f"inputs.{name}"):
                steady[name] = self._add_random(name, inputs[name])
        self.count = len(self.labels)
        for name, places in self.design.places.items():
            self._place(name, places.shape)
        self.formulas: list[Term] = []
        for name, given in inputs.items():
            if isinstance(given, str):
                with located(f"inputs.{name}"):
                    terms = self._formula(given)
                self._place(name, terms.shape)
                self.formulas += terms.ravel().tolist()
        self.held: dict[int, float] = {}
        """The value of each element of a random array that never varies, by its column."""
        for name, means in steady.items():
            self._add_steady(name, means)
        self.blocks = list(self._blocks.values())
        self.correlation = self._correlation(correlation) if correlation else None

    @property
    def width(self) -> int:
        return len(self.labels)

    def names(self) -> dict[str, Array]:
        """The terms that the problem's names stand for in a formula."""

        def leaf(column: int) -> Term:
            is_held = column in self.held
            return constant(self.held[column]) if is_held else term("point", value=int(column))

        return self._fixed | {canonical(name): each(leaf, at) for name, at in self.places.items()}

    def is_random(self, leaf: Term) -> bool:
        return leaf.op == "output" or leaf.value < self.count

    def drivers_of_inputs(self) -> set[str]:
        """The design variables that some input depends on."""
        terms = [t for block in self.blocks for ts in block.parameters.values() for t in ts]
        used = {column for part in (*terms, *self.formulas) for column in part.columns("point")}
        return {name for name, at in self.design.places.items() if used & set(at.flat)}

    def _place(self, name: str, shape: tuple[int, ...]) -> Array:
        self.places[name] = self.width + np.arange(int(np.prod(shape))).reshape(shape)
        self.labels += element_names(name, shape)
        return self.places[name]

    def _formula(self, text: str) -> Array:
        self.read_by_inputs.update(parse(text).names())
        return self._binder.response(text)

    def _parameter(self, key: str, given: Any) -> Array:
        if isinstance(given, str):
            with located(key):
                return self._formula(given)
        if isinstance(given, list | tuple) and any(isinstance(item, str) for item in given):
            return self._parameter(key, f"[{', '.join(map(str, given))}]")
        return each(constant, as_numbers(key, given))

    def _add_random(self, name: str, family: Distribution) -> dict[tuple[int, ...], Term]:
        """Place the elements that scatter, and return the mean of each other one by its index."""
        terms = {key: self._parameter(key, given) for key, given in family.parameters.items()}
        sizes = [t.shape for t in terms.values()] + [(family.size,) if family.size else ()]
        try:
            shape = np.broadcast_shapes(*sizes)
        except ValueError:
            raise ProblemError("Its parameters and size differ in length. Match them.") from None
        if self.width + np.prod(shape) > MAX_INPUTS:
            raise ProblemError(f"A problem may have {MAX_INPUTS:,} random inputs at most.")
        empty = Block(family, [], {key: [] for key in terms})
        block = self._blocks.setdefault((family.shape, *terms), empty)
        scatters = _scatters(terms, shape)
        terms = {key: np.broadcast_to(array, shape) for key, array in terms.items()}
        columns = self.width + np.arange(scatters.sum())
        self.places[name] = np.zeros(shape, dtype=int)
        self.places[name][scatters] = columns
        self.labels += compress(element_names(name, shape), scatters.flat)
        block.columns.extend(columns.tolist())
        for key, array in terms.items():
            block.parameters[key].extend(array[scatters])
        return {
            index: terms["mean"].item(index) for index in np.ndindex(shape) if not scatters[index]
        }

    def _add_steady(self, name: str, means: Mapping[tuple[int, ...], Term]) -> None:
        for index, mean in means.items():
            if mean.op == "constant":
                self.held[self.width] = float(mean.value)
            self.places[name][index] = self.width
            self.labels.append(f"{name}{list(index)}")
            self.formulas.append(mean)

    def _random_columns(self, name: Any) -> Array:
        label = re.sub(r"\s*,\s*", ", ", str(name))
        if name in self.random:
            return self.places[name].ravel()
        if label in self.labels[: self.count]:
            return np.array([self.labels.index(label)])
        if label in self.labels and label.partition("[")[0] in self.random:
            raise ProblemError(f"{name!r} has no scatter. Give it some, or remove this pair.")
        raise ProblemError(f"{name!r} is not a random input. {suggest(label, self.random)}")

    def _correlation(self, pairs: Mapping[tuple[str, str], Any]) -> Array | None:
        matrix = np.full((self.count, self.count), np.nan)
        for pair, given in pairs.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ProblemError("correlation maps pairs to numbers, as in {('p', 'm'): 0.5}.")
            with located(f"correlation.{pair[0]}.{pair[1]}"):
                one, other = map(self._random_columns, pair)
                entries = _entries(one, other, given)
                both_scatter = np.maximum(*entries[:2]) < self.count
                rows, columns, values = (part[both_scatter] for part in entries)
                earlier = matrix[rows, columns]
                if (~np.isnan(earlier) & (earlier != values)).any():
                    raise ProblemError("This pair is given twice, with two values. Keep one.")
                matrix[rows, columns] = matrix[columns, rows] = values
        matrix = np.nan_to_num(matrix)
        return matrix + np.eye(self.count) if matrix.any() else None


def _scatters(parameters: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
    """Which elements are random. If none is, all count as such, for `State` to refuse them."""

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


def _entries(one: Array, other: Array, given: Any) -> tuple[Array, Array, Array]:
    """Rows, columns and values: within one array for every pair, between two element by element."""
    values = as_numbers("A correlation", given)
    if np.array_equal(one, other):
        if len(one) == 1:
            raise ProblemError("An input cannot be correlated with itself. Name two inputs.")
        i, j = np.triu_indices(len(one), 1)
        if values.shape == (len(one), len(one)) and np.allclose(values, values.T):
            values = values[i, j]
        one, other = one[i], one[j]
    try:
        rows, columns, values = np.broadcast_arrays(one, other, values)
    except ValueError:
        raise ProblemError("Give one number, or a symmetric matrix for one array.") from None
    if (np.abs(values) >= 1).any() or (rows == columns).any():
        raise ProblemError("A correlation of two inputs lies strictly between -1 and 1.")
    return rows, columns, values
