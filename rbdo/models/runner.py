"""The one place through which every model run passes, to be counted, cached, stored and spread."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.errors import ModelError, OutOfRuns
from rbdo.interrupts import watched
from rbdo.models.call import Call, Job, Outcome
from rbdo.models.derivatives import Jacobians
from rbdo.models.outputs import Layout, UsedOutputs, output_places, rearranged
from rbdo.models.scratch import SharedScratch
from rbdo.models.store import Store, StoredRun
from rbdo.models.twins import Twins
from rbdo.models.watch import Watch
from rbdo.models.workers import Workers
from rbdo.results.parts import FailedRun
from rbdo.results.text import number

_MOST_HISTORY = 5_000_000


class Runner:
    """Runs the model at points, one per row, and twice at the same one only to `differentiate`.

    A failed run is tried `retries` more times. It then ends the study or, if `tolerant`, gives NaN.
    `runs` counts this study's runs, and `reused` those that it did not have to make.
    `derivative_runs` of its runs gave derivatives too.
    """

    def __init__(self, workers: Workers, retries: int = 0, tolerant: bool = False) -> None:
        self.workers = workers
        self.call: Call = workers.call
        self.retries, self.tolerant = retries, tolerant
        self.store: Store | None = None
        self.watch: Watch | None = None
        self.runs = self.reused = self.derivative_runs = 0
        self.seconds = 0.0
        self.budget: int | None = None
        self.layout: Layout = {}
        self.used = UsedOutputs(self.call.used)
        self.failed: list[FailedRun] = []
        self._cache: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Jacobians] = {}
        self._replay: dict[bytes, StoredRun] = {}
        self._repeats: dict[bytes, StoredRun] = {}
        self._twins: Twins | None = None
        self._history: list[tuple[Array, Array]] = []

    def adopt(self, layout: Layout, runs: Sequence[StoredRun]) -> None:
        """Take earlier runs as known. The study's own are replayed when it comes to them again."""
        self.layout = layout
        judged = map(self._judged, runs if layout else ())
        usable = [run for run in judged if self.tolerant or not run.failure]
        self._twins = Twins(np.array([run.point for run in usable])) if usable else None
        latest: dict[bytes, StoredRun] = {}
        for key, run in zip(_keys(np.array([run.point for run in usable])), usable, strict=True):
            is_repeat = key in latest and _only_adds_slopes(run, latest[key])
            (self._repeats if is_repeat else latest)[key] = run
        self._replay = {key: run for key, run in latest.items() if not run.earlier}
        # They are sorted, because the order in which workers finished must not matter.
        earlier = dict(sorted((key, run) for key, run in latest.items() if run.earlier))
        if earlier:
            points = np.array([run.point for run in earlier.values()])
            self._remember(
                list(earlier), points, np.array([self._recall(r) for r in earlier.values()])
            )

    def _judged(self, run: StoredRun) -> StoredRun:
        """A run that served other formulas may lack an output that these use."""
        if run.failure or run.outputs is None:
            return run
        (failure,) = self.used.failures(self.layout, run.outputs[None], {})
        return replace(run, outputs=None, failure=failure) if failure else run

    def finished(self) -> list[StoredRun]:
        """The runs so far, for another study of the same model to adopt."""
        points, outputs = self.history()
        kept, failure = self.used.reopened(self.layout, outputs), "It failed in an earlier study."
        return [
            StoredRun(x, y, failure * bool(np.isnan(row).any()), True, self._slopes.get(key))
            for x, y, row, key in zip(points, kept, outputs, _keys(points), strict=True)
        ]

    def __call__(self, points: Array, slopes: Array | bool = False) -> Array:
        """The outputs, one row per point. New runs give derivatives too where `slopes` is true."""
        return self._run(points, np.broadcast_to(slopes, len(points)))

    def differentiate(self, points: Array) -> Array:
        """The outputs, with derivatives at every point. One that was run without is run again."""
        outputs, points = self(points, True), self._plain(points)
        runs = zip(_keys(points), points, outputs, strict=True)
        bare = {
            key: point for key, point, y in runs if key not in self._slopes and np.isfinite(y).all()
        }
        self._spend(len(bare))
        for key in bare.keys() & self._repeats.keys():
            self._recall(self._repeats.pop(key))
            self.runs, self.derivative_runs = self.runs + 1, self.derivative_runs + 1
        if again := [point for key, point in bare.items() if key not in self._slopes]:
            self._execute(np.array(again), np.ones(len(again), bool))
        self._slopes |= {key: {} for key in bare if key not in self._slopes}
        return outputs

    def _run(self, points: Array, slopes: Array | None) -> Array:
        points = self._plain(points)
        keys = _keys(points)
        new = {key: row for row, key in enumerate(keys) if key not in self._cache}
        if new:
            self._spend(len(new))
            for key in new.keys() & self._repeats.keys():
                if slopes is not None and slopes[new[key]]:
                    self._replay[key] = self._repeats.pop(key)
            found = {key: self._recall(self._replay.pop(key)) for key in new if key in self._replay}
            self.runs += len(found)
            self.derivative_runs += sum(key in self._slopes for key in found)
            if missing := [key for key in new if key not in found]:
                rows = [new[key] for key in missing]
                asked = None if slopes is None else slopes[rows]
                found.update(zip(missing, self._execute(points[rows], asked), strict=True))
            self._remember(
                list(new), points[list(new.values())], np.array([found[key] for key in new])
            )
        return np.array([self._cache[key] for key in keys])

    def slopes(self, points: Array, column: int) -> Array:
        """One output's derivatives at some runs (rows) by each argument. NaN where none is known."""
        places, found = output_places(self.layout).items(), np.full(points.shape, np.nan)
        for name, at in ((name, at) for name, at in places if np.any(at == column)):
            for row, key in enumerate(_keys(self._plain(points))):
                own = self._slopes.get(key, {}).get(name)
                if own is not None and len(own) == at.size:
                    found[row] = own[column - at.flat[0]]
        return np.where(np.isfinite(found).all(axis=1, keepdims=True), found, np.nan)

    def sample(self, points: Array) -> Array:
        """The outputs at random points, which are too many to keep unless there is a store."""
        if self.store:
            return self._run(points, None)
        self._spend(len(points))
        return self._execute(points, None)

    def peek(self, points: Array, counted: bool) -> Array:
        """The outputs of a cheap vectorised model, neither kept nor checked for NaN."""
        self._spend(len(points) * counted)
        self.runs += len(points) * counted
        with np.errstate(all="ignore"), watched():
            outcome = self.call(Job(points))
        if outcome.failure:
            raise ModelError(
                f"The model failed on a batch of points. {outcome.failure}"
            ) from outcome.cause
        return rearranged(outcome.values, outcome.layout, self.layout or outcome.layout)

    def history(self) -> tuple[Array, Array]:
        """The points and the outputs of the runs so far, in order."""
        points, outputs = zip(*self._history, strict=True)
        return np.vstack(points), np.vstack(outputs)

    def _plain(self, points: Array) -> Array:
        return np.ascontiguousarray(self._twins(points) if self._twins else points) + 0.0  # no -0

    def _spend(self, count: int) -> None:
        if self.budget is not None and self.runs + count > self.budget:
            raise OutOfRuns

    def _remember(self, keys: list[bytes], points: Array, outputs: Array) -> None:
        self._cache.update(zip(keys, outputs, strict=True))
        if len(self._cache) * points.shape[1] < _MOST_HISTORY or not self._history:
            self._history.append((points, outputs))

    def _recall(self, run: StoredRun) -> Array:
        self.reused += 1
        if run.slopes is not None:
            self._slopes[_keys(run.point[None] + 0.0)[0]] = run.slopes
        if run.failure:
            self.failed.append(FailedRun(self.call.named(run.point), run.failure))
        if run.failure or run.outputs is None:
            return self._blank()
        return self.used.closed(self.layout, run.outputs[None], {})[0]

    def _blank(self) -> Array:
        return np.full(sum(at.size for at in output_places(self.layout).values()), np.nan)

    def _execute(self, points: Array, slopes: Array | None) -> Array:
        """`slopes` says where derivatives are wanted. With None, not even free ones are kept."""
        found: list[tuple[Array, Array]] = []
        rows, failures = np.arange(len(points)), dict[int, Outcome]()
        for attempt in range(self.retries + 1):
            last = attempt == self.retries
            batches = self._batches(rows, points.shape[1])
            failures = self._attempt(points, slopes, batches, found, last)
            rows = np.array(sorted(failures), dtype=int)
            if not failures:
                break
        if failures and not (self.tolerant and self.layout):
            first = min(failures)
            raise self._error(points[first], failures[first]) from failures[first].cause
        self.failed += [
            FailedRun(self.call.named(points[row]), failures[row].failure)
            for row in sorted(failures)
        ]
        outputs = np.tile(self._blank(), (len(points), 1))
        for own, values in found:
            outputs[own] = values
        return outputs

    def _batches(self, rows: Array, width: int) -> list[Array]:
        if not self.call.model.vectorized:
            return list(rows[:, None])
        if self.workers.parallel:
            return np.array_split(
                rows, min(len(rows), max(self.workers.local or 32, len(rows) // 4096))
            )
        return [rows[part] for part in chunks(len(rows), width)]

    def _attempt(
        self,
        points: Array,
        slopes: Array | None,
        batches: list[Array],
        found: list[tuple[Array, Array]],
        last: bool,
    ) -> dict[int, Outcome]:
        """Run some batches of rows. Adds the good ones to `found`, and returns the others."""
        failures: dict[int, Outcome] = {}
        stop, halves, misstated = threading.Event(), list[Array](), ""
        jobs = [Job(points[rows], slopes is not None and any(slopes[rows])) for rows in batches]
        outcomes = self.workers.run(jobs, stop)
        with self._discarding_spoiled(), closing(outcomes), watched() as check_interrupt:
            for k, outcome in outcomes:
                check_interrupt()  # a model that caught Ctrl-C has returned no true result
                if self.watch:
                    self.watch.require_same()
                rows = batches[k]
                self.runs += len(rows)
                outcome = replace(outcome, slopes=None) if slopes is None else outcome
                self.derivative_runs += len(rows) * (outcome.slopes is not None)
                self.seconds += outcome.seconds
                if outcome.failure and len(rows) > 1:  # find the points that it fails at
                    halves += np.array_split(rows, 2)
                else:
                    failures |= self._keep(points, rows, outcome, found, last)
                misstated = misstated or outcome.misstated * jobs[k].slopes
                stuck = misstated or (self.store and self.store.full)
                if stuck or (failures and last and not self.tolerant):
                    stop.set()
        if self.store and self.store.full:
            raise self.store.full
        if misstated:  # no retry mends that, and it is no failure of the design
            raise ModelError(f"The model's derivatives cannot be used. {misstated}")
        for half in halves:
            if self.tolerant or not last or not failures:
                failures |= self._attempt(points, slopes, [half], found, last)
        return failures

    @contextmanager
    def _discarding_spoiled(self) -> Iterator[None]:
        """A clash shows only with the second of two runs, when the first is stored."""
        try:
            yield
        except SharedScratch as clash:
            if self.store:
                self.store.discard(clash.points)
            raise

    def _keep(
        self,
        points: Array,
        rows: Array,
        outcome: Outcome,
        found: list[tuple[Array, Array]],
        last: bool,
    ) -> dict[int, Outcome]:
        """Store one batch's runs. Adds the good ones to `found`, and returns the others."""
        self.layout = self.layout or outcome.layout
        outputs, flaws, reasons = outcome.values, {}, [outcome.failure] * len(rows)
        if not outcome.failure:
            outputs = rearranged(outputs, outcome.layout, self.layout)
            flaws = outcome.flaws_against(self.layout)
            reasons = self.used.failures(self.layout, outputs, flaws)
        good = np.array([not reason for reason in reasons])
        slopes = (
            {
                i: {name: of_all[i] for name, of_all in outcome.slopes.items()}
                for i in np.flatnonzero(good)
            }
            if outcome.slopes is not None
            else {}
        )
        self._slopes |= zip(_keys(points[rows[[*slopes]]]), slopes.values(), strict=True)
        if self.store and (last or good.any()):
            kept = np.flatnonzero(good | last)
            values = outputs[kept] if good.any() else points[rows[kept]]
            failed, sloped = [reasons[i] for i in kept], [slopes.get(i) for i in kept]
            self.store.add(self.layout, points[rows[kept]], values, failed, sloped)
        if good.any():
            found.append((rows[good], self.used.closed(self.layout, outputs[good], flaws)))
        return {rows[i]: replace(outcome, failure=reasons[i]) for i in np.flatnonzero(~good)}

    def _error(self, point: Array, outcome: Outcome) -> ModelError:
        named = self.call.named(point).items()
        shown = ", ".join(f"{name} = {number(value, 10)}" for name, value in list(named)[:30])
        kept = (
            f"The finished runs are kept in {self.store.path}; --resume goes on from them. "
            if self.store
            else ""
        )
        tries = f", in each of {self.retries + 1} tries" if self.retries else ""
        retry = "" if self.retries else " allow retries,"
        cure = f"Mend the model,{retry} or count such runs as failures (--on-failure count)."
        if self.tolerant:
            cure = "The first run must succeed, since it names the outputs."
        return ModelError(f"The model failed at {shown}{tries}.\n{outcome.failure}\n{kept}{cure}")


def _only_adds_slopes(run: StoredRun, first: StoredRun) -> bool:
    """Whether this study ran a point again for its derivatives, as a replay must too."""
    return run.slopes is not None and first.slopes is None and not (run.earlier or first.failure)


def _keys(points: Array) -> list[bytes]:
    return [hashlib.sha256(row).digest()[:16] for row in points]
