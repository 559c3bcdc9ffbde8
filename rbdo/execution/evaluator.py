"""The evaluator: the one place that runs the model, and counts, records and replays its runs."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns
from rbdo.execution.dataset import Runs, Status
from rbdo.execution.new_runs import Execution
from rbdo.execution.replacement import Nudge, most_tries
from rbdo.execution.workers import Workers
from rbdo.interrupts import watched
from rbdo.results.parts import FailedRun
from rbdo.simulators.call import Job
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.manual import Manual, is_marked_lost
from rbdo.simulators.outputs import Layout, output_places, rearranged
from rbdo.store.database import StoredRun
from rbdo.store.replay import Replay, keys_of
from rbdo.threads import own_threads

_COUNTS = "runs", "derivative_runs", "rounds"


@dataclass(frozen=True)
class Shift:
    """What the latest surrogate knows of a run by hand that missed the point that was asked for.

    `change` predicts how the outputs differ from some rows of arguments to others. `spreads` are
    each argument's typical change.
    """

    change: Callable[[Array, Array], Array]
    spreads: Array


class Evaluator(Execution):
    """Runs the model at points, one per row, and twice at the same one only to `differentiate`.

    `reused` counts the runs that it did not have to make. `rounds` counts how often the study waited
    for runs, replayed ones too. `shift` carries a run by hand to the point that was asked for,
    and `shifted` holds the outputs at those. A point has `width`
    numbers. `series` is the study's in the store, and outlasts the store for a sweep's next point.

    A run that is lost is replaced by one that a `nudge` puts beside it, and carried back likewise.
    The `coarse` model has an evaluator of its own, whose runs take `coarse_cost` each of the budget.
    """

    def __init__(
        self, workers: Workers, retries: int = 0, tolerant: bool = False, skips: bool = False
    ) -> None:
        super().__init__(workers, retries, tolerant, skips)
        self.reused = self.rounds = self.width = 0
        self.repeated = Runs.of(np.empty((0, 0)), np.empty((0, 0)))
        self.nudge: Nudge | None = None
        self.coarse: Evaluator | None = None
        self.coarse_cost = 0.0
        self._lost: set[bytes] = set()
        self._is_cut_off = False  # the budget has ended before a lost run was replaced
        self.series: int | None = None
        self.budget: int | None = None
        self.shift: Shift | None = None
        self.shifted: dict[bytes, Array] = {}
        self._replay = Replay()

    def adopt(self, layout: Layout, runs: Sequence[StoredRun]) -> None:
        """Take earlier runs as known. The study's own are replayed when it comes to them again."""
        self.layout = layout
        judged = map(self._judged, runs if layout else ())
        kept = [run for run in judged if self.tolerant or not run.failure]
        self._replay = Replay([run for run in kept if not (run.earlier and self._is_lost(run))])
        self._take_in(self._replay.earlier)

    def _is_lost(self, run: StoredRun) -> bool:
        return bool(self.nudge and run.failure and (self.skips or is_marked_lost(run.failure)))

    @property
    def lost(self) -> int:
        return len(self._lost)

    @property
    def has_gaps(self) -> bool:
        """Whether any run has failed that no other has replaced."""
        return len(self.failed) > self.lost and bool((self.history.status == Status.FAILED).any())

    def _judged(self, run: StoredRun) -> StoredRun:
        """A run that served other formulas may lack an output that these use."""
        if run.failure or run.outputs is None:
            return run
        (failure,) = self.used.failures(self.layout, run.outputs[None], {})
        return replace(run, outputs=None, failure=failure) if failure else run

    def finished(self) -> list[StoredRun]:
        """The runs so far, for another study of the same model to adopt."""
        runs = self.history
        points, outputs = runs.x[runs.status != Status.LOST], runs.y[runs.status != Status.LOST]
        kept, failure = self.used.reopened(self.layout, outputs), "It failed in an earlier study."
        return [
            StoredRun(
                x, y, failure * bool(np.isnan(row).any()), True, self.dataset.jacobians.get(key)
            )
            for x, y, row, key in zip(points, kept, outputs, keys_of(points), strict=True)
        ]

    def __call__(self, points: Array, slopes: Array | bool = False) -> Array:
        """The outputs, one row per point. New runs give derivatives too where `slopes` is true."""
        return self._run(points, np.broadcast_to(slopes, len(points)))

    def differentiate(self, points: Array) -> Array:
        """The outputs, with derivatives at every point. One that was run without is run again."""
        outputs, points = self(points, True), self._replay.plain(points)
        runs = zip(keys_of(points), points, outputs, strict=True)
        bare = {
            key: point
            for key, point, y in runs
            if key not in self.dataset.jacobians and np.isfinite(y).all()
        }
        self._spend(len(bare))
        self.rounds += bool(bare)
        for key in bare.keys() & self._replay.repeats.keys():
            self._recall(self._replay.repeats.pop(key))
            self.runs, self.derivative_runs = self.runs + 1, self.derivative_runs + 1
        if again := [point for key, point in bare.items() if key not in self.dataset.jacobians]:
            self._execute(np.array(again), np.ones(len(again), bool))
        self.dataset.jacobians |= {key: {} for key in bare if key not in self.dataset.jacobians}
        return outputs

    def _run(self, points: Array, slopes: Array | None) -> Array:
        points = self._replay.plain(points)
        keys = keys_of(points)
        if new := {key: row for row, key in enumerate(keys) if key not in self.dataset}:
            rows = list(new.values())
            own = list(new), points[rows], None if slopes is None else slopes[rows]
            if lost := self._round(*own):
                self._replace(lost, *own)
        return self._outputs(keys)

    def _replace(
        self, lost: dict[int, bytes], keys: list[bytes], points: Array, slopes: Array | None
    ) -> None:
        """Stand in for the runs of a round that were `lost`. Those that none can, have failed."""
        assert self.nudge is not None
        chains, attempt = {row: [own] for row, own in lost.items()}, 0
        try:
            while chains and attempt < most_tries(
                self.lost - sum(map(len, chains.values())), self.runs
            ):
                rows, attempt = np.array([*chains]), attempt + 1
                beside = self._replay.plain(self.nudge(points[rows], attempt - 1))
                others = keys_of(beside)
                new = [k for k, key in enumerate(others) if key not in self.dataset]
                wanted = None if slopes is None else slopes[rows[new]]
                again = self._round([others[k] for k in new], beside[new], wanted) if new else {}
                for place, own in again.items():
                    chains[rows[new[place]]].append(own)
                for row, x, y in zip(rows, beside, self._outputs(others), strict=True):
                    if y.size and not np.isnan(y).any():
                        change = self.shift.change(x[None], points[[row]])[0] if self.shift else 0.0
                        self.shifted[keys[row]] = y + change
                        del chains[row]
        except OutOfRuns:
            self._is_cut_off = True
            raise
        finally:
            self._lost.difference_update(*chains.values())
        if not self.layout:
            raise ModelError(
                f"The model failed in all of its first {self.runs} runs. {self.failed[-1].reason}"
            )

    def _outputs(self, keys: Sequence[bytes]) -> Array:
        return np.array([self.shifted.get(key, self.dataset.outputs(key)) for key in keys])

    def has_run(self, points: Array) -> Array:
        return np.array([key in self.dataset for key in keys_of(self._replay.plain(points))], bool)

    def are_stood_in_for(self, points: Array) -> Array:
        """At which points the outputs come from a run that was made beside them."""
        return np.array([key in self.shifted for key in keys_of(self._replay.plain(points))], bool)

    def recorded(self, points: Array) -> Array:
        """The outputs at points that were asked for before. OutOfRuns if the budget cut one off."""
        if not self.has_run(points).all():
            raise OutOfRuns
        return self._outputs(keys_of(self._replay.plain(points)))

    def _round(self, keys: list[bytes], points: Array, slopes: Array | None) -> dict[int, bytes]:
        """Replay or make some new runs, and take in those that the study has gone past.

        It returns those that were lost: by row, the key of the point that was run.
        """
        self._spend(len(keys))
        self.rounds += 1
        stored = self._replay.take(keys, np.zeros(len(keys), bool) if slopes is None else slopes)
        found = {key: self._recall(run) for key, run in stored.items()}
        self._count(stored)
        if rows := [row for row, key in enumerate(keys) if key not in stored]:
            outputs = self._execute(points[rows], None if slopes is None else slopes[rows])
            found.update(zip((keys[row] for row in rows), outputs, strict=True))
        outputs = np.array([found[key] if found[key].size else self._blank() for key in keys])
        ran = np.array(
            [stored[k].point if k in stored else x for k, x in zip(keys, points, strict=True)]
        )
        if (off := np.flatnonzero((ran != points).any(axis=1))).size:
            change = self.shift.change(ran[off], points[off]) if self.shift else 0.0
            self.shifted |= zip((keys[row] for row in off), outputs[off] + change, strict=True)
        passed = self._replay.passed_over(
            np.inf if rows else max(r.serial for r in stored.values())
        )
        self._take_in(passed)
        self._count(passed)
        self._remember(keys, ran, outputs)
        are_lost = [
            self._is_lost(stored[key]) if key in stored else self.skips and np.isnan(y).all()
            for key, y in zip(keys, outputs, strict=True)
        ]
        rows = np.flatnonzero(are_lost).tolist()
        lost = dict(zip(rows, keys_of(ran[rows]), strict=True))
        self._lost.update(lost.values())
        if isinstance(self.call.model, Manual) and not lost:  # another's first run has succeeded
            self.require_sound(self.history.y)
        return lost

    def _count(self, replayed: Mapping[bytes, StoredRun]) -> None:
        self.runs += len(replayed)
        self.derivative_runs += sum(key in self.dataset.jacobians for key in replayed)

    def snapshot(self) -> dict[str, Any]:
        """Which runs the study has made so far, in a form that JSON can hold."""
        return {name: getattr(self, name) for name in _COUNTS} | {
            "keys": [key.hex() for key in self.dataset.keys],
            "sloped": [key.hex() for key in self.dataset.jacobians],
            "shifted": {key.hex(): outputs.tolist() for key, outputs in self.shifted.items()},
            "lost": sorted(key.hex() for key in self._lost),
            "repeated": [self.repeated.x.tolist(), self.repeated.y.tolist()],
            "coarse": self.coarse and self.coarse.snapshot(),
            **({"cut_off_at": self.budget} if self._is_cut_off else {}),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Take the runs of a snapshot as made. False, with no change, if one is no longer stored."""
        if snapshot.get("cut_off_at", self.budget) != self.budget:
            return False  # its unreplaced runs would pass for failures; a replay replaces them
        made, sloped = ([*map(bytes.fromhex, snapshot[name])] for name in ("keys", "sloped"))
        keys = [key for key in made if key not in self.dataset]
        if not self._replay.waiting.keys() >= set(keys):
            return False
        if self.coarse and not (snapshot["coarse"] and self.coarse.restore(snapshot["coarse"])):
            return False
        self._take_in(self._replay.take(keys, np.zeros(len(keys), bool)))
        for key in (key for key in sloped if key not in self.dataset.jacobians):
            repeat = self._replay.repeats.pop(key, None)
            self.dataset.jacobians[key] = (repeat.slopes if repeat else None) or {}
        self.shifted = {bytes.fromhex(k): np.array(y) for k, y in snapshot["shifted"].items()}
        self._lost = {*map(bytes.fromhex, snapshot["lost"])}
        self._is_cut_off = "cut_off_at" in snapshot
        self.runs, self.derivative_runs, self.rounds = (snapshot[name] for name in _COUNTS)
        if snapshot["repeated"][0]:
            x, y = map(np.array, snapshot["repeated"])
            self.repeated = Runs.of(x, y)
        self.reused = self.runs + len(self._replay.earlier)
        return True

    def slopes(self, points: Array, column: int) -> Array:
        """One output's derivatives at some runs (rows) by each argument. NaN where none is known."""
        places, found = output_places(self.layout).items(), np.full(points.shape, np.nan)
        for name, at in ((name, at) for name, at in places if np.any(at == column)):
            for row, key in enumerate(keys_of(self._replay.plain(points))):
                own = self.dataset.jacobians.get(key, {}).get(name)
                if own is not None and len(own) == at.size:
                    found[row] = own[column - at.flat[0]]
        return np.where(np.isfinite(found).all(axis=1, keepdims=True), found, np.nan)

    def sample(self, points: Array) -> Array:
        """The outputs at random points, which are too many to keep unless there is a store."""
        if self.store or self.skips:
            return self._run(points, None)
        self._spend(len(points))
        self.rounds += 1
        return self._execute(points, None)

    def aside(self, points: Array) -> Array:
        """The outputs at points of another width, which teach nothing. The store keeps one note."""
        self._spend(len(points))
        self.rounds += 1
        key, store = f"aside {digest(points)}", self.store
        if store and (note := store.recall(key)):
            self.runs, self.reused = self.runs + len(points), self.reused + len(points)
            return np.array(json.loads(note), dtype=float)
        self.store = None
        try:
            outputs = self._execute(points, None)
        finally:
            self.store = store
        if store:
            store.remember(key, json.dumps(outputs.tolist()))
        return outputs

    def repeat(self, point: Array, count: int) -> Array:
        """The outputs of new runs at a point that was run before. `repeated` has them, and that one."""
        before = (
            self.repeated
            if len(self.repeated)
            else Runs.of(point[None], self.recorded(point[None]))
        )
        points = np.tile(point, (count, 1))
        found = self.aside(points)
        self.repeated = Runs.joined([before, Runs.of(points, found)])
        return found

    def peek(self, points: Array, counted: bool) -> Array:
        """The outputs of a cheap vectorised model, neither kept nor checked for NaN."""
        self._spend(len(points) * counted)
        self.runs += len(points) * counted
        with np.errstate(all="ignore"), own_threads(), watched():
            outcome = self.call(Job(points))
        if outcome.failure:
            raise ModelError(
                f"The model failed on a batch of points. {outcome.failure}"
            ) from outcome.cause
        return rearranged(outcome.values, outcome.layout, self.layout or outcome.layout)

    @property
    def history(self) -> Runs:
        """The runs so far, in order."""
        runs = self.dataset.runs(self.width, len(self._blank()))
        if not self._lost:
            return runs
        rows, status = np.flatnonzero(np.isnan(runs.y).all(axis=1)), runs.status.copy()
        status[rows[[key in self._lost for key in keys_of(runs.x[rows])]]] = Status.LOST
        return replace(runs, status=status)

    @property
    def unspent(self) -> float:
        """What is left of the budget, in runs of the model."""
        coarse = self.coarse_cost * self.coarse.runs if self.coarse else 0
        return np.inf if self.budget is None else self.budget - self.runs - coarse

    def _spend(self, count: int) -> None:
        if count > max(self.unspent, 0):
            raise OutOfRuns

    def _take_in(self, runs: Mapping[bytes, StoredRun]) -> None:
        if runs:
            points = np.array([run.point for run in runs.values()])
            self._remember(list(runs), points, np.array([*map(self._recall, runs.values())]))
            self._lost.update(compress(keys_of(points), map(self._is_lost, runs.values())))

    def _remember(self, keys: list[bytes], points: Array, outputs: Array) -> None:
        new = np.ones(len(keys), bool)
        if self._replay.earlier and isinstance(self.call.model, Manual):
            # An earlier run may also answer a request beside its point. It is learnt from once.
            pairs = zip(keys, keys_of(points), strict=True)
            new[:] = [own == key or own not in self._replay.earlier for key, own in pairs]
        self.dataset.append(keys, Runs.of(points, outputs), new)

    def _recall(self, run: StoredRun) -> Array:
        self.reused += 1
        if run.slopes is not None:
            self.dataset.jacobians[keys_of(run.point[None] + 0.0)[0]] = run.slopes
        if run.failure:
            self.failed.append(FailedRun(self.call.named(run.point), run.failure))
        if run.failure or run.outputs is None:
            return self._blank()
        return self.used.closed(self.layout, run.outputs[None], {})[0]
