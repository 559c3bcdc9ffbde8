"""What an OpenMDAO problem declares. The drivers use OpenMDAO's private API only here."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, DriverResult, RecordingDebugging, SaveOptResult

from rbdo.arrays import Array
from rbdo.components.places import Place
from rbdo.errors import ProblemError
from rbdo.optimization.program import Program

_NO_BOUND = 1e30
"""What OpenMDAO 3.45.0 stores for a bound that was not given."""
_BEYOND_ANY_ADDER = 2.0**300


class _Optimizer(Driver):
    """A driver for one objective, with any constraints."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for feature in ("inequality", "equality", "two_sided"):
            self.supports[f"{feature}_constraints"] = True
        for feature in ("optimization", "gradients"):
            self.supports[feature] = True
        for feature in ("linear_constraints", "multiple_objectives", "integer_design_vars"):
            self.supports[feature] = False
        self.supports["distributed_design_vars"] = False
        self.supports._read_only = True

    def _declare_options(self) -> None:
        self.declare_options()

    def declare_options(self) -> None:
        """A subclass declares its options here."""

    def _get_name(self) -> str:
        return type(self).__name__

    def begin(self, needs_objective: bool = True) -> None:
        """Reset the counters, and check what the problem declares."""
        self.result.reset()
        self.iter_count = 0
        for name, meta in (*self._designvars.items(), *self._objs.items(), *self._cons.items()):
            self._elements(name, meta)
        if needs_objective:
            self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise RuntimeError(f"{self.msginfo} needs at least one design variable.")
        if needs_objective:
            self._require_one_objective()

    @contextmanager
    def recording(self) -> Iterator[None]:
        """The run of the model that is made within becomes a case for the recorders."""
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            yield

    def _elements(self, name: str, meta: dict[str, Any]) -> Array | None:
        """The flat indices that a declaration picks, or None for the whole variable.

        Given one index of a matrix, OpenMDAO counts a row, but reads a single element.
        """
        if (indices := meta["indices"]) is None:
            return None
        shape = np.shape(self._problem().get_val(meta["source"]))
        numbers = np.arange(np.prod(shape, dtype=int))
        read = numbers[indices.as_array()].ravel()
        counted = np.ravel(indices.indexed_val(numbers.reshape(shape)))
        if not np.array_equal(read, counted):
            raise ProblemError(
                f"The indices of {name!r} are ambiguous: of an array of shape {shape}, OpenMDAO "
                f"counts {counted.size} elements and reads {read.size}. Index each axis, as in "
                "om.slicer[1, :] for a row, or give flat_indices=True for single elements."
            )
        return read

    def _require_one_objective(self) -> None:
        count = sum(meta["size"] for meta in self._objs.values())
        if count != 1:
            raise RuntimeError(
                f"{self.msginfo} needs one objective that is a single number, but "
                f"{', '.join(map(repr, self._objs))} holds {count}. Pick one with "
                "add_objective(..., index=), or add them up in a component."
            )

    def _scaling(self, kind: str) -> tuple[Array, Array]:
        """Each element's scaler and adder. They are probed, as an autoscaler may set its own."""
        vector, images = self._vectors[kind], []
        for probe in (0.0, _BEYOND_ANY_ADDER):
            vector.set_data(np.full(vector.asarray().size, probe), driver_scaling=False)
            getattr(self.autoscaler, f"apply_{kind}_scaling")(vector)
            images.append(vector.asarray().copy())
        vector.update_from_model(driver=self)
        scaler = (images[1] - images[0]) / _BEYOND_ANY_ADDER
        if not (np.isfinite(scaler) & (scaler != 0)).all():
            raise RuntimeError(f"{self.msginfo} needs each {kind} scaler to be finite and not 0.")
        return scaler, images[0] / scaler


@dataclass(frozen=True)
class Declared:
    """A design variable, objective or constraint, with its limits by element and unscaled.

    `equals` is NaN for an element that is no equality.
    """

    place: Place
    lower: Array
    upper: Array
    equals: Array


class DeclaringDriver(_Optimizer):
    """The base of a driver that reads the declarations, and runs the model by its own means."""

    @property
    def top(self) -> om.Problem:
        return self._problem()

    def declared(self, kind: str) -> dict[str, Declared]:
        """Each "design_var", "objective" or "constraint", by its name or alias."""
        variables = {
            "design_var": self._designvars,
            "objective": self._objs,
            "constraint": self._cons,
        }
        return {name: self._declared(name, meta) for name, meta in variables[kind].items()}

    def objective_sign(self) -> float:
        return float(np.sign(self._scaling("objective")[0][0]))

    def scalers(self, kind: str) -> dict[str, Array]:
        """Of each element, by the names of `declared`."""
        sizes = {name: one.lower.size for name, one in self.declared(kind).items()}
        parts = np.split(self._scaling(kind)[0], np.cumsum([*sizes.values()])[:-1])
        return dict(zip(sizes, parts, strict=False))

    def also_recorded(self) -> list[str]:
        """A subclass names the variables that every case holds, beside the declared ones."""
        return []

    def record_totals(self) -> None:
        """Add the declared variables' total derivatives to the last case, if a recorder wants them."""
        if self.wants_totals:
            self._total_jac = None
            self.iter_count -= 1  # which names the case
            try:
                self._compute_totals()
            finally:
                self.iter_count += 1

    @property
    def wants_totals(self) -> bool:
        return bool(self._rec_mgr.has_recorders() and self.recording_options["record_derivatives"])

    def _get_vars_to_record(self, obj: Any = None) -> dict[str, list[str]]:
        found, model = super()._get_vars_to_record(obj), self.top.model
        if obj is None or obj is self:
            sources, excludes = set(found["output"]), self.recording_options["excludes"]
            for name in self.also_recorded():
                if not any(fnmatchcase(name, pattern) for pattern in excludes):
                    with suppress(KeyError, RuntimeError):  # the run names what is wrong with it
                        sources.add(model.get_source(name))
            found["output"] = sorted(sources)
        return found

    def reports_folder(self) -> Path | None:
        """Where the problem's reports go, unless they are off."""
        return Path(self.top.get_reports_dir()) if self.top._reports else None

    def _declared(self, name: str, meta: dict[str, Any]) -> Declared:
        source, elements = meta["source"], self._elements(name, meta)
        lower, upper, equals = (
            _bounds({source: meta}, side) for side in ("lower", "upper", "equals")
        )
        equals = np.where(lower == upper, lower, np.where(np.isfinite(equals), equals, np.nan))
        return Declared(Place(source, elements, meta["units"]), lower, upper, equals)

    def _run(self) -> DriverResult:
        # OpenMDAO's own may skip the components that no design variable feeds, though scatter does.
        with SaveOptResult(self):
            self.result.success = not self.run()
        return self.result


class ProgramDriver(_Optimizer):
    """The base of a gradient-based driver. It sees scaled values, free of adders' rounding."""

    _at: Array | None = None

    def _get_ordered_nl_responses(self) -> list[str]:
        # OpenMDAO converts the units of derivatives only for exactly this list.
        return [*self._objs, *self._cons]

    def start_run(self) -> Program:
        """Reset the counters, run the model at the start, and state the problem."""
        self.begin()
        self._require_settable()
        self._at, self._total_jac = None, None
        start = _joined(self.get_design_var_values(driver_scaling=False))
        lower, upper = (_bounds(self._designvars, side) for side in ("lower", "upper"))
        self._axes = axes = _Axes.chosen(start, lower, upper, *self._scaling("design_var"))
        self.move_to(axes.from_model(start))
        rows, limits, signs, equalities = self._rows()
        scalers = np.append(self._scaling("objective")[0], np.abs(self._scaling("constraint")[0]))
        factors = signs * scalers[rows]

        def values(x: Array) -> Array:
            try:
                self.move_to(x)
            except om.AnalysisError:
                return np.full(len(rows), np.nan)
            objective = _joined(self.get_objective_values(driver_scaling=False))
            found = np.append(objective, _joined(self.get_constraint_values(driver_scaling=False)))
            return factors * (found[rows] - limits)

        def jacobian(x: Array) -> Array:
            self.move_to(x)
            totals = self._compute_totals(return_format="array", driver_scaling=False)
            return factors[:, None] * totals[rows] * axes.unit

        start, lower, upper = map(axes.from_model, (start, lower, upper))
        return Program(start, lower, upper, values, jacobian, equalities)

    def _require_settable(self) -> None:
        """OpenMDAO reads a design variable's indices by axis, but writes them as flat ones."""
        for name, meta in self._designvars.items():
            if (read := self._elements(name, meta)) is None:
                continue
            numbers = np.arange(np.size(self._problem().get_val(meta["source"])))
            with suppress(IndexError):
                if np.array_equal(np.ravel(numbers[meta["indices"]()]), read):
                    continue
            raise ProblemError(
                f"OpenMDAO cannot set the design variable {name!r} through indices by axis. Give "
                f"indices={read.tolist()} and flat_indices=True."
            )

    def move_to(self, x: Array) -> None:
        """Run the model at a point of the program, and record it, unless it is there already."""
        if self._at is not None and np.array_equal(x, self._at):
            return
        self._at = None
        self._vectors["design_var"].set_data(self._axes.to_model(x), driver_scaling=False)
        self._set_design_vars(driver_scaling=False)  # the public set_design_var raises in 3.45
        with self.recording():
            self._run_solve_nonlinear()
        self._at = x.copy()

    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """The response, limit and sign of each value of the program, and which are equalities."""
        least, most, equals = (_bounds(self._cons, side) for side in ("lower", "upper", "equals"))
        equals = np.where(least == most, least, equals)
        fixed = np.isfinite(equals)
        kinds = [
            (fixed, equals, 1),
            (np.isfinite(most) & ~fixed, most, 1),
            (np.isfinite(least) & ~fixed, least, -1),
        ]
        rows = np.concatenate([[0], *(1 + np.flatnonzero(kept) for kept, _, _ in kinds)])
        limits = np.concatenate([[0], *(limit[kept] for kept, limit, _ in kinds)])
        signs = np.concatenate([[1], *(np.full(kept.sum(), sign) for kept, _, sign in kinds)])
        return rows, limits, signs, np.arange(len(rows) - 1) < fixed.sum()


@dataclass(frozen=True)
class _Axes:
    """A design variable is `origin + unit * x`, with x the program's variable."""

    origin: Array
    unit: Array
    lower: Array
    upper: Array

    @classmethod
    def chosen(cls, start: Array, lower: Array, upper: Array, scaler: Array, adder: Array) -> Self:
        """The user's scaling, except where it would hide the steps that matter.

        Tolerances are shares of max(|x|, 1). So neither an adder nor a scaler may make x larger
        than it is without them, and the bounds must be at least 1 apart.
        """
        origin = np.clip(np.where(np.abs(start + adder) < np.abs(start), -adder, 0.0), lower, upper)
        unit = np.maximum(1 / np.abs(scaler), np.minimum(np.abs(start - origin), 1.0))
        return cls(
            origin, np.minimum(unit, np.where(upper > lower, upper - lower, unit)), lower, upper
        )

    def from_model(self, design: Array) -> Array:
        return (design - self.origin) / self.unit

    def to_model(self, x: Array) -> Array:
        return np.clip(self.origin + self.unit * x, self.lower, self.upper)


def _bounds(variables: dict[str, Any], side: str) -> Array:
    """One side's bounds, unscaled: a scaler, even a negative one, never changes what is allowed."""
    absent = -np.inf if side == "lower" else np.inf
    given = {
        name: np.broadcast_to(
            absent if meta.get(side) is None else np.ravel(meta[side]), meta["size"]
        )
        for name, meta in variables.items()
    }
    joined = _joined(given)
    return np.where(joined == np.sign(absent) * _NO_BOUND, absent, joined)


def _joined(values: dict[str, Any]) -> Array:
    return np.concatenate([np.empty(0), *(np.ravel(value) for value in values.values())])
