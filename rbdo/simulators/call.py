"""One call of the model: columns in, checked numbers out. It runs in a worker or in place."""

import copy
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError
from rbdo.formulas.syntax import canonical
from rbdo.simulators.derivatives import Jacobians, jacobians, require_returned
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.model import Model, Seed, Unread
from rbdo.simulators.outputs import Layout, SoundOutputs, needing, real_array


@dataclass(frozen=True)
class Outcome:
    """The outputs at some points, one row each, or why there are none.

    `flaws` say why each of the other things that the model returned is no output.
    `slopes` is None if no derivatives were worked out, or if `misstated` says what is amiss in them.
    A `cure` says what to check, if the failure may not be the model's.
    """

    layout: Layout
    values: Array
    failure: str = ""
    cause: Exception | None = None
    seconds: float = 0.0
    flaws: dict[str, str] = field(default_factory=dict)
    slopes: Jacobians | None = None
    misstated: str = ""
    cure: str = ""

    def __reduce__(self) -> tuple[Any, ...]:  # a user's exception may not survive the journey
        rest = self.seconds, self.flaws, self.slopes, self.misstated, self.cure
        return Outcome, (self.layout, self.values, self.failure, None, *rest)

    def flaws_against(self, layout: Layout) -> dict[str, str]:
        """The flaws, and why it lacks each output of the earlier runs."""
        changed = {
            name: f"The output {name!r} has shape {self.layout[name]}, but earlier {shape}."
            if name in self.layout
            else f"It returned no {name!r}, as it did earlier."
            for name, shape in layout.items()
            if self.layout.get(name) != shape
        }
        return changed | self.flaws


@dataclass(frozen=True)
class Job:
    """Points for one call. With `slopes`, the model's derivatives are wanted there too."""

    points: Array
    slopes: bool = False


@dataclass(frozen=True)
class Call:
    """`places` says which columns of a point make each argument. Formulas read the `used` names.

    With `derivatives`, the model can give those too. `seed` names the argument that tells the runs
    of a stochastic model apart. It is `withheld` from one that does not take it.
    """

    model: Model
    places: dict[str, Array]
    constants: dict[str, Any]
    used: frozenset[str] = frozenset()
    derivatives: bool = False
    seed: str | None = field(default=None, kw_only=True)
    withheld: bool = field(default=False, kw_only=True)

    @property
    def _arguments(self) -> set[str]:
        return {canonical(name) for name in (*self.places, *self.constants)}

    def completed(self, x: Array) -> Array:
        """Some runs' numbers (rows), with any more that `places` count on."""
        return x

    def named(self, point: Array) -> dict[str, Any]:
        point = self.completed(point[None])[0]
        found = {n: point[at] if at.ndim else float(point[at]) for n, at in self.places.items()}
        return found | ({self.seed: Seed(found[self.seed])} if self.seed else {})

    def fingerprint(self, of_model: str | None = None) -> str:
        return digest(of_model or self.model.fingerprint(), self.places, self.constants)

    def __call__(self, job: Job) -> Outcome:
        """Run all the points if the model is vectorised, else the only one."""
        start = time.perf_counter()
        slopes = self.derivatives and (job.slopes or self.model.come_free)
        return replace(self._outcome(job.points, slopes), seconds=time.perf_counter() - start)

    def _outcome(self, points: Array, slopes: bool) -> Outcome:
        if self.model.vectorized:
            whole = self.completed(points)
            values = {name: whole[:, at].copy() for name, at in self.places.items()}
            values |= {self.seed: values[self.seed].astype(int)} if self.seed else {}
        else:
            values = self.named(points[0])
        if self.seed and self.withheld:
            del values[self.seed]
        try:
            values |= copy.deepcopy(self.constants)
            with needing(self.model, needed := self.used - self._arguments):
                if not slopes:
                    run = self.model.skip_derivatives if self.derivatives else self.model
                    return self._read(run(**values), len(points))
                returned, derivatives = self.model.differentiate(needed, [*self.places], **values)
            return self._with_slopes(self._read(returned, len(points)), derivatives)
        except Unread as error:
            return Outcome({}, np.empty(0), str(error), cure=error.cure)
        except ModelError as error:
            return Outcome({}, np.empty(0), str(error))
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            reason = f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
            return Outcome({}, np.empty(0), reason, error if isinstance(error, Exception) else None)

    def _with_slopes(self, outcome: Outcome, derivatives: Any) -> Outcome:
        """The values stand, whatever is amiss in the derivatives."""
        used = {n: shape for n, shape in outcome.layout.items() if canonical(n) in self.used}
        runs = (len(outcome.values),) * self.model.vectorized
        try:
            require_returned(derivatives, {*outcome.layout, *outcome.flaws})
            found = jacobians(derivatives, used, self.places, self._arguments, runs)
        except ModelError as error:
            return replace(outcome, misstated=str(error))
        return replace(outcome, slopes=found)

    def _read(self, returned: Any, count: int) -> Outcome:
        if not isinstance(returned, Mapping):
            is_group = hasattr(returned, "add_subsystem") or hasattr(returned, "run_model")
            cure = " Wrap a group in rbdo.components.OpenMDAOModel." if is_group else ""
            if isinstance(returned, tuple) and len(returned) == 2:
                cure = " If the second item holds derivatives, give the problem derivatives=True."
            raise ModelError(
                f"The model returned {type(returned).__name__}. It must return a dict of named "
                f"numbers, such as {{'stress': 120.0}}.{cure}"
            )
        if isinstance(returned, SoundOutputs):
            returned = returned | returned.others
        found, flaws = {}, {}
        for name in sorted(returned, key=str):
            try:
                found[str(name)] = self._rows(str(name), returned[name], count)
            except ModelError as error:
                if canonical(str(name)) not in self._arguments:  # else it only echoes an input
                    flaws[str(name)] = str(error)
        for name, flaw in flaws.items():
            if canonical(name) in self.used or not found:
                raise ModelError(flaw)
        if not found:
            raise ModelError("The model returned no numbers. It must return a dict of them.")
        layout = {name: rows.shape[1:] for name, rows in found.items()}
        columns = [rows.reshape(count, -1) for rows in found.values()]
        return Outcome(layout, np.concatenate(columns, axis=1, dtype=float), flaws=flaws)

    def _rows(self, name: str, returned: Any, count: int) -> Array:
        """One output, with the points along its first axis."""
        value = real_array(name, returned)
        if not self.model.vectorized:
            return value[None]
        if value.ndim and len(value) != count:
            raise ModelError(
                f"The output {name!r} has shape {value.shape} for {count} point(s). "
                "A vectorized model puts the points along the first axis."
            )
        return value if value.ndim else np.full(count, value)
