"""Runs that the user already has. They train the surrogate, and confirm nothing.

The model may have changed since. So a few rows are run again, which tests that free of any error
of a surrogate.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.syntax import canonical
from rbdo.results.text import number
from rbdo.simulators.outputs import Layout, layout_of, output_labels
from rbdo.store.replay import keys_of

FIRST_TESTS = 3  # one more than a change of both scale and offset can explain
_MOST_TESTS = 7
_STEEPEST = 5.0  # a response's slope may be so many times its spread over an argument's
_COARSEST = 0.01  # of a column's spread: rounder numbers than this were chosen, not rounded
_SOLVER_NOISE = 1e-6
_HARMLESS = 0.02  # of a response's spread: a misfit that still leaves the rows worth learning from


@dataclass(frozen=True)
class Retests:
    """The rows that are `due` to be run again with the next batch, and those that were `made`.

    `warned` lists the ways of disagreeing that the user has been told of.
    """

    due: tuple[int, ...] = ()
    made: tuple[int, ...] = ()
    warned: tuple[str, ...] = ()


class Known:
    """Rows `x` of the model's arguments, with some `responses` by their elements' names.

    Formulas read the `needed` outputs.
    """

    def __init__(
        self,
        x: Array,
        responses: Mapping[str, Array],
        needed: set[str],
        warn: Callable[[str], None],
    ) -> None:
        self.x, self.responses, self._needed, self._warn = x, responses, needed, warn
        self.retests, self._keys = Retests(), keys_of(x)
        self._spreads = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        self._rounding = np.column_stack([*map(_rounding, x.T)])

    @property
    def layout(self) -> Layout:
        """The outputs that formulas read, for a study with no run to name them."""
        return layout_of(filter(self._is_needed, self.responses))

    def lacking(self, layout: Layout) -> list[int]:
        """The model's outputs (columns) that the rows do not have."""
        return [k for k, name in enumerate(output_labels(layout)) if name not in self.responses]

    def choose_tests(self, distances: Array, made: Array) -> None:
        """Of the half nearest to the start, the rows with the least, middle and greatest response."""
        if len(self._pairs(made)) < FIRST_TESTS:
            near = np.argsort(distances, kind="stable")[: max(len(self.x) // 2, FIRST_TESTS)]
            read = (y for name, y in self.responses.items() if self._is_needed(name))
            ranked = near[np.argsort(next(read, distances)[near], kind="stable")]
            due = sorted({*ranked[[0, len(ranked) // 2, -1]].tolist()})
            self.retests = replace(self.retests, due=tuple(due))

    def suspect(self, x: Array) -> None:
        """Test the row that lies nearest to a run which the surrogate got badly wrong."""
        nearest = int(np.linalg.norm((self.x - x) / self._spreads, axis=1).argmin())
        made = self.retests.made
        if not self.retests.due and nearest not in made and len(made) < _MOST_TESTS:
            self.retests = replace(self.retests, due=(nearest,))

    def take_due(self) -> Array:
        due, made = self.retests.due, self.retests.made
        self.retests = replace(self.retests, due=(), made=(*made, *due))
        return self.x[list(due)]

    def training(self, layout: Layout, x: Array, y: Array) -> tuple[Array, Array]:
        """The rows to learn from beside the runs `x` and `y`, mended to agree with those."""
        pairs, labels = self._pairs(x), output_labels(layout)
        kept = np.setdiff1d(np.arange(len(self.x)), [*pairs])
        rows = [row for row, run in pairs.items() if np.isfinite(y[run]).all()]
        runs = [pairs[row] for row in rows]
        moved = (self._rounding[rows] + np.abs(self.x[rows] - x[runs])) / self._spreads
        outputs = np.zeros((len(self.x), len(labels)))
        for k, name in enumerate(labels):
            if name in self.responses:
                mended = self._mended(name, rows, y[runs, k], np.linalg.norm(moved, axis=1))
                if mended is None and self._is_needed(name):
                    return self.x[:0], outputs[:0]
                outputs[:, k] = self.responses[name] if mended is None else mended
            elif self._is_needed(name):
                raise ProblemError(
                    f"known: It has no column {name!r}, which the model gives. Add it."
                )
        return self.x[kept], outputs[kept]

    def _is_needed(self, label: str) -> bool:
        return canonical(label.partition("[")[0]) in self._needed

    def _pairs(self, made: Array) -> dict[int, int]:
        """The run that repeats each row. One by hand may lie a little off."""
        runs = {key: run for run, key in enumerate(keys_of(made))}
        found = {row: runs[key] for row, key in enumerate(self._keys) if key in runs}
        for row in sorted({*self.retests.made} - found.keys()) if len(made) else ():
            gaps = np.abs((made - self.x[row]) / self._spreads).max(axis=1)
            if gaps.min() < 1 / _STEEPEST:
                found[row] = int(gaps.argmin())
        return found

    def _mended(self, name: str, rows: list[int], new: Array, moved: Array) -> Array | None:
        """A response as the model would give it now, or None if no simple change explains that."""
        column = self.responses[name]
        old, spread = column[rows], column.std()
        slack = _rounding(column)[rows] + _STEEPEST * spread * moved + _SOLVER_NOISE * np.abs(old)
        if not ((excess := np.abs(new - old) - slack) > _SOLVER_NOISE * spread).any():
            return column
        changes = _changes(old, new)
        misfits = [(np.abs(a * old + b - new) - max(abs(a), 1) * slack).max() for a, b in changes]
        exact = [k for k, misfit in enumerate(misfits) if misfit <= 0]
        scale, offset = changes[best := exact[0] if exact else int(np.argmin(misfits))]
        is_mended = misfits[best] <= _HARMLESS * spread * abs(scale)
        cure = "They are adjusted to match" if is_mended else "They are set aside"
        if self._is_needed(name) and cure not in self.retests.warned:
            self.retests = replace(self.retests, warned=(*self.retests.warned, cure))
            worst = excess.argmax()
            self._warn(
                f"The known runs disagree with the model: where they have {name} = "
                f"{number(old[worst], 6)}, a fresh run gave {number(new[worst], 6)}. Are they from "
                f"an older model? {cure}, and only fresh runs confirm the result."
            )
        return scale * column + offset if is_mended else None


def _changes(old: Array, new: Array) -> list[tuple[float, float]]:
    """Scales and offsets that may lead from some values to others. A row is left to test each."""
    found = [(1.0, 0.0)]
    if len(old) > 1:
        found += [(float(old @ new / (old @ old or 1.0)), 0.0), (1.0, float(np.mean(new - old)))]
    if len(np.unique(old)) > 2:
        scale = np.cov(old, new, bias=True)[0, 1] / old.var()
        found.append((float(scale), float(np.mean(new - scale * old))))
    return found


def _rounding(column: Array) -> Array:
    """How far a spreadsheet may have moved each value, by the digits or decimals that all share."""
    if 2 * len(np.unique(column)) <= len(column):  # the levels of a plan
        return np.zeros(len(column))
    texts = (np.format_float_scientific(abs(value)).partition("e") for value in column)
    digits, powers = np.array([(len(front) - 2, int(power)) for front, _, power in texts]).T
    units = 10.0 ** np.maximum(powers - digits.max(), (powers - digits).min())
    return np.minimum(units / 2, np.maximum(_COARSEST * column.std(), np.abs(column) / 2000))
