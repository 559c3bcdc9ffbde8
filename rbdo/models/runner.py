"""The one place through which every model run passes, to be counted and cached."""

import hashlib
import time

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.errors import ModelError, OutOfRuns
from rbdo.models.call import Call, Layout, Outcome


class Runner:
    """Runs the model at points, one per row, and never twice at the same one."""

    def __init__(self, call: Call) -> None:
        self.call = call
        self.runs = 0
        self.calls = 0
        self.seconds = 0.0
        self._history: list[tuple[Array, Array]] = []
        self.budget: int | None = None
        self.layout: Layout = {}
        self._cache: dict[bytes, Array] = {}

    def __call__(self, points: Array) -> Array:
        """The outputs, one row per point."""
        points = np.ascontiguousarray(points) + 0.0  # minus zero is zero
        keys = [hashlib.sha256(row).digest()[:16] for row in points]
        new = {key: row for row, key in enumerate(keys) if key not in self._cache}
        if new:
            fresh = points[list(new.values())]
            outputs = self.sample(fresh)
            self._cache.update(zip(new, outputs, strict=True))
            if len(self._cache) * points.shape[1] < 5e6:
                self._history.append((fresh, outputs))
        return np.array([self._cache[key] for key in keys])

    def history(self) -> tuple[Array, Array]:
        """The points and the outputs of the runs so far, in order."""
        points, outputs = zip(*self._history, strict=True)
        return np.vstack(points), np.vstack(outputs)

    def peek(self, points: Array, counted: bool) -> Array:
        self.runs += len(points) * counted
        with np.errstate(all="ignore"):
            outcome = self.call(points)
        return self._accept(points, outcome) if outcome.failure else outcome.values

    def sample(self, points: Array) -> Array:
        """The outputs at random points, which are counted but are too many to keep."""
        if self.budget is not None and self.runs + len(points) > self.budget:
            raise OutOfRuns
        if self.call.model.vectorized:
            batches = [points[rows] for rows in chunks(*points.shape)]
        else:
            batches = list(points[:, None])
        found = []
        for batch in batches:
            start = time.perf_counter()
            outcome = self.call(batch)
            self.seconds += time.perf_counter() - start
            self.runs += len(batch)
            self.calls += 1
            found.append(self._accept(batch, outcome))
        return np.concatenate(found)

    def _accept(self, points: Array, outcome: Outcome) -> Array:
        reason, row = outcome.failure, 0
        self.layout = self.layout or outcome.layout
        if not reason and outcome.layout != self.layout:
            reason = f"It returned {outcome.layout}, but earlier {self.layout}."
        if not reason and not np.isfinite(outcome.values).all():
            row, column = np.argwhere(~np.isfinite(outcome.values))[0]
            name = next(n for n, at in output_places(self.layout).items() if column in at.flat)
            reason = f"The output {name!r} is {outcome.values[row, column]}."
        if reason:
            point = self.call.named(points[row])
            raise ModelError(f"The model failed at {point}. {reason}") from outcome.cause
        return outcome.values


def output_places(layout: Layout) -> dict[str, Array]:
    """The columns of each output."""
    places, start = {}, 0
    for name, shape in layout.items():
        places[name] = start + np.arange(int(np.prod(shape))).reshape(shape)
        start += places[name].size
    return places
