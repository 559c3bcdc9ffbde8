"""Start a model's solvers from a solution nearby, in a way that depends on the point alone.

To start from whichever run happens to be nearest would let a model with two solutions remember the
order of the runs. So runs start from waypoints, which are fixed beforehand. The first is *home*: the
script's own values, solved from its own guesses. The others lie on ever finer grids around home,
and each is solved from the one before. Any worker, and any resume, finds the same ones.

A point is the vector of all outputs, of which the independent ones count. The rest are guesses.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from rbdo.arrays import Array
from rbdo.components.set_up import SetUp
from rbdo.simulators.fingerprint import digest

_SPACINGS = (1 / 2, 1 / 4, 1 / 8)  # of the grids, as shares of each value at home
_MOST_FAILURES = 6  # on one walk, each of which halves the step
_MOST_BYTES = 10**8  # of the waypoints that are kept; one that is dropped is solved again


class Waypoints:
    """The solution at each waypoint so far, or the error that kept it out of reach."""

    def __init__(self) -> None:
        self._found: dict[str, Array | Exception] = {}

    def at(self, key: str, solve: Callable[[], Array]) -> Array | Exception:
        if (found := self._found.pop(key, None)) is None:
            try:
                found = solve()
            except Exception as error:
                found = error.with_traceback(None)
        self._found[key] = found
        if isinstance(found, np.ndarray) and len(self._found) > max(8, _MOST_BYTES / found.nbytes):
            del self._found[next(iter(self._found))]
        return found


class Approach:
    """The ways to one point. `solve` converges the model from where it stands, or raises an error.

    `guesses` are the outputs as the script left them. `has_failed` tells if any try did.
    """

    def __init__(
        self, ready: SetUp, solve: Callable[[], None], guesses: Array, waypoints: Waypoints
    ) -> None:
        self._ready, self._solve, self._guesses, self._waypoints = ready, solve, guesses, waypoints
        self._context = digest(guesses, ready.discrete_values())
        self.has_failed = False

    def home(self) -> Array | Exception:
        return self._waypoints.at(self._context, lambda: self.tried(self._guesses))

    def reach(self, point: Array, guesses_first: bool) -> None:
        """Leave the model solved at the point, or raise the error of the first try."""
        ways, errors = [self._from_guesses, self._from_waypoints], []
        for way in ways if guesses_first else reversed(ways):
            try:
                if way(point):
                    return
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def tried(self, start: Array, keep: bool = False) -> Array:
        """The solution from a start. Unless it is to `keep` that, the model is as it was."""
        had_failed, self.has_failed = self.has_failed, True
        with self._ready.borrowed(keep):
            self._ready.load(start)
            self._solve()
            self.has_failed = had_failed
            return self._ready.values()

    def _from_guesses(self, point: Array) -> bool:
        self.tried(point, keep=True)
        return True

    def _from_waypoints(self, point: Array) -> bool:
        if isinstance(home := self.home(), Exception):
            return False
        moved = ~np.isclose(point, self._guesses, rtol=0, atol=0, equal_nan=True)
        with suppress(Exception):
            self.tried(np.where(moved, point, home), keep=True)
            return True
        nearest = home
        for waypoint in self._waypoints_to(point, moved):
            if isinstance(found := self._solved_at(waypoint, moved, nearest), Exception):
                break
            nearest = found
        self._walk(nearest, point, moved, keep=True, step=0.5 if nearest is home else 1.0)
        return True

    def _waypoints_to(self, point: Array, moved: Array) -> Iterator[Array]:
        """On each grid, the node next to the point on the side of home."""
        home, last = self._guesses[moved], self._guesses[moved]
        sizes = np.where(home == 0, 1.0, np.abs(home))
        for spacing in _SPACINGS:
            node = home + np.trunc((point[moved] - home) / sizes / spacing) * spacing * sizes
            if not np.array_equal(node, last):
                waypoint = self._guesses.copy()
                waypoint[moved] = last = node
                yield waypoint

    def _solved_at(self, waypoint: Array, moved: Array, origin: Array) -> Array | Exception:
        key = digest(self._context, waypoint, origin)
        return self._waypoints.at(key, lambda: self._walk(origin, waypoint, moved))

    def _walk(
        self, origin: Array, point: Array, moved: Array, keep: bool = False, step: float = 1.0
    ) -> Array:
        """Follow the solution along a straight line, with a secant predictor (continuation)."""
        here, rate, done, failures, is_easy = origin, np.zeros_like(origin), 0.0, 0, False
        while done < 1:
            share = min(done + step, 1.0)
            start = here + rate * (share - done)
            start[moved] = point[moved] - (1 - share) * (point[moved] - origin[moved])
            try:
                reached = self.tried(start, keep and share == 1)
            except Exception:
                if (failures := failures + 1) > _MOST_FAILURES:
                    raise
                step, is_easy = (share - done) / 2, False
                continue
            with np.errstate(invalid="ignore"):
                rate = np.nan_to_num((reached - here) / (share - done), posinf=0.0, neginf=0.0)
            here, done, step, is_easy = reached, share, step * (1 + is_easy), True
        return here
