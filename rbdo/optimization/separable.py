"""The best combination under a separable model, by mixed-integer linear programming."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.optimization.quiet import without_chatter

_PENALTY = 1e3  # on a broken limit; every formula is scaled to change by about 1
_MOST_NODES = 500  # a limit on time would not repeat. The model is too rough to need the very best
_GAP = 0.01  # of the objective's change from the base


@dataclass(frozen=True)
class Separable:
    """An objective and constraints, as `base` plus one term for each variable.

    A discrete variable adds the `changes` of its value. The continuous ones add their `slopes`
    times their moves, whose least and most are the rows of `room`.
    """

    base: Array
    changes: Sequence[Mapping[float, Array]]
    slopes: Array
    room: Array
    equalities: Array

    @without_chatter()
    def best(self, excluded: Iterable[tuple[float, ...]]) -> tuple[float, ...] | None:
        """The discrete values of the best design, or of the nearest to feasible, if any is left."""
        if not (all(self.changes) and np.isfinite(self.base).all()):
            return None
        # The unknowns: a flag for each value, each continuous move, and each limit's violation.
        owners = np.array([k for k, own in enumerate(self.changes) for _ in own])
        values = np.array([value for own in self.changes for value in own])
        changes = np.array([change for own in self.changes for change in own.values()]).T
        terms, limits = np.hstack([changes, self.slopes]), len(self.equalities)
        rest, unit = self.slopes.shape[1] + limits, np.eye(limits)

        def on_flags(rows: Array, least: float, most: float) -> optimize.LinearConstraint:
            return optimize.LinearConstraint(np.pad(1.0 * rows, [(0, 0), (0, rest)]), least, most)

        count = len(self.changes)
        cuts = np.reshape(list(excluded), (-1, count))[:, owners] == values
        other_side = np.where(self.equalities, -self.base[1:], -np.inf)
        found = optimize.milp(
            np.append(terms[0], np.full(limits, _PENALTY)),
            integrality=np.arange(len(values) + rest) < len(values),
            bounds=optimize.Bounds(
                np.r_[np.zeros(len(values)), self.room[0], np.zeros(limits)],
                np.r_[np.ones(len(values)), self.room[1], np.full(limits, np.inf)],
            ),
            constraints=[
                on_flags(owners == np.arange(count)[:, None], 1, 1),
                on_flags(cuts[cuts.sum(axis=1) == count], 0, count - 1),
                optimize.LinearConstraint(np.hstack([terms[1:], -unit]), ub=-self.base[1:]),
                optimize.LinearConstraint(np.hstack([terms[1:], unit]), lb=other_side),
            ],
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        return None if found.x is None else tuple(values[found.x[: len(values)] > 0.5].tolist())
