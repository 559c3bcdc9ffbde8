"""The stored runs that a resumed study has yet to come to."""

import hashlib
from collections import deque
from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.store.database import StoredRun
from rbdo.store.point_matcher import PointMatcher


class Replay:
    """Runs by the key of the point that was asked for. `earlier` ones are known from the start.

    `repeats` are second runs at a point, which were made for its derivatives.
    """

    def __init__(self, runs: Sequence[StoredRun] = ()) -> None:
        sites = np.array([run.site for run in runs])
        by_hand = any(run.asked is not None for run in runs)
        self._matcher = PointMatcher(sites, by_hand) if runs else None
        self.repeats: dict[bytes, StoredRun] = {}
        latest: dict[bytes, StoredRun] = {}
        for key, run in zip(keys_of(sites), runs, strict=True):
            is_repeat = key in latest and _only_adds_slopes(run, latest[key])
            (self.repeats if is_repeat else latest)[key] = run
        self.waiting = {key: run for key, run in latest.items() if not run.earlier}
        # They are sorted, because the order in which workers finished must not matter.
        self.earlier = dict(sorted((key, run) for key, run in latest.items() if run.earlier))
        self._own = deque(sorted((run.serial, k) for k, run in self.waiting.items() if run.serial))

    def plain(self, points: Array) -> Array:
        """The points as they are stored, though another processor has rounded them otherwise."""
        return (
            np.ascontiguousarray(self._matcher(points) if self._matcher else points) + 0.0
        )  # no -0

    def take(self, keys: Sequence[bytes], slopes: Array) -> dict[bytes, StoredRun]:
        """Those of some runs that are stored. Where `slopes`, a repeat stands for its first run."""
        for key, is_wanted in zip(keys, slopes, strict=True) if self.repeats else ():
            if is_wanted and key in self.repeats:
                self.waiting[key] = self.repeats.pop(key)
        return {key: self.waiting.pop(key) for key in keys if key in self.waiting}

    def passed_over(self, serial: float) -> dict[bytes, StoredRun]:
        """The study's own runs from before a `serial` number that it did not come to again.

        A faithful resume leaves none. Any later resume finds the same ones at the same moment.
        """
        keys = []
        while self._own and self._own[0][0] < serial:
            keys.append(self._own.popleft()[1])
        return {key: self.waiting.pop(key) for key in sorted(keys) if key in self.waiting}


def _only_adds_slopes(run: StoredRun, first: StoredRun) -> bool:
    """Whether this study ran a point again for its derivatives, as a replay must too."""
    return run.slopes is not None and first.slopes is None and not (run.earlier or first.failure)


def keys_of(points: Array) -> list[bytes]:
    return [hashlib.sha256(row).digest()[:16] for row in points]
