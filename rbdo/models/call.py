"""One call of the model: columns in, checked numbers out. It runs in a worker or in place."""

import copy
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError
from rbdo.models.fingerprint import digest
from rbdo.models.model import Model

Layout = dict[str, tuple[int, ...]]
"""The shape of each output, in the order of their columns."""


def output_places(layout: Layout) -> dict[str, Array]:
    """The columns of each output."""
    places, start = {}, 0
    for name, shape in layout.items():
        places[name] = start + np.arange(int(np.prod(shape))).reshape(shape)
        start += places[name].size
    return places


@dataclass(frozen=True)
class Outcome:
    """The outputs at some points, one row each, or why there are none."""

    layout: Layout
    values: Array
    failure: str = ""
    cause: Exception | None = None
    seconds: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:  # a user's exception may not survive the journey
        return Outcome, (self.layout, self.values, self.failure, None, self.seconds)

    def reasons(self, layout: Layout, count: int) -> list[str]:
        """Why each point's run failed, or "" if it did not."""
        if self.failure or self.layout != layout:
            return [self.failure or f"It returned {self.layout}, but earlier {layout}."] * count
        found, names = [""] * count, [n for n, at in output_places(layout).items() for _ in at.flat]
        for row, column in np.argwhere(~np.isfinite(self.values)):
            found[row] = f"The output {names[column]!r} is {self.values[row, column]}."
        return found


@dataclass(frozen=True)
class Call:
    """`places` says which columns of a point make each argument."""

    model: Model
    places: dict[str, Array]
    constants: dict[str, Any]

    def named(self, point: Array) -> dict[str, Any]:
        return {n: point[at] if at.ndim else float(point[at]) for n, at in self.places.items()}

    def fingerprint(self, of_model: str | None = None) -> str:
        return digest(of_model or self.model.fingerprint(), self.places, self.constants)

    def __call__(self, points: Array) -> Outcome:
        """Run all the points if the model is vectorised, else the only one."""
        start = time.perf_counter()
        return replace(self._outcome(points), seconds=time.perf_counter() - start)

    def _outcome(self, points: Array) -> Outcome:
        if self.model.vectorized:
            values = {name: points[:, at].copy() for name, at in self.places.items()}
        else:
            values = self.named(points[0])
        try:
            return self._read(self.model(**values, **copy.deepcopy(self.constants)), len(points))
        except ModelError as error:
            return Outcome({}, np.empty(0), str(error))
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            reason = f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            return Outcome({}, np.empty(0), reason, error if isinstance(error, Exception) else None)

    def _read(self, returned: Any, count: int) -> Outcome:
        if not isinstance(returned, Mapping) or not returned:
            is_group = hasattr(returned, "add_subsystem") or hasattr(returned, "run_model")
            cure = " Wrap a group in rbdo.components.OpenMDAOModel." if is_group else ""
            raise ModelError(
                f"The model returned {type(returned).__name__}. It must return a dict of named "
                f"numbers, such as {{'stress': 120.0}}.{cure}"
            )
        layout, columns = {}, []
        for name in sorted(returned, key=str):
            value = np.asarray(returned[name])
            if value.dtype.kind not in "biuf":
                raise ModelError(f"The output {name!r} is {returned[name]!r}, not a real number.")
            if np.ma.is_masked(returned[name]):
                value = np.where(np.ma.getmaskarray(returned[name]), np.nan, value)
            if not self.model.vectorized:
                value = value[None]
            elif not value.ndim:
                value = np.full(count, value)
            elif len(value) != count:
                raise ModelError(
                    f"The output {name!r} has shape {value.shape} for {count} point(s). "
                    "A vectorized model puts the points along the first axis."
                )
            layout[str(name)] = value.shape[1:]
            columns.append(value.reshape(count, -1))
        return Outcome(layout, np.concatenate(columns, axis=1, dtype=float))
