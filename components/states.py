"""Design variables that are really states, solved in each run from the equalities that fix them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.components.newton import Newton, SingularError, inverted
from rbdo.components.places import Place, Tap
from rbdo.components.set_up import SetUp
from rbdo.components.totals import jacobian, split
from rbdo.errors import ModelError, listed


@dataclass(frozen=True)
class States:
    """The `equalities`, joined, must equal `targets`. There are as many of those as `unknowns`."""

    unknowns: dict[str, Place]
    equalities: dict[str, Place]
    targets: Array

    def solve(self, ready: SetUp, has_derivatives: bool) -> None:
        """Run the model until the equalities hold, from the values that the states have now."""
        system = _System(self, ready)
        variables = np.repeat(np.arange(len(system.sizes)), system.sizes)
        newton = Newton(system.residuals, system.jacobian if has_derivatives else None, variables)
        try:
            system.move_to(newton.root(system.at))
        except SingularError as error:
            raise UndeterminedError(self._undetermined(error.rank)) from None
        except ModelError as error:
            raise ModelError(
                f"The states {listed(self.unknowns)} were not found. {error} Give them better first "
                "guesses, tighten any solver within, and check the partial derivatives."
            ) from None

    def totals(
        self, ready: SetUp, of: Mapping[str, Array], wrt: Mapping[str, Array]
    ) -> dict[tuple[str, str], Array]:
        """As `SetUp.totals`, with the states following: f_x - f_s inverse(r_s) r_x."""
        responses, arguments = (
            [Tap(source, elements, 1.0, 0.0) for source, elements in side.items()]
            for side in (of, wrt)
        )
        whole = jacobian(
            ready,
            [*ready.taps(self.equalities.values()), *responses],
            [*ready.taps(self.unknowns.values()), *arguments],
        )
        count = len(self.targets)
        inverse, rank = inverted(whole[:count, :count])
        if rank < count:
            raise UndeterminedError(self._undetermined(rank))
        reduced = whole[count:, count:] - whole[count:, :count] @ (inverse @ whole[:count, count:])
        return {
            (response, argument): block
            for response, rows in zip(of, split(reduced, responses), strict=True)
            for argument, block in zip(wrt, split(rows, arguments, 1), strict=True)
        }

    def _undetermined(self, rank: int) -> str:
        count = len(self.targets)
        return (
            f"The equalities {listed(self.equalities)} do not determine the states "
            f"{listed(self.unknowns)}: their {count} x {count} Jacobian is singular, with rank "
            f"{rank}. Pair each state with an equality that depends on it and repeats no other. If "
            "they are so paired, declare the missing partial derivatives, or give derivatives=False."
        )


class UndeterminedError(ModelError):
    """The equalities leave some states free."""


class _System:
    """The equalities as a function of the states. The model stays `at` its last good point."""

    def __init__(self, states: States, ready: SetUp) -> None:
        self._states, self._ready = states, ready
        self._unknowns = ready.taps(states.unknowns.values())
        self.sizes = [tap.elements.size for tap in self._unknowns]
        ready.run()
        self.at, self._left = self._joined(states.unknowns), self._gaps()

    def move_to(self, x: Array) -> None:
        if np.array_equal(x, self.at):
            return
        with self._ready.borrowed(keep=True) as top:
            for tap, part in zip(self._unknowns, split(x, self._unknowns), strict=True):
                tap.set(top, part)
            self._ready.run()
            if not np.isfinite(left := self._gaps()).all():
                raise ModelError("The equalities have no finite value.")
        self.at, self._left = x, left

    def residuals(self, x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                self.move_to(x)
        except Exception:  # a trial step may go where the model has no value
            return np.full(len(x), np.nan)
        return self._left

    def jacobian(self, x: Array) -> Array:
        self.move_to(x)
        return jacobian(
            self._ready, self._ready.taps(self._states.equalities.values()), self._unknowns
        )

    def _gaps(self) -> Array:
        return self._joined(self._states.equalities) - self._states.targets

    def _joined(self, places: Mapping[str, Place]) -> Array:
        return np.concatenate([place.get(self._ready.top).ravel() for place in places.values()])
