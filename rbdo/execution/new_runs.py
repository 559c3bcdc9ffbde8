"""Make new runs: spread them over the workers, retry those that fail, and store each as it ends."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.errors import ModelError
from rbdo.execution.dataset import Dataset
from rbdo.execution.scratch import SharedScratch
from rbdo.execution.watch import Watch
from rbdo.execution.workers import Workers
from rbdo.inputs.interval import pair_hint
from rbdo.interrupts import watched
from rbdo.results.parts import FailedRun
from rbdo.results.text import number
from rbdo.simulators.call import Call, Job, Outcome
from rbdo.simulators.manual import Manual, RunsWanted
from rbdo.simulators.outputs import Layout, UsedOutputs, output_places, rearranged
from rbdo.store.database import Store
from rbdo.store.replay import keys_of
from rbdo.threads import own_threads


class Execution:
    """A failed run is tried `retries` more times. It then ends the study or, if `tolerant`, is NaN.

    If it `skips`, a failed run is taken for lost, and even the first may be.

    `runs` counts this study's runs, of which `derivative_runs` gave derivatives too. `on_run` is
    given that count, and how many runs of the batch are still out, as a batch starts and a run ends.
    """

    def __init__(
        self, workers: Workers, retries: int = 0, tolerant: bool = False, skips: bool = False
    ) -> None:
        self.workers = workers
        self.call: Call = workers.call
        self.retries, self.tolerant, self.skips = retries, tolerant or skips, skips
        self.store: Store | None = None
        self.watch: Watch | None = None
        self.on_run: Callable[[int, int], None] = lambda done, running: None
        self.runs = self.derivative_runs = 0
        self.seconds = 0.0
        self.layout: Layout = {}
        self.used = UsedOutputs(self.call.used)
        self.failed: list[FailedRun] = []
        self.dataset = Dataset()

    def require_sound(self, outputs: Array) -> None:
        """Refuse to learn from some runs (rows) that have all failed."""
        if self.failed and np.isnan(outputs).all():
            cure = (
                "Make them again, and tell their responses with the column 'failed' left blank"
                if isinstance(self.call.model, Manual)
                else "Remove the cause, and resume with --on-failure stop to try them again"
            )
            raise ModelError(
                f"All {len(outputs)} run(s) near the design have failed, so there is nothing to "
                f"learn from. {self.failed[-1].reason}\n{cure}. If the design is at fault, start from a "
                "safer one."
            )

    def _blank(self) -> Array:
        return np.full(sum(at.size for at in output_places(self.layout).values()), np.nan)

    def _execute(self, points: Array, slopes: Array | None) -> Array:
        """`slopes` says where derivatives are wanted. With None, not even free ones are kept."""
        if isinstance(self.call.model, Manual):
            raise RunsWanted(points)
        found: list[tuple[Array, Array]] = []
        rows, failures = np.arange(len(points)), dict[int, Outcome]()
        for attempt in range(self.retries + 1):
            last = attempt == self.retries
            batches = self._batches(rows, points.shape[1])
            failures = self._attempt(points, slopes, batches, found, last)
            rows = np.array(sorted(failures), dtype=int)
            if not failures:
                break
        if failures and not (self.skips or (self.tolerant and self.layout)):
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
        outcomes, running = self.workers.run(jobs, stop), sum(map(len, batches))
        self.on_run(self.runs, running)
        with (
            self._discarding_spoiled(),
            own_threads(),
            closing(outcomes),
            watched() as check_interrupt,
        ):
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
                running -= len(rows)
                self.on_run(self.runs, running)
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
        if outcome.layout and not self.layout:
            self.layout = outcome.layout
            self.dataset.widen(len(self._blank()))
        outputs, flaws, reasons = outcome.values, {}, [outcome.failure] * len(rows)
        if not outcome.failure:
            outputs = rearranged(outputs, outcome.layout, self.layout)
            flaws = outcome.flaws_against(self.layout)
            reasons = self.used.failures(self.layout, outputs, flaws)
        good = np.array([not reason for reason in reasons])
        slopes = {
            i: {name: of_all[i] for name, of_all in outcome.slopes.items()}
            for i in np.flatnonzero(good)
            if outcome.slopes is not None
        }
        self.dataset.jacobians |= zip(
            keys_of(points[rows[[*slopes]]]), slopes.values(), strict=True
        )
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
        tries = f", in each of {self.retries + 1} tries" if self.retries else ""
        retry = "" if self.retries else " allow retries,"
        counting = (
            "or count such runs as failures (--on-failure count). If they fail at random, as when "
            "a mesher or a licence does, replace them (--on-failure skip)."
        )
        if self.tolerant:
            cure = "The first run must succeed, since it names the outputs."
        elif outcome.cure and not self.layout:  # it has never worked, so luck is no cause
            cure = "If not, the text may say why the solver gave none."
        elif outcome.cure:
            cure = f"If not, mend the model,{retry} {counting}"
        else:
            cure = f"Mend the model,{retry} {counting}"
        if not self.layout:
            cure += pair_hint(self.call.named(point) | self.call.constants)
        kept = ""
        if self.store and self.layout:
            kept = (
                f"The finished runs are kept in {self.store.path}; --resume goes on from them, "
                "unless you edit the model."
            )
        advice = " ".join(filter(None, (outcome.cure, cure, kept)))
        return ModelError(f"The model failed at {shown}{tries}.\n{outcome.failure}\n{advice}")
