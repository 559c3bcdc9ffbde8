"""The local optima of the screened goal, by a topographical multistart (Törn and Viitanen, 1994)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.spatial import distance

from rbdo.arrays import Array
from rbdo.optimization.contenders import Option
from rbdo.optimization.design_box import DesignBox
from rbdo.optimization.merit import Merit
from rbdo.optimization.screened_designs import ScreenedDesigns
from rbdo.optimization.trail import Stalled

# Lengths are shares of the box, and values are shares of their scales.
_STEP = 1e-5  # of a finite difference
_REACH = 0.2  # of one descent, which must not leap into another basin
_DESCENTS, _EVALUATIONS = 4, 16
_FEASIBLE = 1e-3
_SAME, _HILL = 0.01, 2e-3
_BETWEEN = np.array([[0.25], [0.5], [0.75]])
_ENDLESS = 1e6


def scales_of(options: Sequence[Option]) -> Array:
    """How much the objective and each constraint vary over the designs."""
    values = np.ma.masked_invalid([option.values for option in options])
    deviations = np.abs(values - np.ma.median(values, axis=0))
    found = np.ma.maximum(3 * np.ma.median(deviations, axis=0), 1e-3 * deviations.mean(axis=0))
    return np.where(found.filled(0.0) > 0, found.filled(0.0), 1.0)


@dataclass(frozen=True, eq=False)
class Basins:
    screening: ScreenedDesigns
    box: DesignBox
    scales: Array

    def merit(self, option: Option) -> Merit:
        return option.merit(self.scales)

    def options(self, designs: Sequence[Array] | Array, with_errors: bool = True) -> list[Option]:
        """As screened, with each limit met if it is nearly so."""
        is_equality = np.append(False, self.screening.goal.equalities)
        slacks = np.append(0, _FEASIBLE * self.scales[1:])
        return [
            replace(one, values=np.where(is_equality, np.abs(one.values), one.values) - slacks)
            for one in self.screening.options(designs, with_errors)
        ]

    def starts(self, options: Sequence[Option]) -> list[Option]:
        """Those that are better than their nearest neighbours, the best first."""
        ordered = sorted((o for o in options if np.isfinite(o.values).all()), key=self.merit)
        if not ordered:
            return []
        apart = distance.squareform(
            distance.pdist(self.box.places(np.array([o.design for o in ordered])))
        )
        neighbours = np.argsort(apart, axis=1, kind="stable")[:, : 2 * self.box.count + 3]
        return [option for k, option in enumerate(ordered) if neighbours[k].min() == k]

    def optima(self, starts: Sequence[Array]) -> list[Option]:
        """Where descents from some designs end: each basin once, the best first."""
        found = list[Option]()
        for option in sorted(self.options([*map(self._bottom, starts)]), key=self.merit):
            if np.isfinite(option.values).all() and not any(
                self.are_one(option.design, o.design) for o in found
            ):
                found.append(option)
        return found

    def are_one(self, one: Array, other: Array) -> bool:
        """Whether no hill lies between two designs (Ursem, 1999)."""
        start, end = self.box.places(np.array([one, other]))
        if np.abs(end - start).max() < _SAME:
            return True
        path = self.options(
            [one, other, *self.box.designs(start + _BETWEEN * (end - start))], False
        )
        values = np.array([option.values for option in path]) / self.scales
        values[:, 1:] = np.maximum(values[:, 1:], 0)
        return bool((values[2:] <= values[:2].max(axis=0) + _HILL).all())

    def _bottom(self, design: Array) -> Array:
        """Discrete variables are held."""
        moves = ~self.box.variables.is_discrete[self.box.free]
        place = self.box.places(design)
        for _ in range(_DESCENTS if moves.any() else 0):
            start, place = place, self._descended(place, moves)
            if np.abs(place - start).max() < 0.99 * _REACH:
                break
        return self.box.designs(place[None])[0]

    def _descended(self, start: Array, moves: Array) -> Array:
        """The best place that SLSQP visits. Where no design is feasible it would search for long."""
        steps, equalities = np.eye(len(start))[moves], self.screening.goal.equalities
        seen: dict[bytes, tuple[Array, Array]] = {}

        def linearised(x: Array) -> tuple[Array, Array]:
            if (key := x.tobytes()) not in seen:
                if len(seen) >= _EVALUATIONS:
                    raise Stalled
                seen[key] = self._linearised(start + np.nan_to_num(x) @ steps, steps)
            return seen[key]

        def part(rows: Array, which: int) -> Callable[[Array], Array]:
            return lambda x: -linearised(x)[which][1:][rows]

        def merit(key: bytes) -> Merit:
            values = seen[key][0]
            return Merit.of(
                values[0], np.where(equalities, np.abs(values[1:]), values[1:]) - _FEASIBLE
            )

        with suppress(Stalled):
            optimize.minimize(
                lambda x: tuple(one[0].copy() for one in linearised(x)),
                np.zeros(len(steps)),
                jac=True,
                method="SLSQP",
                bounds=np.clip(np.column_stack([-start[moves], 1 - start[moves]]), -_REACH, _REACH),
                constraints=[
                    {"type": kind, "fun": part(rows, 0), "jac": part(rows, 1)}
                    for kind, rows in (("eq", equalities), ("ineq", ~equalities))
                    if rows.any()
                ],
                options={"ftol": _FEASIBLE / 100},
            )
        return start + np.nan_to_num(np.frombuffer(min(seen, key=merit))) @ steps

    def _linearised(self, place: Array, steps: Array) -> tuple[Array, Array]:
        """The scaled goal, and its slopes along some steps (columns)."""
        lengths = np.where(steps @ place + _STEP > 1, -_STEP, _STEP)[:, None]
        designs = self.box.designs(np.vstack([place, place + lengths * steps]))
        values = np.array([option.values for option in self.screening.options(designs, False)])
        values = np.clip(values / self.scales, -_ENDLESS, _ENDLESS)
        values[:, 1:] = np.arcsinh(values[:, 1:])
        return values[0], ((values[1:] - values[0]) / lengths).T
