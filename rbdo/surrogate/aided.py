"""A surrogate that a coarse model teaches: a multiple of that model's fit, plus a fit of the rest.

It is the autoregressive model of Kennedy and O'Hagan (2000), with each level fitted alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.surrogate.run_surrogate import RunSurrogate

_LEAST_PAIRS = 20
_PAIRS = 200  # runs, whose pairs give the multiple


@dataclass(frozen=True)
class Aid:
    """Output k is `factors[k]` times the `coarse` one, plus the `rest`. Others are not aided."""

    factors: Mapping[int, float]
    coarse: RunSurrogate
    rest: RunSurrogate

    def weight(self, column: int) -> float:
        """How much of the coarse fit's error the model shares. A coarse model has ripples of its own."""
        factor, coarse, rest = (
            self.factors[column],
            self.coarse.left_out(column),
            self.rest.left_out(column),
        )
        pairs = np.array([(coarse[key], error) for key, error in rest.items() if key in coarse])
        if len(pairs) < _LEAST_PAIRS:
            return factor
        return factor * float(np.clip(1 + multiple(factor * pairs[:, 0], pairs[:, 1]), 0, 1))


class AidedSurrogate(RunSurrogate):
    """Its own fits, to the model's runs alone, serve each output that its `aid` does not."""

    aid: Aid | None = None

    def aided(self, columns: Sequence[int]) -> list[int]:
        return [column for column in columns if self.aid and column in self.aid.factors]

    def bands(
        self, points: Array, columns: Sequence[int], deviations: Array, are_runs: bool = False
    ) -> dict[int, Array]:
        aided = self.aided(columns)
        found = super().bands(points, [c for c in columns if c not in aided], deviations, are_runs)
        if not (aided and self.aid):
            return found
        with_middle = np.append(0, deviations) if deviations.any() else deviations[:1]
        coarse, rest = (
            part.bands(points, aided, with_middle, are_runs)
            for part in (self.aid.coarse, self.aid.rest)
        )
        for column in aided:
            one, other = self.aid.factors[column] * coarse[column], rest[column]
            apart = np.hypot(one - one[0], other - other[0])[-len(deviations) :]
            found[column] = one[0] + other[0] + np.sign(deviations)[:, None] * apart
        return found

    def at_runs(self, x: Array, columns: Sequence[int], deviations: Array) -> dict[int, Array]:
        aided = self.aided(columns)
        own = super().at_runs(x, [c for c in columns if c not in aided], deviations)
        return own | (self.bands(x, aided, deviations, are_runs=True) if aided else {})

    def is_exact(self, columns: Sequence[int]) -> bool:
        own, parts = self._divided(columns)
        return super().is_exact(own) and all(part.is_exact(aided) for part, aided in parts)

    def has_slopes(self, columns: Sequence[int]) -> bool:
        own, parts = self._divided(columns)
        return super().has_slopes(own) and all(part.has_slopes(aided) for part, aided in parts)

    def _divided(
        self, columns: Sequence[int]
    ) -> tuple[list[int], list[tuple[RunSurrogate, list[int]]]]:
        """The outputs that are not aided, and each part of the aid with the others."""
        aided = self.aided(columns)
        parts = [(self.aid.coarse, aided), (self.aid.rest, aided)] if self.aid else []
        return [column for column in columns if column not in aided], parts

    def slopes(self, points: Array, column: int) -> Array:
        if not (self.aid and column in self.aid.factors):
            return super().slopes(points, column)
        of_coarse = self.aid.factors[column] * self.aid.coarse.slopes(points, column)
        return of_coarse + self.aid.rest.slopes(points, column)

    def guided(self, points: Array, columns: Sequence[int], coarse: Array) -> dict[int, Array]:
        """Some outputs, given the `coarse` model's own (n, outputs) there, which may be NaN."""
        found, aided = self.predict(points, columns), self.aided(columns)
        if self.aid:
            for column, fitted in self.aid.coarse.predict(points, aided).items():
                found[column] += self.aid.weight(column) * np.nan_to_num(coarse[:, column] - fitted)
        return found

    def share_of_rest(self, points: Array, columns: Sequence[int]) -> float:
        """Of the standard deviation at some points, what a run of the coarse model would leave."""
        aided, both = self.aided(columns), np.arange(2.0)
        if not (self.aid and aided and len(aided) == len([c for c in columns if c >= 0])):
            return 1.0
        whole, rest = (part.bands(points, aided, both) for part in (self, self.aid.rest))
        spreads = [
            [np.linalg.norm(np.diff(one[c], axis=0)) for one in (rest, whole)] for c in aided
        ]
        return float(max((own / total if total else 1.0) for own, total in spreads))


def multiple(coarse: Array, fine: Array) -> float:
    """The median slope between pairs of runs (Theil and Sen), which a missing mode does not move."""
    by_coarse, by_fine = (np.subtract.outer(v[-_PAIRS:], v[-_PAIRS:]) for v in (coarse, fine))
    is_apart = by_coarse > 0
    return float(np.median(by_fine[is_apart] / by_coarse[is_apart])) if is_apart.any() else 0.0
